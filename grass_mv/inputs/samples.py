"""Turn the user's samples into a private, sorted, checked copy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, is_lazy, precision, working_type
from grass_mv.geometry.manifolds import derives_from
from grass_mv.inputs.domain import Nodes
from grass_mv.inputs.forms import Form, host_form, infer_form
from grass_mv.inputs.layout import split_points, split_velocities
from grass_mv.inputs.operators import read_inner_product
from grass_mv.tall import chunks as tall
from grass_mv.tall.orthonormal import orthonormalize


@dataclass(frozen=True)
class Samples:
    """The samples in the order given: the points, then their derivatives for each parameter."""

    parts: list[Sequence[Tall]]
    form: Form | None
    """None on a manifold that is no Grassmannian."""

    @property
    def arrays(self) -> list[Tall]:
        """Every array that the user passed."""
        return [x for part in self.parts for x in (part if isinstance(part, list) else [part])]

    @property
    def lazy(self) -> bool:
        """Whether Dask holds any of them."""
        return any(map(is_lazy, self.arrays))


def refuse_on_dask(feature: str) -> ValueError:
    """Return the error for what would have to gather a Dask array."""
    return ValueError(
        f"{feature} does not work on Dask arrays. Do without it, or, if the samples fit in "
        "memory, compute them first."
    )


def read_samples(nodes: Nodes, points: Any, velocities: Any, manifold: Any) -> Samples:
    """Find the layout and form of the samples, and check their shapes. Nothing is copied."""
    (m, d), form = nodes.values.shape, host_form(manifold)
    expected = form.shape if form else getattr(manifold, "shape", None)
    split = split_points(points, m, expected)
    shape = split[0].shape
    if expected is not None and tuple(expected) not in (shape, (*shape, 1) if form else shape):
        raise ValueError(
            f"points[0] has shape {shape}, but the points of manifold have shape {tuple(expected)}."
        )
    parts = [split, *([] if velocities is None else split_velocities(velocities, m, d, shape))]
    lazy = Samples(parts, form).lazy
    if manifold is None:
        if lazy and len(shape) == 2 and shape[0] == shape[1]:
            raise refuse_on_dask("Passing projectors")
        form = infer_form(split[0])
    if lazy and not (form and form.is_plain):
        raise refuse_on_dask("This manifold")
    samples = Samples(parts, form)
    real_host = derives_from(manifold, "geomstats", "Grassmannian") or derives_from(
        manifold, "pymanopt", "Grassmann"
    )
    if real_host and any(array.dtype.kind == "c" for array in samples.arrays):
        raise ValueError(
            "The samples are complex, but manifold is real. Use a complex one, or none."
        )
    return samples


def _name(nodes: Nodes, sample: int, part: int) -> str:
    return f"{'velocities' if part else 'points'}[{nodes.order[sample]}]"


class RawStack(NamedTuple):
    """A private stack (sides, m, c, n, p) of the samples, whose entries are not yet checked."""

    stack: Tall
    orthonormalized: Callable[[], Tall]
    """Checks the stack, and returns it with orthonormal bases and horizontal velocities."""


def subspace_stack(nodes: Nodes, samples: Samples, form: Form, inner_product: Any) -> RawStack:
    """Return the samples as bases, in the order of the sorted nodes."""
    if inner_product is not None and samples.lazy:
        raise refuse_on_dask("inner_product")
    if inner_product is not None and not form.is_plain:
        raise ValueError(
            "inner_product needs points that are n×p bases, not projectors or products."
        )
    matrix = read_inner_product(inner_product, form.n)
    dtypes = {array.dtype for array in samples.arrays}
    dtype = working_type(*dtypes, float if matrix is None else matrix.dtype)
    if samples.lazy:
        parts = [[form.basis(part[i], "") for i in nodes.order] for part in samples.parts]
        stack = tall.lazy_stack(parts, dtype)
    else:
        stack = _copy(nodes, samples, form, 1 + (matrix is not None), dtype)
    rounding = max(map(precision, dtypes))
    return RawStack(stack, partial(orthonormalize, stack, matrix, partial(_name, nodes), rounding))


def _copy(nodes: Nodes, samples: Samples, form: Form, sides: int, dtype: type) -> Array:
    points, *derivatives = samples.parts
    stack: Array = np.empty(
        (sides, len(points), len(samples.parts), form.k * form.n, form.k * form.p), dtype
    )
    for j, given in enumerate(nodes.order.tolist()):
        jet = stack[0, j]
        jet[0] = form.basis(points[given], f"points[{given}]")
        for part, derivative in enumerate(derivatives, start=1):
            with np.errstate(invalid="ignore"):  # NaN is found, and named, in the next step.
                jet[part] = form.tangent(jet[0], derivative[given], f"velocities[{given}]")
    return stack


def manifold_jets(nodes: Nodes, samples: Samples, manifold: Any) -> Array:
    """Return the points of another manifold with their velocities, shape (m, c, ...)."""
    dtype = working_type(*{array.dtype for array in samples.arrays})
    jets: Array = np.array([[part[i] for part in samples.parts] for i in nodes.order], dtype)
    for sample, part in np.argwhere(~np.isfinite(jets).reshape(*jets.shape[:2], -1).all(axis=2))[
        :1
    ]:
        raise ValueError(
            f"{_name(nodes, sample, part)} contains NaN or infinity. "
            "Recompute that sample or leave it out."
        )
    if derives_from(manifold, "geomstats", "Manifold"):
        for sample, jet in enumerate(jets):
            if not np.all(manifold.belongs(jet[0], atol=1e-5 * max(np.abs(jet[0]).max(), 1))):
                raise ValueError(
                    f"{_name(nodes, sample, 0)} does not belong to manifold. Project it first."
                )
    return jets
