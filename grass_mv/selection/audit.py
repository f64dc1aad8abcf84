"""Judge weights that are not those of the exact interpolating polynomial, along one parameter.

Least squares, splines, a user's basis and an ill-conditioned solve are all judged alike: by their
distance to the best exact interpolant plus that one's own error, and by how they miss the samples.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np

from grass_mv.arrays import EPSILON, Array, sized_batches
from grass_mv.curves.piece import Piece
from grass_mv.inputs.options import HIGHEST_DEGREE
from grass_mv.polynomials.protocol import identity_rows
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import midpoints, nearest_first, nested_weights
from grass_mv.samples.survey import Survey, View
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.ladder import WIDEST, climb, local_ladder

STABLE_SOLVE = 30 * EPSILON
"""For each datum, how far the weights of a stable solve may be from the exact ones."""


def merged(pieces: list[Piece]) -> list[Piece]:
    """Join consecutive pieces that have the same formula."""
    runs = (list(run) for _, run in groupby(pieces, lambda x: (x.samples, x.frame, x.recipe)))
    return [run[0]._replace(last=run[-1].last) for run in runs]


def _against_local(view: View, fit: Scaled, intervals: Array, actual: Array, unit: float) -> Array:
    """Return the distance of the `actual` weights to the best local interpolant, plus its error."""
    nodes, c = fit.nodes[:, 0], view.values.shape[1]
    members = nearest_first(nodes, intervals, min(len(nodes), WIDEST[c > 1]))
    ladder, rows = local_ladder(nodes, members, c > 1), np.arange(len(members))
    usable = np.full(len(rows), members.shape[1])
    errors = climb(view, ladder, usable, members[:, :2], members, unit)
    best = 1 + errors.likely[:, 1:].argmin(axis=1)
    difference = actual.reshape(len(rows), -1, c).copy()
    difference[rows[:, None], members] -= ladder.weights[rows, best].reshape(len(rows), -1, c)
    distances = view.errors(difference.reshape(len(rows), 1, -1), members[:, :2])[:, 0]
    return distances + errors.cautious[rows, best]


@np.errstate(all="ignore")
def _audit(survey: Survey, piece: Piece, exact_errors: Array) -> Array | None:
    """Return the errors in a piece's intervals, or None if `exact_errors` hold as they are."""
    sites, c = np.asarray(piece.samples), 1 + survey.hermite
    fit = piece.recipe.fit(survey.domain.sites[sites], survey.hermite)
    nodes, count = fit.nodes[:, 0], len(fit.jet_scales)
    intervals = np.searchsorted(sites, np.arange(piece.first, piece.last))
    probes, slips = midpoints(nodes)[intervals], None
    if count <= HIGHEST_DEGREE + 1:
        none_dropped = np.zeros((len(probes), 0), int)
        exact = nested_weights(nodes[None], probes, none_dropped, survey.hermite)[:, 0]
        slips = fit.values(probes[:, None]) - exact
        slip, size = (np.abs(x / fit.jet_scales).sum(axis=1) for x in (slips, exact))
        if (slip <= STABLE_SOLVE * count * size).all() and np.isfinite(size + exact_errors).all():
            return None
    view = survey.view_from(piece.frame, sites)
    errors = np.empty(len(intervals))
    for part in sized_batches(len(intervals), fit.query_bytes):
        ends = intervals[part, None] + np.arange(2)
        actual = fit.values(probes[part, None])
        found = _against_local(view, fit, intervals[part], actual, survey.point_size)
        if slips is not None:
            found = np.fmin(found, view.errors(slips[part, None], ends)[:, 0] + exact_errors[part])
        misses = fit.values(nodes[ends.ravel(), None]) - identity_rows(c * ends.ravel(), count)
        at_ends = view.errors(misses.reshape(-1, 2, count), ends).max(axis=1)
        errors[part] = np.maximum(found, at_ends)
    return errors


def audited(survey: Survey, candidate: Candidate, longer_than: int = 0) -> Candidate:
    """Correct the errors where weights are not exact, in pieces with more than so many samples."""
    likely, cautious = candidate.likely.copy(), candidate.cautious.copy()
    start = candidate.pieces[0].first
    long_pieces = [x for x in merged(candidate.pieces) if len(x.samples) > longer_than]
    for piece in long_pieces:
        places = slice(piece.first - start, piece.last - start)
        if (errors := _audit(survey, piece, cautious[places])) is not None:
            likely[places] = cautious[places] = errors
    return replace(candidate, likely=likely, cautious=cautious)
