"""Choose the rule for the next step by how each would have done on the last few."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.estimate import carry
from grass_mv.prediction.rules import Past, Rule, all_rules, last_point

REPLAYED = 3
"""This many steps are replayed. More would hide a change of pace."""
CLEAR_GAIN = 2.0
"""A guess that moves this many times its own error cannot be worse than the last point."""
REACH_POWER = 0.25
"""An error falls like the reach to this power. Noise in the points does not fall at all."""
REPLAY_CAUTION = 2.0
"""The reported error is this many times the replayed one, which choosing flatters."""


class Forecast(NamedTuple):
    """Weights for the points so far, and the error expected of them."""

    weights: Array
    error: float


def _forecast(rule: Rule, places: Array, points: Array) -> Forecast | None:
    """Return a rule's guess at the place zero, with the errors of its replays carried over."""
    if (guess := rule(Past(places, points))) is None:
        return None
    errors, reaches = [], []
    for step in range(max(len(points) - REPLAYED, 1), len(points)):
        if earlier := rule(Past(places[:step] - places[step], points[:step])):
            errors.append(np.linalg.norm(earlier.weights @ points[:step] - points[step]))
            reaches.append(earlier.reach)
    if len(errors) < min(REPLAYED - 1, max(len(points) - 2, 1)):
        return None
    expected = carry(np.array(errors), np.array(reaches), np.array(guess.reach), REACH_POWER)
    return Forecast(guess.weights, float(np.sqrt(np.mean(expected**2))))


def forecast(places: Array, points: Array) -> Forecast:
    """Return the best guess at the place zero.

    Parameters
    ----------
    places : (steps, size)
        The numbers or descriptors of the steps so far, less that of the new one.
    points : (steps, features)
        Their coordinates around the newest, in which lengths are errors.
    """
    stay = _forecast(last_point, places, points) or Forecast(np.eye(len(points))[-1], np.nan)
    tried = (_forecast(rule, places, points) for rule in all_rules())
    found = [x for x in tried if x and np.isfinite(x.error)]
    best = min(found, key=lambda x: x.error, default=stay)
    move = float(np.linalg.norm(best.weights @ points))
    if move > CLEAR_GAIN * best.error:
        return Forecast(best.weights, REPLAY_CAUTION * best.error)
    return Forecast(stay.weights, REPLAY_CAUTION * stay.error)
