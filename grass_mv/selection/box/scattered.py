"""Splines and polynomials for samples in any position, chosen by cross-validation.

They serve where the user names them, and as a last resort where no other method has an estimate.
"""

from dataclasses import replace
from math import comb

import numpy as np

from grass_mv.curves.piece import Frame
from grass_mv.inputs.options import HIGHEST_DEGREE, Options
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.least_norm import generous_degree
from grass_mv.polynomials.profiles import LOWEST_DEGREES
from grass_mv.polynomials.protocol import highest_degree
from grass_mv.polynomials.recipes import LeastNorm, Polynomial, Recipe, Spline
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.kernel.adaptation import WeightsInFrame
from grass_mv.selection.search import Search

TAILS = {"linear": [0], "thin_plate_spline": [1], "cubic": [1, 2], "quintic": [2, 3, 4, 6, 8]}
"""These splines are tried, each with polynomial tails of these degrees."""
DECAYS = 1.3, 1.7, 2.5, 4.0
"""The Chebyshev coefficients of analytic data may fall at these rates."""
DETERMINED = 0.7
"""A polynomial may have this many terms for each datum, which leaves some data to check it with."""
MOST_DATA = 1200
"""With more data than this, a least-norm polynomial takes too long unless nothing else is left."""
MOST_TERMS = 8
"""With more terms than this for each datum, as in many dimensions, a degree is too generous."""


def scattered_fit(search: Search, frame: Frame) -> Candidate | None:
    """Return the best spline or polynomial in one frame."""
    # The largest miss is one sample's luck. The mean ranks more steadily.
    trials = sorted(_trials(search, frame), key=lambda trial: trial.likely.mean())
    if not trials:
        return None
    best, *others = trials
    if (rival := _rival(best, others, search.options)) is None:
        return best

    # Leaving samples out sees nothing where no sample is, or none can be spared. A rival does.
    fits = search.validator.fit(best.recipe), search.validator.fit(rival)
    gaps = search.survey.disagreement(search.survey.whole_view(frame), *fits, best.probes)
    is_known = np.isfinite(best.likely)
    likely = np.where(is_known, best.likely, gaps)
    cautious = np.where(is_known, np.maximum(best.cautious, gaps), gaps)
    return replace(best, likely=likely, cautious=cautious)


def _recipes(options: Options, data: int, d: int, hermite: bool) -> list[Recipe]:
    """Return the settings to try, within what the user has named."""
    basis, degree = options.polynomial, options.degree
    allowed = highest_degree(min(data, HIGHEST_DEGREE + 1), d)
    if degree is not None:
        if degree > allowed:
            raise ValueError(
                f"degree={degree} is out of range: these data allow a total degree of {allowed}."
            )
        if basis == "rbf":
            return [Spline(name, degree) for name, low in LOWEST_DEGREES.items() if low <= degree]
        return [Polynomial(basis or default_polynomial(hermite), degree)]

    highest = min(max(highest_degree(DETERMINED * data, d), 1), allowed)
    if basis is not None and basis != "rbf":
        return [Polynomial(basis, k) for k in range(highest + 1)]

    recipes: list[Recipe] = []
    if not hermite:
        recipes += [Spline(name, k) for name, tails in TAILS.items() for k in tails if k <= highest]
    generous = generous_degree(data, d)
    is_affordable = data <= MOST_DATA and comb(generous + d, d) <= MOST_TERMS * data
    if basis is None and (is_affordable or hermite):
        recipes += [LeastNorm(generous, decay) for decay in DECAYS]
    return recipes


def _trials(search: Search, frame: Frame) -> list[Candidate]:
    survey, validator, view = search.survey, search.validator, search.survey.whole_view(frame)
    recipes = _recipes(search.options, search.data, survey.domain.sites.shape[1], survey.hermite)
    trials = []
    for recipe in recipes:
        try:
            weights = validator.fit(recipe)
        except ValueError:
            if len(recipes) == 1:
                raise
            continue
        # The matrix of a least-norm polynomial may be singular to rounding.
        if not isinstance(recipe, LeastNorm) or validator.meets(view, weights, validator.sites):
            fitted = WeightsInFrame(weights, frame, view)
            trials.append(validator.candidate(recipe, fitted, validator.leave_out(weights, view)))
    return trials


def _rival(best: Candidate, others: list[Candidate], options: Options) -> Recipe | None:
    """Return the runner-up or, for a named degree, the degree below it."""
    if isinstance(best.recipe, Polynomial) and options.degree:
        return replace(best.recipe, degree=options.degree - 1)
    return next((other.recipe for other in others if np.isfinite(other.largest)), None)
