"""Choose the rule for the next step by how each would have done on the last few."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, TINY, Array
from grass_mv.prediction.rules import Guesses, Past, all_guesses

REPLAYED = 3
"""This many steps are replayed. More would hide a change of pace."""
CLEAR_GAINS = np.array([np.inf, 20.0, 12.0, 4.0])
"""A guess that moves twice its own error cannot be worse than the last point. But the best of many
rules is lucky in its replays, so after 0, 1, 2 or 3 of them it must move this many times as far."""
REACH_POWER = 0.25
"""An error falls like the reach to this power. Noise in the points does not fall at all."""
REPLAY_CAUTION = 2.0
"""The reported error is this many times the replayed one, which choosing flatters."""
RESTING = 100 * EPSILON
"""Points that have moved by less than this share of their size are at rest."""
NEW_DIRECTION = 30.0
"""A step goes into a new direction if it goes this many times further there than all before it."""


class Forecast(NamedTuple):
    """The best rule's weights for the points so far, and what speaks for taking its guess."""

    weights: Array
    error: float
    least_move: float = 0.0
    """Unless the guess is further than this from the last point, that point is the safer guess."""
    error_of_last: float = np.nan
    """The last point is expected to be off by this much."""


def _expected_errors(past: Past, guesses: Guesses) -> tuple[Array, Array]:
    """Return the error that each rule's replays suggest for the new step, and their number."""
    truth = past.points[past.targets[:-1], None]
    errors = np.linalg.norm(guesses.weights[:-1] @ past.points - truth, axis=2)
    # An error grows with the reach of a guess, but falls more slowly, because its noise stays.
    ratios = guesses.reaches[-1] / np.maximum(guesses.reaches[:-1], TINY)
    carried = errors * np.maximum(ratios, ratios**REACH_POWER)
    replays = np.isfinite(carried).sum(axis=0)
    return np.sqrt(np.nansum(carried**2, axis=0) / replays), replays


@np.errstate(all="ignore")
def forecast(places: Array, points: Array) -> Forecast:
    """Return the best guess at the place zero.

    Parameters
    ----------
    places : (steps, size)
        The numbers or descriptors of the steps so far, less that of the new one.
    points : (steps, features)
        Their coordinates around the newest, in which lengths are errors.
    """
    m = len(points)
    if m == 1:
        return Forecast(np.ones(1), np.nan, np.inf)
    targets = np.arange(max(m - REPLAYED, 1), m + 1)
    past = Past(np.vstack([places, np.zeros_like(places[0])]), points, targets)
    guesses = all_guesses(past)
    errors, replays = _expected_errors(past, guesses)

    is_tested = (replays >= min(REPLAYED - 1, max(m - 2, 1))) & np.isfinite(errors)
    least_moves = np.where(is_tested, CLEAR_GAINS[replays] * errors, np.inf)
    best, reported = int(least_moves.argmin()), REPLAY_CAUTION * errors
    return Forecast(guesses.weights[-1, best], reported[best], least_moves[best], reported[0])


def _unseen(places: Array) -> float:
    """Return how far the last of some places lies in directions that the others have not taken."""
    step = places[-1] - places[-2]
    _, sizes, directions = np.linalg.svd(places[:-2] - places[-2], full_matrices=False)
    parts = directions @ step
    is_familiar = np.abs(parts) <= NEW_DIRECTION * sizes
    return float(np.linalg.norm(step - (parts * is_familiar) @ directions))


def is_untested(places: Array, points: Array, error: float, size: float) -> bool:
    """Tell whether the replays say nothing of the new step. See `forecast` for the arrays."""
    if np.abs(points[-REPLAYED - 1 :]).max() <= RESTING * size:
        return True
    if places.shape[1] == 1 or len(places) < 2:
        return False
    every = np.vstack([places, np.zeros_like(places[0])])
    *replayed, new = (
        _unseen(every[:stop]) for stop in range(max(len(every) - REPLAYED, 3), len(every) + 1)
    )
    steps, widths = (np.linalg.norm(np.diff(x, axis=0), axis=1) for x in (points, places))
    # A little of a new direction does no harm, if the points change there as they do elsewhere.
    matters = new * (steps / (widths + TINY)).max() > error
    return bool(matters and new > NEW_DIRECTION * max(replayed, default=0))
