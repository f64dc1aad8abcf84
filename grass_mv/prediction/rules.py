"""Rules that give the next point of a sequence as weights, which sum to one, on the points so far.

The matrices are tiny, so the time goes into calls. Each family of rules therefore treats all its
hyperparameters and several *targets* at once: the new step, and the earlier ones that are replayed.

References
----------
Polack, Dusson, Stamm and Lipparini, "Grassmann extrapolation of density matrices for
Born-Oppenheimer molecular dynamics", J. Chem. Theory Comput. 17, 2021.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, TINY, Array

EXACT_DEGREE = 10
"""Polynomials up to this degree pass through the nearest points."""
AVERAGING = np.array([(1, 4), (2, 5), (2, 8), (3, 7), (4, 9), (5, 11), (7, 14)])
"""Polynomials of these degrees are fitted to this many points, which averages noise out."""
ORDERS = 1, 2, 3, 4, 6, 8, 10, 12, 14
"""Linear prediction makes the next step from this many earlier ones."""
WINDOWS = 2, 4, 7, 11, 16, 24
"""A new descriptor is fitted by this many earlier ones."""
DAMPINGS = np.array([1e-3, 1e-5, 1e-7, 1e-9])
"""Least squares are damped by these shares of the largest singular value."""
EVEN_STEPS = 1e-6
"""Steps that differ by this share are the same."""
STRAIGHT_PATH = 0.8
"""A descriptor's path serves as a time if its last two steps have at least this cosine."""


class Past(NamedTuple):
    """The m steps so far, oldest first, and the targets that are to be predicted."""

    places: Array
    """The numbers or descriptors (m + 1, size) of the steps. The last is that of the new one."""
    points: Array
    """The coordinates of the points have shape (m, features)."""
    targets: Array
    """Each of these steps is predicted from those before it. The last is m, the new step."""

    @property
    def is_known(self) -> Array:
        """Tell for each target the steps that come before it, shape (targets, m)."""
        return np.arange(len(self.points)) < self.targets[:, None]

    @property
    def offsets(self) -> Array:
        """The places of the steps less that of each target, shape (targets, m, size)."""
        return self.places[:-1] - self.places[self.targets, None]

    @property
    def last(self) -> Array:
        """The weights (targets, 1, m) that take the step before each target."""
        return np.eye(len(self.points))[self.targets - 1, None]


class Guesses(NamedTuple):
    """What some rules make of a past."""

    weights: Array
    """These have shape (targets, rules, m)."""
    reaches: Array
    """The error of a rule is taken to grow like its reach (targets, rules). That is NaN where the
    rule does not apply."""


def last_point(past: Past) -> Guesses:
    """Stay where the sequence is."""
    steps = past.places[past.targets] - past.places[past.targets - 1]
    return Guesses(past.last, np.linalg.norm(steps, axis=1, keepdims=True))


def _times(past: Past) -> Array:
    """Return the times (targets, m) from each target to the steps, or NaN where there is none.

    The time of a descriptor is the length of its path.
    """
    if past.places.shape[1] == 1:
        return np.where(past.is_known, past.offsets[..., 0], np.nan)
    steps = np.diff(past.places, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    cosines = (steps[1:] * steps[:-1]).sum(axis=1) / (lengths[1:] * lengths[:-1])
    is_straight = np.r_[False, cosines >= STRAIGHT_PATH][past.targets - 1, None]
    path = np.r_[0, np.cumsum(lengths)]
    return np.where(past.is_known & is_straight, path[:-1] - path[past.targets, None], np.nan)


def _through_nearest(times: Array) -> Array:
    """Return Lagrange's weights wⱼ = Πᵢ tᵢ / (tᵢ − tⱼ) on the first 2, 3, ... of some times."""
    count = times.shape[1]
    factors = times[:, :, None] / (times[:, :, None] - times[:, None, :])
    factors[:, range(count), range(count)] = 1
    weights = np.where(np.tri(count, dtype=bool), np.cumprod(factors, axis=1), 0)
    return weights[:, 1 : EXACT_DEGREE + 1]


def _fitted_to_nearest(times: Array) -> Array:
    """Return the weights of least squares on the first of some times, for each of `AVERAGING`."""
    degrees, counts = AVERAGING[AVERAGING[:, 1] <= times.shape[1]].T
    is_used = np.arange(times.shape[1]) < counts[:, None]
    low, high = (x.accumulate(times, axis=1)[:, counts - 1, None] for x in (np.minimum, np.maximum))
    places = np.concatenate([np.where(is_used, times[:, None], low), 0 * low], axis=2)
    scaled = (2 * places - low - high) / (high - low)

    # On [−1, 1], the normal equations of such low degrees lose less than the noise that they meet.
    size = AVERAGING[:, 0].max() + 1
    powers = np.vander(np.nan_to_num(scaled).ravel(), size, increasing=True)
    powers = powers.reshape(*scaled.shape, size) * (np.arange(size) <= degrees[:, None, None])
    table, at_target = powers[:, :, :-1] * is_used[..., None], powers[:, :, -1, :, None]
    normal = table.swapaxes(2, 3) @ table + times.shape[1] * EPSILON * np.eye(size)
    return (table @ np.linalg.solve(normal, at_target))[..., 0] + 0 * low


def polynomials(past: Past) -> Guesses:
    """Extrapolate the nearest steps in time, which need be neither even nor in order."""
    times = _times(past)
    order = np.argsort(np.abs(times), axis=1, kind="stable")[:, : AVERAGING.max()]
    nearest = np.take_along_axis(times, order, axis=1)
    on_nearest = np.concatenate([_through_nearest(nearest), _fitted_to_nearest(nearest)], axis=1)
    reaches = np.abs(on_nearest) @ np.abs(np.nan_to_num(nearest))[..., None]
    return Guesses(on_nearest @ np.eye(len(past.points))[order], reaches[..., 0])


def _damped_solve(systems: Array) -> Array:
    """Return x (targets, dampings, k) for the least squares Ax ≈ b in `systems` = [A, b]."""
    triangles = np.asarray(np.linalg.qr(systems, mode="r"))[:, : systems.shape[2] - 1]
    left, sizes, back = np.linalg.svd(triangles[..., :-1], full_matrices=False)
    sizes, shares = sizes[:, None], triangles[:, None, :, -1] @ left
    return sizes / (sizes**2 + (DAMPINGS[:, None] * sizes[..., :1]) ** 2 + TINY) * shares @ back


def linear_predictions(past: Past) -> Iterator[Guesses]:
    """Combine the last differences by the weights that best led from earlier ones to the next.

    That is exact for a sum of oscillations, as molecular dynamics nearly is. It needs even steps.
    """
    steps = np.diff(past.places[:, 0])
    is_uneven = np.abs(steps - steps[-1]) > EVEN_STEPS * abs(steps[-1])
    first = np.flatnonzero(is_uneven).max(initial=-1) + 1
    differences = np.diff(past.points[first:], axis=0)
    to_weights = np.diff(np.eye(len(steps))[first:], axis=0)
    counts, last = past.targets - first - 1, past.last  # A target knows this many differences.
    for order in ORDERS:
        if len(differences) < order + 2:
            return
        # Each row says how one feature of a difference follows from the `order` before it.
        windows = np.arange(len(differences) - order)[:, None] + np.arange(order + 1)
        is_known = windows[:, -1] < counts[:, None]
        systems = differences[windows].swapaxes(1, 2) * is_known[..., None, None]
        mix = _damped_solve(systems.reshape(len(counts), -1, order + 1))
        latest = np.maximum(counts[:, None] + np.arange(-order, 0), 0)
        reaches = np.where(counts[:, None] >= order + 2, np.ones(len(DAMPINGS)), np.nan)
        yield Guesses(last + mix @ to_weights[latest], reaches)


def by_descriptors(past: Past) -> Iterator[Guesses]:
    """Fit the new descriptor by the old ones, and apply the same weights to the points."""
    offsets, last, m = past.offsets, past.last, len(past.points)
    squares = np.square(offsets).sum(axis=2, keepdims=True) * past.is_known[..., None]
    widest = np.sqrt(squares.max(axis=1)) * np.where(past.targets > 1, 1, np.nan)[:, None]
    for window in sorted({min(window, m) for window in WINDOWS} - {1}):
        older = past.targets[:, None] + np.arange(-window, -1)
        to_weights = (np.eye(m)[np.maximum(older, 0)] - last) * (older >= 0)[..., None]
        systems = np.concatenate([to_weights, -last], axis=1) @ offsets
        weights = last + _damped_solve(systems.swapaxes(1, 2)) @ to_weights
        # What is left of the descriptor, and its curvature, which a linear fit cannot follow.
        left_over = np.linalg.norm(weights @ offsets, axis=2)
        yield Guesses(weights, left_over + np.abs(weights @ squares)[..., 0] / widest)


def all_guesses(past: Past) -> Guesses:
    """Return the guesses of all rules: `last_point`, and then the others, the simplest first."""
    learning = linear_predictions if past.places.shape[1] == 1 else by_descriptors
    weights, reaches = zip(last_point(past), polynomials(past), *learning(past), strict=True)
    return Guesses(np.concatenate(weights, axis=1), np.concatenate(reaches, axis=1))
