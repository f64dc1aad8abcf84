"""Choose the lengths, the directions and the nugget of an equation, by leaving samples out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.equations.solutions import Solutions
from grass_mv.geometry.jets import squared_norm

FIRST_NUGGET = 1e-14
"""With a smaller nugget than this, the rounding of G decides."""
TESTED_SAMPLES = 20
"""Each setting is judged on this many samples."""
LENGTHS = 0.04, 40.0
"""A shorter length joins no two samples, and along a longer one nothing changes."""
WORTH_A_STEP = 1.1
"""A length goes on doubling, or halving, while that lowers the misses by this factor."""
AS_GOOD = 1.1
"""Fewer directions, or a larger nugget, are taken if their misses are within this factor."""
DROPPED_LAST = 2e-3, 2e-2
"""Directions are dropped, in turn, if they hold less than these shares of the misses."""
DROPPED_FIRST = 1e-4
"""While the lengths are sought, directions below this share of the misses are left out."""
NUGGET_FACTOR = 30.0
"""The nugget is raised by this factor at a time. A large one takes noise, and lessens jitter."""
NOISIEST_NUGGET = 1e-2
"""This nugget stands for noise of a tenth."""
COVERED = 0.9
"""The amplitude is set so that the estimate covers this share of the misses."""


def _tested(model: Solutions, count: int) -> Array:
    return np.random.default_rng(0).permutation(len(model.nodes))[:count]


class Trial(NamedTuple):
    """Some settings, and the geometric mean of their misses on samples that were left out."""

    model: Solutions
    miss: float

    @classmethod
    def of(cls, model: Solutions) -> "Trial":
        misses = np.clip(model.misses(_tested(model, TESTED_SAMPLES)), EPSILON, 1 / EPSILON)
        return cls(model, float(np.exp(np.log(misses).mean())))


@np.errstate(all="ignore")
def amplitude_and_miss(model: Solutions) -> tuple[float, float]:
    """Return how many times its claim an error is, and the median miss."""
    misses, claims = model.left_out(_tested(model, 2 * TESTED_SAMPLES))
    shares = np.nan_to_num(misses / claims, nan=0, posinf=1 / EPSILON)
    return float(np.quantile(shares, COVERED)), float(np.median(misses))


def _without_faint_directions(model: Solutions, level: float) -> Solutions:
    """Drop the last directions, which together hold less than `level` of the usual sample."""
    tails = np.sqrt(np.cumsum(squared_norm(model.jets[:, 0, ::-1, None]), axis=1))[:, ::-1]
    rank = max(np.count_nonzero(np.median(tails, axis=0) > level), 1)
    return model if rank == tails.shape[1] else replace(model, jets=model.jets[:, :, :rank])


def stretched(best: Trial, axes: Array) -> Trial:
    """Double the lengths of some axes, or else halve them, for as long as that pays."""
    for factor in 2, 0.5:
        start = best
        while True:
            lengths = best.model.kernel.lengths * np.where(axes, factor, 1)
            if not ((LENGTHS[0] <= lengths) & (lengths <= LENGTHS[1])).all():
                break
            trial = Trial.of(
                replace(best.model, kernel=best.model.kernel._replace(lengths=lengths))
            )
            gain = best.miss / trial.miss
            best = trial if gain > 1 else best
            if not gain > WORTH_A_STEP:
                break
        if best is not start:
            break
    return best


def _eased(best: Trial, steps: list[Callable[[Solutions], Solutions]]) -> Trial:
    """Take some steps that make a model cheaper or steadier, until one costs accuracy."""
    least = best.miss
    for step in steps:
        if (model := step(best.model)) is best.model:
            continue
        if not (trial := Trial.of(model)).miss <= AS_GOOD * least:
            break
        best, least = trial, min(least, trial.miss)
    return best


def _with_larger_nugget(model: Solutions) -> Solutions:
    return replace(model, nugget=NUGGET_FACTOR * model.nugget)


def refined(best: Trial) -> Trial:
    """Return the best settings near some that have one length for all axes."""
    d = len(best.model.kernel.lengths)
    best = _eased(best, [partial(_without_faint_directions, level=DROPPED_FIRST * best.miss)])
    for axes in np.eye(d, dtype=bool) if d > 1 else ():
        best = stretched(best, axes)
    levels = [share * best.miss for share in DROPPED_LAST]
    best = _eased(best, [partial(_without_faint_directions, level=x) for x in levels])
    steps = int(np.log(NOISIEST_NUGGET / FIRST_NUGGET) / np.log(NUGGET_FACTOR))
    return _eased(best, [_with_larger_nugget] * steps)
