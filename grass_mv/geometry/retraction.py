"""The maps of the MV chart: the retraction span(U + Δ), its inverse, and the reflections."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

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


class Reflectors(NamedTuple):
    """Householder's Q = I − V T Vᴴ, in LAPACK's form. Qᴴ takes a reference to the first axes."""

    vectors: Array
    """V has shape (n, p)."""
    triangle: Array
    """T has shape (p, p)."""

    @classmethod
    def of(cls, reference: Array) -> "Reflectors":
        """Return the reflections for an orthonormal basis (n, p)."""
        n, p = reference.shape
        packed, triangle, _ = get_lapack_funcs("geqrt", (reference,))(p, reference)
        return cls(np.tril(packed, -1) + np.eye(n, p), np.triu(triangle))

    def to_axes(self, bases: Array) -> Array:
        """Return Qᴴ times some matrices (..., n, p)."""
        return bases - self.vectors @ (adjoint(self.triangle) @ (adjoint(self.vectors) @ bases))

    def from_axes(self, bases: Array) -> Array:
        """Return Q times some matrices (..., n, p)."""
        return bases - self.vectors @ (self.triangle @ (adjoint(self.vectors) @ bases))
