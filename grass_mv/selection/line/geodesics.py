"""Join each two neighbouring samples by themselves: in the normal chart, by their geodesic.

    U(s) = exp_{Uⱼ}(t · log_{Uⱼ} Uⱼ₊₁),    t = (s − sⱼ) / (sⱼ₊₁ − sⱼ).

Each pair is judged by the next sample on either side, seen from the end that lies between them.
That needs no chart to reach further than one step, so samples on a geodesic show as such.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.piece import Frame
from grass_mv.polynomials.stencils import CROWDED
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.line.intervals import Line, Order
from grass_mv.selection.line.nested import Errors
from grass_mv.selection.search import Search


def geodesics(search: Search, frame: Frame) -> Candidate:
    """Return the pieces through two samples each."""
    line = search.line
    left = line.intervals
    ends = np.column_stack([left, left + 1])

    # Each interval is judged twice: looking back from its left end, and ahead from its right.
    thirds, can_judge = _third_samples(line, ends)
    members = np.column_stack([np.repeat(ends, 2, axis=0), thirds.ravel()])[:, : line.m]
    order = Order(members, wanted=2 + can_judge.ravel())
    errors = line.stencil_errors(frame, ends.ravel(), order, needed=2)

    can_judge &= np.isfinite(errors.likely[:, -1]).reshape(-1, 2)
    from_both_ends = [np.where(can_judge, kind[:, 1].reshape(-1, 2), np.nan) for kind in errors]
    likely, cautious = np.fmax.reduce(from_both_ends, axis=-1)

    # Unless the curve swings out between two samples, it is off by at most half their distance.
    half_step = errors.likely[::2, 0]
    likely = np.fmin(likely, half_step)
    cautious = np.where(np.isnan(cautious), half_step, cautious)

    references = left if frame.has_edge else line.shared_references(frame)
    frames = [frame.at(reference) for reference in references.tolist()]
    pairs = [range(site, site + 2) for site in left.tolist()]
    return line.candidate(frames, pairs, Errors(likely, cautious))


def with_geodesics_at_jumps(search: Search, candidate: Candidate) -> Candidate:
    """Return a candidate with the geodesic in each interval of a jump, where no formula holds."""
    at_jump = search.line.at_jump
    if not at_jump.any():
        return candidate
    return candidate.where(~at_jump, geodesics(search, *search.chart_for_pairs()))


def _third_samples(line: Line, ends: Array) -> tuple[Array, Array]:
    """Return the site beyond each of `ends` (intervals, 2), and whether it can judge the pair.

    Nodes that crowd an end are passed over. A site across a jump cannot judge.
    """
    nodes, clearance = line.nodes, CROWDED * line.widths
    before = np.searchsorted(nodes, nodes[ends[:, 0]] - clearance, side="right") - 1
    after = np.searchsorted(nodes, nodes[ends[:, 1]] + clearance)
    thirds = np.column_stack([before, after])

    # Where the line ends, the site beyond the interval's other end fills the place.
    exists = (thirds >= 0) & (thirds < line.m)
    fillers = (ends[:, ::-1] + [1, -1]) % line.m
    thirds = np.where(exists, thirds, fillers)

    is_on_same_side = line.jumps_before[thirds] == line.jumps_before[ends]
    return thirds, exists & is_on_same_side & ~line.at_jump[:, None]
