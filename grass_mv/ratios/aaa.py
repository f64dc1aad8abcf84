"""Fit a ratio by the AAA algorithm: the worst-fitted sample joins the support, step by step.

References
----------
Nakatsukasa, Sète and Trefethen, "The AAA algorithm for rational approximation", 2018.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.geometry.jets import squared_norm
from grass_mv.progress import tick
from grass_mv.ratios.loewner import Loewner
from grass_mv.ratios.model import RationalModel
from grass_mv.ratios.sweep import Sweep

MET_TO_ROUNDING = 50 * EPSILON
"""A sample is met if its relative miss is below this. The rounding of the sums is as large."""
RIVALS = 2
"""A step is compared with this many others, since one alone can agree with it by chance."""
LEVEL_WITH_BEST = 1.3
"""The first step whose score is within this factor of the best is taken. Later ones fit noise."""
IDLE_STEPS = 12
"""The fit ends after this many steps without a gain, if the misses are small."""
SMALL_MISS = 1e-2
"""Above this level, the misses may stay level until the last resonance is found, and then fall."""
ABOVE_MISSES = 3.0
"""A direction in the samples gives an equation if it is this many times as strong as the misses."""
AMPLE = 0.6
"""Samples are ample if their ratio needs at most this share of the terms that they determine."""


class _Step(NamedTuple):
    weights: Array
    misses: Array


def _score(sweep: Sweep, loewner: Loewner, misses: Array) -> float:
    """Return the usual miss, raised for its unknowns as in generalised cross-validation."""
    (m, c, _, k), terms = sweep.jets.shape, len(loewner.members)
    usual = max(np.sqrt(misses @ misses / max(np.count_nonzero(loewner.uses < c), 1)), EPSILON)
    rank = max(np.count_nonzero(sweep.strengths > ABOVE_MISSES * usual), k)
    equations, unknowns = (m * c - terms) * min(rank, loewner.height), (terms - 1) * k
    return usual / max(1 - unknowns / (equations + 1), EPSILON)


def _steps(sweep: Sweep, loewner: Loewner) -> tuple[list[_Step], int]:
    """Return the steps of the algorithm, and the index of the best."""
    points, c, sources = sweep.jets[:, 0], sweep.jets.shape[1], sweep.sources
    misses = squared_norm(points - points.mean(axis=0))
    steps, scores, best = list[_Step](), np.zeros(0), 0
    while True:
        tick()
        worst = np.where(loewner.uses < c, misses, -1).argmax()
        # An image joins with its sample.
        joining = np.flatnonzero(sources == sources[worst]).tolist()
        if len(loewner.members) + len(joining) > loewner.most_terms:
            return steps, best
        for node in joining:
            loewner.add(node)
        weights, misses = loewner.solve()
        steps.append(_Step(weights, misses))
        scores = np.append(scores, _score(sweep, loewner, misses))

        best = int(np.argmax(scores <= LEVEL_WITH_BEST * scores.min()))
        is_met = steps[best].misses.max() <= MET_TO_ROUNDING
        if len(steps) > best + (RIVALS if is_met else IDLE_STEPS) and scores[best] < SMALL_MISS:
            return steps, best


@np.errstate(all="ignore")
def fit_ratio(sweep: Sweep) -> RationalModel:
    """Return the ratio that fits a sweep down to its noise, with what tells its error."""
    loewner = Loewner(sweep)
    steps, best = _steps(sweep, loewner)
    # Later steps are the sharper judges, where there are any.
    chosen = [best, *range(best + 1, len(steps)), *range(best - 1, -1, -1)][: 1 + RIVALS]
    weights = [steps[index].weights for index in chosen]
    count = max(map(len, weights))
    is_ample = len(weights[0]) <= AMPLE * loewner.most_terms and best + RIVALS < len(steps)
    members = np.array(loewner.members[:count])
    return RationalModel.of(sweep, loewner.support.head(count), members, weights, is_ample)
