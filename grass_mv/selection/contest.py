"""One loop over the ways to interpolate, and the one rule that says when a later way wins.

Two ways flatter their estimates differently. But their refits have missed the same held-out
samples, and misses are no estimates. So a contender's *gain* on another is the geometric mean of
four ratios: of the median and the largest estimate, and of the median and the largest miss.

A contender beats another if its gain is above 1. If only one of them can have poles, it must win
clearly, since a pole that is not real does more harm than any other error.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.errors import ChartError
from grass_mv.samples.task import Task
from grass_mv.selection import log
from grass_mv.selection.contender import Contender
from grass_mv.selection.estimate import final, for_winner, tested

CLEAR_ADVANTAGE = 1.3
"""A way that can have poles replaces one that cannot only with this gain."""
LUCK = 30.0
"""With five samples, luck can give this gain too. With k times as many, its k-th root."""
WORST_LOSS = 1.5
"""Such a way must also be within this factor of the other in its largest errors."""
FLATTERY = 10.0
"""A way whose own estimate is this far behind does not win on the held-out samples either."""


@dataclass(frozen=True)
class Standings:
    """The contenders so far, by the names of their ways, and the name of the best."""

    contenders: Mapping[str, Contender]
    leader: str = ""

    @property
    def best(self) -> Contender | None:
        return self.contenders.get(self.leader)


class Skip(NamedTuple):
    """A reason not to try a way."""

    text: str
    holds: Callable[[Task, Standings], object]


class Way(NamedTuple):
    """A row of a table of ways."""

    name: str
    fit: Callable[[Task, Standings], Contender]
    """It may start from what an earlier way has found. It raises ChartError if it finds no fit."""
    has_poles: bool = False
    unless: tuple[Skip, ...] = ()


def _ratios(old: Contender, new: Contender) -> Array:
    """Return the old errors over the new ones: the median and the largest in each row."""
    pairs = [(old.estimate.relative, new.estimate.relative)]
    if old.held_out and new.held_out:
        _, in_old, in_new = np.intersect1d(
            old.held_out.sites, new.held_out.sites, return_indices=True
        )
        if len(in_old):
            pairs.append((old.held_out.misses[in_old], new.held_out.misses[in_new]))

    def summary(errors: Array, contender: Contender) -> Array:
        figures = np.array([np.median(errors), errors.max()])
        figures *= contender.survey.point_size / old.survey.point_size
        return np.clip(np.nan_to_num(figures, nan=np.inf), EPSILON, 1 / EPSILON)

    return np.array([summary(theirs, old) / summary(ours, new) for theirs, ours in pairs])


def beats(new: Contender, old: Contender, margin: float = 1.0) -> bool:
    """Tell whether a new contender should replace an old one, which it must beat by a `margin`."""
    if old.has_poles and not new.has_poles:
        return not beats(old, new, 1 / margin)
    logs = np.log(_ratios(old, new))
    gain, gain_in_largest = np.exp(logs.mean()), np.exp(logs[:, 1].mean())
    if new.has_poles == old.has_poles:
        return bool(gain > margin)
    needed = margin * CLEAR_ADVANTAGE * LUCK ** (5 / len(old.domain.nodes))
    return bool(gain > needed and gain_in_largest > min(margin, 1) / WORST_LOSS)


def _judged(contender: Contender, best: Contender | None) -> tuple[Contender, bool]:
    """Finish the estimate of a contender, and tell whether it beats the best so far.

    Each step takes time, and can only raise the estimate. So one that has lost is spared the rest.
    """
    for step, margin in (tested, 1 / FLATTERY), (final, 1):
        if best is not None and not beats(contender, best, margin):
            return contender, False
        contender = step(contender)
    return contender, best is None or beats(contender, best)


def hold_contest(task: Task, ways: Sequence[Way]) -> Contender:
    """Try each way in turn, and return the winner with its final estimate."""
    standings, failures = Standings({}), []
    for way in ways:
        if reason := next((x for x in way.unless if x.holds(task, standings)), None):
            log.skipped_way(way.name, reason.text)
            continue
        log.started_way(way.name, len(ways))
        try:
            contender = replace(way.fit(task, standings), has_poles=way.has_poles)
        except ChartError as failure:
            log.skipped_way(way.name, str(failure))
            failures.append(failure)
            continue
        contender, leads = _judged(contender, standings.best)
        contenders = {**standings.contenders, way.name: contender}
        standings = Standings(contenders, way.name if leads else standings.leader)

    if standings.best is None:
        raise failures[0]
    log.chose_way(standings.leader, len(ways))
    return for_winner(standings.best, task)
