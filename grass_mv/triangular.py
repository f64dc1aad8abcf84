"""Solve with a Cholesky factor in NumPy alone.

The wheels of NumPy and SciPy each bring a BLAS, whose threads spin for a while after each call.
Work that alternates between the two then waits for cores, and can take ten times as long. NumPy has
no triangular solve, but its general one never pivots on an upper triangle, and so substitutes back.
"""

import numpy as np

from grass_mv.arrays import Array

DIAGONAL_BLOCK = 32
"""A triangle of up to this order is solved at once. A larger one is halved, for matrix products."""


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
