"""Survey subspaces through a summary of their tall bases: a sketch, and inner products."""

from functools import cached_property, partial
from typing import cast

import numpy as np

from grass_mv.arrays import Array, is_lazy
from grass_mv.coordinates.projective import anchored_blocks, safe_inverse
from grass_mv.coordinates.protocol import SpanChart
from grass_mv.curves.curve import Patch
from grass_mv.curves.piece import Frame
from grass_mv.curves.span_patch import SpanPatch, as_table
from grass_mv.errors import not_positive_definite
from grass_mv.geometry.jets import adjoint, inverse_cholesky, product, squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import RawStack
from grass_mv.samples.survey import Survey, View
from grass_mv.tall import chunks, row_blocks, sketch, threads
from grass_mv.tall.orthonormal import ORTHONORMAL, is_orthonormal

FEW_SAMPLES = 64
"""Up to this many on a line, all inner products cost no more than those that stencils need."""
GRAM_ORDER = 3000
"""Beyond this order, the Gram matrix of many samples takes longer than it saves."""
SMALL_BYTES = 2**24
"""A Gram matrix of this size is kept however small the samples are."""
TALL = 2 * threads.MOST_THREADS
"""With this many rows for each column of all samples, a Gram matrix for each thread is small."""
MOST_FORMED, MOST_HELD = 3.0, 3.3
"""The memory of a curve's coordinates, and of those with their tables, over that of its samples."""
LARGEST_TABLE = 128
"""With more terms in a patch, measuring YᴴY from the rows is as fast as a table."""
LIKE_THE_FIRST = 3 * ORTHONORMAL
"""Where the first basis is orthonormal, the worst of many that are made alike is within this."""
COSINE_SLACK = 1e-6
"""A squared cosine that exceeds 1 by more is no rounding error."""


def _chart(frame: Frame) -> SpanChart:
    return cast(SpanChart, frame.chart)


class SpanSurvey(Survey):
    """Subspaces in the built-in charts."""

    of_subspaces = True

    def __init__(self, domain: Domain, raw: RawStack, charts: list[SpanChart]) -> None:
        self.domain, self.stack, self.charts = domain, raw.stack, list(charts)
        _, m, c, self._n, p = self.stack.shape
        self.hermite = c > 1
        self._rows: dict[tuple[int, int], Array] = {}
        gram = self._wants_gram()
        is_plain = gram and not (is_lazy(self.stack) or raw.weighted)
        is_tall = self._n >= TALL * m * c * p
        self.is_shared = is_plain and is_tall and threads.worth_sharing(self.stack, m * c)
        with threads.reserved(self.is_shared):
            self._read(raw, gram, hopeful=is_plain and not self.hermite)

    def _read(self, raw: RawStack, gram: bool, hopeful: bool) -> None:
        """Make the samples orthonormal, and summarise them."""
        # Bases from an SVD or a QR need no orthonormalising. If the first is one of those, let the
        # Gram matrix confirm it for all, which saves a pass.
        everyone = np.arange(self.stack.shape[1])
        with np.errstate(all="ignore"):
            if hopeful and is_orthonormal(row_blocks.own_grams(self.stack[:, :1])):
                self._summarize(gram)
                if is_orthonormal(self.overlaps(everyone, everyone), LIKE_THE_FIRST):
                    return
        self.stack = raw.orthonormalized()
        self._summarize(gram)

    def _wants_gram(self) -> bool:
        """Tell whether taking all inner products at once saves time, and fits in memory."""
        _, m, c, _, p = self.stack.shape
        order, needs_most = m * c * p, is_lazy(self.stack) or self.domain.sites.shape[1] > 1
        pays = m <= FEW_SAMPLES or (needs_most and order <= GRAM_ORDER)
        room = max(2 * self.stack.nbytes, SMALL_BYTES)
        return pays and order**2 * self.stack.dtype.itemsize <= room

    def _summarize(self, gram: bool) -> None:
        sides, m, c, n, p = self.stack.shape
        height = p + sketch.SPARE_ROWS
        total = chunks.shared_total if self.is_shared else partial(chunks.total, offset=True)
        rows, products = total(sketch.summarize, self.stack, n, height, gram)
        self._sketch = rows.reshape(sides, -1, m, c, p).transpose(2, 3, 0, 1, 4).copy()
        self._gram = row_blocks.as_blocks(products, c, p) if gram else None
        self.entry_bytes = self._sketch[0].nbytes

    def _scale_jets(self, factors: Array) -> None:
        self.stack *= factors[..., None, None]
        self._sketch *= factors[..., None, None, None]
        if self._gram is not None:
            self._gram *= (factors[:, None, :, None] * factors[:, None])[..., None, None]

    def _drop_velocities(self) -> None:
        self.stack, self._sketch = self.stack[:, :, :1], self._sketch[:, :1]
        self._gram = None if self._gram is None else self._gram[:, :, :1, :1]

    def overlaps(self, left: Array, right: Array) -> Array:
        """Return the jets Uᵢᴴ(Uⱼ, U̇ⱼ) for pairs of sites, shape (pairs, c, p, p)."""
        if self._gram is not None:
            return self._gram[left, right, 0]
        return chunks.total_over(row_blocks.pair_overlaps, self.stack, left, right)

    def grams(self, left: Array, right: Array) -> Array:
        """Return the inner products (l, r, c, c, p, p) of the jets in `left` and in `right`."""
        if self._gram is None:
            return chunks.total_over(row_blocks.cross_grams, self.stack, left, right)
        everything = len(left) == len(right) == len(self._gram)
        return self._gram if everything else self._gram[left[:, None], right]

    def _anchor_rows(self, frame: Frame, references: Array) -> Array:
        """Return the p rows that the chart takes as its block U₁ at each reference."""
        m, size, select = self.stack.shape[1], frame.anchors, _chart(frame).select_rows
        assert select is not None
        for reference in set(references.tolist()):
            if (reference, size) not in self._rows:
                start = min(max(reference - (size - 1) // 2, 0), m - size)
                bases = self.stack[0, start : start + size, 0]
                self._rows[reference, size] = select(bases)
        return np.array([self._rows[reference, size] for reference in references.tolist()])

    def _factors(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array, Array]:
        """Stage I: return the jets P, whether the chart holds each entry, and the block U₁."""
        if frame.factors is not None:
            factors = frame.factors[sites]
            inverse, inside = safe_inverse(factors[:, 0])
            return factors, inside, inverse
        if frame.anchors:
            rows = self._anchor_rows(frame, references)
            blocks = anchored_blocks(self.stack, references, sites, rows)
        else:
            blocks = self.overlaps(references, sites)
        return *_chart(frame).coordinate_factors(blocks), blocks[:, 0]

    @cached_property
    def _complements(self) -> Array:
        return sketch.complement(self._sketch[:, 0], self._n)

    def view(self, frame: Frame, references: Array, sites: Array) -> View:
        factors, inside, blocks = self._factors(frame, references, sites)
        (c, sides, r, p), flat = self._sketch.shape[1:], _chart(frame).uses_reference
        values = product(self._sketch[sites].reshape(len(sites), c, sides * r, p), factors)
        sizes = squared_norm(factors[:, 0]).astype(np.float32)  # So that rounding decides no tie.

        def measure(changes: Array, near: Array) -> Array:
            # A change of Y = U U₁⁻¹ turns the subspace by (I − UUᴴ) ΔY U₁, most where Y is
            # short. One of the logarithm is horizontal at the reference, and exp stretches none.
            entry = near[np.arange(len(near)), sizes[near].argmin(axis=1)]
            across = self._complements[(references if flat else sites)[entry], None]
            turned = across @ changes.reshape(*changes.shape[:2], sides, r, p)
            if not flat:
                turned = (turned.reshape(len(near), -1, p) @ blocks[entry]).reshape(turned.shape)
            norms = np.sqrt(squared_norm(turned))
            return np.sqrt(2 / p * norms[..., 0] * norms[..., -1])

        def tears() -> Array:
            # Rows make the factors too skewed for this test, and the smoothest basis has no edge.
            if frame.anchors or frame.factors is not None:
                return np.zeros(len(sites), bool)
            # Where the path passes a right angle, a column of the coordinates changes its sign.
            steps = self.steps[np.minimum(sites[:-1], len(self.steps) - 1)]
            inner = adjoint(factors[:-1, 0]) @ steps @ factors[1:, 0]
            return np.r_[False, np.linalg.eigvalsh(inner + adjoint(inner))[:, 0] <= 0]

        return View(values.reshape(len(sites), c, -1), inside, measure, tears)

    def spans(self, sums: Array) -> Array:
        """Return orthonormal sketches (q, r, p) for sums of a projective view's values."""
        return np.linalg.qr(sums.reshape(len(sums), *self._sketch.shape[2:])[:, 0])[0]

    @staticmethod
    def gap(first: Array, second: Array) -> Array:
        """Return the error between such sketches. It is that between the spans, on average."""
        residuals = second - first @ (adjoint(first) @ second)
        return np.sqrt(2 * squared_norm(residuals) / first.shape[-1])

    @cached_property
    def steps(self) -> Array:
        """The overlaps UⱼᴴUⱼ₊₁ of consecutive sites."""
        left = np.arange(self.stack.shape[1] - 1)
        return self.overlaps(left, left + 1)[:, 0]

    def angles(self, left: Array, right: Array) -> Array:
        consecutive = self.domain.sites.shape[1] == 1 and np.array_equal(left + 1, right)
        overlaps = self.steps[left] if consecutive else self.overlaps(left, right)[:, 0]
        squares = np.linalg.eigvalsh(adjoint(overlaps) @ overlaps)
        if squares.max() > 1 + COSINE_SLACK:
            raise not_positive_definite("two samples have a cosine above 1 in it")
        return np.arccos(np.sqrt(np.clip(squares, 0, 1)))

    def features(self, sites: Array) -> Array:
        return sketch.of_projectors(self._sketch[sites, 0, 0])

    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        sizes = cosines = np.linalg.svd(self.overlaps(references, sites)[:, 0], compute_uv=False)
        if frame.factors is not None:  # Its U₁ = P⁻¹ has no scale of its own.
            sizes = np.linalg.svd(frame.factors[sites, 0], compute_uv=False)
            sizes = sizes[:, -1:] / sizes
        elif frame.anchors:
            block = self.stack[0, sites[:, None], 0, self._anchor_rows(frame, references)]
            sizes = np.linalg.svd(block, compute_uv=False)
        with np.errstate(divide="ignore", over="ignore"):
            return np.sqrt((sizes**-2).sum(axis=-1)), np.arccos(np.minimum(cosines[:, -1], 1))

    def turns(self, frame: Frame, references: Array, sites: Array) -> Array:
        factors, _, blocks = self._factors(frame, references, sites)
        factors, blocks, flat = factors[:, :1], blocks[:, None], _chart(frame).uses_reference
        moments = np.stack([adjoint(factors) @ factors, blocks @ factors][: 1 + flat], axis=1)
        back = _chart(frame).point_factors(moments)
        turns = factors @ back[:, 0] + (adjoint(blocks) @ back[:, 1] if flat else 0)
        for _ in range(2):  # As the evaluation does, where the chart is ill-conditioned.
            turns = turns @ inverse_cholesky(adjoint(turns) @ turns)
        return turns[:, 0]

    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        """Form the coordinates, and their tables, as far as memory allows. Dask holds neither."""
        sizes, lazy = np.array([len(window) for window in windows.values()]), is_lazy(self.stack)
        formed = lazy or sizes.sum() <= MOST_FORMED * self.stack.shape[1]
        tabled = self._may_table(sizes)
        patches: list[Patch] = []
        for frame, window in windows.items():
            sites, stack = np.asarray(window), self.stack[:, window.start : window.stop]
            factors = self._factors(frame, np.full(len(sites), frame.reference), sites)[0]
            if not formed:
                patches.append(SpanPatch(frame, window, stack, factors))
                continue
            if lazy or len(windows) == 1:
                stack = chunks.multiply(stack, factors)
            else:
                stack = row_blocks.multiply(stack, factors, np.empty(stack.shape, stack.dtype))
            table = self._table(window, factors, stack) if tabled else None
            patches.append(SpanPatch(frame, window, stack, table=table))
        return patches

    def _may_table(self, sizes: Array) -> bool:
        """Tell whether patches with so many samples can afford tables of their inner products."""
        sides, m, c, n, p = self.stack.shape
        entries, terms = (sizes**2).sum() * (c * p) ** 2, sizes.max() * c
        if is_lazy(self.stack):
            return self._gram is not None and entries <= GRAM_ORDER**2
        formed, tables = sizes.sum() / m, entries / (sides * m * c * n * p)
        fits = tables <= min(formed, MOST_HELD - formed)
        return fits and terms <= LARGEST_TABLE and terms * p <= GRAM_ORDER

    def _table(self, window: range, factors: Array, coordinates: Array) -> Array:
        if self._gram is None:
            everyone = np.arange(len(window))
            return as_table(row_blocks.cross_grams(coordinates, everyone, everyone))
        run = slice(window.start, window.stop)
        return as_table(self._gram[run, run], factors)
