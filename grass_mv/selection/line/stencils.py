"""Local polynomials along one parameter: each interval interpolates a few samples near it.

    Y(s) = Σⱼ ℓⱼ(s) Uⱼ Pⱼ  on [sᵢ, sᵢ₊₁],    where j runs over the *stencil* of that interval.

A stencil grows from the two ends of its interval, one sample at a time, and `nested` estimates the
error of each size. The interval takes the smallest stencil that is within `MARGIN` of the best. So
stencils are wide where the samples are smooth, and narrow near a kink or under noise.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.piece import Frame, as_samples
from grass_mv.polynomials.stencils import central, nearest_first, spread_out
from grass_mv.selection.candidates import (
    LARGEST_SLACK,
    NEGLIGIBLE,
    Candidate,
    best_in_each_interval,
    first_good,
)
from grass_mv.selection.line.geodesics import with_geodesics_at_jumps
from grass_mv.selection.line.intervals import Line, Order
from grass_mv.selection.line.nested import WIDEST, Errors
from grass_mv.selection.search import Search

WIDER_WITHOUT_EDGE = 4
"""Stencils may have this many more samples in the smoothest basis, where no pole limits them."""
TRIAL_RANKS = 0.5, 0.75, 1.0
"""A further chart is first tried in the intervals at these quantiles of the error so far."""


def growing_stencils(search: Search, frame: Frame) -> Candidate:
    """Return the best stencil of each interval, in charts that runs of intervals share."""
    line = search.line
    references = line.shared_references(frame)
    frames = [frame.at(reference) for reference in references.tolist()]
    everywhere = np.arange(len(line.intervals))

    candidates = []
    for order in _orders(line, frame, everywhere):
        errors = line.stencil_errors(frame, references, order)
        levels = 1 + first_good(errors.likely[:, 1:].T)  # Level 0 is a single sample.
        rows = zip(order.members.tolist(), levels.tolist(), strict=True)
        samples = [as_samples(sorted(members[: level + 1])) for members, level in rows]
        chosen = Errors(errors.likely[everywhere, levels], errors.cautious[everywhere, levels])
        candidates.append(line.candidate(frames, samples, chosen))
    return with_geodesics_at_jumps(search, best_in_each_interval(candidates))


def _orders(line: Line, frame: Frame, places: Array) -> list[Order]:
    """Return the ways in which the stencils of some intervals can grow.

    One takes the nearest samples first. The other, if it differs, passes over crowded nodes.
    """
    widest = WIDEST[line.hermite] + (0 if frame.has_edge else WIDER_WITHOUT_EDGE)
    size = min(widest, line.m)
    intervals = line.intervals[places]
    nearest = Order.full(nearest_first(line.nodes, intervals, size, line.jumps_before))
    spread = Order(*spread_out(line.nodes, intervals, size, line.jumps_before))
    differs = (spread.members != nearest.members) & (np.arange(size) < spread.wanted[:, None])
    return [nearest, spread] if differs.any() else [nearest]


def could_gain(line: Line, frame: Frame, errors: Array) -> bool:
    """Try a chart in a few intervals, to tell whether it might beat the likely `errors` so far."""
    ranked = np.argsort(np.where(line.at_jump, 0, errors))
    places = np.unique(ranked[np.round(np.array(TRIAL_RANKS) * (len(ranked) - 1)).astype(int)])
    places = places[errors[places] > NEGLIGIBLE]
    if not len(places):
        return False

    references = line.shared_references(frame)[places]
    trials = [
        line.stencil_errors(frame, references, order) for order in _orders(line, frame, places)
    ]
    least = np.min([trial.likely for trial in trials], axis=(0, 2))
    return bool((LARGEST_SLACK * least < errors[places]).any())


def fixed_stencils(line: Line, frame: Frame, size: int) -> Candidate:
    """Return pieces through the `size` nearest samples, each in a chart of its own."""
    # Two more samples show the error.
    members = nearest_first(line.nodes, line.intervals, min(size + 2, line.m))
    starts = members[:, :size].min(axis=1)
    if frame.has_edge:
        references = central(line.nodes, starts, starts + size)
    else:
        references = line.shared_references(frame)
    errors = line.stencil_errors(frame, references, Order.full(members), needed=size)

    frames = [frame.at(reference) for reference in references.tolist()]
    samples = [range(start, start + size) for start in starts.tolist()]
    chosen = Errors(errors.likely[:, size - 1], errors.cautious[:, size - 1])
    return line.candidate(frames, samples, chosen)
