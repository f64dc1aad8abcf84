"""Choose the stencil and chart of each interval along one parameter.

Every candidate, a local stencil or the single polynomial in any allowed chart, gets an error
estimate for each interval. The single polynomial is kept if it is about as good as the best of
them everywhere. Otherwise each interval takes its own best.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, batches
from grass_mv.errors import ChartError
from grass_mv.interpolation import estimate
from grass_mv.interpolation.options import HIGHEST_DEGREE, Options, label
from grass_mv.interpolation.plan import PIECE, Plan, Recipe
from grass_mv.interpolation.protocols import Survey, View
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import central, midpoints, nearest_first, nested_weights

ROUNDING = 2e-14
"""Estimates below this are all as good as each other."""
MARGIN = 1.2
"""A later candidate, which is slower to evaluate, must be this much better than an earlier one."""
STABLE = 10.0
"""The largest Lebesgue constant of a polynomial that is accepted without a search."""
CHEAP_DATA = 128
"""Up to this many data, the single polynomial is tried first. Beyond, only if there is room to gain."""


class Candidate(NamedTuple):
    """One way to cover every interval."""

    stencils: Array
    """(start, stop, origin, chart) for each interval."""
    estimates: Array


def require_inside(survey: Survey, view: View, origins: Array, members: Array) -> None:
    """Raise `ChartError` for the first of `members` (b, j ≤ k) that the only chart does not hold."""
    if survey.strict:
        for row, column in np.argwhere(~view.inside[:, : members.shape[1]])[:1]:
            chart, order = survey.charts[0], survey.nodes.order
            remedy = getattr(chart, "remedy", "use a smaller stencil or another chart.")
            raise ChartError(
                f'points[{order[members[row, column]]}] is outside the "{label(chart)}" chart '
                f"around points[{order[origins[row]]}]: {remedy}"
            )


def first_good(estimates: Array) -> Array:
    """Return the first candidate (axis 0) that is within `MARGIN` of the best."""
    return np.argmax(estimates <= np.maximum(MARGIN * estimates.min(axis=0), ROUNDING / 4), axis=0)


def _best_of(candidates: list[Candidate]) -> Candidate:
    """Let each interval take its own best."""
    stencils, estimates = (np.array(field) for field in zip(*candidates, strict=True))
    choice = first_good(estimates), np.arange(estimates.shape[1])
    return Candidate(stencils[choice], estimates[choice])


class Chooser:
    """The candidates for one set of samples."""

    def __init__(self, survey: Survey, options: Options, recipe: Recipe, jumps: Array) -> None:
        self.survey, self.options, self.recipe, self.jumps = survey, options, recipe, jumps
        self.nodes = survey.nodes.values[:, 0]
        self.m, self.data = len(self.nodes), len(self.nodes) * (1 + survey.hermite)
        self.intervals = np.arange(self.m - 1)
        self._views: dict[int, View] = {}

    def _stencils(self, start: Any, stop: Any, origin: Any, chart: int) -> Array:
        table = np.empty((self.m - 1, 4), int)
        table[:, 0], table[:, 1], table[:, 2], table[:, 3] = start, stop, origin, chart
        return table

    @cached_property
    def _whole_weights(self) -> Array:
        return estimate.whole_ladder(self.nodes, self.survey.hermite)

    @cached_property
    def whole_fit(self) -> Scaled:
        """The weights of the single polynomial."""
        return self.recipe.fit(self.survey.nodes.values, self.survey.hermite)

    def _whole_view(self, kind: int) -> View:
        if kind not in self._views:
            survey, members = self.survey, np.arange(self.m)[None]
            self._views[kind] = survey.view(
                survey.charts[kind], np.array([survey.centre]), members, True
            )
        return self._views[kind]

    def whole(self, kind: int) -> Candidate:
        """Return the exact polynomial through all samples."""
        view, estimates = self._whole_view(kind), np.full(self.m - 1, np.inf)
        if view.inside.all() and self.data <= HIGHEST_DEGREE + 1:
            near = self.intervals[:, None] + np.arange(2)
            estimates = estimate.whole_estimates(
                view, view.values, self.nodes, self._whole_weights, near
            )
        return Candidate(self._stencils(0, self.m, self.survey.centre, kind), estimates)

    def _best_whole(self, wholes: list[Candidate]) -> Candidate:
        estimates = np.array([whole.estimates.max() for whole in wholes])
        # The last chart is the one that holds most, so it stands in when none holds all.
        return wholes[first_good(estimates) if np.isfinite(estimates).any() else -1]

    def _ladders(
        self, kind: int, origins: Array, members: Array, needed: int, runs: Array
    ) -> Array:
        """Return the estimates (i, k) of the first 1 to k members, of which `needed` must fit."""
        survey, estimates = self.survey, np.empty(members.shape)
        for part in batches(len(members), 4096 // members.shape[1]):
            mine = members[part]
            view = survey.view(survey.charts[kind], origins[part], mine, False)
            require_inside(survey, view, origins[part], mine[:, :needed])
            fits = view.inside & (runs[mine] == runs[mine[:, :1]])
            if kind == len(survey.charts) - 1:
                fits[:, :needed] = True
            fits[:, :needed] |= view.inside[:, :needed]
            usable = np.cumprod(fits, axis=1).sum(axis=1)
            near = np.broadcast_to(np.arange(2), (len(mine), 2))
            estimates[part] = estimate.local_ladder(
                view, view.values, self.nodes, mine, usable, near
            ).estimates
        return estimates

    def _runs(self) -> Array:
        """Label each sample with the number of jumps before it."""
        return np.searchsorted(self.jumps, np.arange(self.m))

    def _with_fallback(self, candidates: list[Candidate]) -> Candidate:
        """Return the best of each interval; the last candidate where nothing has an estimate."""
        best = _best_of(candidates)
        hopeless = np.isinf(best.estimates)
        best.stencils[hopeless] = candidates[-1].stencils[hopeless]
        return best

    def fixed(self, size: int) -> Candidate:
        """Return pieces through the `size` nearest samples, each in its best chart."""
        members = nearest_first(self.nodes, self.intervals, min(size + 2, self.m))
        start = members[:, :size].min(axis=1)
        origins = central(self.nodes, start, start + size)
        return self._with_fallback(
            [
                Candidate(
                    self._stencils(start, start + size, origins, kind),
                    self._ladders(kind, origins, members, size, self._runs())[:, size - 1],
                )
                for kind in range(len(self.survey.charts))
            ]
        )

    def local(self) -> tuple[Candidate, Array]:
        """Return the best local stencil of each interval, and the estimates of the geodesics."""
        runs, kinds = self._runs(), range(len(self.survey.charts))
        members = nearest_first(
            self.nodes, self.intervals, min(estimate.WIDEST[self.survey.hermite], self.m), runs
        )
        starts = np.minimum.accumulate(members, axis=1)
        ladders = [self._ladders(kind, self.intervals, members, 2, runs) for kind in kinds]
        for ladder in ladders:
            ladder[self.jumps, 2:] = np.inf
        candidates = [
            Candidate(
                self._stencils(
                    starts[:, level], starts[:, level] + level + 1, self.intervals, kind
                ),
                ladders[kind][:, level],
            )
            for level in range(1, members.shape[1])
            for kind in kinds
            # Between two samples, the geodesic is the shortest way and has no pole.
            if level > 1 or kind == kinds[-1]
        ]
        return _best_of(candidates), ladders[-1][:, 1]

    def _median(self, estimates: Array) -> float:
        """Return the median over the domain, not over the intervals."""
        order = np.argsort(estimates)
        covered = np.cumsum(np.diff(self.nodes)[order])
        return float(estimates[order[np.searchsorted(covered, covered[-1] / 2)]])

    def _plainly_sound(self, whole: Candidate, steps: Array) -> bool:
        """Tell a stable polynomial that has converged far beyond what geodesics can reach."""
        worst = whole.estimates.max()
        if not worst < 1e-4:
            return False
        lebesgue = np.abs(self._whole_weights[:, -1, :: 1 + self.survey.hermite]).sum(axis=1).max()
        return bool(
            lebesgue <= STABLE and worst <= max(1e-3 * self._median(steps) ** 2, 5 * ROUNDING)
        )

    def automatic(self, steps: Array) -> Candidate:
        """Return the single polynomial where it is sound, and the best pieces elsewhere."""
        kinds = range(len(self.survey.charts))
        wholes, possible = (
            [],
            not len(self.jumps) and 2 < self.m and self.data <= HIGHEST_DEGREE + 1,
        )
        if possible and self.data <= CHEAP_DATA:
            wholes = [self.whole(0)]
            if wholes[0].estimates.max() > ROUNDING:
                wholes += [self.whole(kind) for kind in kinds[1:]]
            if self._plainly_sound(self._best_whole(wholes), steps):
                return self._best_whole(wholes)
        local, geodesics = self.local()
        if possible and not wholes and local.estimates.max() > 10 * ROUNDING:
            wholes = [self.whole(kind) for kind in kinds]
        if not wholes:
            return local
        whole, best = self._best_whole(wholes), _best_of([local, *wholes])
        typical = self._median(whole.estimates)
        if (
            whole.estimates.max() <= max(2 * best.estimates.max(), ROUNDING)
            and whole.estimates.max() <= MARGIN * geodesics.max()
            and typical
            <= max(
                min(10 * self._median(best.estimates), MARGIN * self._median(geodesics)), ROUNDING
            )
        ):
            return whole
        return best

    def single(self) -> Candidate:
        """Return the one polynomial that the user asked for, in its best chart."""
        survey = self.survey
        require_inside(
            survey, self._whole_view(0), np.array([survey.centre]), np.arange(self.m)[None]
        )
        kinds = [k for k in range(len(survey.charts)) if self._whole_view(k).inside.all()]
        return self._best_whole(
            [self.audited(self.whole(k)) for k in kinds or [len(survey.charts) - 1]]
        )

    def audited(self, candidate: Candidate) -> Candidate:
        """Correct the estimates where the fitted weights are not the exact polynomial's."""
        survey, estimates = self.survey, candidate.estimates.copy()
        for first, last, start, stop, origin, kind in _merge(candidate.stencils).tolist():
            nodes, whole = (
                self.nodes[start:stop],
                stop - start == self.m and origin == survey.centre,
            )
            probes = midpoints(self.nodes[first : last + 1])
            fit = (
                self.whole_fit
                if stop - start == self.m
                else self.recipe.fit(nodes[:, None], survey.hermite)
            )
            exact = None
            if len(fit.units) <= HIGHEST_DEGREE + 1:
                with np.errstate(all="ignore"):
                    if whole:
                        weights = self._whole_weights[first:last, -1]
                    else:
                        weights = nested_weights(
                            nodes[None], probes, np.zeros((len(probes), 0), int), survey.hermite
                        )[:, 0]
                    if estimate.is_exact(fit.values(probes[:, None]), weights, fit.units):
                        continue
                exact = weights, estimates[first:last]
            if whole:
                view = self._whole_view(kind)
            else:
                view = survey.view(
                    survey.charts[kind], np.array([origin]), np.arange(start, stop)[None], False
                )
            estimates[first:last] = estimate.audit(
                view, nodes, np.arange(first, last) - start, fit, exact
            )
        return Candidate(candidate.stencils, estimates)


def _merge(stencils: Array) -> Array:
    """Join consecutive intervals that have the same stencil and chart into pieces."""
    edges = np.flatnonzero(np.r_[True, (stencils[1:] != stencils[:-1]).any(axis=1), True])
    table = np.column_stack([edges[:-1], edges[1:], stencils[edges[:-1]]])
    return np.ascontiguousarray(table, "<i8").view(PIECE)[:, 0]


def plan_line(survey: Survey, options: Options, angles: Array, jumps: Array) -> Plan:
    """Choose the pieces along one parameter, within what the user has named."""
    polynomial = options.polynomial or ("cv+a" if survey.hermite else "v+a")
    settings = {"kernel": "cubic"} if polynomial == "rbf" else {}
    chooser = Chooser(survey, options, Recipe(polynomial, options.degree, settings), jumps)
    if options.stencil == chooser.m:
        stencils, estimates = chooser.single()
    elif options.stencil is not None:
        stencils, estimates = chooser.audited(chooser.fixed(options.stencil))
    else:
        stencils, estimates = chooser.audited(chooser.automatic(angles[:, 0]))
    # Anywhere in its interval, a jump may be on either side.
    estimates[jumps] = np.maximum(
        estimates[jumps], np.sqrt(2 * np.mean(np.minimum(angles[jumps], 1) ** 2, axis=1))
    )
    if chooser.data == 2:
        estimates[:] = np.nan
    pieces, worst = _merge(stencils), int(np.argmax(estimates))
    weights = chooser.whole_fit if len(pieces) == 1 else None
    region = survey.nodes.values[worst : worst + 2]
    return Plan(pieces, survey.charts, chooser.recipe, estimates, region, jumps, weights)
