"""Fit a ratio by the AAA algorithm: the worst-fitted sample joins the support, step by step.

References
----------
Nakatsukasa, Sète and Trefethen, "The AAA algorithm for rational approximation", 2018.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.geometry.jets import squared_norm
from grass_mv.methods.rational.barycentric import Ratio
from grass_mv.methods.rational.loewner import Loewner
from grass_mv.methods.rational.model import MARGIN_OF_RATIO, RationalModel
from grass_mv.methods.rational.sweep import Sweep
from grass_mv.progress import tick

MET_TO_ROUNDING = 50 * EPSILON
"""A sample is met if its relative miss is below this. The rounding of the sums is as large."""
USUAL_ROUNDING = 8 * EPSILON
"""Below this usual miss, a further step fits only rounding, and leaves its weights undetermined."""
RIVALS = 2
"""A step is compared with this many others, since one alone can agree with it by chance."""
LEVEL_WITH_BEST = 1.3
"""The first step whose score is within this factor of the best is taken. Later ones fit noise."""
IDLE_STEPS = 12
"""The fit ends after this many steps without a gain, if the misses are small."""
SMALL_MISS = 1e-2
"""Above this level, the misses may stay level until the last resonance is found, and then fall."""
IDLE_ENTRIES = 1e7
"""The steps that wait for that fall may read this many entries, as it may be noise."""
ABOVE_MISSES = 3.0
"""A direction in the samples gives an equation if it is this many times as strong as the misses."""
TO_SPARE = 0.3
"""A step that leaves this share of the equations free has misses that show noise."""
STALLED_STEPS, STALLED_GAIN = 2, 2.0
"""The misses have stalled if this many steps have gained less than this factor."""
BROKEN_STEP = 1e4
"""A ratio that misses this much more than its equations do has a singular weight."""


class _Step(NamedTuple):
    weights: Array
    misses: Array
    free: float
    """The share of the equations that its unknowns leave free to show a miss."""
    score: float
    """The usual miss, raised for the unknowns as in generalised cross-validation."""


def _equations_of_sample(sweep: Sweep, loewner: Loewner, miss: float) -> int:
    """Return how many independent equations a sample gives, above some relative miss."""
    rank = max(np.count_nonzero(sweep.strengths > ABOVE_MISSES * miss), sweep.jets.shape[-1])
    return min(int(rank), loewner.height)


def _solved(sweep: Sweep, loewner: Loewner) -> _Step:
    (weights, misses), (m, c, _, k) = loewner.solve(), sweep.jets.shape
    usual = np.sqrt(misses @ misses / max(np.count_nonzero(loewner.uses < c), 1))
    usual = max(usual, USUAL_ROUNDING)
    equations = (m * c - len(weights)) * _equations_of_sample(sweep, loewner, usual)
    free = max(1 - (len(weights) - 1) * k / (equations + 1), EPSILON)
    return _Step(weights, misses, free, usual / free)


def _plateau(steps: list[_Step]) -> float:
    """Return the level at which the misses stalled while equations were to spare, or else 0.

    That is noise. A later step, with as many unknowns as equations, meets it and cannot show it.
    """
    scores = np.array([step.score for step in steps if step.free >= TO_SPARE])
    if len(scores) <= STALLED_STEPS or not scores.min() < SMALL_MISS:
        return 0.0
    return scores.min() if scores[:-STALLED_STEPS].min() < STALLED_GAIN * scores.min() else 0.0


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
        steps.append(_solved(sweep, loewner))
        misses, scores = steps[-1].misses, np.append(scores, steps[-1].score)

        best = int(np.argmax(scores <= LEVEL_WITH_BEST * scores.min()))
        is_met = steps[best].misses.max() <= MET_TO_ROUNDING
        idle = len(steps) - best
        may_fall = scores[best] >= SMALL_MISS and idle * loewner.entries < IDLE_ENTRIES
        if idle > (RIVALS if is_met else IDLE_STEPS) and not may_fall:
            return steps, best


def _model(sweep: Sweep, loewner: Loewner, steps: list[_Step], best: int) -> RationalModel:
    # Later steps are the sharper judges, where there are any.
    chosen = [best, *range(best + 1, len(steps))]
    # A step that is exact with equations to spare has found the last pole, which earlier ones lack.
    if len(chosen) == 1 or steps[best].misses.max() > MET_TO_ROUNDING:
        chosen += range(best - 1, -1, -1)
    chosen = chosen[: 1 + RIVALS]
    weights = [steps[index].weights for index in chosen]
    count = max(map(len, weights))
    members = np.array(loewner.members[:count])
    model = RationalModel.of(sweep, loewner.support.head(count), members, weights)
    hidden = _plateau(steps) if steps[best].free < TO_SPARE else 0.0
    return replace(model, levels=np.maximum(model.levels, [hidden / MARGIN_OF_RATIO, 0]))


@np.errstate(all="ignore")
def fit_ratio(sweep: Sweep) -> RationalModel:
    """Return the ratio that fits a sweep down to its noise, with what tells its error."""
    loewner = Loewner(sweep)
    steps, best = _steps(sweep, loewner)
    for index in range(best, max(best - IDLE_STEPS, -1), -1):
        model = _model(sweep, loewner, steps, index)
        expected = max(steps[index].misses.max(), MET_TO_ROUNDING) * sweep.sizes.max()
        if model.misses.max() <= BROKEN_STEP * expected:
            return model
    return _model(sweep, loewner, steps, best)


@np.errstate(all="ignore")
def refit_ratio(sweep: Sweep, support: Array, miss: float) -> Ratio:
    """Return the ratio on the samples nearest to an old support, as far as they determine it."""
    loewner, (m, c, _, k), sources = Loewner(sweep), sweep.jets.shape, sweep.sources
    each = _equations_of_sample(sweep, loewner, max(miss, USUAL_ROUNDING))
    most_terms = min(max((m * c * each + k) // (each + k), 2), loewner.most_terms)
    given, uses = len(sweep.nodes) - len(sweep.imaged), np.zeros(len(sweep.nodes), int)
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
    terms, weights = loewner.support, loewner.solve()[0]
    return Ratio(terms, terms.numerators(sweep.jets[loewner.members], weights), weights)
