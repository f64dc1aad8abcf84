"""Choose between whole plans, for several ways to embed the same samples.

The estimates of two embeddings are flattered in different ways, most of all that of a graph, whose
denominator has seen every sample. Their refits have missed the same samples, though, and those
misses are no estimates. So a plan's *gain* on another is the geometric mean of four ratios: of
the median and the largest estimate, and of the median and the largest miss.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.samples.survey import Survey
from grass_mv.selection.estimate import Plan

CLEAR_ADVANTAGE = 1.3
"""A way that can have poles replaces one that cannot only with this gain."""
LUCK = 30.0
"""With five samples, luck can give this gain too. With k times as many, its k-th root."""
WORST_LOSS = 1.5
"""Such a way must also be within this factor of the other in its largest errors."""


class Choice(NamedTuple):
    """A plan, with the survey that it is for."""

    survey: Survey
    plan: Plan
    name: str = ""

    @property
    def errors(self) -> Array:
        """The estimates at the probes, in the user's units, less the size of any peak."""
        return self.plan.estimate.relative * self.survey.point_size


def _ratios(old: Choice, new: Choice) -> Array:
    """Return the old plan's errors over the new one's: the median and the largest in each row."""
    pairs = [(old.errors, new.errors)]
    if sites := old.plan.misses.keys() & new.plan.misses.keys():
        misses = [
            x.survey.point_size * np.array([x.plan.misses[i] for i in sites]) for x in (old, new)
        ]
        pairs.append((misses[0], misses[1]))
    floor = EPSILON * old.survey.point_size
    summaries = [[(np.median(x), x.max()) for x in pair] for pair in pairs]
    olds, news = np.clip(np.nan_to_num(summaries, nan=np.inf), floor, floor / EPSILON**2).swapaxes(
        0, 1
    )
    return olds / news


def gain(old: Choice, new: Choice) -> float:
    """Return how many times as accurate the new plan is."""
    return float(np.exp(np.log(_ratios(old, new)).mean()))


def is_clearly_better(old: Choice, new: Choice) -> bool:
    """Tell whether a new plan is worth the risk of poles, which the old one has not."""
    in_largest = np.exp(np.log(_ratios(old, new)[:, 1]).mean())
    needed = CLEAR_ADVANTAGE * LUCK ** (5 / len(old.survey.domain.nodes))
    return gain(old, new) > needed and in_largest > 1 / WORST_LOSS
