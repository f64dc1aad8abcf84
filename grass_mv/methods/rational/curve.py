"""The rational function of tall arrays: the weights of a small model, on the samples themselves.

A ratio meets only its support. What it leaves over at the other samples is added, by the cubic
weights of the two nodes beside a query. So the curve meets all samples, and has a derivative.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from grass_mv.arrays import DOUBLE, TEMPORARIES, Array, Tall, batches, new_result, sized_batches
from grass_mv.caching import cached_property
from grass_mv.coordinates import CHARTS
from grass_mv.curves.curve import groups
from grass_mv.curves.evaluator import ModelCurve
from grass_mv.curves.piece import Frame
from grass_mv.curves.ratio_patch import RatioPatch
from grass_mv.geometry.jets import squared_norm
from grass_mv.methods.rational.barycentric import Axis, Ratio
from grass_mv.methods.rational.model import RationalModel
from grass_mv.methods.rational.poles import (
    FAINTEST_PEAK,
    Poles,
    beside_poles,
    residues,
    supported_poles,
    tails,
)
from grass_mv.methods.rational.sweep import mirrored
from grass_mv.tall import row_blocks

STANDS_ALONE = 10.0
"""A tail is this many times the median miss of the fit."""
UNSAMPLED = 10.0
"""No sample shows the height of a peak that is this many of its widths from all nodes."""


def tall_terms(stack: Array, model: RationalModel, with_leftovers: bool) -> Array:
    """Return the numerators for a stack of the samples and then, if asked, the leftovers."""
    (support, _, weights), (_, m, c, n, k) = model.ratio, stack.shape
    count = len(weights)
    sources, is_image = (x[:count] for x in model.origins)
    terms = np.empty((1, count + m * c * with_leftovers, 1, n, k), stack.dtype)
    for rows in row_blocks.blocks_of_rows(stack):
        block = stack[0, :, :, rows]
        jets = block[sources]
        jets[is_image] = mirrored(jets[is_image])
        terms[0, :count, 0, rows] = numerators = support.numerators(jets, weights)
        if with_leftovers:
            ratio = Ratio(support, numerators, weights)
            fitted = ratio.jets(model.nodes) if c > 1 else ratio(model.nodes)[:, None]
            terms[0, count:, 0, rows] = (block - fitted).reshape(m * c, -1, k)
    return terms


def cubic_weights(
    axis: Axis, nodes: Array, s: Array, hermite: bool, velocity: bool
) -> tuple[Array, Array]:
    """Return the leftovers (q, 2c) that each s has a part of, and their weights (q, 2c)."""
    c = 1 + hermite
    edges = np.append(nodes, nodes[0] + axis.width) if axis.is_periodic else nodes
    left = np.searchsorted(edges[1:-1], s, side="right")
    h = edges[left + 1] - edges[left]
    # Beyond the nodes, the leftover of the last one stays.
    t = np.clip(shares := (s - edges[left]) / h, 0, 1)
    if velocity:
        step, pulls = 6 * t * (1 - t) / h, [(1 - t) * (1 - 3 * t), t * (3 * t - 2)]
        weights = np.array([-step, pulls[0], step, pulls[1]]) * (t == shares)
    else:
        step = t * t * (3 - 2 * t)
        weights = np.array([1 - step, h * t * (1 - t) ** 2, step, h * t * t * (t - 1)])
    ends = np.column_stack([left, (left + 1) % len(nodes)])
    return (c * ends[..., None] + np.arange(c)).reshape(len(s), 2 * c), weights[:: 2 // c].T


@dataclass(frozen=True, eq=False, kw_only=True)
class RationalCurve(ModelCurve):
    """Its stack has the result of `tall_terms`."""

    polynomial: ClassVar[str] = "rational"
    model: RationalModel

    @property
    def degree(self) -> int:
        """The degree of the numerator and the denominator, in their terms."""
        return len(self.model.weights[0]) - 1

    @cached_property
    def _patch(self) -> RatioPatch:
        weights = self.model.weights[0]
        frame, stack = Frame(CHARTS[self.coordinates], 0, ""), self.stack[:, : len(weights)]
        return RatioPatch(frame, range(len(weights)), stack, weights[:, None], self.as_matrix)

    @cached_property
    def _leftovers(self) -> Tall | None:
        """The leftovers (m·c, ...) in the shape of a sample, or None if there are none to add."""
        matrices = self.stack[0, len(self.model.weights[0]) :, 0]
        return self.as_matrix.arrays(matrices) if len(matrices) else None

    def _parameter(self, queries: Array) -> Array:
        return queries[:, self.domain.varying[0]]

    def _cubic_weights(self, s: Array, velocity: bool) -> tuple[Array, Array]:
        return cubic_weights(self.model.support.axis, self.model.nodes, s, self.hermite, velocity)

    def _add_leftovers(self, s: Array, velocity: bool, out: Array) -> None:
        if (leftovers := self._leftovers) is None:
            return
        used, weights = self._cubic_weights(s, velocity)
        for _, places in groups(used[:, 0]):
            terms = leftovers[used[places[0]]]
            for part in sized_batches(len(places), out[0].nbytes):
                out[places[part]] += np.tensordot(weights[places[part]], terms, 1)

    def evaluate(self, queries: Array, velocity: bool, out: Array | None = None) -> Tall:
        s, d = self._parameter(queries), queries.shape[1] if velocity else 1
        if self.is_lazy:
            return self._evaluate_lazily(s, velocity, d)
        out = new_result((len(s), d, *self.shape), self.dtype) if out is None else out
        if d > 1:  # The other parameters are constant.
            out[:] = 0
        own = out[:, self.domain.varying[0], None] if d > 1 else out
        support = self.model.ratio.support
        for part in sized_batches(len(s), 2 * TEMPORARIES * DOUBLE * len(support.nodes)):
            places = np.arange(part.start, part.stop)
            self._patch.evaluate(support.jets(s[part], velocity), None, own, places)
        self._add_leftovers(s, velocity, own[:, 0])
        return out

    def _evaluate_lazily(self, s: Array, velocity: bool, d: int) -> Tall:
        import dask.array

        support, parts = self.model.ratio.support, []
        for part in batches(len(s), len(support.nodes)):
            found = self._patch.evaluate_lazily(support.jets(s[part], velocity), None)[:, -1]
            if (leftovers := self._leftovers) is not None:
                used, weights = self._cubic_weights(s[part], velocity)
                dense = np.zeros((len(used), len(leftovers)))
                np.put_along_axis(dense, used, weights, axis=1)
                found = found + dask.array.tensordot(dense, leftovers, 1)
            parts.append(found)
        empty = dask.array.empty((0, *self.shape), dtype=self.dtype, chunks=-1)
        found = dask.array.concatenate(parts) if parts else empty
        own = self.domain.varying[0] if velocity else 0
        return dask.array.stack([found if axis == own else 0 * found for axis in range(d)], axis=1)

    def point(self, query: Array) -> Array | None:
        if self.is_lazy:
            return None
        s = self._parameter(query)
        point = self._patch.point(self.model.ratio.support.values(s)[0], 0, None)
        if point is not None and (leftovers := self._leftovers) is not None:
            (used,), (weights,) = self._cubic_weights(s, velocity=False)
            for index, weight in zip(used, weights, strict=True):
                point += weight * leftovers[index]
        return point

    def amplification(self, queries: Array) -> tuple[Array, Array]:
        # A pole that is off by δ changes X by δ‖X‖² over its residue.
        s, ratio = self._parameter(queries), self.model.ratio
        parts = sized_batches(
            len(s),
            TEMPORARIES * (ratio.numerators[0].nbytes + s[:1].nbytes * len(ratio.numerators)),
        )
        squares = np.concatenate([np.zeros(0), *(squared_norm(ratio(s[x])) for x in parts)])
        return 1 + np.nan_to_num(squares, nan=np.inf, posinf=np.inf), np.sqrt(squares)

    @property
    def beside_poles(self) -> Array:
        """The values of s at which the estimate may have a narrow peak."""
        domain = self.domain
        return beside_poles(self.model.ratio, domain.positions[domain.edges, domain.varying[0]])

    @property
    def unsampled_peaks(self) -> Array:
        """Places that faint tails point to: narrow poles, or else a miss that stands alone."""
        model, (low, high) = self.model, self.domain.box[:, self.domain.varying[0]]
        places, heights = tails(model.ratio, model.nodes, low, high)
        gaps = np.abs(places.real[:, None] - model.nodes).min(axis=1)
        least = max(STANDS_ALONE * np.median(model.misses), FAINTEST_PEAK * model.sizes.max())
        is_unsampled = (heights > least) & (gaps > UNSAMPLED * np.abs(places.imag))
        if model.confirmed is not None:  # The fit knows these without a sample.
            is_unsampled &= ~np.isin(places, model.confirmed)
        if is_unsampled.any() or not model.misses.max() > least:
            return places.real[is_unsampled][np.argsort(-heights[is_unsampled])]
        left = (model.misses[:-1] + model.misses[1:]).argmax()
        return model.nodes[left : left + 2].mean(keepdims=True)

    @cached_property
    def poles(self) -> Poles:
        """The resonances that the samples support in their range."""
        return supported_poles(self.model, *self.domain.box[:, self.domain.varying[0]])

    def residues(self) -> Tall:
        """Return the residue of each of `poles`, in the shape of a sample."""
        return self.as_matrix.arrays(residues(self._patch.stack[0, :, 0], self.poles.mixtures))
