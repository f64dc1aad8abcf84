"""The AAA algorithm: step by step, the sample with the largest residual joins the support.

References
----------
Nakatsukasa, Sète and Trefethen, "The AAA algorithm for rational approximation", 2018.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.methods.rational.barycentric import Support
from grass_mv.methods.rational.loewner import Loewner
from grass_mv.progress import tick

MET_TO_ROUNDING = 50 * EPSILON
"""A sample is met if its relative residual is below this. The rounding of the sums is as large."""
LEAST_RESIDUAL = 8 * EPSILON
"""Below this typical residual, a step fits only rounding, and leaves its weights undetermined."""
LEVEL_WITH_BEST = 1.3
"""The first step whose score is within this factor of the best is taken. Later ones fit noise."""
IDLE_STEPS = 12
"""The fit ends after this many steps without a gain, if the residuals are small."""
SMALL_RESIDUAL = 1e-2
"""Above this level, residuals may stay level until the last resonance is found, and then fall."""
IDLE_ENTRIES = 1e7
"""The steps that wait for that fall may read this many entries, as it may be noise."""


class Approximant(NamedTuple):
    """The result of one step."""

    support: Support
    members: Array
    """The sample of each term."""
    weights: Array
    residuals: Array
    """Those of all samples, relative to their sizes."""
    score: float
    """The typical residual, raised for the unknowns as in generalised cross-validation."""


def _condition(weights: Array) -> float:
    return np.linalg.cond(weights).max() if np.isfinite(weights).all() else np.inf


def _solved(loewner: Loewner) -> Approximant:
    (weights, residuals), (m, c, _, k) = loewner.solve(), loewner.sweep.jets.shape
    typical = np.sqrt(residuals @ residuals / max(np.count_nonzero(loewner.uses < c), 1))
    # With more terms than the function has, a weight can be singular, and then loses its sample.
    typical = max(typical, LEAST_RESIDUAL, EPSILON * _condition(weights))
    equations = (m * c - len(weights)) * loewner.equations_of_sample(typical)
    free = max(1 - (len(weights) - 1) * k / (equations + 1), EPSILON)
    return Approximant(
        loewner.support, np.array(loewner.members), weights, residuals, typical / free
    )


@np.errstate(all="ignore")
def aaa(loewner: Loewner, patience: int = IDLE_STEPS, gain: float = LEVEL_WITH_BEST) -> Approximant:
    """Return the best step."""
    c, sources, residuals = loewner.sweep.jets.shape[1], loewner.sweep.sources, loewner.start
    steps, best = list[Approximant](), 0
    while True:
        tick()
        worst = np.where(loewner.uses < c, residuals, -1).argmax()
        joining = np.flatnonzero(sources == sources[worst]).tolist()  # With its mirror image.
        if len(loewner.members) + len(joining) > loewner.most_terms:
            return steps[best]
        for node in joining:
            loewner.add(node)
        steps.append(_solved(loewner))
        residuals, scores = steps[-1].residuals, np.array([step.score for step in steps])
        best = int(np.argmax(scores <= gain * scores.min()))
        idle = len(steps) - best
        may_fall = scores[best] >= SMALL_RESIDUAL and idle * loewner.entries < IDLE_ENTRIES
        if steps[best].residuals.max() <= MET_TO_ROUNDING or (idle > patience and not may_fall):
            return steps[best]


@np.errstate(all="ignore")
def refit_near(loewner: Loewner, support: Array, residual: float) -> Approximant:
    """Return the fit on the samples nearest to an old support, as far as they determine it."""
    sweep, each = loewner.sweep, loewner.equations_of_sample(residual)
    m, c, _, k = sweep.jets.shape
    most_terms = min(max((m * c * each + k) // (each + k), 2), loewner.most_terms)
    given, uses, sources = m - len(sweep.imaged), np.zeros(m, int), sweep.sources
    members: list[int] = []
    # A node that is left out is replaced last, so that it takes no other node's sample.
    for node in support[np.argsort(~np.isin(support, sweep.nodes), kind="stable")]:
        distances = np.where(uses < c, np.abs(sweep.nodes - node), np.inf)[:given]
        joining = np.flatnonzero(sources == distances.argmin()).tolist()
        if len(members) + len(joining) > most_terms or distances.min() == np.inf:
            break
        members += joining
        uses[joining] += 1
    loewner.start_with(members)
    return _solved(loewner)
