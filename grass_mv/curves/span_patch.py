"""A patch holds the coordinates of a run of samples in one frame, and turns weights into points.

    Y = Σⱼ wⱼ Yⱼ,        U = Y B + U₀ D,

where the chart makes the p×p matrices B and D from YᴴY. Those come from a table of the YᵢᴴYⱼ where
rounding allows, and are measured from the rows of Y where it does not.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from grass_mv.arrays import BATCH_BYTES, DOUBLE, TEMPORARIES, Array, Tall, batches, is_lazy
from grass_mv.caching import cached_property
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.protocol import SpanChart
from grass_mv.curves.evaluator import Patch, Slot
from grass_mv.geometry.jets import adjoint, inverse_cholesky, orthonormalizer, product, squared_norm
from grass_mv.storage.contents import Contents
from grass_mv.tall import chunks, row_blocks
from grass_mv.tall.orthonormal import polish

TRUSTED_AMPLIFICATION = 8.0
"""Orthogonality is lost like ε times the amplification. Beyond this, YᴴY is measured anew."""
OVERFLOW = 1e280
"""Squares beyond this size come near overflow in YᴴY."""
LAZY_AMPLIFICATION = 1e4
"""On Dask, a second Cholesky pass holds the whole result, so it waits for this amplification."""
MOST_QUERIES = 50
"""A batch of this many neighbours leaves out the samples that none of their stencils has."""
MENDABLE_AMPLIFICATION = 1e8
"""Below this amplification, the span is right, and a second Cholesky pass is enough."""
CACHED_BASIS = 2**20
"""A basis with more entries than this leaves the cache, so that a saved pass counts."""


def as_table(grams: Array, factors: Array | None = None) -> Array:
    """Return YᵢᴴYⱼ (..., k·c, k·c, p, p) from inner products (..., k, k, c, c, p, p), and Pⱼ."""
    *batch, k, _, c, _, p, _ = grams.shape
    table = np.empty((*batch, k, c, k, c, p, p), grams.dtype)
    for i in range(k):
        row = grams[..., i, :, :, :, :, :]
        if factors is not None:
            half = adjoint(product(row, factors[..., None, :, :, :])).swapaxes(-4, -3)
            row = adjoint(product(half, factors[..., i, None, None, :, :, :])).swapaxes(-4, -3)
        table[..., i, :, :, :, :, :] = row.swapaxes(-5, -4)
    return table.reshape(*batch, k * c, k * c, p, p)


@dataclass(frozen=True, eq=False)
class SpanPatch(Patch):
    """The curve (Σⱼ wⱼ(s) Yⱼ) B(s) + U₀ D(s) of a built-in chart: small factors, then one pass."""

    stack: Tall
    """The stack holds the coordinates Yⱼ = Uⱼ Pⱼ of the sites, from the paper's stage I."""
    factors: Array | None = None
    """If the coordinates would take too much memory, these are the Pⱼ, and the stack holds Uⱼ."""
    table: Array | None = None
    """The inner products YᵢᴴYⱼ (k·c, k·c, p, p) give YᴴY without any work of size n."""
    mixings: Array | None = None
    """The matrices Tⱼ (k, p, p) with Yⱼ = Wⱼ Tⱼ, for the bases Wⱼ as the user gave them."""

    @cached_property
    def chart(self) -> SpanChart:
        return cast(SpanChart, self.frame.chart)

    @property
    def is_formed(self) -> bool:
        """Whether the stack holds the coordinates, and not the samples."""
        return self.factors is None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stack.shape[-2:]

    def _needed(self, weights: Array) -> tuple[slice, Array, int | None]:
        """Return the samples that weights (q, e, k·c) use, their weights, and U₀'s place."""
        c = self.stack.shape[2]
        reference = self.frame.reference - self.sites.start
        used = np.flatnonzero(weights.any(axis=(0, 1))) // c
        if self.chart.uses_reference or not len(used):
            used = np.r_[used, reference]
        run = slice(int(used.min()), int(used.max()) + 1)
        place = reference - run.start if self.chart.uses_reference else None
        return run, np.ascontiguousarray(weights[..., run.start * c : run.stop * c]), place

    def _tabled(self, run: slice, weights: Array, reference: int | None) -> tuple[Array, Array]:
        """Return B and D from the table, and how much they magnify its rounding errors."""
        assert self.table is not None
        q, e, k = weights.shape
        _, _, c, _, p = self.stack.shape
        table = self.table[run.start * c : run.stop * c, run.start * c : run.stop * c]
        flat = np.ascontiguousarray(table).reshape(k * k, p * p).view(float)

        # YᴴY = Σᵢⱼ wᵢ wⱼ YᵢᴴYⱼ, and U₀ᴴY = Σⱼ wⱼ U₀ᴴYⱼ.
        pairs = weights[:, :1, :, None] * weights[:, :, None, :]
        moments = (pairs.reshape(q * e, k * k) @ flat).reshape(q, 1, e, -1)
        if reference is not None:
            overlaps = weights[:, None] @ flat[reference * c * k :][:k]
            moments = np.concatenate([moments, overlaps], axis=1)
        factors = self.chart.point_factors(moments.view(table.dtype).reshape(q, -1, e, p, p))

        # The amplification is the size of the terms of YᴴY, times that of (YᴴY)⁻¹.
        amplification = np.square(weights[:, 0]) @ np.einsum("jjii->j", table).real / p
        if reference is None:
            amplification *= squared_norm(factors[:, 0, 0]) / p
        return factors, amplification

    def evaluate(self, weights: Array, gauges: Array | None, out: Array, where: Array) -> None:
        (q, e, k), p = weights.shape, self.stack.shape[-1]
        # The temporaries of a batch stay small beside the output.
        room = max(q * out[0].nbytes, BATCH_BYTES) // row_blocks.SMALL_SHARE
        measured = np.ones(q, bool)
        if self.table is not None:
            most = q if weights[:, 0].all() else MOST_QUERIES
            # A query needs its pairs of weights, and a few p×p moments and factors.
            query_bytes = DOUBLE * e * (k * k + 2 * TEMPORARIES * p * p)
            for part in batches(q, min(room // query_bytes, most)):
                turns = _take(gauges, part)
                measured[part] = self._from_table(weights[part], turns, out, where[part])
        rest = np.flatnonzero(measured)
        for part in batches(len(rest), room // (len(self.stack) * e * out[0, 0].nbytes)):
            jets = self._from_rows(weights[rest[part]], _take(gauges, rest[part]))
            out[where[rest[part]]] = jets[0, :, e - out.shape[1] :]

    def _from_table(self, weights: Array, gauges: Array | None, out: Array, where: Array) -> Array:
        """Evaluate the queries for which the table is good enough, and tell the others."""
        run, weights, reference = self._needed(weights)
        factors, amplification = self._tabled(run, weights, reference)
        can_mend = reference is None and len(self.stack) == weights.shape[1] == 1
        done = amplification <= (MENDABLE_AMPLIFICATION if can_mend else TRUSTED_AMPLIFICATION)
        if done.any():
            rough = done & (amplification > TRUSTED_AMPLIFICATION)
            if gauges is not None:
                factors[~rough] = factors[~rough] @ gauges[~rough, None, None]
            places = where[done]
            together = bool((np.diff(places) == 1).all())
            target = out[None, places[0] : places[-1] + 1] if together else out[None]
            terms = self.stack[:1, run], weights[done], reference, factors[done]
            row_blocks.combine(*terms, target, None if together else places)
            for query in np.flatnonzero(rough):
                _second_pass(out[where[query], 0], _take(gauges, query))
        return ~done

    def _from_rows(self, weights: Array, gauges: Array | None) -> Array:
        """Take the inner products from the rows, and finish with a second Cholesky pass."""
        run, weights, reference = self._needed(weights)
        jets = row_blocks.weighted_sums(self.stack[:, run], _take(self.factors, run), weights)
        base = None if reference is None else self.stack[:, run.start + reference, None, :1]
        moments = row_blocks.moments(jets, None if base is None else base[0])
        factors = self.chart.point_factors(moments)
        row_blocks.multiply(jets, factors[:, 0])
        if base is not None:
            jets += base @ factors[:, 1]
        polish(jets)
        return jets if gauges is None else row_blocks.multiply(jets, gauges[:, None])

    def point(self, weights: Array, start: int, gauge: Array | None) -> Array | None:
        sides, _, c, n, p = self.stack.shape
        if (
            is_lazy(self.stack)
            or not self.is_formed
            or (self.table is not None and n * p > CACHED_BASIS)
        ):
            return None
        first = (start - self.sites.start) * c
        sums = weights @ self._flat[:, first : first + len(weights)]
        sums = sums.view(self.dtype).reshape(sides, n, p)
        plain = sums[0]
        gram = adjoint(plain) @ (sums[1] if sides > 1 else plain)
        size = gram.trace().real / p
        if not 1 / OVERFLOW < size < OVERFLOW:
            return None
        if not self.chart.uses_reference:
            factor = inverse_cholesky(gram)
            amplification = size * np.vdot(factor, factor).real / p
            if amplification <= TRUSTED_AMPLIFICATION:
                return plain @ _gauged(factor, gauge)
            can_mend = sides == 1 and amplification <= MENDABLE_AMPLIFICATION
            return _second_pass(plain @ factor, gauge) if can_mend else None
        if size > TRUSTED_AMPLIFICATION:
            return None
        base = self.stack[0, self.frame.reference - self.sites.start, 0]
        moments = np.array([gram, adjoint(base) @ sums[-1]])
        along, stay = self.chart.point_factors(moments[None, :, None])[0, :, 0]
        result = plain @ _gauged(along, gauge)
        result += base @ _gauged(stay, gauge)
        return result

    def evaluate_lazily(self, weights: Array, gauges: Array | None) -> Tall:
        from dask import delayed

        run, weights, reference = self._needed(weights)
        stack, amplification = self.stack[:, run], np.array(np.inf)
        if self.table is not None:
            factors, amplification = self._tabled(run, weights, reference)
        if not amplification.max() <= TRUSTED_AMPLIFICATION:
            moments = chunks.lazy_total(weighted_moments, stack, weights, reference, offset=False)
            factors = delayed(self.chart.point_factors)(moments)
        shape = (len(stack), *weights.shape[:2], *self.shape)
        jets = chunks.map_rows(row_blocks.combine, stack, shape, weights, reference, factors)
        if not amplification.max() <= LAZY_AMPLIFICATION:
            grams = chunks.lazy_total(row_blocks.own_grams, jets, offset=False)
            jets = chunks.multiply(jets, delayed(orthonormalizer)(grams))
        return (jets if gauges is None else chunks.multiply(jets, gauges[:, None]))[0]

    @staticmethod
    def state(patches: list["SpanPatch"]) -> tuple[dict[str, Tall], list[int]]:
        """Return the arrays of some patches, and the offset of each in "data"."""
        data, places = joined(patches)
        members = {"data": data}
        if factors := [patch.factors for patch in patches if patch.factors is not None]:
            members["factors"] = np.concatenate(factors)
        if mixings := [patch.mixings for patch in patches if patch.mixings is not None]:
            members["mixings"] = np.concatenate(mixings)
        if tables := [patch.table for patch in patches if patch.table is not None]:
            members["tables"] = np.concatenate([x.reshape(-1, *x.shape[2:]) for x in tables])
        return members, [place.start for place in places]

    @classmethod
    def from_state(cls, contents: Contents, slots: list[Slot], c: int) -> list[Patch]:
        data = contents.numbers("data", None, max(x.place.stop for x in slots), c, None, None)
        sizes, p = np.array([len(slot.sites) for slot in slots]), data.shape[-1]

        def split(name: str, counts: Array, *shape: int) -> list[Any]:
            whole = contents.optional(name, counts.sum(), *shape, kinds=data.dtype.kind)
            return (
                [None] * len(counts) if whole is None else np.split(whole, np.cumsum(counts)[:-1])
            )

        factors, mixings = split("factors", sizes, c, p, p), split("mixings", sizes, p, p)
        patches: list[Patch] = []
        for i, table in enumerate(split("tables", (sizes * c) ** 2, p, p)):
            slot, table = slots[i], None if table is None else table.reshape(sizes[i] * c, -1, p, p)
            frame, stack = slot.frame(CHARTS[slot.chart], i), data[:, slot.place]
            patches.append(cls(frame, slot.sites, stack, factors[i], table, mixings[i]))
        return patches


def joined(patches: list[SpanPatch]) -> tuple[Tall, list[slice]]:
    """Return one stack with the samples of all patches, and the place of each one's in it."""
    if patches[0].is_formed:
        stops = np.cumsum([len(patch.sites) for patch in patches]).tolist()
        places = [slice(stop - len(x.sites), stop) for x, stop in zip(patches, stops, strict=True)]
        parts = [patch.stack for patch in patches]
    else:  # These patches share their samples.
        start = stop = min(patch.sites.start for patch in patches)
        parts, places = [], [slice(x.sites.start - start, x.sites.stop - start) for x in patches]
        for patch in sorted(patches, key=lambda x: x.sites.start):
            parts.append(patch.stack[:, stop - patch.sites.start :])
            stop = max(stop, patch.sites.stop)
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1), places


def _gauged(factor: Array, gauge: Array | None) -> Array:
    return factor if gauge is None else factor @ gauge


def _second_pass(basis: Array, gauge: Array | None) -> Array:
    """Restore, in place, the orthogonality that a first Cholesky pass has lost."""
    factor = _gauged(inverse_cholesky(adjoint(basis) @ basis), gauge)
    for rows in batches(len(basis), row_blocks.block_height(basis, 1)):
        basis[rows] = basis[rows] @ factor
    return basis


def weighted_moments(stack: Array, weights: Array, reference: int | None) -> Array:
    """Return `row_blocks.moments` of the sums of a stack of coordinates."""
    base = None if reference is None else stack[0, reference, 0]
    return row_blocks.moments(row_blocks.weighted_sums(stack, None, weights), base)


def _take(array: Array | None, index: int | slice | Array) -> Array | None:
    return None if array is None else array[index]
