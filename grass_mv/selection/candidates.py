"""The ways to cover the intervals along one parameter, each with its error estimates."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, batches
from grass_mv.curves.piece import Recipe, as_pieces, used_samples
from grass_mv.errors import ChartError
from grass_mv.inputs.options import HIGHEST_DEGREE, label
from grass_mv.polynomials import stencils
from grass_mv.polynomials.scaled import Scaled
from grass_mv.selection import ladder as estimate
from grass_mv.selection.survey import Survey, View


class Candidate(NamedTuple):
    """One stencil and chart for each interval."""

    stencils: Array
    """(start, stop, origin, chart, skipped) for each interval, as in `plan.PIECE`."""
    errors: Array
    """The likely and the cautious error of each interval."""

    @property
    def likely(self) -> Array:
        return self.errors[:, 0]

    def no_bolder_than(self, other: "Candidate", factor: float) -> "Candidate":
        """Raise the cautious errors towards those of `other`, by `factor` at most."""
        errors = self.errors.copy()
        errors[:, 1] = np.clip(other.errors[:, 1], errors[:, 1], factor * errors[:, 1])
        return Candidate(self.stencils, errors)

    def where(self, keep: Array, other: "Candidate") -> "Candidate":
        """Return this candidate in the intervals `keep`, and `other` in the rest."""
        return Candidate(
            *(np.where(keep[:, None], *pair) for pair in zip(self, other, strict=True))
        )

    def pieces(self) -> Array:
        """Join consecutive intervals that have the same stencil and chart."""
        changes = np.flatnonzero((self.stencils[1:] != self.stencils[:-1]).any(axis=1)) + 1
        edges = np.concatenate([[0], changes, [len(self.stencils)]])
        return as_pieces(np.column_stack([edges[:-1], edges[1:], self.stencils[edges[:-1]]]))


def require_inside(survey: Survey, view: View, origins: Array, members: Array) -> None:
    """Raise `ChartError` for the first of `members` (b, j ≤ k) that a named chart does not hold."""
    if survey.strict:
        for row, column in np.argwhere(~view.inside[:, : members.shape[1]])[:1]:
            chart, order = survey.charts[0], survey.nodes.order
            remedy = getattr(chart, "remedy", "use a smaller stencil or another chart.")
            raise ChartError(
                f'points[{order[members[row, column]]}] is outside the "{label(chart)}" chart '
                f"around points[{order[origins[row]]}]: {remedy}"
            )


class Candidates:
    """Builds the candidates for one set of samples. A `kind` indexes the survey's charts."""

    def __init__(self, survey: Survey, recipe: Recipe, steps: Array, jumps: Array) -> None:
        self.survey, self.recipe, self.steps, self.jumps = survey, recipe, steps, jumps
        self.nodes, self.kinds = survey.nodes.values[:, 0], range(len(survey.charts))
        self.m, self.data = len(self.nodes), len(self.nodes) * (1 + survey.hermite)
        self.intervals = np.arange(self.m - 1)
        self._everyone = np.array([survey.centre]), np.arange(self.m)[None]
        self._views: dict[int, View] = {}

    def _stencils(self, *columns: Any) -> Array:
        table = np.zeros((self.m - 1, 5), np.int64)
        for place, column in enumerate(columns):
            table[:, place] = column
        return table

    @cached_property
    def whole_weights(self) -> Array:
        """The exact weights of the last stencils on the way to the single polynomial."""
        return estimate.whole_ladder(self.nodes, self.survey.hermite)

    @cached_property
    def whole_fit(self) -> Scaled:
        """The weights of the single polynomial."""
        return self.recipe.fit(self.survey.nodes.values, self.survey.hermite)

    def _whole_view(self, kind: int) -> View:
        if kind not in self._views:
            self._views[kind] = self.survey.view(self.survey.charts[kind], *self._everyone, True)
        return self._views[kind]

    def charts_for_all(self) -> list[int]:
        """Return the charts that hold every sample, or else the last, the most tolerant."""
        require_inside(self.survey, self._whole_view(0), *self._everyone)
        return [k for k in self.kinds if self._whole_view(k).inside.all()] or [self.kinds[-1]]

    def whole(self, kind: int) -> Candidate:
        """Return the exact polynomial through all samples."""
        view = self._whole_view(kind)
        errors: Array = np.full((self.m - 1, 2), np.inf)
        if view.inside.all() and self.data <= HIGHEST_DEGREE + 1:
            near = self.intervals[:, None] + np.arange(2)
            errors = estimate.whole_estimates(
                view, view.values, self.nodes, self.whole_weights, near
            )
        return Candidate(self._stencils(0, self.m, self.survey.centre, kind), errors)

    def up_to_tears(self, whole: Candidate) -> Candidate:
        """Rule out the single polynomial wherever the samples have left its chart on the way."""
        reached = self.survey.unbroken(self._whole_view(whole.stencils[0, 3]), *self._everyone)[0]
        return whole._replace(
            errors=np.where((reached[:-1] & reached[1:])[:, None], whole.errors, np.inf)
        )

    @cached_property
    def _runs(self) -> Array:
        """The number of jumps before each sample."""
        return np.searchsorted(self.jumps, np.arange(self.m))

    def _ladders(
        self, kind: int, origins: Array, members: Array, needed: int, wanted: Array
    ) -> Array:
        """Return the errors (i, k, 2) of the first 1 to k members, of which `needed` must fit."""
        survey, errors = self.survey, np.empty((*members.shape, 2))
        travelled = np.concatenate([[0], np.cumsum(np.minimum(self.steps, np.pi))])
        for part in batches(len(members), 4096 // members.shape[1]):
            mine, centres = members[part], origins[part]
            view = survey.view(survey.charts[kind], centres, mine, False)
            require_inside(survey, view, centres, mine[:, :needed])
            far = np.abs(travelled[mine] - travelled[centres, None]).max() >= np.pi / 2
            fits = survey.unbroken(view, centres, mine) if far else view.inside
            torn = np.asarray(~fits[:, 2:needed].all(axis=1))
            fits = fits & (self._runs[mine] == self._runs[mine[:, :1]])
            fits[:, :needed] = view.inside[:, :needed] | (kind == self.kinds[-1])
            usable = np.minimum(np.cumprod(fits, axis=1).sum(axis=1), wanted[part])
            near = np.broadcast_to(np.arange(2), (len(mine), 2))
            found = estimate.local_ladder(view, view.values, self.nodes, mine, usable, near).errors
            # A stencil that the user named may be torn. It is then no better than a constant.
            errors[part] = np.where(torn[:, None, None], np.maximum(found, found[:, :1]), found)
        return errors

    def fixed(self, size: int, kind: int) -> Candidate:
        """Return pieces through the `size` nearest samples."""
        members = stencils.nearest_first(self.nodes, self.intervals, min(size + 2, self.m))
        start = members[:, :size].min(axis=1)
        origins = stencils.central(self.nodes, start, start + size)
        errors = self._ladders(kind, origins, members, size, np.full(self.m, self.m))[:, size - 1]
        return Candidate(self._stencils(start, start + size, origins, kind), errors)

    def _grown(self, members: Array, wanted: Array, among: Array) -> tuple[list[Candidate], Array]:
        """Return the stencils of 3 or more `members`, and the errors of the first 1 and 2."""
        starts, stops = np.minimum.accumulate(members, 1), np.maximum.accumulate(members, 1) + 1
        lowest = members.min(axis=1, keepdims=True)
        used = np.cumsum(np.int64(1) << (members - lowest), axis=1) >> (starts - lowest)
        skipped = (np.int64(1) << (stops - starts)) - 1 - used
        ladders = np.full((len(self.kinds), *members.shape, 2), np.inf)
        for kind, ladder in enumerate(ladders):
            ladder[among] = self._ladders(kind, among, members[among], 2, wanted[among])
        grown = [
            Candidate(
                self._stencils(starts[:, k], stops[:, k], self.intervals, kind, skipped[:, k]),
                ladder[:, k],
            )
            for k in range(2, members.shape[1])
            for kind, ladder in enumerate(ladders)
        ]
        return grown, ladders[-1, :, :2]

    def local(self) -> tuple[list[Candidate], Candidate]:
        """Return the wider stencils around each interval, and the pairs of neighbours."""
        arguments = (
            self.nodes,
            self.intervals,
            min(estimate.WIDEST[self.survey.hermite], self.m),
            self._runs,
        )
        nearest, (spread, count) = (
            stencils.nearest_first(*arguments),
            stencils.spread_out(*arguments),
        )
        wanted = np.full(self.m - 1, nearest.shape[1])
        wanted[self.jumps] = count[self.jumps] = 2
        differs = (spread != nearest) & (np.arange(nearest.shape[1]) < count[:, None])
        first, pairs = self._grown(nearest, wanted, self.intervals)
        second, other_pairs = self._grown(spread, count, np.flatnonzero(differs.any(axis=1)))
        # Between two samples the last chart is the geodesic, which has no pole. Unless the curve
        # swings out between them, that is off by no more than half their distance.
        halves, errors = np.minimum(pairs, other_pairs).swapaxes(0, 1)
        table = self._stencils(self.intervals, self.intervals + 2, self.intervals, self.kinds[-1])
        errors[:, 0] = np.minimum(errors[:, 0], halves[:, 0])
        return first + second, Candidate(table, errors)

    def audited(self, candidate: Candidate) -> Candidate:
        """Correct the errors where the fitted weights are not the exact polynomial's."""
        survey, errors = self.survey, candidate.errors.copy()
        for first, last, start, stop, origin, kind, skipped in candidate.pieces().tolist():
            nodes, used = self.nodes[start:stop], used_samples(stop - start, skipped)
            whole = len(nodes) == self.m and origin == survey.centre and not skipped
            fit = self.whole_fit if whole else self.recipe.fit(nodes[:, None], survey.hermite, used)
            probes, exact = stencils.midpoints(self.nodes[first : last + 1]), None
            if len(fit.units) <= HIGHEST_DEGREE + 1:
                if whole:
                    weights = self.whole_weights[first:last, -1]
                else:
                    weights = stencils.exact_weights(nodes, probes, survey.hermite, used)
                if estimate.is_exact(fit, probes, weights):
                    continue
                exact = weights, errors[first:last, 1]
            if whole:
                view = self._whole_view(kind)
            else:
                view = survey.view(
                    survey.charts[kind], np.array([origin]), np.arange(start, stop)[None], False
                )
            found = estimate.audit(view, nodes, np.arange(first, last) - start, fit, exact)
            errors[first:last] = found[:, None]
        return Candidate(candidate.stencils, errors)
