"""Choose the stencil and chart of each interval along one parameter.

Every candidate, a local stencil or the single polynomial in any allowed chart, gets an error
estimate for each interval. The single polynomial is kept if it is about as good as the best of
them everywhere. Otherwise each interval takes its own best.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.piece import Plan, Recipe, default_polynomial
from grass_mv.inputs.options import HIGHEST_DEGREE, Options
from grass_mv.selection.candidates import Candidate, Candidates
from grass_mv.selection.survey import Survey

ROUNDING = 5e-14
"""Errors below this are all as good as each other."""
MARGIN = 1.2
"""A later candidate, which is slower to evaluate, must be this much better than an earlier one."""
UNRESOLVED = 0.2
"""An estimate above this says only that the samples are too coarse. The geodesic is then safest."""
STABLE = 1.5
"""The most that a polynomial may magnify independent noise, to be accepted without a search."""
CHEAP_DATA = 128
"""Up to this many data, the single polynomial is tried first. Beyond, only if it could gain."""


def first_good(errors: Array) -> Array:
    """Return the first candidate (axis 0) that is within `MARGIN` of the best."""
    return np.argmax(errors <= np.maximum(MARGIN * errors.min(axis=0), ROUNDING / 10), axis=0)


def _best_per_interval(candidates: list[Candidate]) -> Candidate:
    stencils, errors = (np.array(field) for field in zip(*candidates, strict=True))
    # Where nothing has an estimate, the last candidate has the most tolerant chart.
    choice = np.where(np.isfinite(errors[..., 0]).any(axis=0), first_good(errors[..., 0]), -1)
    intervals = np.arange(len(choice))
    return Candidate(stencils[choice, intervals], errors[choice, intervals])


def _best_overall(candidates: list[Candidate]) -> Candidate:
    errors = np.array([candidate.likely.max() for candidate in candidates])
    return candidates[first_good(np.maximum(errors, ROUNDING)) if np.isfinite(errors).any() else -1]


def _unless_geodesic(best: Candidate, geodesics: Candidate, unresolved: float) -> Candidate:
    """Keep the geodesic in each interval where `best` is not clearly better."""
    better = (MARGIN * best.likely < geodesics.likely) & (geodesics.likely > ROUNDING / 10)
    return best.where(better & (best.likely < unresolved), geodesics)


def _median(nodes: Array, errors: Array) -> float:
    """Return the median over the domain, not over the intervals."""
    order = np.argsort(errors)
    covered = np.cumsum((nodes[1:] - nodes[:-1])[order])
    return float(errors[order[np.searchsorted(covered, covered[-1] / 2)]])


def _needs_no_search(make: Candidates, whole: Candidate) -> bool:
    """Tell a stable polynomial that has converged far beyond the step² that geodesics reach."""
    if not whole.likely.max() <= max(1e-3 * _median(make.nodes, make.steps) ** 2, 2 * ROUNDING):
        return False
    weights = make.whole_weights[:, -1, :: 1 + make.survey.hermite]
    return bool((weights**2).sum(axis=1).max() <= STABLE**2)


def _is_sound(
    nodes: Array, whole: Candidate, best: Candidate, geodesics: Candidate, unresolved: float
) -> bool:
    """Tell whether the single polynomial loses little to the best pieces, and beats geodesics."""
    worst = min(2 * best.likely.max(), geodesics.likely.max() / 1.5, unresolved)
    typical = min(30 * _median(nodes, best.likely), MARGIN * _median(nodes, geodesics.likely))
    return whole.likely.max() <= max(worst, ROUNDING) and _median(nodes, whole.likely) <= max(
        typical, ROUNDING
    )


def _automatic(make: Candidates) -> Candidate:
    wholes: list[Candidate] = []
    possible = not len(make.jumps) and make.m > 2 and make.data <= HIGHEST_DEGREE + 1
    if possible and make.data <= CHEAP_DATA:
        wholes = [make.whole(0)]
        if wholes[0].likely.max() > ROUNDING:
            wholes += [make.whole(kind) for kind in make.kinds[1:]]
        if _needs_no_search(make, whole := _best_overall(wholes)):
            return whole
    wider, geodesics = make.local()
    # Only on a manifold with distances of another scale does a step exceed a right angle.
    unresolved = UNRESOLVED * max(float(np.median(make.steps)) / (np.pi / 2), 1)
    best = (
        _unless_geodesic(_best_per_interval(wider), geodesics, unresolved) if wider else geodesics
    )
    if possible and not wholes and best.likely.max() > 4 * ROUNDING:
        wholes = [make.whole(kind) for kind in make.kinds]
    if not wholes:
        return best
    wholes = [make.up_to_tears(whole) for whole in wholes]
    whole = _best_overall(wholes)
    mixed = _unless_geodesic(_best_per_interval([best, *wholes]), geodesics, unresolved)
    # The single polynomial is judged by its farthest samples, which say little about a kink nearby.
    if _is_sound(make.nodes, whole, mixed, geodesics, unresolved):
        return whole.no_bolder_than(best, 3)
    return mixed.no_bolder_than(best, 100)


def plan_line(survey: Survey, options: Options, angles: Array, jumps: Array) -> Plan:
    """Choose the pieces along one parameter, within what the user has named."""
    polynomial = options.polynomial or default_polynomial(survey.hermite)
    recipe = Recipe(polynomial, options.degree, {"kernel": "cubic"} if polynomial == "rbf" else {})
    make = Candidates(survey, recipe, angles[:, 0], jumps)
    if options.stencil == make.m:
        chosen = _best_overall([make.audited(make.whole(kind)) for kind in make.charts_for_all()])
    elif options.stencil is not None:
        # Two samples are joined by their geodesic, unless another chart is named.
        kinds = make.kinds[-1:] if options.stencil == 2 else make.kinds
        chosen = make.audited(_best_per_interval([make.fixed(options.stencil, k) for k in kinds]))
    else:
        chosen = make.audited(_automatic(make))
    estimates = chosen.errors[:, 1].copy()
    if len(jumps):  # Anywhere in its interval, the truth may be on either side of a jump.
        estimates[jumps] = np.fmax(estimates[jumps], np.sqrt((angles[jumps] ** 2).mean(axis=1)))
    if make.data == 2:
        estimates[:] = np.nan
    pieces, worst = chosen.pieces(), int(np.argmax(estimates))
    weights = make.whole_fit if len(pieces) == 1 else None
    return Plan(
        pieces,
        survey.charts,
        recipe,
        estimates,
        survey.nodes.values[worst : worst + 2],
        jumps,
        weights,
    )
