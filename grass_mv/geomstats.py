"""A Grassmannian metric and a chart for geomstats. Needs the `geomstats` extra.

Points are n×n projectors and tangent vectors symmetric n×n matrices, with leading batch axes.
Each operation goes to n×p bases, and back, in O(n²p). The MV maps are written in the backend's own
operations, so autograd and PyTorch differentiate them.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry import geodesics, retraction
from grass_mv.geometry.jets import squared_norm
from grass_mv.geometry.projectors import (
    basis_of,
    horizontal_lift,
    projector_of,
    projector_velocity,
    rank_of,
)
from grass_mv.geometry.reflectors import Reflectors
from grass_mv.optional import require

gs = require("geomstats.backend", "geomstats")
from geomstats.geometry.diffeo import Diffeo  # noqa: E402
from geomstats.geometry.grassmannian import Grassmannian, GrassmannianCanonicalMetric  # noqa: E402

__all__ = ["MVChart", "MVGrassmannian", "MVGrassmannianMetric"]

Tensor: TypeAlias = Any
"""An array of geomstats' backend."""

_ON_NUMPY = gs.__name__.endswith("numpy")


def _numbers(tensor: Tensor) -> Array:
    """Return the values of a tensor, without the record that differentiates it."""
    while hasattr(tensor, "_value"):  # autograd
        tensor = tensor._value
    return np.asarray(tensor.detach().cpu() if hasattr(tensor, "detach") else tensor)


def _constant(array: Array, like: Tensor) -> Tensor:
    return like.new_tensor(array) if hasattr(like, "new_tensor") else array


def _read(matrices: Tensor, shape: tuple[int, int], name: str) -> Tensor:
    tensor = gs.array(matrices) if isinstance(matrices, list | tuple) else matrices
    if tuple(np.shape(tensor)[-2:]) != shape:
        raise ValueError(
            f"{name} has shape {tuple(np.shape(tensor))}, but needs (..., {shape[0]}, {shape[1]})."
        )
    return tensor


def _transposed(matrices: Tensor) -> Tensor:
    return gs.moveaxis(matrices, -1, -2)


def _span(point: Tensor, n: int, p: int, name: str) -> Tensor:
    """Return a basis P U₀ of projectors P. With U₀ constant it is smooth, and orthonormal here."""
    point = _read(point, (n, n), name)
    return point @ _constant(basis_of(_numbers(point), p, name), point)


def _projector_and_inverse(basis: Tensor) -> tuple[Tensor, Tensor]:
    """Return YY⁺ and the pseudoinverse Y⁺ of bases Y (..., n, p)."""
    scale = _constant(np.linalg.inv(np.linalg.qr(_numbers(basis), mode="r")), basis)
    balanced = basis @ scale  # Otherwise the Gram matrix would square the condition of a long step.
    dual = gs.linalg.inv(_transposed(balanced) @ balanced) @ _transposed(balanced)
    return balanced @ dual, scale @ dual


def _host_on_other_backends(method: Callable[..., Array]) -> Callable[..., Tensor]:
    """Our exact maps run in NumPy, which no backend can differentiate. There, the host's serve."""
    return method if _ON_NUMPY else getattr(GrassmannianCanonicalMetric, method.__name__)


class MVGrassmannianMetric(GrassmannianCanonicalMetric):
    """The canonical metric, in O(n²p), with the MV retraction beside the exponential.

    Parameters
    ----------
    space : Grassmannian
        Usually passed by ``space.equip_with_metric(MVGrassmannianMetric)``.

    References
    ----------
    Niu, Jiang, Fei, Xiong and Li, arXiv:2603.23858, for the retraction and its inverse.
    """

    def __init__(self, space: Grassmannian) -> None:
        if not isinstance(space, Grassmannian):
            raise TypeError(f"space must be a Grassmannian, not {type(space).__name__}.")
        super().__init__(space)

    def _basis(self, point: Array, name: str) -> Array:
        return basis_of(np.asarray(_read(point, self._space.shape, name)), self._space.p, name)

    def _lift(self, basis: Array, vector: Array, name: str = "tangent_vec") -> Array:
        return horizontal_lift(basis, _read(vector, self._space.shape, name))

    @_host_on_other_backends
    def exp(self, tangent_vec: Array, base_point: Array) -> Array:
        """Return the Riemannian exponential. All three have shape (..., n, n)."""
        base = self._basis(base_point, "base_point")
        return projector_of(geodesics.exp(base, self._lift(base, tangent_vec)))

    @_host_on_other_backends
    def log(self, point: Array, base_point: Array) -> Array:
        """Return the Riemannian logarithm (..., n, n); at the cut locus, one of the shortest."""
        base = self._basis(base_point, "base_point")
        return projector_velocity(base, geodesics.log(base, self._basis(point, "point")))

    def retraction(self, tangent_vec: Tensor, base_point: Tensor) -> Tensor:
        """Return the projector (..., n, n) onto span(U + Δ), where `tangent_vec` = ΔUᵀ + UΔᵀ."""
        n, p = self._space.n, self._space.p
        base = _span(base_point, n, p, "base_point")
        moved = _read(tangent_vec, (n, n), "tangent_vec") @ base
        vertical = _read(base_point, (n, n), "base_point") @ moved
        return _projector_and_inverse(base + moved - vertical)[0]

    def lifting(self, point: Tensor, base_point: Tensor) -> Tensor:
        """Invert `retraction`: return ΔUᵀ + UΔᵀ (..., n, n) for Δ = V (UᵀV)⁻¹ − U.

        Raises
        ------
        ChartError
            At the cut locus, where a principal angle is π/2.
        """
        n, p = self._space.n, self._space.p
        base, other = _span(base_point, n, p, "base_point"), _span(point, n, p, "point")
        overlap = _transposed(base) @ other
        retraction.require_regular(_numbers(overlap))
        across = other - _read(base_point, (n, n), "base_point") @ other
        half = across @ gs.linalg.inv(overlap) @ _transposed(base)
        return half + _transposed(half)

    @_host_on_other_backends
    def squared_dist(self, point_a: Array, point_b: Array) -> Array:
        """Return 2 ‖Θ‖², shape (...), for the principal angles Θ between points (..., n, n)."""
        bases = self._basis(point_a, "point_a"), self._basis(point_b, "point_b")
        return 2 * squared_norm(geodesics.log(*bases))

    @_host_on_other_backends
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
            tangent = self._lift(base, direction, "direction")
        elif end_point is not None:
            tangent = geodesics.log(base, self._basis(end_point, "end_point"))
        else:
            raise ValueError("Give a direction or an end_point, to define the geodesic.")
        carried = geodesics.transport(base, tangent, self._lift(base, tangent_vec))
        return projector_velocity(geodesics.exp(base, tangent), carried)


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
        The projector that has the coordinates zero. It is a constant under differentiation.

    References
    ----------
    Niu, Jiang, Fei, Xiong and Li, arXiv:2603.23858, stages I and III of Algorithm 2.
    """

    def __init__(self, base_point: Tensor) -> None:
        centre = _numbers(base_point)
        if centre.ndim != 2 or centre.shape[0] != centre.shape[1]:
            raise ValueError(
                f"base_point has shape {centre.shape}, but must be a square projector."
            )
        self._n, self._p = len(centre), rank_of(centre)
        self._vectors, self._triangle = Reflectors.of(basis_of(centre, self._p, "base_point"))

    def _reflect(self, triangle: Array, matrix: Tensor) -> Tensor:
        left, right = (_constant(x, matrix) for x in (self._vectors @ triangle, self._vectors.T))
        return matrix - left @ (right @ matrix)

    def _split(self, matrix: Tensor) -> tuple[Tensor, Tensor]:
        """Return the two blocks of Qᵀ matrix."""
        rotated = self._reflect(self._triangle.T, matrix)
        return rotated[..., : self._p, :], rotated[..., self._p :, :]

    def _embed(self, top: float, bottom: Tensor, name: str) -> Tensor:
        """Return Q [top·I; bottom]."""
        bottom = _read(bottom, (self._n - self._p, self._p), name)
        block = np.tile(top * np.eye(self._p), (*bottom.shape[:-2], 1, 1))
        stacked = gs.concatenate([_constant(block, bottom), bottom], axis=-2)
        return self._reflect(self._triangle, stacked)

    def _blocks(self, basis: Tensor) -> tuple[Tensor, Tensor]:
        """Return Ξ and Ũ₁⁻¹."""
        top, bottom = self._split(basis)
        retraction.require_regular(_numbers(top))
        inverse = gs.linalg.inv(top)
        return bottom @ inverse, inverse

    def __call__(self, base_point: Tensor) -> Tensor:
        """Return the coordinates of a projector."""
        return self._blocks(_span(base_point, self._n, self._p, "base_point"))[0]

    def inverse(self, image_point: Tensor) -> Tensor:
        """Return the projector onto the span of Q [I; Ξ]."""
        return _projector_and_inverse(self._embed(1, image_point, "image_point"))[0]

    def tangent(
        self, tangent_vec: Tensor, base_point: Tensor = None, image_point: Tensor = None
    ) -> Tensor:
        """Return Ξ̇ = (T̃₂ − ΞT̃₁) Ũ₁⁻¹, at a point that is given in either form."""
        if base_point is not None:
            basis = _span(base_point, self._n, self._p, "base_point")
        elif image_point is not None:
            basis = self._embed(1, image_point, "image_point")
        else:
            raise ValueError("Give the base_point or the image_point of tangent_vec.")
        top, bottom = self._split(_read(tangent_vec, (self._n, self._n), "tangent_vec") @ basis)
        coordinates, inverse = self._blocks(basis)
        return (bottom - coordinates @ top) @ inverse

    def inverse_tangent(
        self, image_tangent_vec: Tensor, image_point: Tensor = None, base_point: Tensor = None
    ) -> Tensor:
        """Return the projector's velocity (..., n, n) for Ξ̇, at a point given in either form."""
        if image_point is None:
            if base_point is None:
                raise ValueError("Give the image_point or the base_point of image_tangent_vec.")
            image_point = self(base_point)
        projector, inverse = _projector_and_inverse(self._embed(1, image_point, "image_point"))
        slope = self._embed(0, image_tangent_vec, "image_tangent_vec")
        half = (slope - projector @ slope) @ inverse
        return half + _transposed(half)
