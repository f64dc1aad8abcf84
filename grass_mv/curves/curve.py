"""A fitted curve: send each query to its piece, and return results in the user's form."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, batches, is_lazy
from grass_mv.curves.piece import Plan, used_samples
from grass_mv.curves.span_patch import SpanPatch
from grass_mv.inputs.domain import Nodes
from grass_mv.inputs.forms import Form
from grass_mv.polynomials.scaled import Scaled
from grass_mv.selection.survey import Patch, Source


class Geometry(NamedTuple):
    """How the samples lie in their charts."""

    condition: Array
    """‖U₁⁻¹‖_F for each sample."""
    max_angle: float
    neighbour_angles: Array
    """The principal angles between consecutive samples, shape (m − 1, p)."""


def by_piece(starts: Array, queries: Array) -> Iterator[tuple[int, Array | slice]]:
    """Yield each piece that holds queries (q, d), with their places. `starts` omits the first's."""
    if not len(queries):
        return
    if not len(starts):
        yield 0, slice(None)
        return
    owners = np.searchsorted(starts, queries[:, 0], side="right")
    order = np.argsort(owners, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        together = places[-1] - places[0] == len(places) - 1
        yield int(owners[places[0]]), slice(places[0], places[-1] + 1) if together else places


@dataclass(frozen=True, eq=False)
class Curve:
    """Everything that evaluation needs. Pieces are built on demand from the shared samples."""

    nodes: Nodes
    hermite: bool
    plan: Plan
    source: Source
    gauges: Array | None
    """A unitary p×p factor for each piece, which makes the basis continuous."""
    form: Form | None
    geometry: Geometry
    starts: Array = field(init=False)
    _patches: dict[tuple[int, ...], Patch] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", self.nodes.values[self.plan.pieces["first"][1:], 0])

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the cache: its views of the samples would each be pickled as a copy.
        plan = replace(self.plan, weights=None)
        return Curve, (
            self.nodes,
            self.hermite,
            plan,
            self.source,
            self.gauges,
            self.form,
            self.geometry,
        )

    def weights(self, index: int) -> Scaled:
        """Return the polynomial of a piece."""
        _, _, start, stop, _, _, skipped = self.plan.pieces.item(index)
        nodes, used = self.nodes.values[start:stop], used_samples(stop - start, skipped)
        return self.plan.weights or self.plan.recipe.fit(nodes, self.hermite, used)

    def patch(self, index: int, keep: bool = True) -> Patch:
        """Return the formula of a piece. Threads may build one twice, but never see half of one."""
        key = self.plan.pieces.item(index)[2:]
        patch = self._patches.get(key)
        if patch is None:
            patch = self.source.patch(self.plan, index, self.weights(index))
            if keep:
                if len(self._patches) >= self._capacity(patch):
                    self._patches.clear()
                self._patches[key] = patch
        return patch

    def _capacity(self, patch: Patch) -> int:
        """Return how many such patches weigh as much as two thirds of the samples."""
        data, point = len(patch.weights.units), int(np.prod(self.source.shape))
        if isinstance(patch, SpanPatch):
            weight = data * data * (3 + (patch.table is not None) * self.source.shape[-1] ** 2)
        else:
            weight = data * point
        return max(2 * self.source.data.size // (3 * (weight + 512)), 2)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one point as the user sees it."""
        return self.form.shape if self.form else self.source.shape

    def evaluate(self, queries: Array, velocity: bool, out: Array | None = None) -> Tall:
        """Return points (q, 1, ...) or velocities (q, d, ...) in the user's form."""
        if is_lazy(self.source.data):
            return self._evaluate_lazily(queries, velocity)
        if out is None:
            count = queries.shape[1] if velocity else 1
            out = np.empty((len(queries), count, *self.shape), self.source.data.dtype)
        if self.form is None or self.form.is_plain:
            return self._evaluate_into(queries, velocity, out)
        for part in batches(
            len(queries), max(len(queries) // 16, 2**16 // out[:1].size if out.size else 1)
        ):
            mine = queries[part]
            bases = self._evaluate_into(mine, False, self._empty(len(mine), 1))
            if velocity:
                tangents = self._evaluate_into(mine, True, self._empty(*mine.shape))
                out[part] = self.form.velocities(bases, tangents)
            else:
                out[part] = self.form.points(bases)
        return out

    def _empty(self, *shape: int) -> Array:
        return np.empty((*shape, *self.source.shape), self.source.data.dtype)

    def gauge(self, index: int) -> Array | None:
        """Return the constant factor of a piece, if it has one."""
        return None if self.gauges is None else self.gauges[index]

    def _evaluate_into(self, queries: Array, velocity: bool, out: Array) -> Array:
        pieces = list(by_piece(self.starts, queries))
        for index, places in pieces:
            target, where = (out[places], None) if isinstance(places, slice) else (out, places)
            # A sweep over many pieces would only churn the cache, and add its size to the peak.
            patch = self.patch(index, keep=len(pieces) <= 2)
            patch.evaluate(queries[places], velocity, self.gauge(index), target, where)
        return out

    def _evaluate_lazily(self, queries: Array, velocity: bool) -> Tall:
        import dask.array

        data, parts, order = self.source.data, [], []
        if not len(queries):
            shape = (0, queries.shape[1] if velocity else 1, *self.shape)
            return dask.array.empty(shape, dtype=data.dtype, chunks=-1)
        for index, places in by_piece(self.starts, queries):
            patch, mine = self.patch(index), np.arange(len(queries))[places]
            assert isinstance(patch, SpanPatch)
            # A chunk of the result is no larger than the chunk of samples that it comes from.
            for part in batches(len(mine), data.shape[1] // (1 + velocity * queries.shape[1])):
                parts.append(
                    patch.evaluate_lazily(queries[mine[part]], velocity, self.gauge(index))
                )
            order.append(mine)
        result, taken = dask.array.concatenate(parts), np.concatenate(order)
        return result if (np.diff(taken) > 0).all() else result[np.argsort(taken)]
