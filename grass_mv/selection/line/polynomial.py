"""The paper's method: one polynomial through all samples along one parameter, in one chart.

    Y(s) = Σⱼ ℓⱼ(s) Uⱼ Pⱼ,    with the Lagrange or Hermite polynomials ℓⱼ of all nodes.

Its error is estimated from what the last few samples have changed: see `nested`.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.piece import Frame
from grass_mv.inputs.options import HIGHEST_DEGREE
from grass_mv.samples.samples import View
from grass_mv.selection.attempts import Attempts, Rank
from grass_mv.selection.candidates import ROUNDING, Candidate
from grass_mv.selection.line.intervals import Line
from grass_mv.selection.line.nested import Errors, nested_errors
from grass_mv.selection.search import Search

NEAR_ROUNDING = 4 * ROUNDING
"""A candidate with this error leaves too little to gain for a search that takes long."""
STABLE = 1.5
"""A polynomial ends the search only if it magnifies independent noise by at most this factor."""
CONVERGED = 1e-5
"""A polynomial ends the search only if its error is below this level."""
NEIGHBOURHOOD = 2
"""The local spacing of the nodes is the mean over this many intervals on each side."""
FAST_RATE = 0.5
"""An error that falls more slowly than this for each datum shows a pole, which a kernel absorbs."""


def one_polynomial(search: Search, frame: Frame) -> Candidate:
    """Return the polynomial through all samples, with an estimate up to the chart's edge."""
    view = search.survey.whole_view(frame)
    return through_all_samples(search.line, frame, view, stops_at_edge=True)


def through_all_samples(
    line: Line, frame: Frame, view: View, stops_at_edge: bool = False
) -> Candidate:
    """Return one piece through all samples, with the errors of the exact polynomial."""
    count = len(line.intervals)
    errors = Errors(*np.full((2, count), np.inf))
    degree = line.m * (1 + line.hermite) - 1
    if view.inside.all() and degree <= HIGHEST_DEGREE:
        stencils = line.last_stencils
        ends = line.intervals[:, None] + np.arange(2)
        is_known = ~_has_remote_samples(line)
        if stops_at_edge and line.may_cross_edge(line.steps.sum()):
            crossings = np.cumsum(view.edge_crossings())
            is_known &= (crossings[ends] == crossings[frame.reference]).all(axis=1)
        usable = np.full(count, stencils.weights.shape[1])
        levels = nested_errors(view, stencils, usable, ends, None)
        errors = Errors(*(np.where(is_known, kind[:, -1], np.inf) for kind in levels))
    return line.candidate([frame] * count, [range(line.m)] * count, errors)


def _has_remote_samples(line: Line) -> Array:
    """Tell the intervals whose last samples lie so far off that they correct less than rounding."""
    low = np.maximum(line.intervals - NEIGHBOURHOOD, 0)
    high = np.minimum(line.intervals + 1 + NEIGHBOURHOOD, line.m - 1)
    spacings = (line.nodes[high] - line.nodes[low]) / (high - low)
    farthest = np.abs(line.probes - line.nodes[[0, -1]]).max(axis=1)
    return farthest > line.m**2 * spacings  # Even at the ends of Chebyshev nodes it is less.


def has_converged(search: Search, earlier: Attempts) -> bool:
    """Tell the paper's case: a stable polynomial so good that nothing else need be tried."""
    polynomials = earlier.of_rank(Rank.POLYNOMIAL)
    if not polynomials or len(polynomials) < len(earlier):
        return False  # A search that has gone on goes on to its end.
    line = search.line
    beyond_kernel = max(FAST_RATE**search.data, search.kernel_floor)
    enough = max(min(CONVERGED, beyond_kernel), NEAR_ROUNDING)
    if min(polynomial.largest for polynomial in polynomials) > enough:
        return False
    weights_of_points = line.last_stencils.weights[:, -1, :: 1 + line.hermite]
    return bool(np.linalg.norm(weights_of_points, axis=1).max() <= STABLE)
