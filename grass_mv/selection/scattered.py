"""The candidates for samples in any position that are no kernels: splines and polynomials."""

from collections.abc import Iterator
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
from grass_mv.samples.survey import View
from grass_mv.selection.candidates import Candidate, choose
from grass_mv.selection.validation import Validator

TAILS = {"linear": [0], "thin_plate_spline": [1], "cubic": [1, 2], "quintic": [2, 3, 4, 6, 8]}
"""The splines to try, and the degrees of their polynomial tails."""
DECAYS = 1.3, 1.7, 2.5, 4.0
"""The rates at which the Chebyshev coefficients of analytic data may fall."""
DETERMINED = 0.7
"""A polynomial may have this many terms for each datum, to leave some to check it with."""
MOST_DATA = 1200
"""Beyond this, the dense solves of these candidates take too long to try them unasked."""
MOST_TERMS = 8
"""With more terms than this for each datum, as in many dimensions, a degree is too generous."""


def _recipes(options: Options, data: int, d: int, hermite: bool, required: bool) -> list[Recipe]:
    """Return the settings to try, within what the user has named."""
    basis, degree = options.polynomial, options.degree
    allowed = highest_degree(min(data, HIGHEST_DEGREE + 1), d)
    highest = min(max(highest_degree(DETERMINED * data, d), 1), allowed)
    if degree is not None and degree > allowed:
        raise ValueError(
            f"degree={degree} is out of range: these data allow a total degree of {allowed}."
        )
    if degree is not None and basis == "rbf":
        return [Spline(name, degree) for name, lowest in LOWEST_DEGREES.items() if lowest <= degree]
    if degree is not None:
        return [Polynomial(basis or default_polynomial(hermite), degree)]
    if basis is not None and basis != "rbf":
        return [Polynomial(basis, k) for k in range(highest + 1)]
    recipes: list[Recipe] = []
    if not hermite and (required or data <= MOST_DATA):
        recipes += [Spline(name, k) for name, tails in TAILS.items() for k in tails if k <= highest]
    degree = generous_degree(data, d)
    affordable = data <= MOST_DATA and comb(degree + d, d) <= MOST_TERMS * data
    if basis is None and (affordable or (required and hermite)):
        recipes += [LeastNorm(degree, decay) for decay in DECAYS]
    return recipes


def _trials(
    validator: Validator, views: dict[Frame, View], recipes: list[Recipe]
) -> Iterator[Candidate]:
    failure = None
    for recipe in recipes:
        try:
            weights = validator.fit(recipe)
        except ValueError as error:
            failure = error
            continue
        left_out = validator.leave_out(weights)
        for frame, view in views.items():
            # The matrix of a least-norm polynomial may be singular to rounding.
            if not isinstance(recipe, LeastNorm) or validator.meets(view, weights, validator.sites):
                yield validator.candidate(recipe, weights, frame, view, left_out)
    if failure and len(recipes) == 1:
        raise failure


def _rival(best: Candidate, trials: list[Candidate], options: Options) -> Recipe | None:
    """Return the runner-up in the same frame or, for a named degree, the one below it."""
    if isinstance(best.recipe, Polynomial) and options.degree:
        return replace(best.recipe, degree=options.degree - 1)
    others = (x for x in trials if x is not best and x.frame == best.frame)
    return next((x.recipe for x in others if np.isfinite(x.likely).all()), None)


def scattered_candidate(
    validator: Validator, views: dict[Frame, View], options: Options, required: bool
) -> Candidate | None:
    """Return the best spline or polynomial. Unless one is `required`, only cheap ones are tried."""
    survey, (m, d) = validator.survey, validator.survey.domain.sites.shape
    recipes = _recipes(options, m * (1 + d * survey.hermite), d, survey.hermite, required)
    # The largest miss is one sample's luck. The mean ranks more steadily.
    trials = sorted(_trials(validator, views, recipes), key=lambda x: x.likely.mean())
    if not trials:
        return None
    bests = [next((x for x in trials if x.frame == frame), None) for frame in views]
    best = choose([x for x in bests if x], survey.point_size)
    if (rival := _rival(best, trials, options)) is None:
        return best
    # Leaving out sees nothing where no sample is, or none can be spared. A rival does.
    fits = validator.fit(best.recipe), validator.fit(rival)
    gaps = validator.disagreement(views[best.frame], *fits, best.probes)
    likely, cautious = (np.where(np.isfinite(x), x, gaps) for x in (best.likely, best.cautious))
    return replace(best, likely=likely, cautious=np.maximum(cautious, gaps))
