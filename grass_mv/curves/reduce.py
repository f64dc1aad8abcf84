"""Project an operator or a load on a curve, at a cost for each query that does not depend on n.

All bases of a patch lie in the span of its samples, whose numerical rank r is small for smooth
data. With a basis Z of that span, the samples are Z times small matrices. The same curve on those
gives V(s) with U(s) = Z V(s), and U(s)ᴴ K U(s) needs only ZᴴKZ besides.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from grass_mv.arrays import EPSILON, Array, Operator, Tall, is_lazy, working_type
from grass_mv.curves.curve import Curve, Patch
from grass_mv.curves.span_patch import SpanPatch, joined
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.operators import read_operator
from grass_mv.inputs.samples import Space
from grass_mv.tall import chunks, row_blocks, sketch

RANK_TOLERANCE = 8 * EPSILON
"""Directions that carry this share of the largest one are the samples' rounding errors."""
FIRST_HEIGHT = 160
"""The first sketch of a span has this many rows, which is above the rank of most."""
HEIGHT_GROWTH = 4
"""Until a sketch shows the rank, its rows grow by this factor."""


def _span(stack: Tall) -> tuple[Tall, Array]:
    """Return Z as a stack of one sample, and the small matrices (r, m·c·p) that it multiplies."""
    _, m, c, n, p = stack.shape
    height = FIRST_HEIGHT
    while True:
        height = min(height, m * c * p + sketch.SPARE_ROWS)
        rows = chunks.total(sketch.summarize, stack[:1], n, height, False, offset=True)[0][0]
        _, sizes, right = np.linalg.svd(rows, full_matrices=False)
        rank = int((sizes > RANK_TOLERANCE * sizes[0]).sum())
        if rank + sketch.SPARE_ROWS <= height or height >= n:
            break
        height *= HEIGHT_GROWTH
    sizes, right = sizes[:rank, None], right[:rank]
    shape = (len(stack), 1, 1, n, rank)
    span = chunks.map_rows(row_blocks.mix_columns, stack, shape, adjoint(right / sizes))
    return span, sizes * right


def _project(operator: Operator, span: Tall, two_sided: bool) -> Array:
    """Return ZᴴKZ or ZᴴK."""
    if two_sided:
        return chunks.total(row_blocks.own_grams, chunks.with_second_side(span[:1], operator))[0, 0]
    if not (isinstance(operator, np.ndarray) or is_lazy(operator)):
        operator = np.asarray(operator @ np.eye(operator.shape[1]))
    return np.asarray(adjoint(span[0, 0, 0]) @ operator)


def _runs(patches: list[SpanPatch]) -> Iterator[list[int]]:
    """Yield groups of overlapping patches, so that few samples are compressed twice."""
    longest = max(len(patch.sites) for patch in patches)
    group: list[int] = []
    for index in sorted(range(len(patches)), key=lambda i: patches[i].sites.start):
        if group and patches[index].sites.stop - patches[group[0]].sites.start > 2 * longest:
            yield group
            group = []
        group.append(index)
    yield group


@dataclass(frozen=True, eq=False)
class Reduction:
    """A curve on small samples, and the operator in their coordinates."""

    curve: Curve
    operators: list[Array]
    """Each patch has its operator ZᴴKZ or ZᴴK. Neighbouring patches share theirs."""
    two_sided: bool

    def evaluate(self, queries: Array) -> Array:
        """Return (q, p, p), (q, p, r) or (q, p) at queries (q, d)."""
        curve, p = self.curve, self.curve.shape[-1]
        if len(queries) == 1 and (basis := curve.point(queries)) is not None:
            owner = curve.owners(curve.domain.to_sites(queries)).item()
            return self._apply(self.operators[curve.patch_of[owner]], basis[None])
        shape = (p, p) if self.two_sided else (p, *self.operators[0].shape[1:])
        dtype = working_type(curve.dtype, self.operators[0].dtype)
        out: Array = np.empty((len(queries), *shape), dtype)
        operators = dict(zip(curve.patches, self.operators, strict=True))
        for patch, weights, gauges, places in curve.jobs(queries, velocity=False):
            bases = np.empty((len(places), 1, *patch.shape), patch.dtype)
            patch.evaluate(weights, gauges, bases, np.arange(len(places)))
            out[places] = self._apply(operators[patch], bases[:, 0])
        return out

    def _apply(self, operator: Array, bases: Array) -> Array:
        left = adjoint(bases) @ operator
        return left @ bases if self.two_sided else left


def reduce_curve(curve: Curve, space: Space, given: Operator) -> Reduction:
    """Return the reduction of a square operator, a vector or a block on a curve of n×p bases."""
    if space.inner_product and space.inner_product.function:
        raise ValueError(
            "reduce cannot be free of n when inner_product changes with s, because each basis is "
            "made orthonormal in its own n×n matrix. Project with curve(s), or fix the inner "
            "product."
        )
    patches = [patch for patch in curve.patches if isinstance(patch, SpanPatch)]
    if not (patches and space.form and space.form.is_plain):
        raise ValueError("reduce needs a curve of n×p bases in one of the built-in charts.")
    operator, n = read_operator(given, "K"), curve.shape[0]
    two_sided = operator.shape == (n, n)
    if len(operator.shape) not in (1, 2) or operator.shape[0] != n:
        raise ValueError(
            f"K has shape {operator.shape}, but bases with {n} rows need ({n}, {n}), "
            f"({n}, r) or ({n},)."
        )
    if two_sided and is_lazy(operator):
        raise TypeError("K is a square Dask array. Pass a sparse matrix.")
    found: dict[int, tuple[Array, Array]] = {}
    for group in _runs(patches):
        compressed = _compress([patches[index] for index in group], operator, two_sided)
        found.update(zip(group, compressed, strict=True))
    stacks, operators = zip(*(found[index] for index in range(len(patches))), strict=True)
    return assemble(curve, stacks, operators, two_sided)


def _compress(
    patches: list[SpanPatch], operator: Operator, two_sided: bool
) -> list[tuple[Array, Array]]:
    """Return each patch's small samples, and the operator that they share."""
    stack, places = joined(patches)
    span, samples = _span(stack)
    with np.errstate(invalid="ignore"):
        projected = _project(operator, span, two_sided)
    if not np.isfinite(projected).all():
        raise ValueError("K contains NaN or infinity.")
    # Z is only roughly orthonormal, so the small samples get its Gram matrix as their mass.
    sides = np.array([samples, chunks.total(row_blocks.own_grams, span)[0, 0] @ samples])
    sides = sides.reshape(2, len(samples), *stack.shape[1:3], -1).transpose(0, 2, 3, 1, 4)
    return [(sides[:, place], projected) for place in places]


def assemble(
    curve: Curve, stacks: Sequence[Array], operators: Sequence[Array], two_sided: bool
) -> Reduction:
    """Return the reduction with these small samples and operators for the patches of `curve`."""
    rank = max(map(len, operators))

    def padded(array: Array, *axes: int) -> Array:
        missing = [rank - size if axis in axes else 0 for axis, size in enumerate(array.shape)]
        return np.pad(array, [(0, count) for count in missing])

    patches: list[Patch] = []
    for patch, stack in zip(curve.patches, stacks, strict=True):
        assert isinstance(patch, SpanPatch)
        stack = np.ascontiguousarray(padded(stack, 3))
        if not patch.is_formed:
            stack = row_blocks.multiply(stack, cast(Array, patch.factors))
        patches.append(SpanPatch(patch.frame, patch.sites, stack))
    distinct = {id(operator): operator for operator in operators}
    shared = {key: padded(x, 0, 1) if two_sided else padded(x, 0) for key, x in distinct.items()}
    small = replace(curve, patches=patches, fits=dict(curve.fits))
    return Reduction(small, [shared[id(operator)] for operator in operators], two_sided)
