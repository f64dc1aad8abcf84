"""Rules that give the next point of a sequence as weights, which sum to one, on the points so far.

References
----------
Polack, Dusson, Stamm and Lipparini, "Grassmann extrapolation of density matrices for
Born-Oppenheimer molecular dynamics", J. Chem. Theory Comput. 17, 2021.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from grass_mv.arrays import TINY, Array

EXACT = [(degree, degree + 1) for degree in range(1, 11)]
"""Polynomials of these degrees pass through this many points."""
AVERAGING = [(1, 4), (2, 5), (2, 8), (3, 7), (4, 9), (5, 11), (7, 14)]
"""Polynomials of these degrees are fitted to this many points, which averages noise out."""
DEGREES_AND_COUNTS = EXACT + AVERAGING
"""The rule `polynomial` is tried with each of these settings."""
ORDERS = 1, 2, 3, 4, 6, 8, 10, 12, 14
"""Linear prediction makes the next step from this many earlier ones."""
WINDOWS = 2, 4, 7, 11, 16, 24
"""A new descriptor is fitted by this many earlier ones."""
DAMPINGS = 1e-9, 1e-7, 1e-5, 1e-3
"""Least squares are damped by these shares of the largest singular value."""
EVEN_STEPS = 1e-6
"""Steps that differ by this share are the same."""
STRAIGHT_PATH = 0.8
"""A descriptor's path serves as a time if its last two steps have at least this cosine."""


class Past(NamedTuple):
    """The steps before the one to predict, oldest first."""

    places: Array
    """Their numbers or descriptors, less that of the new step: shape (steps, size)."""
    points: Array
    """Their coordinates, shape (steps, features)."""


class Guess(NamedTuple):
    """What a rule makes of a past."""

    weights: Array
    reach: float
    """How far it has to reach. The error of one rule is taken to grow in proportion."""


Rule = Callable[[Past], Guess | None]
"""A rule returns None where it does not apply."""


def _damped_solve(matrix: Array, right: Array, damping: float) -> Array:
    left, sizes, back = np.linalg.svd(matrix, full_matrices=False)
    return back.T @ (sizes / (sizes**2 + (damping * sizes[0]) ** 2 + TINY) * (right @ left))


def last_point(past: Past) -> Guess:
    """Stay where the sequence is."""
    return Guess(np.eye(len(past.places))[-1], float(np.linalg.norm(past.places[-1])))


def _times(places: Array) -> Array | None:
    """Return the time from the new step to each earlier one; for descriptors, the path's length."""
    if places.shape[1] == 1:
        return places[:, 0]
    steps = np.diff(places, axis=0, append=0 * places[:1])
    lengths = np.linalg.norm(steps, axis=1)
    if len(steps) < 2 or steps[-1] @ steps[-2] < STRAIGHT_PATH * lengths[-1] * lengths[-2]:
        return None
    return -np.cumsum(lengths[::-1])[::-1]


def polynomial(past: Past, degree: int, count: int) -> Guess | None:
    """Extrapolate the `count` nearest steps in time, which need be neither even nor in order."""
    times = _times(past.places)
    if times is None or count > len(times):
        return None
    used = np.argsort(np.abs(times), kind="stable")[:count]
    middle, half = (times[used].max() + times[used].min()) / 2, np.ptp(times[used]) / 2
    table = chebyshev.chebvander((np.r_[times[used], 0] - middle) / half, degree)
    weights = np.zeros(len(times))
    weights[used] = np.linalg.lstsq(table[:-1].T, table[-1], rcond=None)[0]
    return Guess(weights, float(np.abs(weights) @ np.abs(times)))


def linear_prediction(past: Past, order: int, damping: float) -> Guess | None:
    """Combine the last differences by the weights that best led from earlier ones to the next.

    That is exact for a sum of oscillations, as molecular dynamics nearly is. It needs even steps.
    """
    if past.places.shape[1] > 1:
        return None
    steps = np.diff(past.places[:, 0], append=0)
    even = int(np.cumprod(np.abs(steps[::-1] - steps[-1]) <= EVEN_STEPS * abs(steps[-1])).sum())
    differences = np.diff(past.points[len(steps) - even :], axis=0)
    if len(differences) < order + 2:
        return None
    windows = np.lib.stride_tricks.sliding_window_view(differences[:-1], order, axis=0)
    mix = _damped_solve(windows.reshape(-1, order), differences[order:].ravel(), damping)
    weights = np.eye(len(steps))[-1]
    weights[-order:] += mix
    weights[-order - 1 : -1] -= mix
    return Guess(weights, 1.0)


def by_descriptor(past: Past, window: int, damping: float) -> Guess | None:
    """Fit the new descriptor by the old ones, and apply the same weights to the points."""
    if past.places.shape[1] == 1 or len(past.places) < 2:
        return None
    places = past.places[-window:]
    mix = _damped_solve((places[:-1] - places[-1]).T, -places[-1], damping)
    weights = np.r_[np.zeros(len(past.places) - len(places)), mix, 1 - mix.sum()]
    # What is left of the descriptor, and its curvature, which a linear fit cannot follow.
    squares = np.square(past.places).sum(axis=1)
    misfit = np.linalg.norm(weights @ past.places) + abs(weights @ squares) / np.sqrt(squares.max())
    return Guess(weights, float(misfit))


def all_rules() -> Iterator[Rule]:
    """Yield the rivals of `last_point`, the simplest first."""
    yield from (
        partial(polynomial, degree=degree, count=count) for degree, count in DEGREES_AND_COUNTS
    )
    for damping in DAMPINGS[::-1]:
        yield from (partial(linear_prediction, order=order, damping=damping) for order in ORDERS)
        yield from (partial(by_descriptor, window=window, damping=damping) for window in WINDOWS)
