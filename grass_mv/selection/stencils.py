"""The polynomial candidates along one parameter: stencils of any width, and their estimates."""

from functools import cached_property

import numpy as np

from grass_mv.arrays import BATCH_BYTES, Array
from grass_mv.curves.piece import Frame, Piece, as_samples
from grass_mv.inputs.options import HIGHEST_DEGREE
from grass_mv.polynomials import stencils
from grass_mv.polynomials.recipes import Recipe
from grass_mv.selection.candidates import (
    LARGEST_SLACK,
    ROUNDING,
    Candidate,
    best_in_each_interval,
    first_good,
)
from grass_mv.selection.ladder import WIDEST, Errors, Ladder, climb, local_ladder, whole_ladder
from grass_mv.selection.survey import Survey, View

SHARED_TURN, WIDEST_TURN = 0.75, 1.3
"""The angle that the intervals in one chart should span, and the most that they may."""
SHORTEST_RUN, LONGEST_RUN = 7, 48
"""The intervals that share a patch. Fewer repeat too many samples, and more make a large table."""
WIDER_WITHOUT_EDGE = 4
"""The samples by which stencils may be wider in the smoothest basis, which no pole limits."""
FAR, WORTH_MANY_CHARTS = np.pi, 4.0
"""A path that no one chart holds, and what charts must then gain over the smoothest basis."""
HOST_RUN = 5
"""The intervals that share a chart on another manifold, where no distance counts as far."""


class Line:
    """Builds candidates for the intervals of one parameter."""

    def __init__(self, survey: Survey, recipe: Recipe, steps: Array, jumps: Array) -> None:
        """`steps` are the largest angles between consecutive sites, and `jumps` index them."""
        self.survey, self.recipe, self.steps = survey, recipe, steps
        self.nodes, self.intervals = survey.domain.sites[:, 0], survey.domain.edges[:-1]
        self.m, self.hermite = len(self.nodes), survey.hermite
        self.probes = stencils.midpoints(self.nodes)[self.intervals, None]
        self.widths = np.diff(self.nodes)[self.intervals]
        self.at_jump = np.isin(self.intervals, jumps)
        self._runs = np.searchsorted(
            jumps, np.arange(self.m)
        )  # The number of jumps before each site.

    def _candidate(
        self, frames: list[Frame], samples: list[range | tuple[int, ...]], errors: Errors
    ) -> Candidate:
        places = zip(self.intervals.tolist(), samples, frames, strict=True)
        pieces = [Piece(i, i + 1, used, frame, self.recipe) for i, used, frame in places]
        return Candidate(pieces, self.probes, *errors)

    @cached_property
    def whole_ladder(self) -> Ladder:
        """The last stencils on the way to the single polynomial."""
        return whole_ladder(self.nodes, self.intervals, self.hermite)

    def whole(self, frame: Frame, view: View, up_to_tears: bool = False) -> Candidate:
        """Return the exact polynomial through all samples."""
        count = len(self.intervals)
        errors = Errors(*np.full((2, count), np.inf))
        if view.inside.all() and self.m * (1 + self.hermite) <= HIGHEST_DEGREE + 1:
            ladder, ends = self.whole_ladder, self.intervals[:, None] + np.arange(2)
            usable = np.full(count, ladder.weights.shape[1])
            # Far more remote than on Chebyshev nodes, the last samples correct less than rounding.
            trusted = ladder.remoteness[:, -1] <= self.m
            if up_to_tears and self._may_tear(self.steps.sum()):
                sheets = np.cumsum(view.tears())
                trusted &= (sheets[ends] == sheets[frame.reference]).all(axis=1)
            found = climb(view, ladder, usable, ends, None, self.survey.unit)
            errors = Errors(*(np.where(trusted, x[:, -1], np.inf) for x in found))
        return self._candidate([frame] * count, [range(self.m)] * count, errors)

    def _may_tear(self, path: float) -> bool:
        return path >= np.pi / 2 or not self.survey.of_subspaces

    def ladders(
        self, frame: Frame, references: Array, members: Array, wanted: Array, needed: int = 0
    ) -> Errors:
        """Return the errors (i, k) of stencils through the first 1 to `wanted` of `members` (i, k).

        Each is fitted in the chart around its entry of `references`, which ascend. A stencil ends
        at a jump, and where the samples leave the chart, but has at least `needed` of them.
        """
        errors = Errors(*np.empty((2, *members.shape)))
        groups = np.flatnonzero(np.r_[True, np.diff(references) != 0])
        step = max(
            BATCH_BYTES
            // (
                self.survey.entry_bytes
                * members.shape[1]
                * np.diff(np.r_[groups, len(members)]).max()
            ),
            1,
        )
        for start, stop in zip(groups[::step], [*groups[step::step], len(members)], strict=True):
            part = slice(start, stop)
            found = self._ladders(frame, references[part], members[part], wanted[part], needed)
            errors.likely[part], errors.cautious[part] = found
        return errors

    def _ladders(
        self, frame: Frame, references: Array, members: Array, wanted: Array, needed: int
    ) -> Errors:
        survey = self.survey
        looked_at = np.where(np.arange(members.shape[1]) < wanted[:, None], members, members[:, :1])
        view, entries, longest_path = self._view(frame, references, looked_at)
        inside = view.inside[entries]
        if survey.strict and not inside[:, :needed].all():
            row, column = np.argwhere(~inside[:, :needed])[0]
            raise survey.outside(frame, references[row], members[row, column])
        sheets = np.cumsum(view.tears())[entries] if self._may_tear(longest_path) else 0 * entries
        unbroken = inside & (sheets == sheets[:, :1])
        fits = unbroken & (self._runs[members] == self._runs[members[:, :1]])
        fits[:, :needed] = inside[:, :needed] | (frame.chart is survey.charts[-1])
        usable = np.minimum(np.cumprod(fits, axis=1).sum(axis=1), wanted)
        errors = climb(
            view,
            local_ladder(self.nodes, members, self.hermite),
            usable,
            entries[:, :2],
            entries,
            survey.unit,
            bends_only=needed == 2 and members.shape[1] == 3,
        )
        # A stencil that the user named may be torn. It is then no better than a constant.
        torn = ~unbroken[:, 2:needed].all(axis=1, keepdims=True)
        return Errors(*(np.where(torn, np.maximum(x, x[:, :1]), x) for x in errors))

    def _view(self, frame: Frame, references: Array, members: Array) -> tuple[View, Array, float]:
        """Look once at the run of sites around each reference. Also return the members' entries."""
        distinct, starts, group = np.unique(references, return_index=True, return_inverse=True)
        lows = np.minimum(np.minimum.reduceat(members.min(axis=1), starts), distinct)
        highs = np.maximum(np.maximum.reduceat(members.max(axis=1), starts), distinct)
        sizes = highs - lows + 1
        shifts = np.cumsum(sizes) - sizes - lows
        sites = np.arange(sizes.sum()) - np.repeat(shifts, sizes)
        travelled = np.r_[0, np.cumsum(np.minimum(self.steps, np.pi))]
        longest = np.maximum(
            travelled[highs] - travelled[distinct], travelled[distinct] - travelled[lows]
        ).max()
        return (
            self.survey.view(frame, np.repeat(distinct, sizes), sites),
            members + shifts[group, None],
            longest,
        )

    def fixed(self, frame: Frame, size: int) -> Candidate:
        """Return pieces through the `size` nearest samples, each in a chart of its own."""
        members = stencils.nearest_first(self.nodes, self.intervals, min(size + 2, self.m))
        starts = members[:, :size].min(axis=1)
        references = stencils.central(self.nodes, starts, starts + size)
        if frame.factors is not None:
            references = self._shared_references(frame)
        errors = self.ladders(
            frame, references, members, np.full(len(members), members.shape[1]), size
        )
        samples: list[range | tuple[int, ...]] = [
            range(start, start + size) for start in starts.tolist()
        ]
        return self._candidate(
            [frame.at(x) for x in references.tolist()],
            samples,
            Errors(*(x[:, size - 1] for x in errors)),
        )

    def pairs(self, frame: Frame) -> Candidate:
        """Return pieces through two samples: in the normal chart, the geodesics.

        Each is judged by the next sample on either side, seen from the end between them. That needs
        no chart to reach further than one step, so samples on a geodesic show as such.
        """
        left, clear = self.intervals, stencils.CROWDED * self.widths
        before = np.searchsorted(self.nodes, self.nodes[left] - clear, side="right") - 1
        after = np.searchsorted(self.nodes, self.nodes[left + 1] + clear)
        # Two rows for each interval: one looks back from its left end, one ahead from its right.
        ends, thirds = np.column_stack([left, left + 1]), np.column_stack([before, after])
        exists = (thirds >= 0) & (thirds < self.m)
        thirds = np.where(exists, thirds, (ends[:, ::-1] + [1, -1]) % self.m)
        seen = exists & (self._runs[thirds] == self._runs[ends]) & ~self.at_jump[:, None]
        members = np.column_stack([np.repeat(ends, 2, axis=0), thirds.ravel()])[:, : self.m]
        errors = self.ladders(frame, ends.ravel(), members, 2 + seen.ravel(), needed=2)
        seen &= np.isfinite(errors.likely[:, -1]).reshape(-1, 2)
        likely, cautious = (
            np.fmax(*np.where(seen, x[:, 1].reshape(-1, 2), np.nan).T) for x in errors
        )
        # Unless the curve swings out between them, they are off by half their distance at most.
        half = errors.likely[::2, 0]
        found = Errors(np.fmin(likely, half), np.where(np.isnan(cautious), half, cautious))
        references = left if frame.factors is None else self._shared_references(frame)
        return self._candidate(
            [frame.at(x) for x in references.tolist()],
            [range(i, i + 2) for i in left.tolist()],
            found,
        )

    def _shared_references(self, frame: Frame) -> Array:
        """Cut the intervals into runs that share a chart, and return each one's reference."""
        if frame.anchors:  # Rows are chosen to suit a few samples only.
            return self.intervals
        costs = np.full(
            len(self.intervals), 1 / (LONGEST_RUN if self.survey.of_subspaces else HOST_RUN)
        )
        if self.survey.of_subspaces and frame.factors is None:
            steps = self.steps[self.intervals]
            costs = np.maximum(
                np.clip(steps / SHARED_TURN, costs, 1 / SHORTEST_RUN), steps / WIDEST_TURN
            )
        middles = np.cumsum(costs) - costs / 2
        runs = np.floor(middles * np.ceil(costs.sum() - stencils.TIE) / costs.sum()).astype(int)
        runs = runs * self.m + self._runs[self.intervals]
        first, last = np.searchsorted(runs, runs), np.searchsorted(runs, runs, side="right")
        return self.intervals[(first + last - 1) // 2] + ((last - first) % 2 == 0)

    def _orders(self, frame: Frame, places: Array) -> list[tuple[Array, Array]]:
        """Return the orders in which stencils grow: members (i, k), and how many are wanted."""
        widest = WIDEST[self.hermite] + (frame.factors is not None) * WIDER_WITHOUT_EDGE
        arguments = self.nodes, self.intervals[places], min(widest, self.m), self._runs
        nearest, (spread, count) = (
            stencils.nearest_first(*arguments),
            stencils.spread_out(*arguments),
        )
        differs = (spread != nearest) & (np.arange(nearest.shape[1]) < count[:, None])
        orders = [(nearest, np.full(len(nearest), nearest.shape[1])), (spread, count)]
        return orders[: 1 + differs.any()]

    def could_gain(self, frame: Frame, best: Candidate) -> bool:
        """Try a chart in a few intervals, to tell if it might beat the `best` so far."""
        # Where the subspace turns far, a chart is placed anew again and again, which slows each
        # query.
        turns_far = self.steps[self.intervals].sum() > FAR and best.likely.max() < np.inf
        gain, shares = (
            (WORTH_MANY_CHARTS, [0.5, 0.75]) if turns_far else (LARGEST_SLACK, [0.5, 0.75, 1])
        )
        ranked = np.argsort(np.where(self.at_jump, 0, best.likely))
        places = np.unique(ranked[np.round(np.multiply(shares, len(ranked) - 1)).astype(int)])
        places = places[best.likely[places] > ROUNDING / 10 * self.survey.unit]
        if not len(places):
            return False
        references = self._shared_references(frame)[places]
        found = [
            self.ladders(frame, references, *order).likely for order in self._orders(frame, places)
        ]
        return bool((gain * np.min(found, axis=(0, 2)) < best.likely[places]).any())

    def grown(self, frame: Frame) -> Candidate:
        """Return the best stencil of each interval, in charts that runs of intervals share."""
        references, places, found = (
            self._shared_references(frame),
            np.arange(len(self.intervals)),
            [],
        )
        frames = {x: frame.at(x) for x in set(references.tolist())}
        for members, wanted in self._orders(frame, places):
            errors = self.ladders(frame, references, members, wanted)
            levels = 1 + first_good(errors.likely[:, 1:].T, self.survey.unit)
            rows = zip(members.tolist(), levels.tolist(), strict=True)
            samples = [as_samples(sorted(row[: level + 1])) for row, level in rows]
            best = Errors(*(x[places, levels] for x in errors))
            found.append(self._candidate([frames[x] for x in references.tolist()], samples, best))
        return best_in_each_interval(found, self.survey.unit)
