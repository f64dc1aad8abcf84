"""A Grassmannian metric and a chart for geomstats. Needs the `geomstats` extra.

Points are n×n projectors and tangent vectors symmetric n×n matrices, with leading batch axes.
Each operation goes to n×p bases, and back, in O(n²p).
"""

from typing import Any

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.householder import HouseholderFrame
from grass_mv.geometry import geodesics, retraction
from grass_mv.geometry.jets import squared_norm
from grass_mv.geometry.projectors import (
    basis_of,
    horizontal_lift,
    projector_of,
    projector_velocity,
    rank_of,
)
from grass_mv.optional import require

_backend = require("geomstats.backend", "geomstats")
from geomstats.geometry.diffeo import Diffeo  # noqa: E402
from geomstats.geometry.grassmannian import Grassmannian, GrassmannianCanonicalMetric  # noqa: E402

__all__ = ["MVChart", "MVGrassmannian", "MVGrassmannianMetric"]


def _require_numpy() -> None:
    backend = _backend.__name__.rpartition(".")[2]
    if backend != "numpy":
        raise NotImplementedError(
            f"grass_mv computes in NumPy, which geomstats' {backend} backend cannot differentiate. "
            "Set GEOMSTATS_BACKEND=numpy, or use the stock Grassmannian."
        )


def _read(matrices: Any, shape: tuple[int, int], name: str) -> Array:
    array = np.asarray(matrices)
    if array.shape[-2:] != shape:
        raise ValueError(
            f"{name} has shape {array.shape}, but needs (..., {shape[0]}, {shape[1]})."
        )
    return array


class MVGrassmannianMetric(GrassmannianCanonicalMetric):
    """The canonical metric, in O(n²p), with the MV retraction beside the exponential.

    Parameters
    ----------
    space : Grassmannian
        Usually passed by ``space.equip_with_metric(MVGrassmannianMetric)``.
    """

    def __init__(self, space: Grassmannian) -> None:
        _require_numpy()
        if not isinstance(space, Grassmannian):
            raise TypeError(f"space must be a Grassmannian, not {type(space).__name__}.")
        super().__init__(space)

    def _basis(self, point: Array, name: str) -> Array:
        return basis_of(_read(point, self._space.shape, name), self._space.p, name)

    def _lift(self, basis: Array, vector: Array, name: str = "tangent_vec") -> Array:
        return horizontal_lift(basis, _read(vector, self._space.shape, name))

    def exp(self, tangent_vec: Array, base_point: Array) -> Array:
        """Return the Riemannian exponential. All three have shape (..., n, n)."""
        base = self._basis(base_point, "base_point")
        return projector_of(geodesics.exp(base, self._lift(base, tangent_vec)))

    def log(self, point: Array, base_point: Array) -> Array:
        """Return the Riemannian logarithm (..., n, n); at the cut locus, one of the shortest."""
        base = self._basis(base_point, "base_point")
        return projector_velocity(base, geodesics.log(base, self._basis(point, "point")))

    def retraction(self, tangent_vec: Array, base_point: Array) -> Array:
        """Return the projector (..., n, n) onto span(U + Δ), where `tangent_vec` = ΔUᵀ + UΔᵀ."""
        base = self._basis(base_point, "base_point")
        return projector_of(retraction.polar(base + self._lift(base, tangent_vec)))

    def lifting(self, point: Array, base_point: Array) -> Array:
        """Invert `retraction`: return ΔUᵀ + UΔᵀ (..., n, n) for Δ = V (UᵀV)⁻¹ − U.

        Raises
        ------
        ChartError
            At the cut locus, where a principal angle is π/2.
        """
        base = self._basis(base_point, "base_point")
        return projector_velocity(base, retraction.lift(base, self._basis(point, "point")))

    def squared_dist(self, point_a: Array, point_b: Array) -> Array:
        """Return 2 ‖Θ‖², shape (...), for the principal angles Θ between points (..., n, n)."""
        bases = self._basis(point_a, "point_a"), self._basis(point_b, "point_b")
        return 2 * squared_norm(geodesics.log(*bases))

    def parallel_transport(
        self,
        tangent_vec: Array,
        base_point: Array,
        direction: Array | None = None,
        end_point: Array | None = None,
    ) -> Array:
        """Carry `tangent_vec` (..., n, n) along a geodesic: in `direction`, or to `end_point`."""
        base = self._basis(base_point, "base_point")
        if direction is not None:
            way = self._lift(base, direction, "direction")
        elif end_point is not None:
            way = geodesics.log(base, self._basis(end_point, "end_point"))
        else:
            raise ValueError("Give a direction or an end_point, to define the geodesic.")
        carried = geodesics.transport(base, way, self._lift(base, tangent_vec))
        return projector_velocity(geodesics.exp(base, way), carried)


class MVGrassmannian(Grassmannian):
    """A `Grassmannian(n, p)` that comes equipped with `MVGrassmannianMetric`."""

    @staticmethod
    def default_metric() -> type[MVGrassmannianMetric]:
        """Return the metric that equips the space."""
        return MVGrassmannianMetric


class MVChart(Diffeo):
    """The MV-Householder chart: projectors (..., n, n) ↔ coordinates Ξ = Ũ₂Ũ₁⁻¹ (..., n − p, p).

    Ũ = QᵀU is a basis of the point, after the reflections Q that take `base_point` to the first p
    axes. The chart holds all points whose principal angles to `base_point` are below π/2, and
    raises `ChartError` for the others.

    Parameters
    ----------
    base_point : (n, n) array_like
        The projector that has the coordinates zero.
    """

    def __init__(self, base_point: Array) -> None:
        _require_numpy()
        centre = np.asarray(base_point)
        if centre.ndim != 2 or centre.shape[0] != centre.shape[1]:
            raise ValueError(f"base_point has shape {centre.shape}, but must be one n×n projector.")
        self._n, self._p = len(centre), rank_of(centre)
        self._frame = HouseholderFrame(self._basis(centre))

    def _basis(self, point: Array) -> Array:
        return basis_of(_read(point, (self._n, self._n), "base_point"), self._p, "base_point")

    def _coordinates(self, image: Array, name: str) -> Array:
        return _read(image, (self._n - self._p, self._p), name)

    def __call__(self, base_point: Array) -> Array:
        """Return the coordinates of a projector."""
        return self._frame.coordinates(self._basis(base_point))

    def inverse(self, image_point: Array) -> Array:
        """Return the projector onto the span of Q [I; Ξ]."""
        return projector_of(self._frame.basis(self._coordinates(image_point, "image_point")))

    def tangent(
        self, tangent_vec: Array, base_point: Array | None = None, image_point: Array | None = None
    ) -> Array:
        """Return Ξ̇ = (T̃₂ − ΞT̃₁) Ũ₁⁻¹, at a point that is given in either form."""
        if base_point is not None:
            basis = self._basis(base_point)
        elif image_point is not None:
            basis = self._frame.basis(self._coordinates(image_point, "image_point"))
        else:
            raise ValueError("Give the base_point or the image_point of tangent_vec.")
        velocity = horizontal_lift(basis, _read(tangent_vec, (self._n, self._n), "tangent_vec"))
        return self._frame.coordinate_velocity(basis, velocity)

    def inverse_tangent(
        self,
        image_tangent_vec: Array,
        image_point: Array | None = None,
        base_point: Array | None = None,
    ) -> Array:
        """Return the projector's velocity (..., n, n) for Ξ̇, at a point given in either form."""
        if image_point is None:
            if base_point is None:
                raise ValueError("Give the image_point or the base_point of image_tangent_vec.")
            image_point = self(base_point)
        slope = self._coordinates(image_tangent_vec, "image_tangent_vec")
        here = self._coordinates(image_point, "image_point")
        return projector_velocity(*self._frame.basis_and_velocity(here, slope))
