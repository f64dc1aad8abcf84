"""Survey subspaces through a summary of their tall bases: inner products and a sketch."""

from collections.abc import Sequence

import numpy as np

from grass_mv.arrays import Array, is_lazy
from grass_mv.coordinates.protocol import SpanChart
from grass_mv.curves.piece import Plan
from grass_mv.curves.span_patch import SpanSource, mixed_grams, overlaps_of
from grass_mv.geometry.jets import adjoint, inverse_cholesky, product, squared_norm, value
from grass_mv.inputs.domain import Nodes
from grass_mv.inputs.operators import not_positive_definite
from grass_mv.inputs.samples import RawStack
from grass_mv.tall import band, row_blocks
from grass_mv.tall import chunks as tall
from grass_mv.tall.orthonormal import is_orthonormal
from grass_mv.tall.sketch import sketched_gap, sketched_norm
from grass_mv.tall.summary import summarize


class SpanView:
    """Sketches of the coordinates. See `protocols.View`."""

    def __init__(
        self, survey: "SpanSurvey", chart: SpanChart, origins: Array, members: Array, overlap: Array
    ) -> None:
        self._n, self._flat = survey.stack.shape[-2], chart.uses_origin
        self.factors, self.inside = chart.coordinate_factors(overlap)
        self._samples = survey.sketch[members]
        # The sides of the sketch are stacked as rows, so that each sample is one small jet.
        rows = self._samples.reshape(*overlap.shape[:3], -1, overlap.shape[-1])
        if chart.uses_origin:
            rows = rows - survey.sketch[origins, 0].reshape(-1, 1, 1, *rows.shape[-2:]) @ overlap
        self._overlap = overlap[:, :, 0]
        self.values = product(rows, self.factors).reshape(*overlap.shape[:3], -1)

    def errors(self, differences: Array, near: Array) -> Array:
        sides, r, p = self._samples.shape[-3:]
        changes = differences.reshape(*differences.shape[:2], sides, r, p)
        if self._flat:  # The exponential map does not stretch.
            return np.sqrt(2 / p) * sketched_norm(changes)
        # A change of Y = U U₁⁻¹ turns the subspace by (I − UUᴴ) ΔY U₁. Take the more sensitive end.
        sets = np.arange(len(near)) % len(self.values)
        sizes = squared_norm(self.factors[:, :, 0])[sets[:, None], near]
        end = near[np.arange(len(near)), sizes.argmin(axis=1)]
        turned = differences.reshape(len(near), -1, p) @ self._overlap[sets, end]
        basis = self._samples[sets, end, :1]
        return np.sqrt(2 / p) * sketched_gap(turned.reshape(changes.shape), basis, self._n)


class SpanSurvey:
    """Subspaces in the built-in charts. See `protocols.Survey`.

    Parameters
    ----------
    reach
        How far apart in order two samples of one stencil may be.
    stencil
        The samples that a chart anchored to rows must suit, around each reference.
    """

    def __init__(
        self,
        nodes: Nodes,
        raw: RawStack,
        charts: Sequence[SpanChart],
        centre: int,
        reach: int,
        stencil: int,
    ) -> None:
        self.nodes, self.stack, self.charts, self.centre = nodes, raw.stack, charts, centre
        self.hermite, self.strict = raw.stack.shape[2] > 1, len(charts) == 1
        self._stencil = stencil
        self._rows: dict[tuple[int, bool], Array] = {}
        self._whole: dict[str, Array] = {}
        # Bases from an SVD or a QR need no orthonormalising. If the first is one of those, let the
        # band confirm it for all, which saves a pass.
        m = self.stack.shape[1]
        # Up to twice the band's width, the symmetry of the full Gram matrix makes it the cheaper.
        width = (m <= 4 * reach and self._affordable(m)) or self._affordable(reach)
        if not (width and self._first_is_orthonormal() and self._summarize(width)):
            self.stack = raw.orthonormalized()
            self._summarize(width)

    def _first_is_orthonormal(self) -> bool:
        if is_lazy(self.stack) or len(self.stack) > 1 or self.hermite:
            return False
        with np.errstate(all="ignore"):
            return is_orthonormal(row_blocks.own_grams(self.stack[:, :1]))

    def _summarize(self, width: int) -> bool:
        """Take the summary, and tell whether its band shows the bases to be orthonormal."""
        with np.errstate(all="ignore"):
            summary = tall.total(
                summarize, self.stack, self.stack.shape[-2], width, self.centre, offset=True
            )
            self.sketch, self._band, self._from_centre = tall.now(summary)
            samples = np.arange(self.stack.shape[1])
            return bool(width) and is_orthonormal(band.look_up(self._band, samples, samples)[:, 0])

    def _affordable(self, reach: int) -> int:
        """Return the width of a band, or 0 if it would outweigh the samples themselves."""
        _, m, c, n, p = self.stack.shape
        width = band.band_width(m, reach)
        return width if width * c * p <= n or is_lazy(self.stack) else 0

    def _rows_of(self, chart: SpanChart, origin: int, whole: bool) -> Array:
        assert chart.select_rows is not None
        if (origin, whole) not in self._rows:
            m = self.stack.shape[1]
            size = m if whole else min(self._stencil, m)
            start = min(max(origin - (size - 1) // 2, 0), m - size)
            self._rows[origin, whole] = chart.select_rows(self.stack[0, start : start + size, 0])
        return self._rows[origin, whole]

    def _anchors(self, chart: SpanChart, origins: Array, whole: bool) -> Array | None:
        if chart.select_rows is None:
            return None
        return np.array([self._rows_of(chart, origin, whole) for origin in origins.tolist()])

    def _is_whole(self, origins: Array, members: Array) -> bool:
        return members.shape[1] == self.stack.shape[1] and bool((origins == self.centre).all())

    def _overlaps(self, origins: Array, members: Array, rows: Array | None, whole: bool) -> Array:
        if whole and rows is None:
            return self._from_centre[members]
        return overlaps_of(self.stack, self._band, origins, members, rows)

    def view(self, chart: SpanChart, origins: Array, members: Array, whole: bool) -> SpanView:
        overlap = self._overlaps(origins, members, self._anchors(chart, origins, whole), whole)
        view = SpanView(self, chart, origins, members, overlap)
        if whole:
            self._whole[chart.name] = view.factors[0]
        return view

    def unbroken(self, view: SpanView, origins: Array, members: Array) -> Array:
        if self.charts[0].select_rows is not None:  # Its factors are too skewed for this test.
            return view.inside
        order, sets = np.argsort(members, axis=1), np.arange(len(members))[:, None]
        path, mix = members[sets, order], view.factors[sets, order, 0]
        steps = self._overlaps(path[:, :-1].ravel(), path[:, 1:].reshape(-1, 1), None, False)
        # Where the path passes a right angle, a column of the coordinates changes its sign.
        inner = adjoint(mix[:, :-1]) @ steps[:, 0, 0].reshape(mix[:, 1:].shape) @ mix[:, 1:]
        torn = np.linalg.eigvalsh(inner + adjoint(inner))[..., 0] <= 0
        tears = np.empty_like(members)
        tears[sets, order] = np.pad(np.cumsum(torn, axis=1), ((0, 0), (1, 0)))
        return view.inside & (tears == tears[members == origins[:, None]][:, None])

    def _angles(self, overlap: Array) -> Array:
        """Return principal angles, largest first, to the 1e-8 that their cosines hold."""
        squares = np.linalg.eigvalsh(adjoint(overlap) @ overlap)
        if squares.max() > 1 + 1e-6:
            raise not_positive_definite("two samples have a cosine above 1 in it")
        return np.arccos(np.sqrt(np.clip(squares, 0, 1)))

    def neighbour_angles(self) -> Array:
        left = np.arange(self.stack.shape[1] - 1)
        return self._angles(self._overlaps(left, left[:, None] + 1, None, False)[:, 0, 0])

    def conditions(self, chart: SpanChart, origins: Array, members: Array) -> tuple[Array, Array]:
        whole = self._is_whole(origins, members)
        cosines = np.linalg.svd(
            self._overlaps(origins, members, None, whole)[:, :, 0], compute_uv=False
        )
        sizes, rows = cosines, self._anchors(chart, origins, whole)
        if rows is not None:
            block = self.stack[0, members[..., None], 0, rows[:, None]]
            sizes = np.linalg.svd(block, compute_uv=False)
        with np.errstate(divide="ignore", over="ignore"):
            return np.sqrt((sizes**-2).sum(axis=-1)), np.arccos(np.minimum(cosines[..., -1], 1))

    def finish(self, plan: Plan) -> tuple[SpanSource, Array | None]:
        pieces, m = plan.pieces, self.stack.shape[1]
        self._fit_band(int((pieces["stop"] - pieces["start"]).max()) - 1)
        if len(pieces) == 1 and pieces["origin"][0] == self.centre:
            name = plan.charts[pieces["chart"][0]].name
            if name in self._whole:
                return self._fold(self._whole[name]), None
        p = self.stack.shape[-1]
        rows, turns = (
            np.zeros((len(pieces), p), int),
            np.empty((len(pieces), 2, p, p), self.stack.dtype),
        )
        for chart, index, members in plan.groups():
            origins, ends = (
                pieces["origin"][index],
                np.stack([pieces["first"], pieces["last"]], 1)[index],
            )
            anchors = None
            if chart.select_rows is not None:
                whole = (members.shape[1] == m) & (origins == self.centre)
                rows[index] = [
                    self._rows_of(chart, *key)
                    for key in zip(origins.tolist(), whole.tolist(), strict=True)
                ]
                anchors = rows[index]
            turns[index] = _turns(chart, self._overlaps(origins, ends, anchors, False))
        return SpanSource(self.stack, self._band, rows), turns

    def _fit_band(self, reach: int) -> None:
        """Widen or narrow the band to the stencils that were chosen."""
        width = self._affordable(reach)
        if not width:
            self._band = None
        elif self._band is not None and band.reaches(self._band, reach):
            self._band = band.narrow(self._band, width)
        else:
            self._band = tall.now(tall.total(band.measure_band, self.stack, width))

    def _fold(self, mix: Array) -> SpanSource:
        """Overwrite the samples of a single piece with their coordinates, once and for all."""
        grams = None if self._band is None else mixed_grams(self._band, mix)
        return SpanSource(tall.multiply(self.stack, mix), grams, None)


def _turns(chart: SpanChart, overlap: Array) -> Array:
    """Send samples U through the chart and back, and return Ω with U P B + U₀ D = U Ω."""
    p = overlap.shape[-1]
    block = value(overlap).reshape(-1, 1, p, p)
    mix, _ = chart.coordinate_factors(block)
    moments = np.stack([adjoint(mix) @ mix, block @ mix][: 1 + chart.uses_origin], axis=1)
    factors = chart.point_factors(moments)
    turn = mix @ factors[:, 0]
    if chart.uses_origin:
        turn += adjoint(block) @ factors[:, 1]
    for _ in range(2):  # As the evaluation does, where the chart is ill-conditioned.
        turn = turn @ inverse_cholesky(adjoint(turn) @ turn)
    return turn.reshape(len(overlap), -1, p, p)
