"""Evaluate a piece in a built-in chart: small factors first, then one pass over the rows."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from grass_mv.arrays import Array, Tall, batches
from grass_mv.coordinates.protocol import SpanChart
from grass_mv.curves.piece import Plan
from grass_mv.geometry.geodesics import CUT_LOCUS
from grass_mv.geometry.jets import adjoint, orthonormalizer, product, squared_norm
from grass_mv.polynomials.scaled import Scaled
from grass_mv.tall import band, row_blocks
from grass_mv.tall import chunks as tall
from grass_mv.tall.orthonormal import polish

TRUSTED_GROWTH = 8.0
"""Tabled inner products lose orthogonality like ε times this. Beyond it they are measured."""


def overlaps_of(
    stack: Tall, grams: Array | None, origins: Array, members: Array, rows: Array | None
) -> Array:
    """Return the jets U₀ᴴ(U, U̇) of members (b, k) seen from origins (b,): (b, k, c, p, p).

    A chart that is anchored to `rows` (b, p) takes those of (U, U̇) instead. They are divided by
    the origin's, which changes no subspace and makes the curve's basis there U₀ itself.
    """
    if rows is not None:
        parts = np.arange(stack.shape[2])[:, None]
        scale = np.linalg.pinv(stack[0, origins[:, None], 0, rows], CUT_LOCUS)
        return (
            scale[:, None, None] @ stack[0, members[:, :, None, None], parts, rows[:, None, None]]
        )
    if grams is not None:
        return band.look_up(grams, origins[:, None], members)[:, :, 0]
    overlaps = np.empty((*members.shape, stack.shape[2], *stack.shape[-1:] * 2), stack.dtype)
    for part in batches(
        len(origins), row_blocks.BLOCK_ENTRIES // stack[0, 0].size // members.shape[1]
    ):
        overlaps[part] = adjoint(stack[0, origins[part], None, :1]) @ stack[-1, members[part]]
    return overlaps


def mixed_grams(grams: Array, mix: Array) -> Array:
    """Turn the inner products (k, k, c, c, p, p) of jets Uⱼ into those of the jets Uⱼ Pⱼ."""
    half = product(grams, mix[:, None])
    return product(adjoint(half.transpose(1, 0, 3, 2, 4, 5)), mix[:, None])


@dataclass(frozen=True)
class Table:
    """The inner products of a piece's k coordinates, so that YᴴY costs nothing of size n."""

    products: Array
    """YᵢᴴYⱼ, shape (k, k, p, p)."""

    @cached_property
    def sizes(self) -> Array:
        """The mean square of the columns of each Yⱼ."""
        return np.einsum("jjii->j", self.products).real / self.products.shape[-1]

    def moments(self, weights: Array, origin: int | None) -> Array:
        """Return what `row_blocks.moments` would measure, for the coordinate `origin` as U₀."""
        (q, e, k), p = weights.shape, self.products.shape[-1]
        pairs = weights[:, :1, :, None] * weights[:, :, None, :]
        # A few queries go one by one: after a threaded product, BLAS keeps the cores busy a while.
        pairs = pairs.reshape((q, e, k * k) if q <= 32 else (q * e, k * k))
        flat = self.products.reshape(k * k, p * p).view(float)
        sums = (pairs @ flat).reshape(q, 1, e, -1)
        if origin is not None:
            sums = np.concatenate([sums, weights[:, None] @ flat[origin * k : (origin + 1) * k]], 1)
        return sums.view(self.products.dtype).reshape(q, -1, e, p, p)


def _as_table(grams: Array) -> Table:
    k, _, c, _, p, _ = grams.shape
    return Table(
        np.ascontiguousarray(grams.transpose(0, 2, 1, 3, 4, 5)).reshape(k * c, k * c, p, p)
    )


@dataclass(frozen=True)
class SpanPatch:
    """The curve (Σⱼ wⱼ(s) Uⱼ Pⱼ) B(s) + U₀ D(s). See `protocols.Patch`."""

    chart: SpanChart
    weights: Scaled
    stack: Tall
    """The samples Uⱼ of the stencil."""
    mix: Array | None
    """The jets Pⱼ, or None when the stack already holds Uⱼ Pⱼ."""
    origin: int | None
    """The place of U₀ in the stack, if the chart uses it."""
    table: Table | None

    def _weights(self, queries: Array, velocity: bool) -> Array:
        weights = self.weights.values(queries)[:, None]
        if velocity:
            weights = np.concatenate([weights, self.weights.slopes(queries)], axis=1)
        if not np.vdot(weights, weights) < 1e280:
            raise ValueError(
                "The polynomial overflows at these values of s. Use a lower degree or a smaller "
                "stencil, or stay nearer to the nodes."
            )
        return weights

    def _tabled_factors(self, table: Table, weights: Array) -> tuple[Array, Array | None]:
        """Return B and D from the table, and the growth of its rounding errors if too large."""
        origin = None if self.origin is None else self.origin * self.stack.shape[2]
        factors = self.chart.point_factors(table.moments(weights, origin))
        growth = np.square(weights[:, 0]).dot(table.sizes)
        if self.chart.select_rows is None and growth.max() <= TRUSTED_GROWTH:
            return factors, None  # Around U₀, ‖B‖ ≤ 1.
        if origin is None:
            growth *= squared_norm(factors[:, 0, 0]) / factors.shape[-1]
        return factors, None if growth.max() <= TRUSTED_GROWTH else growth

    def evaluate(
        self, queries: Array, velocity: bool, gauge: Array | None, out: Array, where: Array | None
    ) -> None:
        # The small matrices of a batch must stay small beside the output.
        k, (n, p) = self.stack.shape[1] * self.stack.shape[2], self.stack.shape[-2:]
        small = k * (k if self.table else 1) + 8 * p * p
        for part in batches(len(queries), max(len(queries) * n * p // 8, 2**16) // small):
            target, places = (out[part], None) if where is None else (out, where[part])
            self._evaluate_batch(self._weights(queries[part], velocity), gauge, target, places)

    def _evaluate_batch(
        self, weights: Array, gauge: Array | None, out: Array, where: Array | None
    ) -> None:
        if self.table is None:
            self._evaluate_measured(weights, gauge, out, where)
            return
        factors, growth = self._tabled_factors(self.table, weights)
        if growth is not None:
            trusted = growth <= TRUSTED_GROWTH
            places = np.arange(len(out)) if where is None else where
            self._evaluate_measured(weights[~trusted], gauge, out, places[~trusted])
            weights, factors, where = weights[trusted], factors[trusted], places[trusted]
        if len(weights):
            factors = factors if gauge is None else factors @ gauge
            row_blocks.combine(
                self.stack[:1], self.mix, weights, self.origin, factors, out[None], where
            )

    def _evaluate_measured(
        self, weights: Array, gauge: Array | None, out: Array, where: Array | None
    ) -> None:
        """Take the inner products from the rows, and finish with a second Cholesky pass."""
        (q, e, _), sides = weights.shape, len(self.stack)
        places = np.arange(q) if where is None else where
        for part in batches(q, row_blocks.BLOCK_ENTRIES // 2 // (e * out[0, 0].size)):
            terms = self.stack, self.mix, weights[part], self.origin
            factors = self.chart.point_factors(row_blocks.moments(*terms))
            first, count = places[part.start], part.stop - part.start
            in_place = sides == e == 1 and places[part.stop - 1] - first == count - 1
            jets = row_blocks.combine(
                *terms, factors, out[None, first : first + count] if in_place else None
            )
            polish(jets)
            if gauge is not None:
                row_blocks.multiply(jets, gauge[None, None])
            if not in_place:
                out[places[part]] = jets[0, :, e - out.shape[1] :]

    def evaluate_lazily(self, queries: Array, velocity: bool, gauge: Array | None) -> Tall:
        """Return what `evaluate` would write, as a Dask array that has read nothing yet."""
        assert self.table is not None
        weights = self._weights(queries, velocity)
        factors, growth = self._tabled_factors(self.table, weights)
        terms = self.mix, weights, self.origin
        if growth is not None:
            factors = tall.then(
                self.chart.point_factors, tall.total(row_blocks.moments, self.stack, *terms)
            )
        gauge = np.eye(self.stack.shape[-1]) if gauge is None else gauge
        turned = tall.then(partial(_times, right=gauge), factors)
        jets = tall.lazy_combine(self.stack, *terms, turned)
        # This pass holds the result until its Gram matrices are summed, so it is kept for need.
        if growth is not None and growth.max() > 1e4:
            jets = tall.multiply(
                jets, tall.then(orthonormalizer, tall.total(row_blocks.own_grams, jets))
            )
        return jets[0, :, 1:] if velocity else jets[0]


def _times(left: Array, right: Array) -> Array:
    return left @ right


@dataclass(frozen=True)
class SpanSource:
    """One copy of the samples, which all pieces share. See `protocols.Source`."""

    data: Tall
    """The stack of samples or, for a single piece, of their coordinates."""
    grams: Array | None
    """The band of their inner products, unless it would outweigh them."""
    rows: Array | None
    """The rows (pieces, p) that anchor each piece's chart; None when `data` holds coordinates."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[-2:]

    def patch(self, plan: Plan, index: int, weights: Scaled) -> SpanPatch:
        _, _, start, stop, origin, kind, _ = plan.pieces[index].tolist()
        chart, members, mix, grams = plan.charts[kind], np.arange(start, stop), None, self.grams
        if self.rows is not None:
            rows = None if chart.select_rows is None else self.rows[index, None]
            overlap = overlaps_of(self.data, grams, np.array([origin]), members[None], rows)
            mix, _ = chart.coordinate_factors(overlap[0])
            if grams is not None:
                grams = mixed_grams(band.look_up(grams, members[:, None], members), mix)
        table = None if grams is None else _as_table(grams)
        place = origin - start if chart.uses_origin else None
        return SpanPatch(chart, weights, self.data[:, start:stop], mix, place, table)
