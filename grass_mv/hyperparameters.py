"""The one search for hyperparameters, for kernels and equations alike."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from grass_mv.arrays import Array

Result = TypeVar("Result")

LEAST_GAIN = 0.03
"""A step must lower a score, a mean logarithm, by this much. Rounding then decides none."""
LONGEST_WALK = 6
"""A search starts near the best, so it takes at most this many steps in one direction."""


def coordinate_search(
    trial: Callable[[Array], tuple[float, Result]],
    starts: Sequence[Array],
    steps: Sequence[Array],
    bounds: Array,
    gain: float = LEAST_GAIN,
) -> Result:
    """From the best start, repeat each step, or else its opposite, while that lowers the score.

    Parameters
    ----------
    trial
        Maps the logarithms (k,) of the hyperparameters to a score, which is the mean log of a
        validation error, and to the fit. The best fit is returned.
    starts, steps
        Each has shape (k,).
    bounds : (2, k)
    gain
        The least fall of the score that is worth a step.
    """
    tried = [*starts]
    (least, best), here = min(((trial(x), x) for x in starts), key=lambda found: found[0][0])
    for step in (sign * step for step in steps for sign in (1, -1)):
        for _ in range(LONGEST_WALK):
            there = np.where(step, np.clip(here + step, *bounds), here)
            if np.isclose(tried, there).all(axis=1).any():
                break
            tried.append(there)
            score, fit = trial(there)
            if not score < least - gain:
                break
            least, best, here = score, fit, there
    return best
