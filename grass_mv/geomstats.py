"""Grassmannians and a chart for geomstats. Needs the `geomstats` extra.

A point of `MVGrassmannian` is an n×n projector, and one of `MVSubspaces` an orthonormal n×p basis.
All have leading batch axes. The MV maps are written in the backend's own operations, so autograd
and PyTorch differentiate them.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.geometry import geodesics, retraction
from grass_mv.geometry.jets import squared_norm
from grass_mv.geometry.projectors import (
    basis_of,
    horizontal_lift,
    projector_of,
    projector_velocity,
    rank_of,
)
from grass_mv.geometry.retraction import Reflectors
from grass_mv.inputs.containers import read_integer
from grass_mv.inputs.forms import check_orthonormal
from grass_mv.optional import require

gs = require("geomstats.backend", "geomstats")
from geomstats.geometry.diffeo import Diffeo  # noqa: E402
from geomstats.geometry.grassmannian import Grassmannian, GrassmannianCanonicalMetric  # noqa: E402
from geomstats.geometry.manifold import Manifold  # noqa: E402
from geomstats.geometry.riemannian_metric import RiemannianMetric  # noqa: E402

__all__ = ["MVChart", "MVGrassmannian", "MVGrassmannianMetric", "MVSubspaces"]

Tensor: TypeAlias = Any
"""An array of geomstats' backend."""

_ON_NUMPY = gs.__name__.endswith("numpy")
DIFFERENCE_STEP = EPSILON ** (1 / 3)
"""A central difference is most accurate with this relative step."""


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
    return matrices.swapaxes(-1, -2)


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


def _is_traced(*tensors: Tensor) -> bool:
    return any(hasattr(x, "_value") or getattr(x, "requires_grad", False) for x in tensors)


def _orthonormal(point: Tensor, shape: tuple[int, int], name: str) -> Tensor:
    check_orthonormal(_numbers(point := _read(point, shape, name)), name)
    return point


def _horizontal(vector: Tensor, basis: Tensor) -> Tensor:
    return vector - basis @ (_transposed(basis) @ vector)


def _of_length(function: Callable[[Array], Array], matrix: Tensor) -> Tensor:
    """Return f(√(XᵀX)) for an even function f, with its exact first derivative.

    The derivative is Daleckii and Krein's. That of the backend's `eigh` fails at equal values.
    """

    def of_square(squares: Array) -> Array:
        return function(np.sqrt(squares + 0j) + EPSILON).real

    gram = _transposed(matrix) @ matrix
    squares, vectors = np.linalg.eigh(_numbers(gram).astype(float))
    first, second = squares[..., None], squares[..., None, :]
    middles = (first + second) / 2
    steps = np.maximum(np.abs(first - second) / 2, DIFFERENCE_STEP * (1 + middles))
    slopes = (of_square(middles + steps) - of_square(middles - steps)) / (2 * steps)
    values = of_square(second) * np.eye(squares.shape[-1])
    vectors, slopes, values, here = (
        _constant(x, gram) for x in (vectors, slopes, values, _numbers(gram))
    )
    change = _transposed(vectors) @ (gram - here) @ vectors
    return vectors @ (values + slopes * change) @ _transposed(vectors)


def _polar(matrix: Tensor) -> Tensor:
    """Return the orthonormal matrices nearest to some (..., n, p)."""
    if _is_traced(matrix):
        return matrix @ _of_length(np.reciprocal, matrix)
    return _constant(retraction.polar(_numbers(matrix)), matrix)


def _sinc(angle: Array) -> Array:
    return np.sin(angle) / angle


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


class _SubspacesMetric(RiemannianMetric):
    """The metric of `MVSubspaces`. It is that of the projectors, so ⟨Δ₁, Δ₂⟩ = 2 tr Δ₁ᵀΔ₂."""

    def _point(self, point: Tensor, name: str = "base_point") -> Tensor:
        return _orthonormal(point, self._space.shape, name)

    def _tangent(self, vector: Tensor, base: Tensor, name: str = "tangent_vec") -> Tensor:
        return _horizontal(_read(vector, self._space.shape, name), base)

    def inner_product(
        self, tangent_vec_a: Tensor, tangent_vec_b: Tensor, base_point: Tensor = None
    ) -> Tensor:
        """Return 2 tr Δ₁ᵀΔ₂, shape (...), for horizontal tangents (..., n, p)."""
        products = 2 * gs.einsum("...ij,...ij->...", tangent_vec_a, tangent_vec_b)
        return products if base_point is None else products + gs.zeros(base_point.shape[:-2])

    def exp(self, tangent_vec: Tensor, base_point: Tensor) -> Tensor:
        """Return U cos Θ + Δ sin Θ / Θ, with Θ² = ΔᵀΔ. All three have shape (..., n, p)."""
        base = self._point(base_point)
        tangent = self._tangent(tangent_vec, base)
        if _is_traced(tangent):
            return base @ _of_length(np.cos, tangent) + tangent @ _of_length(_sinc, tangent)
        return _constant(geodesics.exp(_numbers(base), _numbers(tangent)), base)

    def log(self, point: Tensor, base_point: Tensor) -> Tensor:
        """Return the logarithm (..., n, p) of a point's span; at the cut locus, a shortest one."""
        if _is_traced(point, base_point):
            lifted = self.lifting(point, base_point)
            return lifted @ _of_length(lambda tangent: np.arctan(tangent) / tangent, lifted)
        base, other = self._point(base_point), self._point(point, "point")
        return _constant(geodesics.log(_numbers(base), _numbers(other)), base)

    def retraction(self, tangent_vec: Tensor, base_point: Tensor) -> Tensor:
        """Return (U + Δ)(I + ΔᵀΔ)^(-1/2), of shape (..., n, p)."""
        base = self._point(base_point)
        return _polar(base + self._tangent(tangent_vec, base))

    def lifting(self, point: Tensor, base_point: Tensor) -> Tensor:
        """Invert `retraction`: return Δ = V (UᵀV)⁻¹ − U, or raise `ChartError` at the cut locus."""
        base, other = self._point(base_point), self._point(point, "point")
        overlap = _transposed(base) @ other
        retraction.require_regular(_numbers(overlap))
        return (other - base @ overlap) @ gs.linalg.inv(overlap)

    def parallel_transport(
        self,
        tangent_vec: Tensor,
        base_point: Tensor,
        direction: Tensor = None,
        end_point: Tensor = None,
    ) -> Tensor:
        """Carry a tangent (..., n, p) to the basis exp(`direction`), or to `end_point`."""
        if direction is None and end_point is None:
            raise ValueError("Give a direction or an end_point, to define the geodesic.")
        base = self._point(base_point)
        along = (
            self.log(end_point, base)
            if direction is None
            else self._tangent(direction, base, "direction")
        )
        tangent = self._tangent(tangent_vec, base)
        versine = _of_length(lambda angle: _sinc(angle / 2) ** 2 / 2, along)
        turn = base @ _of_length(_sinc, along) + along @ versine
        carried = tangent - turn @ (_transposed(along) @ tangent)
        if direction is not None:
            return carried
        return carried @ (_transposed(self.exp(along, base)) @ self._point(end_point, "end_point"))

    def injectivity_radius(self, base_point: Tensor = None) -> float:
        """Return √2 π/2, the distance at which one principal angle is a right one."""
        return float(np.pi / np.sqrt(2))


class MVSubspaces(Manifold):
    """The Grassmannian, with orthonormal bases (n, p) as its points. No n×n matrix is formed.

    Any orthonormal basis stands for its span. A tangent vector at U is a matrix Δ (n, p) with
    UᵀΔ = 0, and belongs to that basis: at UQ, the same vector is ΔQ. The distance is √2 ‖Θ‖ for the
    principal angles Θ, as for `MVGrassmannian`.

    Parameters
    ----------
    n, p : int
        The rows and the columns of a basis.
    equip : bool
        Whether it gets its metric, with `exp`, `log`, `dist`, `geodesic`, `parallel_transport`,
        `retraction` and `lifting`.
    """

    def __init__(self, n: int, p: int, equip: bool = True) -> None:
        self.n = read_integer(n, "n", 2, np.inf, "a basis has more rows than columns")
        self.p = read_integer(p, "p", 1, n - 1, "a basis has fewer columns than rows")
        super().__init__(self.p * (self.n - self.p), (self.n, self.p), intrinsic=False, equip=equip)

    @staticmethod
    def default_metric() -> type[RiemannianMetric]:
        """Return the metric that equips the space."""
        return _SubspacesMetric

    def belongs(self, point: Tensor, atol: float = gs.atol) -> Tensor:
        """Tell whether matrices (..., n, p) are orthonormal."""
        if tuple(point.shape[-2:]) != self.shape:
            return gs.zeros(point.shape[:-2], dtype=bool)
        return gs.all(gs.abs(_transposed(point) @ point - gs.eye(self.p)) <= atol, axis=(-2, -1))

    def is_tangent(self, vector: Tensor, base_point: Tensor, atol: float = gs.atol) -> Tensor:
        """Tell whether UᵀΔ = 0, for matrices (..., n, p)."""
        return gs.all(gs.abs(_transposed(base_point) @ vector) <= atol, axis=(-2, -1))

    def to_tangent(self, vector: Tensor, base_point: Tensor) -> Tensor:
        """Return (I − UUᵀ) vector, of shape (..., n, p)."""
        base = _orthonormal(base_point, self.shape, "base_point")
        return _horizontal(_read(vector, self.shape, "vector"), base)

    def projection(self, point: Tensor) -> Tensor:
        """Return the orthonormal bases (..., n, p) nearest to some matrices, with the same span."""
        return _polar(_read(point, self.shape, "point") * 1.0)

    def random_point(self, n_samples: int = 1, bound: float = 1.0) -> Tensor:
        """Return uniformly distributed points (n_samples, n, p), or a single one (n, p)."""
        points = self.projection(gs.random.normal(size=(n_samples, *self.shape)))
        return points[0] if n_samples == 1 else points


class MVChart(Diffeo):
    """The MV-Householder chart: points ↔ coordinates Ξ = Ũ₂Ũ₁⁻¹ (..., n − p, p).

    Ũ = QᵀU is a basis of the point, after the reflections Q that take `base_point` to the first p
    axes. The chart holds all points whose principal angles to `base_point` are below π/2, and
    raises `ChartError` for the others.

    Parameters
    ----------
    base_point : (n, n) or (n, p) array_like
        The projector, or the orthonormal basis, that has the coordinates zero. All other points and
        tangents come and go in the same form. It is a constant under differentiation.

    References
    ----------
    Niu, Jiang, Fei, Xiong and Li, arXiv:2603.23858, stages I and III of Algorithm 2.
    """

    _rotation: Array | None = None
    """If points are bases, this is Ũ₁ of the base point."""

    def __init__(self, base_point: Tensor) -> None:
        centre = _numbers(base_point)
        if centre.ndim != 2 or not 0 < centre.shape[1] <= centre.shape[0]:
            raise ValueError(
                f"base_point has shape {centre.shape}, but must be a square projector, or a basis "
                "with fewer columns than rows."
            )
        self._n, self._p = centre.shape
        if is_basis := self._p < self._n:
            check_orthonormal(centre, "base_point")
        else:
            self._p = rank_of(centre)
            centre = basis_of(centre, self._p, "base_point")
        self._vectors, self._triangle = Reflectors.of(centre.astype(float))
        if is_basis:
            self._rotation = self._split(centre)[0]

    def _basis(self, point: Tensor) -> Tensor:
        if self._rotation is None:
            return _span(point, self._n, self._p, "base_point")
        return _orthonormal(point, (self._n, self._p), "base_point")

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
        """Return the coordinates of a point."""
        return self._blocks(self._basis(base_point))[0]

    def inverse(self, image_point: Tensor) -> Tensor:
        """Return the span of Q [I; Ξ]: its projector, or the basis nearest to the base point."""
        spanning = self._embed(1, image_point, "image_point")
        if self._rotation is None:
            return _projector_and_inverse(spanning)[0]
        return _polar(spanning) @ _constant(self._rotation, spanning)

    def tangent(
        self, tangent_vec: Tensor, base_point: Tensor = None, image_point: Tensor = None
    ) -> Tensor:
        """Return Ξ̇ = (T̃₂ − ΞT̃₁) Ũ₁⁻¹, at a point that is given in either form."""
        if base_point is None and image_point is None:
            raise ValueError("Give the base_point or the image_point of tangent_vec.")
        basis = self._basis(self.inverse(image_point) if base_point is None else base_point)
        if self._rotation is None:
            moved = _read(tangent_vec, (self._n, self._n), "tangent_vec") @ basis
        else:
            moved = _read(tangent_vec, (self._n, self._p), "tangent_vec")
        (top, bottom), (coordinates, inverse) = self._split(moved), self._blocks(basis)
        return (bottom - coordinates @ top) @ inverse

    def inverse_tangent(
        self, image_tangent_vec: Tensor, image_point: Tensor = None, base_point: Tensor = None
    ) -> Tensor:
        """Return the tangent for Ξ̇, at a point that is given in either form."""
        if image_point is None and base_point is None:
            raise ValueError("Give the image_point or the base_point of image_tangent_vec.")
        slope = self._embed(0, image_tangent_vec, "image_tangent_vec")
        if self._rotation is not None:
            basis = self.inverse(image_point) if base_point is None else self._basis(base_point)
            return _horizontal(slope, basis) @ self._split(basis)[0]
        image_point = self(base_point) if image_point is None else image_point
        projector, inverse = _projector_and_inverse(self._embed(1, image_point, "image_point"))
        half = (slope - projector @ slope) @ inverse
        return half + _transposed(half)
