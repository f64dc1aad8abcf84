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
NARROW_BLOCK = 24
"""Against many columns, a block costs six times its share, so it is only this wide."""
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


class Triangle:
    """A lower triangle L that many matrices are divided by, in products alone.

    It keeps the inverses of its diagonal blocks, which have the order `width`.
    """

    def __init__(self, lower: Array, width: int) -> None:
        self._lower = lower
        self._parts = list(batches(len(lower), width))
        self._inverses = [invert_lower(lower[part, part]) for part in self._parts]

    def solve(self, right: Array) -> Array:
        """Overwrite B (m, count) with L⁻¹B, and return it."""
        for part, inverse in zip(self._parts, self._inverses, strict=True):
            if part.start:
                right[part] -= self._lower[part, : part.start] @ right[: part.start]
            right[part] = _refined(self._lower[part, part], inverse, right[part])
        return right

    def solve_adjoint(self, right: Array) -> Array:
        """Return L⁻ᴴB for B (m, count)."""
        found = np.conjugate(right)  # Solving with Lᵀ for the conjugate needs no copy of L.
        for part, inverse in zip(self._parts[::-1], self._inverses[::-1], strict=True):
            rest = found[part] - self._lower[part.stop :, part].T @ found[part.stop :]
            found[part] = _refined(self._lower[part, part].T, inverse.T, rest)
        return found.conj()


def repeated_solver(lower: Array) -> Callable[[Array], Array]:
    """Return the map B ↦ (LLᴴ)⁻¹B."""
    triangle = Triangle(lower, INVERTED_BLOCK)
    return lambda right: triangle.solve_adjoint(triangle.solve(np.array(right)))
