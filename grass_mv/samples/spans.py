"""Subspaces in the built-in charts. A small point is an orthonormal basis of its sketch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from grass_mv.arrays import EPSILON, TEMPORARIES, Array, is_lazy, sized_batches
from grass_mv.caching import cached_property
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.projective import anchored_blocks
from grass_mv.coordinates.protocol import Chart, RowRule, SpanChart, StageOne
from grass_mv.curves.evaluator import Frame, Patch
from grass_mv.curves.span_patch import SpanPatch, as_table
from grass_mv.errors import not_positive_definite
from grass_mv.geometry.jets import adjoint, inverse_cholesky, product, squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import RawStack
from grass_mv.samples.bases import GRAM_ORDER, Bases, read_bases
from grass_mv.samples.samples import Samples, View, sums_in_windows
from grass_mv.tall import chunks, row_blocks, sketch

DEFAULT_CHARTS = "smoothest", "mv-householder", "normal"
"""The defaults choose among these charts. The last is the one that joins samples by geodesics."""
PROJECTIVE_CHARTS = "smoothest", "mv-householder", "smoothest"
"""A quotient needs points that are plain sums of coordinates, which rules out the normal chart."""
MOST_FORMED = 3.0
"""A curve's coordinates are formed if they take at most this many times the samples' memory."""
MOST_HELD = 3.3
"""Tables are added if, with the coordinates, they take at most this many times that memory."""
LARGEST_TABLE = 128
"""If a patch has more terms than this, measuring YᴴY from the rows is as fast as a table."""
COSINE_SLACK = 1e-6
"""A squared cosine that exceeds 1 by more than this is no rounding error."""


def _chart(frame: Frame) -> SpanChart:
    return cast(SpanChart, frame.chart)


def span_distance(first: Array, second: Array) -> Array:
    """Return ‖sin Θ‖_F √(2/p) between orthonormal bases (q, sides, r, p) of sketches.

    A random sketch keeps small angles, on average. With an inner product, the geometric mean over
    the two sides bounds the distance in that product.
    """
    # The residual keeps small angles accurate, where p − ‖firstᴴ second‖² would cancel.
    squares = squared_norm(second - first @ (adjoint(first) @ second))
    return np.sqrt(2 / first.shape[-1] * np.sqrt(squares[:, 0] * squares[:, -1]))


@dataclass(frozen=True, eq=False, kw_only=True)
class SpanSamples(Samples):
    """Some of the sites of `bases`."""

    bases: Bases
    default_charts: tuple[str, ...]
    is_product: bool = False
    """Whether the bases are block diagonal, with one block for each factor of a product."""

    @property
    def are_subspaces(self) -> bool:
        return True

    @cached_property
    def points(self) -> Array:
        return self.bases.points[self.members]

    @property
    def entries(self) -> int:
        return self.bases.stack.shape[-2] * self.columns

    @property
    def columns(self) -> int:
        """The dimension p of the subspaces."""
        return self.bases.stack.shape[-1]

    @cached_property
    def sketches(self) -> Array:
        """The jets (sites, c, sides·r, p) on the domain's scales."""
        jets = self.bases.sketch[self.members, : self.jet_size] * self.rates[..., None, None, None]
        return jets.reshape(*jets.shape[:2], -1, self.columns)

    def distance(self, first: Array, second: Array) -> Array:
        return span_distance(first, second)

    def overlaps(self, left: Array, right: Array) -> Array:
        jets = self.bases.overlaps(self.members[left], self.members[right])
        return jets[:, : self.jet_size] * self.rates[right, :, None, None]

    def grams(self, windows: Array) -> Array:
        """Return `Bases.grams` on the domain's scales."""
        c, rates = self.jet_size, self.rates[windows]
        grams = self.bases.grams(self.members[windows])[:, :, :, :c, :c]
        if c > 1:
            grams *= (rates[:, :, None, :, None] * rates[:, None, :, None])[..., None, None]
        return grams

    def angles(self, left: Array, right: Array) -> Array:
        left, right = self.members[left], self.members[right]
        if len(self.domain.varying) == 1 and np.array_equal(left + 1, right):
            overlaps = self.bases.steps[left]
        else:
            overlaps = self.bases.overlaps(left, right)[:, 0]
        squared_cosines = np.linalg.eigvalsh(adjoint(overlaps) @ overlaps)
        if squared_cosines.max(initial=0) > 1 + COSINE_SLACK:
            raise not_positive_definite("two samples have a cosine above 1 in it")
        return np.arccos(np.sqrt(np.clip(squared_cosines, 0, 1)))

    def steps(self, left: Array, right: Array) -> Array:
        return np.sqrt(2 * np.mean(np.sin(self.angles(left, right)) ** 2, axis=1))

    def features(self, sites: Array) -> Array:
        return sketch.of_projectors(self.bases.sketch[self.members[sites], 0, 0])

    def charts(self, named: str | Chart | None) -> list[Chart | SpanChart]:
        names = [named] if isinstance(named, str) else self.default_charts
        return [CHARTS[name] for name in names]

    @cached_property
    def _anchor_rows(self) -> dict[tuple[int, int], Array]:
        return {}

    def anchor_rows(self, select_rows: RowRule, anchors: int, references: Array) -> Array:
        """Return the p rows that suit the `anchors` samples around each reference."""
        known, m = self._anchor_rows, len(self.members)
        for reference in set(references.tolist()):
            if (reference, anchors) not in known:
                start = min(max(reference - (anchors - 1) // 2, 0), m - anchors)
                first, last = self.members[[start, start + anchors - 1]]
                known[reference, anchors] = select_rows(self.bases.stack[0, first : last + 1, 0])
        return np.array([known[reference, anchors] for reference in references.tolist()])

    def stage_one(self, frame: Frame, references: Array, sites: Array) -> StageOne:
        """Return the factors Pⱼ of some sites, each in the chart around its own reference."""
        return _chart(frame).stage_one(_Entries(self, references, sites, frame.anchors))

    def points_of(self, sums: Array) -> Array:
        """Return the small points that sums (q, sides·r, p) of sketches span."""
        return np.linalg.qr(sums.reshape(len(sums), *self.bases.sketch.shape[2:]))[0]

    def view(self, frame: Frame, references: Array, windows: Array) -> View:
        chart, (count, width) = _chart(frame), windows.shape
        factors, inside, _ = self.stage_one(frame, np.repeat(references, width), windows.ravel())
        coordinates = product(self.sketches[windows.ravel()], factors)
        coordinates = coordinates.reshape(count, -1, *coordinates.shape[2:])
        if not chart.uses_reference:
            return View(coordinates, inside.reshape(count, -1), lambda x, *_: self.points_of(x))

        moments = self._moments(references, windows, factors)

        def to_points(sums: Array, weights: Array, which: Array) -> Array:
            found = moments(weights, which)
            found[~(np.abs(found) < 1 / EPSILON)] = 0  # A hopeless candidate must not overflow.
            along, stay = chart.point_factors(found).swapaxes(0, 1)[:, :, 0]
            return self.points_of(sums @ along + self.sketches[references[which], 0] @ stay)

        return View(coordinates, inside.reshape(count, -1), to_points)

    def _moments(
        self, references: Array, windows: Array, factors: Array
    ) -> Callable[[Array, Array], Array]:
        """Return the map from weights and windows to YᴴY and U₀ᴴY, which a sketch would distort."""
        (count, width), c, p = windows.shape, self.jet_size, self.columns
        places, stack = references - windows[:, 0], self.bases.stack
        sides, n = len(stack), stack.shape[-2]
        if width * c > min(LARGEST_TABLE, n / p) and not is_lazy(stack):
            rows = stack[:, self.members[windows.ravel()], :c]
            rows *= self.rates[windows.ravel(), :, None, None]
            rows = row_blocks.multiply(rows, factors).reshape(sides, count, width * c, n, p)

            def from_rows(weights: Array, which: Array) -> Array:
                found = []
                for part in sized_batches(len(which), TEMPORARIES * rows[:, 0, 0].nbytes):
                    sums = [sums_in_windows(weights[part], which[part], side) for side in rows]
                    lefts = sums[0], rows[0, which[part], c * places[which[part]]]
                    found.append(np.stack([adjoint(x) @ sums[-1] for x in lefts], axis=1))
                return np.concatenate(found)[:, :, None]

            return from_rows

        tables = as_table(self.grams(windows), factors.reshape(count, width, c, p, p))
        overlaps = tables[np.arange(count), places * c]

        def from_tables(weights: Array, which: Array) -> Array:
            pairs = (weights[:, :, None] * weights[:, None]).reshape(len(weights), -1)
            grams = sums_in_windows(pairs, which, tables.reshape(count, -1, p, p))
            return np.stack([grams, sums_in_windows(weights, which, overlaps)], axis=1)[:, :, None]

        return from_tables

    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        entries = _Entries(self, references, sites, frame.anchors)
        sizes = _chart(frame).pivot_sizes(entries)
        with np.errstate(divide="ignore", over="ignore"):
            conditions = np.sqrt((sizes**-2).sum(axis=-1))
        return conditions, np.arccos(np.minimum(entries.cosines[:, -1], 1))

    def turns(self, frame: Frame, references: Array, sites: Array) -> Array:
        # A sample U has the coordinates Y = UP, and comes back as YB + U₀D. So Ω = PB + U₁ᴴD.
        chart = _chart(frame)
        factors, _, pivots = self.stage_one(frame, references, sites)
        factors, pivots = factors[:, :1], pivots[:, None]
        moments = [adjoint(factors) @ factors]
        if chart.uses_reference:
            moments.append(pivots @ factors)
        back = chart.point_factors(np.stack(moments, axis=1))
        turns = factors @ back[:, 0]
        if chart.uses_reference:
            turns += adjoint(pivots) @ back[:, 1]
        # A query repeats its Cholesky pass where the chart is ill-conditioned, so do the same.
        for _ in range(2):
            turns = turns @ inverse_cholesky(adjoint(turns) @ turns)
        return turns[:, 0]

    def factors_in(self, windows: dict[Frame, range]) -> list[Array]:
        """Return the jets Pⱼ of each frame's run of sites."""
        return [
            self.stage_one(frame, np.full(len(run), frame.reference), np.asarray(run)).factors
            for frame, run in windows.items()
        ]

    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        """Form the coordinates, and their tables, as far as memory allows. Dask holds neither."""
        whole, to_orthonormal = self.bases.stack, self.bases.to_orthonormal
        sizes, lazy = np.array([len(window) for window in windows.values()]), is_lazy(whole)
        may_form = lazy or sizes.sum() <= MOST_FORMED * whole.shape[1]
        may_table, all_factors = self._may_table(sizes), self.factors_in(windows)
        if (self.rates != 1).any():
            whole *= self.rates[..., None, None]

        patches: list[Patch] = []
        for (frame, window), factors in zip(windows.items(), all_factors, strict=True):
            stack, mixings = whole[:, window.start : window.stop], factors[:, 0]
            if to_orthonormal is not None:
                mixings = to_orthonormal[window.start : window.stop] @ mixings
            # From here on only the way back is needed, which the chart's name determines.
            frame = replace(frame, chart=CHARTS[_chart(frame).name])
            if not may_form:
                patches.append(SpanPatch(frame, window, stack, factors, mixings=mixings))
                continue
            if lazy or len(windows) == 1:
                stack = chunks.multiply(stack, factors)
            else:  # Windows overlap, so the samples must not be overwritten.
                stack = row_blocks.multiply(stack, factors, np.empty(stack.shape, stack.dtype))
            table = self._table(window, factors, stack) if may_table else None
            patches.append(SpanPatch(frame, window, stack, table=table, mixings=mixings))
        return patches

    def _may_table(self, sizes: Array) -> bool:
        """Tell whether patches with so many samples can afford tables of their inner products."""
        sides, m, c, n, p = self.bases.stack.shape
        table_entries = (sizes**2).sum() * (c * p) ** 2
        if is_lazy(self.bases.stack):
            return self.bases.gram is not None and table_entries <= GRAM_ORDER**2

        # Both are in multiples of the samples' memory.
        for_coordinates = sizes.sum() / m
        for_tables = table_entries / (sides * m * c * n * p)
        fits = for_tables <= min(for_coordinates, MOST_HELD - for_coordinates)
        terms = sizes.max() * c
        return fits and terms <= LARGEST_TABLE and terms * p <= GRAM_ORDER

    def _table(self, window: range, factors: Array, coordinates: Array) -> Array:
        """Return the inner products YᵢᴴYⱼ of a patch, from the Gram matrix if there is one."""
        if self.bases.gram is None:
            everyone = np.arange(len(window))
            return as_table(row_blocks.cross_grams(coordinates, everyone, everyone))
        if (self.rates != 1).any():
            return as_table(self.grams(np.asarray(window)[None])[0], factors)
        run = slice(window.start, window.stop)  # A slice copies nothing.
        return as_table(self.bases.gram[run, run], factors)


def span_samples(
    domain: Domain, raw: RawStack, charts: tuple[str, ...] = DEFAULT_CHARTS
) -> SpanSamples:
    """Check and summarise the bases of all sites."""
    _, m, c, _, _ = raw.stack.shape
    bases = read_bases(domain, raw)
    return SpanSamples(
        domain=domain, members=np.arange(m), hermite=c > 1, bases=bases, default_charts=charts
    )


@dataclass(frozen=True)
class _Entries:
    """The `coordinates.protocol.Entries` of some sites. Only what a chart asks for is computed."""

    samples: SpanSamples
    references: Array
    sites: Array
    anchors: int

    @cached_property
    def overlaps(self) -> Array:
        return self.samples.overlaps(self.references, self.sites)

    @cached_property
    def cosines(self) -> Array:
        return np.linalg.svd(self.overlaps[:, 0], compute_uv=False)

    @property
    def transported(self) -> Array:
        factors = self.samples.bases.transported[self.samples.members[self.sites]]
        if not self.samples.hermite:
            return factors
        # The samples' velocities are horizontal, as those of parallel transport are, so Ṗ = 0.
        return np.concatenate([factors, np.zeros_like(factors)], axis=1)

    def row_blocks(self, select_rows: RowRule) -> Array:
        rows = self.samples.anchor_rows(select_rows, self.anchors, self.references)
        return self.samples.bases.stack[0, self.samples.members[self.sites, None], 0, rows]

    def scaled_row_blocks(self, select_rows: RowRule) -> Array:
        samples = self.samples
        rows = samples.anchor_rows(select_rows, self.anchors, self.references)
        references, sites = samples.members[self.references], samples.members[self.sites]
        blocks = anchored_blocks(samples.bases.stack, references, sites, rows)
        return blocks[:, : samples.jet_size] * samples.rates[self.sites, :, None, None]
