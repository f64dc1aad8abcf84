"""Grassmann manifolds for pymanopt, with the MV retraction. Needs the `pymanopt` extra."""

from math import sqrt

import numpy as np

from grass_mv.arrays import TEMPORARIES, Array, sized_batches
from grass_mv.geometry import geodesics, retraction
from grass_mv.geometry.jets import adjoint
from grass_mv.optional import require

require("pymanopt", "pymanopt")
from pymanopt.manifolds import ComplexGrassmann, Grassmann  # noqa: E402

__all__ = ["MVComplexGrassmann", "MVGrassmann"]

CLOSE_ANGLE = 0.03
"""Above this root mean square angle, the cosines alone give the distance to twelve digits."""


class _MVGeometry:
    """What both classes override. Points are orthonormal (n, p), or (k, n, p) for a product."""

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        """Return (U + Δ)(I + ΔᴴΔ)^(-1/2): pymanopt's polar retraction, from a p×p eigenproblem."""
        return retraction.polar(point + tangent_vector)

    def inverse_retraction(self, point_a: Array, point_b: Array) -> Array:
        """Return Δ = B (AᴴB)⁻¹ − A, the tangent at `point_a` that retracts to span(`point_b`).

        Raises
        ------
        ChartError
            If a principal angle between the points is π/2.
        """
        return retraction.lift(point_a, point_b)

    def log(self, point_a: Array, point_b: Array) -> Array:
        """Return the Riemannian logarithm; at the cut locus, one of the shortest tangents."""
        return geodesics.log(point_a, point_b)

    def dist(self, point_a: Array, point_b: Array) -> float:
        """Return ‖Θ‖₂ for the principal angles Θ, accurately near 0 and near π/2."""
        overlap = adjoint(point_a) @ point_b
        angles = np.arccos(np.minimum(np.linalg.svd(overlap, compute_uv=False), 1)).ravel()
        square = angles @ angles
        if square < CLOSE_ANGLE**2 * len(angles):
            # The residual gives Σ sin² θ without cancellation. The rest is of fourth order.
            square = np.sum(angles**2 - np.sin(angles) ** 2)
            for rows in sized_batches(
                point_a.shape[-2], TEMPORARIES**2 * point_a[..., 0, :].nbytes
            ):
                residual = point_a[..., rows, :] @ overlap - point_b[..., rows, :]
                square += np.vdot(residual, residual).real
        return sqrt(max(square, 0))

    def projection(self, point: Array, vector: Array) -> Array:
        """Return (I − UUᴴ) vector, without the n×n matrix that the complex parent forms."""
        return vector - point @ (adjoint(point) @ vector)


class MVGrassmann(_MVGeometry, Grassmann):
    """A drop-in `pymanopt.manifolds.Grassmann`: ``MVGrassmann(n, p, k=1)``.

    References
    ----------
    Niu, Jiang, Fei, Xiong and Li, arXiv:2603.23858, for the retraction and its inverse.
    """


class MVComplexGrassmann(_MVGeometry, ComplexGrassmann):
    """A drop-in `pymanopt.manifolds.ComplexGrassmann`: ``MVComplexGrassmann(n, p, k=1)``.

    References
    ----------
    Niu, Jiang, Fei, Xiong and Li, arXiv:2603.23858, with each transpose made an adjoint.
    """
