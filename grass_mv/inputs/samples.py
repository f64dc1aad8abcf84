"""Turn the user's samples into a private, sorted, checked copy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Operator, Tall, is_lazy, precision, working_type
from grass_mv.embeddings.hosts import EmbeddedHost, host_by_class
from grass_mv.embeddings.recognition import read_host
from grass_mv.errors import read_each
from grass_mv.geometry.manifolds import Host, UserManifold, derives_from, is_euclidean
from grass_mv.inputs.containers import naming_all
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.forms import Form, check_orthonormal, host_form, infer_form, is_square
from grass_mv.inputs.layout import split_points, split_velocities
from grass_mv.inputs.operators import InnerProduct
from grass_mv.tall.chunks import lazy_stack, refuse_on_dask
from grass_mv.tall.orthonormal import Namer, Orthonormalized, orthonormalize


@dataclass(frozen=True)
class Space:
    """Where the points live: subspaces in some form and inner product, or a host's manifold."""

    form: Form | None
    inner_product: InnerProduct | None
    host: Host | None = None


@dataclass(frozen=True)
class UserSamples:
    """The samples in the order given."""

    points: Sequence[Tall]
    derivatives: list[Sequence[Tall]]
    """Each parameter has a list of the points' derivatives. Without velocities there is none."""
    space: Space

    @property
    def arrays(self) -> list[Tall]:
        """Every array that the user passed."""
        parts = self.points, *self.derivatives
        return [x for part in parts for x in (part if isinstance(part, list) else [part])]

    @property
    def named(self) -> list[tuple[str, Sequence[Tall]]]:
        """The points, and the velocities along each axis, under the names of their arguments."""
        return [("points", self.points), *(("velocities", part) for part in self.derivatives)]

    @property
    def lazy(self) -> bool:
        """Whether Dask holds any of them."""
        return any(map(is_lazy, self.arrays))

    @property
    def precision(self) -> float:
        """The relative rounding error of the coarsest of them."""
        return max(precision(array.dtype) for array in self.arrays)

    def parts(self, domain: Domain) -> list[Sequence[Tall]]:
        """Return the points, and their derivatives along each axis that is not constant."""
        return [self.points, *(x for i, x in enumerate(self.derivatives) if i in domain.varying)]


def _shape_on(host: Host) -> tuple[int, ...] | None:
    if isinstance(host, EmbeddedHost):
        return host.embedding.shape
    shape = getattr(host.original, "shape", None)
    return None if shape is None else tuple(shape)


def expected_shape(manifold: UserManifold) -> tuple[int, ...] | None:
    """Return the shape of a manifold's points, if its class says."""
    if manifold is None:
        return None
    return form.shape if (form := host_form(manifold)) else _shape_on(host_by_class(manifold))


def read_space(
    points: Sequence[Tall], name: str, s: Array, manifold: UserManifold, inner_product: Operator
) -> Space:
    """Find the space of some points. The first has this `name`, and the parameter values s."""
    form, point, shape = host_form(manifold), points[0], points[0].shape
    host = None
    if manifold is not None and form is None:
        host = read_host(manifold, [] if is_lazy(point) else points)
    expected = _shape_on(host) if host else form and form.shape
    if expected is not None and expected not in (shape, (*shape, 1) if form else shape):
        raise ValueError(
            f"{name} has shape {shape}, but the points of manifold have shape {expected}."
        )
    if host:
        if inner_product is not None:
            raise ValueError(
                f"inner_product needs a Grassmannian, but manifold is {host.name}, "
                "which has its own metric."
            )
        return Space(None, None, host)
    if form is None and is_square(point):
        if is_lazy(point):
            raise refuse_on_dask("Passing projectors")
        metric = InnerProduct.read(inner_product, len(point))
        return Space(infer_form(point, name, metric.at(s)), metric)
    form = form or infer_form(point, name)
    if derives_from(manifold, "grass_mv", "MVSubspaces") and inner_product is None:
        for index, basis in enumerate(points):
            if not is_lazy(basis) and np.isfinite(basis).all():
                check_orthonormal(form.basis(basis, name), name.replace("[0]", f"[{index}]"))
    if inner_product is not None and form.k > 1:
        raise ValueError("inner_product cannot be used on a product. Fit each factor.")
    return Space(form, InnerProduct.read(inner_product, form.n))


def refuse_complex_on_real(
    manifold: UserManifold, host: Host | None, arrays: Sequence[Tall]
) -> None:
    """Raise for complex samples on a manifold that is known to be real."""
    if manifold is None or not any(map(np.iscomplexobj, arrays)):
        return
    if host is None:
        is_real = not derives_from(manifold, "pymanopt", "ComplexGrassmann")
    else:
        is_real = isinstance(host, EmbeddedHost) and not host.embedding.is_complex
    if is_real:
        raise ValueError(
            "The samples are complex, but manifold is real. Use a complex one, or none."
        )


def packing_host(manifold: UserManifold) -> Host | None:
    """Return the host of a manifold whose points are tuples or lists of arrays, or else None."""
    if manifold is None or host_form(manifold):
        return None
    host = host_by_class(manifold)
    return host if host.is_packed else None


def packed_velocity(host: Host, given: Any, name: str, d: int) -> Array:
    """Return the tangent of one sample or, for d > 1, its d tangents as one array."""
    if d == 1:
        return host.pack(given, name, is_tangent=True)
    return np.array([host.pack(tangent, name, is_tangent=True) for tangent in given])


def packed_samples(manifold: UserManifold, points: Any, velocities: Any, d: int) -> tuple[Any, Any]:
    """Return the user's points and velocities with one array for each."""
    if (host := packing_host(manifold)) is None:
        return points, velocities
    points = [host.pack(point, f"points[{i}]") for i, point in enumerate(points)]
    if velocities is not None:
        velocities = [
            packed_velocity(host, x, f"velocities[{i}]", d) for i, x in enumerate(velocities)
        ]
    return points, velocities


def read_samples(
    domain: Domain,
    points: object,
    velocities: object,
    manifold: UserManifold,
    inner_product: Operator,
) -> UserSamples:
    """Find the layout and form of the samples, and check their shapes. Nothing is copied."""
    m, d = domain.nodes.shape
    are_arrays = is_euclidean(manifold)
    points, velocities = packed_samples(manifold, points, velocities, d)
    split = split_points(points, m, expected_shape(manifold), are_arrays)
    derivatives = []
    if velocities is not None:
        derivatives = split_velocities(velocities, m, d, split[0].shape, are_arrays)
    with naming_all(("points", split)):
        space = read_space(split, "points[0]", domain.nodes[0], manifold, inner_product)
    samples = UserSamples(split, derivatives, space)
    if samples.lazy and not (are_arrays or (space.form and space.form.is_plain)):
        raise refuse_on_dask("This manifold")
    if samples.lazy and space.inner_product and space.inner_product.function:
        raise refuse_on_dask("An inner_product that changes")
    refuse_complex_on_real(manifold, space.host, samples.arrays)
    return samples


class RawStack(NamedTuple):
    """A private stack (sides, sites, c, n, p) of the samples, whose entries are not yet checked."""

    stack: Tall
    orthonormalized: Callable[[], Orthonormalized]
    """This function checks the stack, and makes its bases orthonormal and velocities horizontal."""
    weighted: bool
    """Whether the stack has a second side, for an inner product."""


def small_stack(jets: Array, name: Namer) -> RawStack:
    """Return bases (sites, c, n, p) that the library has made itself. They are overwritten."""
    return RawStack(jets[None], partial(orthonormalize, jets[None], None, name), weighted=False)


def subspace_stack(domain: Domain, samples: UserSamples) -> RawStack:
    """Return the samples as bases, one for each site.

    A span does not depend on the inner product. So where that changes, the one at the centre
    serves to measure angles and errors, and each result is made orthonormal in its own.
    """
    form, metric, parts = samples.space.form, samples.space.inner_product, samples.parts(domain)
    assert form and metric
    matrix = metric.at(domain.nodes[domain.sources[domain.centre]])
    dtypes = {array.dtype for array in samples.arrays}
    dtype = working_type(*dtypes, float if matrix is None else matrix.dtype)
    if samples.lazy:
        stack = lazy_stack([[form.basis(x[i], "") for i in domain.sources] for x in parts], dtype)
    else:
        shape = len(domain.sources), len(parts), form.k * form.n, form.k * form.p
        stack = np.empty((1 + (matrix is not None), *shape), dtype)
        for jet, given in zip(stack[0], domain.sources.tolist(), strict=True):
            overlap = metric.at(domain.nodes[given]) if form.projectors else None
            jet[0] = form.basis(parts[0][given], f"points[{given}]", overlap)
            for axis, part in enumerate(parts[1:], start=1):
                with np.errstate(invalid="ignore"):  # NaN is found, and named, in the next step.
                    jet[axis] = form.tangent(jet[0], part[given], f"velocities[{given}]", overlap)
    checked = partial(orthonormalize, stack, matrix, domain.name, max(map(precision, dtypes)))
    return RawStack(stack, checked, matrix is not None)


def check_point(host: Host, point: Array, name: str) -> None:
    """Refuse a point that is not on the manifold."""
    if not host.contains(point):
        raise ValueError(
            f"{name} is not on the manifold: it does not belong to {host.name}. Project it first."
        )


def manifold_jets(domain: Domain, samples: UserSamples, host: Host) -> Array:
    """Return the points of another manifold with their velocities, shape (sites, c, ...)."""
    dtype, parts = working_type(*{array.dtype for array in samples.arrays}), samples.parts(domain)
    jets: Array = np.array([[part[i] for part in parts] for i in domain.sources], dtype)
    finite = np.isfinite(jets).reshape(*jets.shape[:2], -1).all(axis=2)
    if not finite.all():
        raise ValueError(
            f"{domain.name(*np.argwhere(~finite)[0])} contains NaN or infinity. "
            "Recompute that sample or leave it out."
        )
    read_each(partial(check_point, host), ((domain.name(i), x[0]) for i, x in enumerate(jets)))
    return jets
