"""The intervals of one parameter, and the errors of stencils that grow from them.

An interval is known by the site at its left end. A stencil starts with the two ends of its
interval, and takes one more sample at a time. It stops before a sample that lies across a jump,
outside the chart, or on a path that has crossed the chart's edge. `nested` estimates the error of
each size on the way.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.caching import cached_property
from grass_mv.coordinates.protocol import Chart, SpanChart
from grass_mv.curves.piece import Frame, Piece, Stencil
from grass_mv.polynomials.recipes import Recipe
from grass_mv.polynomials.stencils import TIE, midpoints
from grass_mv.samples.samples import Survey, View
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.line.nested import (
    Errors,
    NestedStencils,
    last_stencils,
    nested_errors,
    nested_stencils,
)

SHARED_TURN = 0.75
"""The intervals that share a chart should span this angle, over which a chart distorts little."""
WIDEST_TURN = 1.3
"""The intervals that share a chart never span more than this angle, to stay clear of its edge."""
SHORTEST_RUN = 7
"""A chart should serve this many intervals, or the charts would repeat too many samples."""
LONGEST_RUN = 48
"""A chart serves at most this many intervals, or its table of inner products would be large."""
HOST_RUN = 5
"""A chart of another manifold serves this many intervals, since no distance there counts as far."""


class Order(NamedTuple):
    """The way in which the stencils of some intervals grow."""

    members: Array
    """Each row (intervals, k) has the two ends first, then the sites that are added one by one."""
    wanted: Array
    """This many members of each row count. The others only fill the row up."""

    @classmethod
    def full(cls, members: Array) -> "Order":
        """Return the order in which all `members` count."""
        return cls(members, np.full(len(members), members.shape[1]))


class Line:
    """What all methods along one parameter share.

    Parameters
    ----------
    survey
    recipe
        The weights of every piece.
    angles : (m − 1, p)
        The principal angles between consecutive sites, the largest first.
    jumps
        The intervals across which the samples are discontinuous.
    last_chart
        The chart that must serve where no other one does.
    is_strict
        Whether that is the only chart, so that a sample outside it is an error.
    places : (count, 1), optional
        Only the intervals around these places are looked at. Default: all.
    """

    def __init__(
        self,
        survey: Survey,
        recipe: Recipe,
        angles: Array,
        jumps: Array,
        last_chart: Chart | SpanChart,
        is_strict: bool,
        places: Array | None = None,
    ) -> None:
        self.survey = survey
        self.recipe = recipe
        self.hermite = survey.hermite
        self.nodes = survey.domain.sites[:, 0]
        self.m = len(self.nodes)
        self.intervals = survey.domain.edges[:-1]
        if places is not None:
            self.intervals = np.unique(np.searchsorted(self.nodes[1:-1], places[:, 0]))
        self.probes = midpoints(self.nodes)[self.intervals, None]
        self.widths = np.diff(self.nodes)[self.intervals]
        self.angles = angles
        self.steps = angles[:, 0]
        self.at_jump = np.isin(self.intervals, jumps)
        self.jumps_before = np.searchsorted(jumps, np.arange(self.m))
        """Two sites with the same count of jumps before them have no jump between them."""
        self._last_chart = last_chart
        self._is_strict = is_strict

    def candidate(
        self, frames: list[Frame], samples: Sequence[Stencil], errors: Errors
    ) -> Candidate:
        """Return the candidate that has one frame and one stencil for each interval."""
        rows = zip(self.intervals.tolist(), samples, frames, strict=True)
        pieces = [Piece(left, left + 1, used, frame, self.recipe) for left, used, frame in rows]
        return Candidate(pieces, self.probes, errors.likely, errors.cautious)

    @cached_property
    def last_stencils(self) -> NestedStencils:
        """The last stencils on the way to the polynomial through all samples."""
        return last_stencils(self.nodes, self.intervals, self.hermite)

    def may_cross_edge(self, path: float) -> bool:
        """Tell whether a path of this length from a reference can reach the edge of its chart."""
        return path >= np.pi / 2 or not self.survey.of_subspaces

    def shared_references(self, frame: Frame) -> Array:
        """Cut the intervals into runs that share a chart, and return each interval's reference."""
        if frame.anchors:  # The rows of such a chart suit a few samples only.
            return self.intervals

        # The cost of an interval is the share of one run that it takes up.
        intervals = self.survey.domain.edges[:-1]
        longest = LONGEST_RUN if self.survey.has_cheap_charts else HOST_RUN
        costs = np.full(len(intervals), 1 / longest)
        if self.survey.of_subspaces and frame.has_edge:
            steps = self.steps[intervals]
            costs = np.clip(steps / SHARED_TURN, costs, 1 / SHORTEST_RUN)
            costs = np.maximum(costs, steps / WIDEST_TURN)

        # All runs get the same cost, and a jump starts a new run.
        count = np.ceil(costs.sum() - TIE)
        middles = np.cumsum(costs) - costs / 2
        runs = np.floor(middles * count / costs.sum()).astype(int)
        runs = runs * self.m + self.jumps_before[intervals]

        first = np.searchsorted(runs, runs)
        stop = np.searchsorted(runs, runs, side="right")
        middle_is_a_site = (stop - first) % 2 == 0
        references = intervals[(first + stop - 1) // 2] + middle_is_a_site
        return references[self.intervals - intervals[0]]

    def stencil_errors(
        self, frame: Frame, references: Array, order: Order, needed: int = 0
    ) -> Errors:
        """Return the errors (i, k) of the stencils through the first 1 to k members of `order`.

        Each row is fitted in the chart around its entry of `references`, which ascend. Its first
        `needed` members are used even across a jump or the chart's edge.
        """
        errors = Errors(*np.empty((2, *order.members.shape)))
        # Rows with the same reference share their view, so a batch does not part them.
        starts = np.flatnonzero(np.r_[True, np.diff(references) != 0, True])
        most_entries = np.diff(starts).max() * order.members.shape[1]
        for groups in sized_batches(len(starts) - 1, most_entries * self.survey.entry_bytes):
            rows = slice(starts[groups.start], starts[groups.stop])
            batch = Order(order.members[rows], order.wanted[rows])
            found = self._batch_errors(frame, references[rows], batch, needed)
            errors.likely[rows], errors.cautious[rows] = found
        return errors

    def _batch_errors(self, frame: Frame, references: Array, order: Order, needed: int) -> Errors:
        members, wanted = order
        is_wanted = np.arange(members.shape[1]) < wanted[:, None]
        looked_at = np.where(is_wanted, members, members[:, :1])
        view, entries, longest_path = self._view(frame, references, looked_at)

        inside = view.inside[entries]
        if self._is_strict and not inside[:, :needed].all():
            row, column = np.argwhere(~inside[:, :needed])[0]
            raise self.survey.outside(frame, references[row], members[row, column])
        in_chart = inside
        if self.may_cross_edge(longest_path):
            crossings = np.cumsum(view.edge_crossings())[entries]
            in_chart = inside & (crossings == crossings[:, :1])

        is_allowed = in_chart & (self.jumps_before[members] == self.jumps_before[members[:, :1]])
        is_allowed[:, :needed] = inside[:, :needed] | (frame.chart is self._last_chart)
        usable = np.minimum(np.cumprod(is_allowed, axis=1).sum(axis=1), wanted)

        stencils = nested_stencils(self.nodes, members, self.hermite)
        is_pair = needed == 2 and members.shape[1] == 3
        errors = nested_errors(view, stencils, usable, entries[:, :2], entries, bends_only=is_pair)
        # A stencil that the user named may cross the edge. It is then no better than a constant.
        crosses = ~in_chart[:, 2:needed].all(axis=1, keepdims=True)
        return Errors(*(np.where(crosses, np.maximum(x, x[:, :1]), x) for x in errors))

    def _view(self, frame: Frame, references: Array, members: Array) -> tuple[View, Array, float]:
        """Look once at the run of sites around each reference.

        Also return the members' entries in that view, and the longest path from a reference.
        """
        distinct, starts, group = np.unique(references, return_index=True, return_inverse=True)
        lows = np.minimum(np.minimum.reduceat(members.min(axis=1), starts), distinct)
        highs = np.maximum(np.maximum.reduceat(members.max(axis=1), starts), distinct)

        # The runs follow each other in the view. A site's entry is the site plus its run's shift.
        sizes = highs - lows + 1
        shifts = np.cumsum(sizes) - sizes - lows
        sites = np.arange(sizes.sum()) - np.repeat(shifts, sizes)
        view = self.survey.view(frame, np.repeat(distinct, sizes), sites)

        travelled = np.r_[0, np.cumsum(np.minimum(self.steps, np.pi))]
        longest = np.abs(travelled[[lows, highs]] - travelled[distinct]).max()
        return view, members + shifts[group, None], longest
