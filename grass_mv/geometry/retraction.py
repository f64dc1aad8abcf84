"""The MV retraction span(U + Δ), and its inverse."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.errors import ChartError
from grass_mv.geometry.geodesics import CUT_LOCUS
from grass_mv.geometry.jets import adjoint, eigh, polar_factor

WELL_CONDITIONED = 100
"""Below this κ(AᴴA), going through the Gram matrix loses two digits at most."""


def polar(matrix: Array) -> Array:
    """Return A (AᴴA)^(-1/2), the orthonormal matrix nearest to A of shape (..., n, p)."""
    squares, vectors = eigh(adjoint(matrix) @ matrix)
    if (squares[..., -1] < WELL_CONDITIONED * squares[..., 0]).all():
        return matrix @ ((vectors / np.sqrt(squares)[..., None, :]) @ adjoint(vectors))
    # The Gram matrix squares the condition number, which a long step makes large.
    return polar_factor(matrix)


def require_regular(overlap: Array) -> None:
    """Raise `ChartError` if U₀ᴴU is singular, which is the pole of the MV chart."""
    if (np.linalg.svd(overlap, compute_uv=False) <= CUT_LOCUS).any():
        raise ChartError(
            "The point is outside the MV chart: one of its principal angles to the base point is "
            "pi/2. Choose a nearer base point, or use log, which is defined there."
        )


def lift(reference: Array, basis: Array) -> Array:
    """Return the horizontal Δ = U (U₀ᴴU)⁻¹ − U₀ with span(U₀ + Δ) = span(U), shape (..., n, p)."""
    overlap = adjoint(reference) @ basis
    require_regular(overlap)
    return (basis - reference @ overlap) @ np.linalg.inv(overlap)
