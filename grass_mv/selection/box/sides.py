"""Fit the two sides of a jump apart, where one formula would carry the jump's error everywhere.

Each side is a problem of its own, which goes through the whole table, and may be cut again. Its
formula holds in its *cell*: up to the middle of the gap between the sides.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.estimate import Gap, nearest
from grass_mv.curves.piece import merged
from grass_mv.errors import ChartError
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.jumps import Cut, cut_along, typical_step
from grass_mv.selection.search import Search


def fit_each_side(
    search: Search, jumps: Array, best_for: Callable[[Search], Candidate]
) -> Candidate | None:
    """Return the candidate that joins what is `best_for` each side of the cut along some jumps."""
    survey = search.survey
    cut = cut_along(survey, jumps)
    assert cut is not None
    try:
        found = [_fit_side(search, cut, is_upper, best_for) for is_upper in (False, True)]
    except ChartError:
        return None
    sides = [side for side in found if side]
    low, high = survey.domain.site_box[:, cut.axis]
    if not low < (cut.low + cut.high) / 2 < high:  # The cut lies among the copies beyond a period.
        return sides[0]

    ends = survey.domain.sites[jumps, cut.axis]
    across = jumps[(ends.min(axis=1) <= cut.low) & (ends.max(axis=1) >= cut.high)]
    gap = Gap(*cut, survey.distances(*across.T).max())

    # One probe stands in the gap. Apart from the jump, its error is that of the nearest other.
    middle = survey.domain.sites[across[0]].mean(axis=0, keepdims=True)
    middle[0, cut.axis] = (cut.low + cut.high) / 2
    beside = nearest(sides[0].probes, middle, 1)[0]
    in_gap = Candidate([], middle, sides[0].likely[beside], sides[0].cautious[beside], gaps=(gap,))

    # Where a period closes across the jump, one side has no part in the box.
    parts = [part for part in (found[0], in_gap, found[1]) if part]
    return Candidate(
        [piece for side in sides for piece in side.pieces],
        np.concatenate([part.probes for part in parts]),
        np.concatenate([part.likely for part in parts]),
        np.concatenate([part.cautious for part in parts]),
        noise=float(np.fmax.reduce([side.noise for side in sides])),
        cells=np.concatenate([side.cells for side in sides if side.cells is not None]),
        gaps=tuple(gap for part in parts for gap in part.gaps),
    )


def _fit_side(
    search: Search, cut: Cut, is_upper: bool, best_for: Callable[[Search], Candidate]
) -> Candidate | None:
    """Return the best candidate for one side, or None if that side has no part in the box."""
    domain = search.survey.domain
    plane = (cut.low + cut.high) / 2
    sites = np.flatnonzero((domain.sites[:, cut.axis] > plane) == is_upper)

    # The side's box ends at its own last samples.
    box, axis = domain.box.copy(), domain.varying[cut.axis]
    box[int(not is_upper), axis] = domain.hull(sites)[int(not is_upper), axis]
    if box[0, axis] == box[1, axis]:
        return None
    part = domain.of_sites(sites, box)
    part = replace(part, periods=np.where(np.arange(len(box.T)) == axis, 0, domain.periods))
    side = Search(search.survey.subset(sites, part), search.options)
    candidate = best_for(side)

    # A side with too few samples to judge is not expected to be off by more than one step.
    is_known = np.isfinite(candidate.likely) & (not side.has_too_few)
    step = typical_step(side.survey)
    pieces = [
        piece.among(sites, len(domain.sites), f"side {int(is_upper)} of ")
        for piece in merged(candidate.pieces)
    ]
    return replace(
        candidate,
        pieces=pieces,
        likely=np.where(is_known, candidate.likely, step),
        cautious=np.where(is_known, candidate.cautious, step),
        cells=_cells(candidate, cut.axis, plane, is_upper),
        near_nodes=None,
    )


def _cells(candidate: Candidate, axis: int, plane: float, is_upper: bool) -> Array:
    """Return the cells (pieces, 2, d) of a side's candidate, which end at the plane."""
    d = candidate.probes.shape[1]
    everywhere = np.array([[[-np.inf] * d, [np.inf] * d]])
    cells = everywhere if candidate.cells is None else candidate.cells.copy()
    limits = (plane, np.inf) if is_upper else (-np.inf, plane)
    cells[:, :, axis] = np.clip(cells[:, :, axis], *limits)
    return cells
