"""The polynomial candidates along one parameter: stencils of any width, and their estimates."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.curves.piece import Frame, Piece, Stencil, as_samples
from grass_mv.inputs.options import HIGHEST_DEGREE
from grass_mv.polynomials import stencils
from grass_mv.polynomials.recipes import Recipe
from grass_mv.samples.survey import Survey, View
from grass_mv.selection.candidates import (
    LARGEST_SLACK,
    NEGLIGIBLE,
    Candidate,
    best_in_each_interval,
    first_good,
)
from grass_mv.selection.ladder import WIDEST, Errors, Ladder, climb, local_ladder, whole_ladder

SHARED_TURN, WIDEST_TURN = 0.75, 1.3
"""The angle that the intervals in one chart should span, and the most that they may."""
SHORTEST_RUN, LONGEST_RUN = 7, 48
"""The intervals that share a patch. Fewer repeat too many samples, and more make a large table."""
WIDER_WITHOUT_EDGE = 4
"""The samples by which stencils may be wider in the smoothest basis, which no pole limits."""
FAR, WORTH_MANY_CHARTS = np.pi, 4.0
"""A path that no one chart holds, and what charts must then gain over the smoothest basis."""
TRIAL_RANKS = 0.5, 0.75, 1.0
"""A chart is tried in the intervals at these quantiles of the error so far."""
HOST_RUN = 5
"""The intervals that share a chart on another manifold, where no distance counts as far."""


class Order(NamedTuple):
    """The way in which the stencils of some intervals grow."""

    members: Array
    """Shape (intervals, k): first the two ends, then the sites that are added one by one."""
    wanted: Array
    """How many of each row count. The rest only fill it up."""

    @classmethod
    def full(cls, members: Array) -> "Order":
        """Return the order in which all `members` count."""
        return cls(members, np.full(len(members), members.shape[1]))


class Line:
    """Builds candidates for the intervals of one parameter.

    `whole`, `fixed`, `pairs` and `grown` each give one kind. All but the first take their errors
    from `ladders`. An interval is known by the site at its left end.
    """

    def __init__(self, survey: Survey, recipe: Recipe, steps: Array, jumps: Array) -> None:
        """`steps` are the largest angles between consecutive sites, and `jumps` index them."""
        self.survey, self.recipe, self.steps = survey, recipe, steps
        self.nodes, self.intervals = survey.domain.sites[:, 0], survey.domain.edges[:-1]
        self.m, self.hermite = len(self.nodes), survey.hermite
        self.probes = stencils.midpoints(self.nodes)[self.intervals, None]
        self.widths = np.diff(self.nodes)[self.intervals]
        self.at_jump = np.isin(self.intervals, jumps)
        self._jumps_before = np.searchsorted(jumps, np.arange(self.m))

    def _candidate(
        self, frames: list[Frame], samples: Sequence[Stencil], errors: Errors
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
            found = climb(view, ladder, usable, ends, None, self.survey.point_size)
            errors = Errors(*(np.where(trusted, x[:, -1], np.inf) for x in found))
        return self._candidate([frame] * count, [range(self.m)] * count, errors)

    def _may_tear(self, path: float) -> bool:
        return path >= np.pi / 2 or not self.survey.of_subspaces

    def ladders(self, frame: Frame, references: Array, order: Order, needed: int = 0) -> Errors:
        """Return the errors (i, k) of the stencils through the first 1 to k members of `order`.

        Each is fitted in the chart around its entry of `references`, which ascend. A stencil ends
        at a jump, and where the samples leave the chart, but has at least `needed` of them.
        """
        errors = Errors(*np.empty((2, *order.members.shape)))
        # Rows with one reference share their entries, so a batch does not part them.
        edges = np.flatnonzero(np.r_[True, np.diff(references) != 0, True])
        most_entries = np.diff(edges).max() * order.members.shape[1]
        for groups in sized_batches(len(edges) - 1, most_entries * self.survey.entry_bytes):
            rows = slice(edges[groups.start], edges[groups.stop])
            mine = Order(order.members[rows], order.wanted[rows])
            found = self._ladders(frame, references[rows], mine, needed)
            errors.likely[rows], errors.cautious[rows] = found
        return errors

    def _ladders(self, frame: Frame, references: Array, order: Order, needed: int) -> Errors:
        survey, (members, wanted) = self.survey, order
        looked_at = np.where(np.arange(members.shape[1]) < wanted[:, None], members, members[:, :1])
        view, entries, longest_path = self._view(frame, references, looked_at)
        inside = view.inside[entries]
        if survey.strict and not inside[:, :needed].all():
            row, column = np.argwhere(~inside[:, :needed])[0]
            raise survey.outside(frame, references[row], members[row, column])
        sheets = np.cumsum(view.tears())[entries] if self._may_tear(longest_path) else 0 * entries
        unbroken = inside & (sheets == sheets[:, :1])
        fits = unbroken & (self._jumps_before[members] == self._jumps_before[members[:, :1]])
        fits[:, :needed] = inside[:, :needed] | (frame.chart is survey.charts[-1])
        usable = np.minimum(np.cumprod(fits, axis=1).sum(axis=1), wanted)
        ladder = local_ladder(self.nodes, members, self.hermite)
        is_pair = needed == 2 and members.shape[1] == 3
        errors = climb(view, ladder, usable, entries[:, :2], entries, survey.point_size, is_pair)
        # A stencil that the user named may be torn. It is then no better than a constant.
        torn = ~unbroken[:, 2:needed].all(axis=1, keepdims=True)
        return Errors(*(np.where(torn, np.maximum(x, x[:, :1]), x) for x in errors))

    def _view(self, frame: Frame, references: Array, members: Array) -> tuple[View, Array, float]:
        """Look once at the run of sites around each reference.

        Also return the members' entries in that view, and the longest path from a reference.
        """
        distinct, starts, group = np.unique(references, return_index=True, return_inverse=True)
        lows = np.minimum(np.minimum.reduceat(members.min(axis=1), starts), distinct)
        highs = np.maximum(np.maximum.reduceat(members.max(axis=1), starts), distinct)
        sizes = highs - lows + 1
        shifts = np.cumsum(sizes) - sizes - lows
        sites = np.arange(sizes.sum()) - np.repeat(shifts, sizes)
        travelled = np.r_[0, np.cumsum(np.minimum(self.steps, np.pi))]
        longest = np.abs(travelled[[lows, highs]] - travelled[distinct]).max()
        view = self.survey.view(frame, np.repeat(distinct, sizes), sites)
        return view, members + shifts[group, None], longest

    def fixed(self, frame: Frame, size: int) -> Candidate:
        """Return pieces through the `size` nearest samples, each in a chart of its own."""
        members = stencils.nearest_first(self.nodes, self.intervals, min(size + 2, self.m))
        starts = members[:, :size].min(axis=1)
        references = stencils.central(self.nodes, starts, starts + size)
        if frame.factors is not None:
            references = self._shared_references(frame)
        errors = self.ladders(frame, references, Order.full(members), needed=size)
        frames = [frame.at(x) for x in references.tolist()]
        samples = [range(start, start + size) for start in starts.tolist()]
        return self._candidate(frames, samples, Errors(*(x[:, size - 1] for x in errors)))

    def pairs(self, frame: Frame) -> Candidate:
        """Return pieces through two samples: in the normal chart, the geodesics.

        Each is judged by the next sample on either side, seen from the end between them. That needs
        no chart to reach further than one step, so samples on a geodesic show as such.
        """
        # Two rows for each interval: one looks back from its left end, one ahead from its right.
        left = self.intervals
        ends = np.column_stack([left, left + 1])
        thirds, seen = self._third_samples(ends)
        members = np.column_stack([np.repeat(ends, 2, axis=0), thirds.ravel()])[:, : self.m]
        errors = self.ladders(frame, ends.ravel(), Order(members, 2 + seen.ravel()), needed=2)
        seen &= np.isfinite(errors.likely[:, -1]).reshape(-1, 2)
        from_both_ends = [np.where(seen, x[:, 1].reshape(-1, 2), np.nan) for x in errors]
        likely, cautious = np.fmax.reduce(from_both_ends, axis=-1)
        # Unless the curve swings out between them, they are off by half their distance at most.
        half = errors.likely[::2, 0]
        found = Errors(np.fmin(likely, half), np.where(np.isnan(cautious), half, cautious))
        references = left if frame.factors is None else self._shared_references(frame)
        frames = [frame.at(x) for x in references.tolist()]
        return self._candidate(frames, [range(i, i + 2) for i in left.tolist()], found)

    def _third_samples(self, ends: Array) -> tuple[Array, Array]:
        """Return the site beyond each of `ends` (intervals, 2), and whether it can judge the pair.

        Crowded nodes are passed over. It cannot judge across a jump, or if it is only a filler.
        """
        clear = stencils.CROWDED * self.widths
        before = np.searchsorted(self.nodes, self.nodes[ends[:, 0]] - clear, side="right") - 1
        after = np.searchsorted(self.nodes, self.nodes[ends[:, 1]] + clear)
        thirds = np.column_stack([before, after])
        exists = (thirds >= 0) & (thirds < self.m)
        fillers = (ends[:, ::-1] + [1, -1]) % self.m  # The site beyond the other end.
        thirds = np.where(exists, thirds, fillers)
        same_side = self._jumps_before[thirds] == self._jumps_before[ends]
        return thirds, exists & same_side & ~self.at_jump[:, None]

    def _shared_references(self, frame: Frame) -> Array:
        """Cut the intervals into runs that share a chart, and return each one's reference."""
        if frame.anchors:  # Rows are chosen to suit a few samples only.
            return self.intervals
        # An interval's cost is the share of one run that it takes up.
        longest = LONGEST_RUN if self.survey.of_subspaces else HOST_RUN
        costs = np.full(len(self.intervals), 1 / longest)
        if self.survey.of_subspaces and frame.factors is None:
            steps = self.steps[self.intervals]
            costs = np.clip(steps / SHARED_TURN, costs, 1 / SHORTEST_RUN)
            costs = np.maximum(costs, steps / WIDEST_TURN)
        middles = np.cumsum(costs) - costs / 2
        runs = np.floor(middles * np.ceil(costs.sum() - stencils.TIE) / costs.sum()).astype(int)
        runs = runs * self.m + self._jumps_before[self.intervals]
        first, last = np.searchsorted(runs, runs), np.searchsorted(runs, runs, side="right")
        return self.intervals[(first + last - 1) // 2] + ((last - first) % 2 == 0)

    def _orders(self, frame: Frame, places: Array) -> list[Order]:
        """Return how the stencils of some intervals grow: nearest first and, if unlike, spread."""
        widest = WIDEST[self.hermite] + (frame.factors is not None) * WIDER_WITHOUT_EDGE
        intervals, size, sides = self.intervals[places], min(widest, self.m), self._jumps_before
        nearest = Order.full(stencils.nearest_first(self.nodes, intervals, size, sides))
        spread = Order(*stencils.spread_out(self.nodes, intervals, size, sides))
        differs = (spread.members != nearest.members) & (np.arange(size) < spread.wanted[:, None])
        return [nearest, spread] if differs.any() else [nearest]

    def could_gain(self, frame: Frame, best: Candidate) -> bool:
        """Try a chart in a few intervals, to tell if it might beat the `best` so far."""
        gain, shares = LARGEST_SLACK, np.array(TRIAL_RANKS)
        if self.steps[self.intervals].sum() > FAR and best.likely.max() < np.inf:
            # Many charts slow every query, which the worst interval alone cannot justify.
            gain, shares = WORTH_MANY_CHARTS, shares[shares < 1]
        ranked = np.argsort(np.where(self.at_jump, 0, best.likely))
        places = np.unique(ranked[np.round(shares * (len(ranked) - 1)).astype(int)])
        places = places[best.likely[places] > NEGLIGIBLE * self.survey.point_size]
        if not len(places):
            return False
        references, orders = self._shared_references(frame)[places], self._orders(frame, places)
        found = [self.ladders(frame, references, order).likely for order in orders]
        return bool((gain * np.min(found, axis=(0, 2)) < best.likely[places]).any())

    def grown(self, frame: Frame) -> Candidate:
        """Return the best stencil of each interval, in charts that runs of intervals share."""
        references, places = self._shared_references(frame), np.arange(len(self.intervals))
        frames, found = [frame.at(x) for x in references.tolist()], []
        for order in self._orders(frame, places):
            errors = self.ladders(frame, references, order)
            levels = 1 + first_good(errors.likely[:, 1:].T, self.survey.point_size)
            rows = zip(order.members.tolist(), levels.tolist(), strict=True)
            samples = [as_samples(sorted(row[: level + 1])) for row, level in rows]
            best = Errors(*(x[places, levels] for x in errors))
            found.append(self._candidate(frames, samples, best))
        return best_in_each_interval(found, self.survey.point_size)
