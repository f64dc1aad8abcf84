"""Survey subspaces through a summary of their tall bases: a sketch, and inner products.

One pass over the rows gives a sketch SUⱼ of each sample, with a few more rows than columns. The
coordinates Yⱼ = UⱼPⱼ of any built-in chart then have the sketch (SUⱼ)Pⱼ, so the choice of method
can measure any combination of coordinates at a cost that does not depend on n.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from grass_mv.arrays import Array, is_lazy
from grass_mv.caching import cached_property
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.protocol import Chart, RowRule, SpanChart, StageOne
from grass_mv.coordinates.smoothest import transport
from grass_mv.curves.curve import Patch
from grass_mv.curves.piece import Frame
from grass_mv.curves.span_patch import SpanPatch, as_table
from grass_mv.errors import not_positive_definite
from grass_mv.geometry.jets import adjoint, inverse_cholesky, product, squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import RawStack
from grass_mv.samples.entries import SpanEntries
from grass_mv.samples.samples import Measure, Survey, View
from grass_mv.tall import chunks, row_blocks, sketch
from grass_mv.tall.orthonormal import ORTHONORMAL, is_orthonormal

DEFAULT_CHARTS = "smoothest", "mv-householder", "normal"
"""The defaults choose among these charts. The last is the one that joins samples by geodesics."""
RATIO_CHARTS = "smoothest", "mv-householder", "smoothest"
"""A ratio needs points that are plain sums of coordinates, which rules out the normal chart."""
FEW_SAMPLES = 64
"""For up to this many samples, all inner products cost no more than those that stencils need."""
GRAM_ORDER = 3000
"""A Gram matrix of a higher order than this takes longer to form than it saves."""
SMALL_BYTES = 2**24
"""A Gram matrix of this size is kept however small the samples are."""
MOST_FORMED = 3.0
"""A curve's coordinates are formed if they take at most this many times the samples' memory."""
MOST_HELD = 3.3
"""Tables are added if, with the coordinates, they take at most this many times that memory."""
LARGEST_TABLE = 128
"""If a patch has more terms than this, measuring YᴴY from the rows is as fast as a table."""
LIKE_THE_FIRST = 3 * ORTHONORMAL
"""Where the first basis is orthonormal, the worst of many that are made alike is within this."""
COSINE_SLACK = 1e-6
"""A squared cosine that exceeds 1 by more than this is no rounding error."""


def _chart(frame: Frame) -> SpanChart:
    return cast(SpanChart, frame.chart)


class SpanSurvey(Survey):
    """Subspaces in the built-in charts."""

    of_subspaces = True
    default_charts: tuple[str, ...] = DEFAULT_CHARTS

    def __init__(self, domain: Domain, raw: RawStack) -> None:
        self.domain = domain
        self.stack = raw.stack
        _, m, c, self._n, _ = self.stack.shape
        self.hermite = c > 1
        self.members = np.arange(m)
        """The place of each site in the stack, which a subset of the survey shares with it."""
        self._to_orthonormal: Array | None = None
        """The factors that have made the user's bases orthonormal, unless they came so."""
        self._rows: dict[tuple[int, int], Array] = {}

        with_gram = self._wants_gram()
        is_plain = with_gram and not (is_lazy(self.stack) or raw.weighted)
        self._read(raw, with_gram, may_be_orthonormal=is_plain and not self.hermite)

    def _read(self, raw: RawStack, with_gram: bool, may_be_orthonormal: bool) -> None:
        """Make the samples orthonormal, and summarise them."""
        # Bases from an SVD or a QR need no orthonormalising. If the first is one of those, let the
        # Gram matrix confirm it for all, which saves a pass.
        everyone = np.arange(self.stack.shape[1])
        with np.errstate(all="ignore"):
            if may_be_orthonormal and is_orthonormal(row_blocks.own_grams(self.stack[:, :1])):
                self._summarize(with_gram)
                if is_orthonormal(self.overlaps(everyone, everyone), LIKE_THE_FIRST):
                    return
        self.stack, self._to_orthonormal = raw.orthonormalized()
        self._summarize(with_gram)

    def _wants_gram(self) -> bool:
        """Tell whether taking all inner products at once saves time, and fits in memory."""
        _, m, c, _, p = self.stack.shape
        order = m * c * p
        needs_most_pairs = is_lazy(self.stack) or self.domain.sites.shape[1] > 1
        saves_time = m <= FEW_SAMPLES or (needs_most_pairs and order <= GRAM_ORDER)
        room = max(2 * self.stack.nbytes, SMALL_BYTES)
        return saves_time and order**2 * self.stack.dtype.itemsize <= room

    def _summarize(self, with_gram: bool) -> None:
        """Take the sketch (m, c, sides, r, p) and, if asked, all inner products in one pass."""
        sides, m, c, n, p = self.stack.shape
        height = p + sketch.SPARE_ROWS
        rows, products = chunks.total(
            sketch.summarize, self.stack, n, height, with_gram, offset=True
        )
        self._sketch = rows.reshape(sides, -1, m, c, p).transpose(2, 3, 0, 1, 4).copy()
        self._gram = row_blocks.as_blocks(products, c, p) if with_gram else None
        self.entry_bytes = self._sketch[0].nbytes

    def charts(self, named: str | Chart | None) -> list[Chart | SpanChart]:
        names = [named] if isinstance(named, str) else self.default_charts
        return [CHARTS[name] for name in names]

    def _scale_jets(self, factors: Array) -> None:
        self.stack *= factors[..., None, None]
        self._sketch *= factors[..., None, None, None]
        if self._gram is not None:
            self._gram *= (factors[:, None, :, None] * factors[:, None])[..., None, None]

    def _drop_velocities(self) -> None:
        self.stack, self._sketch = self.stack[:, :, :1], self._sketch[:, :1]
        self._gram = None if self._gram is None else self._gram[:, :, :1, :1]

    def _keep_only(self, sites: Array) -> None:
        self.members = self.members[sites]
        self._sketch = self._sketch[sites]
        self._rows = {}
        vars(self).pop("steps", None)
        for name in vars(self).keys() & {"transported", "_complements"}:
            vars(self)[name] = vars(self)[name][sites]

    def overlaps(self, left: Array, right: Array) -> Array:
        """Return the jets Uᵢᴴ(Uⱼ, U̇ⱼ) for pairs of sites, shape (pairs, c, p, p)."""
        left, right = self.members[left], self.members[right]
        if self._gram is not None:
            return self._gram[left, right, 0]
        return chunks.total_over(row_blocks.pair_overlaps, self.stack, left, right)

    def grams(self, left: Array, right: Array) -> Array:
        """Return the inner products (l, r, c, c, p, p) of the jets in `left` and in `right`."""
        left, right = self.members[left], self.members[right]
        if self._gram is None:
            return chunks.total_over(row_blocks.cross_grams, self.stack, left, right)
        everything = len(left) == len(right) == len(self._gram)
        return self._gram if everything else self._gram[left[:, None], right]

    @cached_property
    def steps(self) -> Array:
        """The overlaps UⱼᴴUⱼ₊₁ of consecutive sites, shape (m − 1, p, p)."""
        left = np.arange(len(self.members) - 1)
        return self.overlaps(left, left + 1)[:, 0]

    @cached_property
    def transported(self) -> Array:
        """The factors (m, 1, p, p) that carry the central sample's basis to all other samples."""
        return transport(self.steps, self.domain.centre)

    def anchor_rows(self, select_rows: RowRule, anchors: int, references: Array) -> Array:
        """Return the p rows that suit the `anchors` samples around each reference."""
        m = len(self.members)
        for reference in set(references.tolist()):
            if (reference, anchors) not in self._rows:
                start = min(max(reference - (anchors - 1) // 2, 0), m - anchors)
                first, last = self.members[[start, start + anchors - 1]]
                bases = self.stack[0, first : last + 1, 0]
                self._rows[reference, anchors] = select_rows(bases)
        return np.array([self._rows[reference, anchors] for reference in references.tolist()])

    def _stage_one(self, frame: Frame, references: Array, sites: Array) -> StageOne:
        return _chart(frame).stage_one(SpanEntries(self, references, sites, frame.anchors))

    @cached_property
    def _complements(self) -> Array:
        """The matrices that apply I − UⱼUⱼᴴ to a sketch, for each site."""
        return sketch.complement(self._sketch[:, 0], self._n)

    def _measure(self, bases: Array, stage_one: StageOne, is_tangent: bool) -> Measure:
        """Return `View.measure` for entries whose coordinates change at the sites `bases`."""
        sides, r, p = self._sketch.shape[2:]
        # In single precision, so that rounding decides no tie.
        lengths = squared_norm(stage_one.factors[:, 0]).astype(np.float32)

        def measure(changes: Array, near: Array) -> Array:
            # A change of Y = U U₁⁻¹ turns the subspace by (I − UUᴴ) ΔY U₁, most where Y is short.
            # A change of a logarithm is horizontal at the reference, and exp stretches none.
            entry = near[np.arange(len(near)), lengths[near].argmin(axis=1)]
            changes = changes.reshape(*changes.shape[:2], sides, r, p)
            turned = self._complements[bases[entry], None] @ changes
            if not is_tangent:
                flat = turned.reshape(len(near), -1, p) @ stage_one.pivots[entry]
                turned = flat.reshape(turned.shape)
            # With an inner product, the norms of the two sides bound the norm in that product.
            norms = np.sqrt(squared_norm(turned))
            return np.sqrt(2 / p * norms[..., 0] * norms[..., -1])

        return measure

    def view(self, frame: Frame, references: Array, sites: Array) -> View:
        stage_one = self._stage_one(frame, references, sites)
        factors, inside, _ = stage_one
        c, sides, r, p = self._sketch.shape[1:]
        is_tangent = _chart(frame).uses_reference
        values = product(self._sketch[sites].reshape(len(sites), c, sides * r, p), factors)
        measure = self._measure(references if is_tangent else sites, stage_one, is_tangent)

        def edge_crossings() -> Array:
            # The factors of a chart that is anchored to rows are too skewed for the test below.
            if frame.anchors or not frame.has_edge:
                return np.zeros(len(sites), bool)
            # Where the path passes a right angle, a column of the coordinates changes its sign.
            steps = self.steps[np.minimum(sites[:-1], len(self.steps) - 1)]
            inner = adjoint(factors[:-1, 0]) @ steps @ factors[1:, 0]
            return np.r_[False, np.linalg.eigvalsh(inner + adjoint(inner))[:, 0] <= 0]

        return View(
            values.reshape(len(sites), c, -1), inside, measure, edge_crossings, not is_tangent
        )

    def span_gaps(self, first: Array, second: Array, near: Array) -> Array:
        """Return the errors (q,) between two sums (q, features) of values, near the sites (q,)."""
        shape = (len(first), *self._sketch.shape[2:])
        basis = np.linalg.qr(first.reshape(shape)[:, 0])[0]
        other = np.linalg.qr(second.reshape(shape)[:, 0])[0]
        # A random sketch keeps the small angles between spans, on average.
        residuals = other - basis @ (adjoint(basis) @ other)
        return np.sqrt(2 * squared_norm(residuals) / basis.shape[-1])

    def misses(self, frame: Frame, samples: Array, weights: Array, sites: Array) -> Array:
        if _chart(frame).uses_reference:
            return super().misses(frame, samples, weights, sites)
        # The smoothest basis has no coordinates for a sample that it was not fitted to.
        sums = weights @ self.view_from(frame, samples).values.reshape(weights.shape[1], -1)
        return self.span_gaps(sums, self._sketch[sites, 0], sites)

    def angles(self, left: Array, right: Array) -> Array:
        are_consecutive = self.domain.sites.shape[1] == 1 and np.array_equal(left + 1, right)
        overlaps = self.steps[left] if are_consecutive else self.overlaps(left, right)[:, 0]
        squared_cosines = np.linalg.eigvalsh(adjoint(overlaps) @ overlaps)
        if squared_cosines.max() > 1 + COSINE_SLACK:
            raise not_positive_definite("two samples have a cosine above 1 in it")
        return np.arccos(np.sqrt(np.clip(squared_cosines, 0, 1)))

    def features(self, sites: Array) -> Array:
        return sketch.of_projectors(self._sketch[sites, 0, 0])

    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        entries = SpanEntries(self, references, sites, frame.anchors)
        sizes = _chart(frame).pivot_sizes(entries)
        with np.errstate(divide="ignore", over="ignore"):
            conditions = np.sqrt((sizes**-2).sum(axis=-1))
        return conditions, np.arccos(np.minimum(entries.cosines[:, -1], 1))

    def turns(self, frame: Frame, references: Array, sites: Array) -> Array:
        # A sample U has the coordinates Y = UP, and comes back as YB + U₀D. So Ω = PB + U₁ᴴD.
        chart = _chart(frame)
        factors, _, pivots = self._stage_one(frame, references, sites)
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

    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        """Form the coordinates, and their tables, as far as memory allows. Dask holds neither."""
        sizes = np.array([len(window) for window in windows.values()])
        lazy = is_lazy(self.stack)
        may_form = lazy or sizes.sum() <= MOST_FORMED * self.stack.shape[1]
        may_table = self._may_table(sizes)
        patches: list[Patch] = []
        for frame, window in windows.items():
            references = np.full(len(window), frame.reference)
            factors = self._stage_one(frame, references, np.asarray(window)).factors
            stack = self.stack[:, window.start : window.stop]
            mixings = factors[:, 0]
            if self._to_orthonormal is not None:
                mixings = self._to_orthonormal[window.start : window.stop] @ mixings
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
        sides, m, c, n, p = self.stack.shape
        table_entries = (sizes**2).sum() * (c * p) ** 2
        if is_lazy(self.stack):
            return self._gram is not None and table_entries <= GRAM_ORDER**2
        # Both are in multiples of the samples' memory.
        for_coordinates = sizes.sum() / m
        for_tables = table_entries / (sides * m * c * n * p)
        fits = for_tables <= min(for_coordinates, MOST_HELD - for_coordinates)
        terms = sizes.max() * c
        return fits and terms <= LARGEST_TABLE and terms * p <= GRAM_ORDER

    def _table(self, window: range, factors: Array, coordinates: Array) -> Array:
        """Return the inner products YᵢᴴYⱼ of a patch, from the Gram matrix if there is one."""
        if self._gram is None:
            everyone = np.arange(len(window))
            return as_table(row_blocks.cross_grams(coordinates, everyone, everyone))
        run = slice(window.start, window.stop)
        return as_table(self._gram[run, run], factors)
