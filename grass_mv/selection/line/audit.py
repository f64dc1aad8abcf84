"""Judge weights that are not those of the exact interpolating polynomial, along one parameter.

Least squares, splines, a user's basis and an ill-conditioned solve are all judged alike:

    error = max(distance to an exact interpolant + that interpolant's error, miss at the samples).

The exact interpolant is the best local one or, if that gives less, the one of the same samples.
"""

from dataclasses import replace

import numpy as np

from grass_mv.arrays import EPSILON, Array, sized_batches
from grass_mv.curves.piece import Piece, merged
from grass_mv.inputs.options import HIGHEST_DEGREE
from grass_mv.polynomials.protocol import identity_rows
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import midpoints, nearest_first, nested_weights
from grass_mv.samples.samples import Survey, View
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.line.nested import WIDEST, nested_errors, nested_stencils

STABLE_SOLVE = 30 * EPSILON
"""The weights of a stable solve differ from the exact ones by this share, for each datum."""


def _against_local(view: View, fit: Scaled, intervals: Array, actual: Array) -> Array:
    """Return the distance of the `actual` weights to the best local interpolant, plus its error."""
    nodes, c, count = fit.nodes[:, 0], fit.jet_size, len(intervals)
    members = nearest_first(nodes, intervals, min(len(nodes), WIDEST[c > 1]))
    stencils = nested_stencils(nodes, members, c > 1)
    errors = nested_errors(
        view, stencils, np.full(count, members.shape[1]), members[:, :2], members
    )
    rows = np.arange(count)
    best = 1 + errors.likely[:, 1:].argmin(axis=1)

    difference = actual.reshape(count, -1, c).copy()
    difference[rows[:, None], members] -= stencils.weights[rows, best].reshape(count, -1, c)
    distances = view.errors(difference.reshape(count, 1, -1), members[:, :2])[:, 0]
    return distances + errors.cautious[rows, best]


def _deviations(fit: Scaled, probes: Array) -> tuple[Array | None, bool]:
    """Return a fit's weights minus the exact ones, and whether rounding explains the difference."""
    data = len(fit.jet_scales)
    if data > HIGHEST_DEGREE + 1:
        return None, False
    none_dropped = np.zeros((len(probes), 0), int)
    exact = nested_weights(fit.nodes.T, probes, none_dropped, fit.jet_size > 1)[:, 0]
    deviations = fit.values(probes[:, None]) - exact

    sizes = np.abs(exact / fit.jet_scales).sum(axis=1)
    deviation_sizes = np.abs(deviations / fit.jet_scales).sum(axis=1)
    is_rounding = np.isfinite(sizes) & (deviation_sizes <= STABLE_SOLVE * data * sizes)
    return deviations, bool(is_rounding.all())


def _misses(view: View, fit: Scaled, ends: Array) -> Array:
    """Return by how much a fit misses the samples at the `ends` (i, 2) of some intervals."""
    data = len(fit.jet_scales)
    sites = ends.ravel()
    misses = fit.values(fit.nodes[sites]) - identity_rows(fit.jet_size * sites, data)
    return view.errors(misses.reshape(-1, 2, data), ends).max(axis=1)


@np.errstate(all="ignore")
def _audit(survey: Survey, piece: Piece, lefts: Array, exact_errors: Array) -> Array | None:
    """Return the errors in the intervals `lefts`, or None if `exact_errors` hold as they are."""
    sites = np.asarray(piece.samples)
    fit = piece.recipe.fit(survey.domain.sites[sites], survey.hermite)
    intervals = np.searchsorted(sites, lefts)
    probes = midpoints(fit.nodes[:, 0])[intervals]
    deviations, is_exact = _deviations(fit, probes)
    if is_exact and np.isfinite(exact_errors).all():
        return None

    view = survey.view_from(piece.frame, sites)
    errors = np.empty(len(intervals))
    for part in sized_batches(len(intervals), fit.query_bytes):
        ends = intervals[part, None] + np.arange(2)
        between = _against_local(view, fit, intervals[part], fit.values(probes[part, None]))
        if deviations is not None:
            distances = view.errors(deviations[part, None], ends)[:, 0]
            between = np.fmin(between, distances + exact_errors[part])
        errors[part] = np.maximum(between, _misses(view, fit, ends))
    return errors


def audited(survey: Survey, candidate: Candidate, longer_than: int = 0) -> Candidate:
    """Correct the errors where weights are not exact, in pieces with more than so many samples."""
    likely, cautious = candidate.likely.copy(), candidate.cautious.copy()
    lefts = np.array([piece.first for piece in candidate.pieces])
    long_pieces = [piece for piece in merged(candidate.pieces) if len(piece.samples) > longer_than]
    for piece in long_pieces:
        places = slice(*np.searchsorted(lefts, [piece.first, piece.last]))
        if (errors := _audit(survey, piece, lefts[places], cautious[places])) is not None:
            likely[places] = cautious[places] = errors
    return replace(candidate, likely=likely, cautious=cautious)
