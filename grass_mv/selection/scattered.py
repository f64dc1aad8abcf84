"""Choose the settings for scattered samples by cross-validation."""

from dataclasses import replace
from itertools import count, islice, product
from math import comb

import numpy as np

from grass_mv.arrays import batches
from grass_mv.curves.piece import Recipe
from grass_mv.inputs.options import HIGHEST_DEGREE, Options
from grass_mv.polynomials.least_norm import generous_degree
from grass_mv.polynomials.rbf import LOWEST_DEGREES
from grass_mv.selection.line import MARGIN
from grass_mv.selection.survey import Survey, View
from grass_mv.selection.trial import Trial, disagreement

FOLDS = 10
MOST_HELD_OUT = 240
"""Cross-validation stops after this many samples, which is plenty to rank the settings."""
TAILS = {"linear": [0], "thin_plate_spline": [1], "cubic": [1, 2], "quintic": [2, 3, 4, 5, 6, 7, 8]}
"""The radial kernels to try, and the degrees of their polynomial tails."""
DECAYS = 1.3, 1.7, 2.5, 4.0


def _highest_degree(terms: float, d: int) -> int:
    """Return the highest total degree in d variables that has at most so many terms."""
    return next(k for k in count() if comb(k + 1 + d, d) > min(terms, HIGHEST_DEGREE + 1))


def _recipes(
    options: Options, polynomial: object, data: int, d: int, hermite: bool
) -> list[Recipe]:
    """Return the settings to try, within what the user has named."""
    degree, allowed = options.degree, _highest_degree(data, d)
    if degree is not None and degree > allowed:
        raise ValueError(
            f"degree={degree} is out of range: these data allow a total degree of {allowed}."
        )
    if degree is not None and polynomial == "rbf":
        kernels = [kernel for kernel, lowest in LOWEST_DEGREES.items() if lowest <= degree]
        return [Recipe("rbf", degree, {"kernel": kernel}) for kernel in kernels]
    if degree is not None:
        return [Recipe(polynomial, degree)]
    highest = max(_highest_degree(0.7 * data, d), 1)
    if options.polynomial not in (None, "rbf"):
        return [Recipe(polynomial, k) for k in range(highest + 1)]
    if hermite:
        return [Recipe(polynomial, generous_degree(data, d), {"decay": x}) for x in DECAYS]
    return [
        Recipe("rbf", k, {"kernel": x}) for x, tails in TAILS.items() for k in tails if k <= highest
    ]


def _cross_validate(survey: Survey, views: dict[int, View], recipe: Recipe) -> list[Trial]:
    """Predict each sample from those outside its fold. An estimate of 0 means not held out."""
    nodes, c = survey.nodes.values, 1 + survey.nodes.values.shape[1] * survey.hermite
    m, estimates = len(nodes), {kind: np.zeros(len(nodes)) for kind in views}
    folds = m if m <= 4 * FOLDS else FOLDS
    # The same samples every time, and not every tenth, which could be a line of a near-grid.
    shuffled = np.random.default_rng(0).permutation(m)
    for part in batches(min(m, max(MOST_HELD_OUT, m // folds)), -(-m // folds)):
        held = shuffled[part]
        kept = np.setdiff1d(np.arange(m), held)
        try:
            weights = recipe.fit(nodes, survey.hermite, kept).values(nodes[held])
        except ValueError:
            return [Trial(recipe, kind, np.full(m, np.inf)) for kind in views]
        for kind, view in views.items():
            misses = weights @ view.values.reshape(m * c, -1) - view.values[0, held, 0]
            estimates[kind][held] = view.errors(misses[:, None], held[:, None])[:, 0]
    return [Trial(recipe, kind, errors) for kind, errors in estimates.items()]


def _cover_gaps(survey: Survey, view: View, trial: Trial, rival: Recipe) -> Trial:
    """Cross-validation sees nothing where no sample is. There, compare with another recipe."""
    unit, (low, high) = survey.nodes.unit, survey.nodes.box
    corners = list(islice(product((-1.0, 1.0), repeat=len(low)), 64))
    probes = np.concatenate([corners, np.random.default_rng(0).uniform(-1, 1, (64, len(low)))])
    nearest = np.linalg.norm(probes[:, None] - unit, axis=-1).argmin(axis=1)
    queries = low + (probes + 1) / 2 * (high - low)
    # Where no sample could be spared, only the rival can tell.
    estimates = np.nan_to_num(trial.estimates, posinf=0)
    np.maximum.at(
        estimates, nearest, disagreement(survey, view, (trial.recipe, rival), queries, nearest)
    )
    return trial._replace(estimates=estimates)


def scattered_trial(
    survey: Survey, views: dict[int, View], options: Options, polynomial: object
) -> Trial:
    """Return the best fit to samples in any position."""
    m, d = survey.nodes.values.shape
    if options.stencil not in (None, m):
        raise ValueError("With several parameters, an integer stencil needs nodes on a full grid.")
    recipes = _recipes(options, polynomial, m * (1 + d * survey.hermite), d, survey.hermite)
    trials = [trial for recipe in recipes for trial in _cross_validate(survey, views, recipe)]
    # The largest miss is one sample's luck. The root mean square ranks more steadily.
    best, *others = sorted(
        trials, key=lambda x: float(np.linalg.norm(x.estimates)) * MARGIN**x.kind
    )
    rivals = [x.recipe for x in others if x.kind == best.kind and np.isfinite(x.estimates).all()]
    if options.degree and polynomial != "rbf":
        rivals = [replace(best.recipe, degree=options.degree - 1)]
    return _cover_gaps(survey, views[best.kind], best, rivals[0]) if rivals else best
