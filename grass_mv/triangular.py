"""Make, invert and solve with a Cholesky factor in NumPy alone.

The wheels of NumPy and SciPy each bring a BLAS, whose threads spin for a while after each call.
Work that alternates between the two then waits for cores, and can take ten times as long. NumPy has
no triangular solve, but its general one never pivots on an upper triangle, and so substitutes back.
Each function halves a large matrix, which leaves most of the work to matrix products.
"""

from collections.abc import Callable

import numpy as np

from grass_mv.arrays import Array, batches
from grass_mv.geometry.jets import adjoint

DIAGONAL_BLOCK = 32
"""A triangle of up to this order is solved at once."""
INVERTED_BLOCK = 96
"""Diagonal blocks of this order are quick to invert, and large enough for fast products."""
FACTORED_AT_ONCE = 512
"""A matrix of a higher order is factorised by halves, since NumPy would copy it twice."""


def solve_upper(upper: Array, right: Array) -> Array:
    """Return U⁻¹B for an upper triangle U (m, m) and B (m, count)."""
    if len(upper) <= DIAGONAL_BLOCK:
        return np.linalg.solve(upper, right)
    half = len(upper) // 2
    bottom = solve_upper(upper[half:, half:], right[half:])
    top = solve_upper(upper[:half, :half], right[:half] - upper[:half, half:] @ bottom)
    return np.concatenate([top, bottom])


def solve_lower(lower: Array, right: Array) -> Array:
    """Return L⁻¹B for a lower triangle L (m, m) and B (m, count)."""
    if len(lower) <= DIAGONAL_BLOCK:  # Read backwards, a lower triangle is an upper one.
        return np.linalg.solve(lower[::-1, ::-1], right[::-1])[::-1]
    half = len(lower) // 2
    top = solve_lower(lower[:half, :half], right[:half])
    bottom = solve_lower(lower[half:, half:], right[half:] - lower[half:, :half] @ top)
    return np.concatenate([top, bottom])


def solve_cholesky(lower: Array, right: Array) -> Array:
    """Return (LLᵀ)⁻¹B for a real lower triangle L (m, m) and B (m, count)."""
    return solve_upper(lower.T, solve_lower(lower, right))


def cholesky_in_place(matrix: Array) -> Array:
    """Overwrite a Hermitian matrix with the lower triangle L for which it was LLᴴ, and return it.

    Raises
    ------
    LinAlgError
        If the matrix is not positive definite.
    """
    if len(matrix) <= FACTORED_AT_ONCE:
        matrix[:] = np.linalg.cholesky(matrix)
        return matrix
    half = len(matrix) // 2
    first = cholesky_in_place(matrix[:half, :half])
    below = adjoint(solve_lower(first, matrix[:half, half:]))
    matrix[half:, :half], matrix[:half, half:] = below, 0
    matrix[half:, half:] -= below @ adjoint(below)
    cholesky_in_place(matrix[half:, half:])
    return matrix


def invert_lower(lower: Array) -> Array:
    """Return X = L⁻¹ for a lower triangle L (m, m), such that XL is as near to I as can be."""
    if len(lower) <= DIAGONAL_BLOCK:
        return np.linalg.inv(lower.T).T
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half] = invert_lower(lower[:half, :half])
    inverse[half:, half:] = second = invert_lower(lower[half:, half:])
    # A product with the first inverse, in place of this solve, would lose its condition number.
    corner = second @ lower[half:, :half]
    inverse[half:, :half] = -solve_upper(lower[:half, :half].T, corner.T).T
    return inverse


def _refined(matrix: Array, inverse: Array, right: Array) -> Array:
    """Solve by an inverse. One step of refinement makes that as accurate as substitution."""
    rough = inverse @ right
    return rough + inverse @ (right - matrix @ rough)


def repeated_solver(lower: Array) -> Callable[[Array], Array]:
    """Return the map B ↦ (LLᴴ)⁻¹B. For speed, it keeps the inverses of L's diagonal blocks."""
    blocks = list(batches(len(lower), INVERTED_BLOCK))
    inverses = [invert_lower(lower[block, block]) for block in blocks]

    def solve(right: Array) -> Array:
        found = np.array(right)
        for block, inverse in zip(blocks, inverses, strict=True):
            rest = found[block] - lower[block, : block.start] @ found[: block.start]
            found[block] = _refined(lower[block, block], inverse, rest)
        found = found.conj()  # Solving with Lᵀ for the conjugate needs no copy of L.
        for block, inverse in zip(blocks[::-1], inverses[::-1], strict=True):
            rest = found[block] - lower[block.stop :, block].T @ found[block.stop :]
            found[block] = _refined(lower[block, block].T, inverse.T, rest)
        return found.conj()

    return solve
