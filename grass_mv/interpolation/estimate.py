"""Estimate the error in each interval, from how the interpolant changes as its stencil grows."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array, batches
from grass_mv.interpolation.protocols import View
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import farthest_first, midpoints, nearest_first, nested_weights

WIDEST = {False: 16, True: 10}
"""The most samples in a stencil that is chosen for one interval, without and with velocities."""
LAST_LEVELS = 5
"""The stencils, ending with all samples, that tell how a single polynomial converges."""


class Ladder(NamedTuple):
    """Nested interpolants in the middle of i intervals. Level l has one sample more than l − 1."""

    predictions: Array
    """Their values, shape (i, levels, features)."""
    estimates: Array
    """Their expected errors, shape (i, levels); infinite where a level cannot be used."""


def _expected_errors(corrections: Array, weights: Array, usable: Array, hermite: bool) -> Array:
    """Turn the corrections (i, l − 1) between levels into an error for each level (i, l).

    A level's error is about its next two corrections; one alone can vanish by symmetry. Past the
    last `usable` level they are continued at their latest rate of decay. Noise in the samples
    hardly shows in a correction, so its size is inferred and added, times the weights' norm.
    """
    levels = np.arange(weights.shape[1])
    known = levels[:-1] < usable[:, None] - 1
    latest = np.take_along_axis(corrections, np.maximum(usable[:, None] - 2 - np.arange(4), 0), 1)
    steps = np.clip(usable - 3, 1, 2)
    rate = ((latest[:, 0] + latest[:, 1]) / (latest[:, 2] + latest[:, 3])) ** (1 / steps)
    rate = np.clip(np.where(usable > 3, np.nan_to_num(rate), 0.3), 0.01 if hermite else 0.1, 1)[
        :, None
    ]
    beyond = np.arange(len(levels) + 1) - usable[:, None] + 2
    tail = np.maximum(latest[:, :1], latest[:, 1:2] * rate) * rate ** np.maximum(beyond, 0)
    tail[:, :-2] = np.where(known, corrections, tail[:, :-2])
    truncation = tail[:, :-1] + tail[:, 1:]

    gain = np.sqrt((weights**2).sum(axis=-1))
    probes = np.sqrt(((weights[:, 1:] - weights[:, :-1]) ** 2).sum(axis=-1))
    noise = np.where(known, corrections / probes, np.inf).min(axis=1, keepdims=True)
    noise = np.minimum(
        noise,
        NOISE_CAP
        * truncation.min(axis=1, where=levels < usable[:, None], initial=np.inf, keepdims=True),
    )
    errors = np.hypot(truncation, gain * np.maximum(noise, 2 * EPSILON))
    return np.where((levels < usable[:, None]) & (errors < np.inf), errors, np.inf)


NOISE_CAP = 8.0


def _climb(
    view: View, values: Array, weights: Array, widths: Array, usable: Array, near: Array
) -> Ladder:
    """Apply nested `weights` (i, l, k·c) to `values` (i or 1, k, c, features)."""
    hermite = values.shape[2] > 1
    data = values.reshape(len(values), weights.shape[-1], -1)
    predictions = weights @ data
    corrections = view.errors(predictions[:, 1:] - predictions[:, :-1], near)
    if hermite:  # Count noise in a velocity by its effect across the interval.
        weights = weights.copy()
        weights[..., 1::2] /= widths[:, None, None]
    return Ladder(predictions, _expected_errors(corrections, weights, usable, hermite))


@np.errstate(all="ignore")
def local_ladder(
    view: View, values: Array, nodes: Array, members: Array, usable: Array, near: Array
) -> Ladder:
    """Grow stencils through `members` (i, k), whose first two bound the interval.

    Level l has the first l + 1 of them. `values` (i, k, c, features) are theirs in `view`.
    """
    count, size = members.shape
    left, widths = nodes[members[:, 0]], nodes[members[:, 1]] - nodes[members[:, 0]]
    dropped = np.broadcast_to(np.arange(size - 1, 0, -1), (count, size - 1))
    weights = nested_weights(
        nodes[members] - left[:, None], widths / 2, dropped, values.shape[2] > 1
    )
    return _climb(view, values, weights, widths, usable, near)


@np.errstate(all="ignore")
def whole_ladder(nodes: Array, hermite: bool) -> Array:
    """Return the weights (m − 1, levels, m·c) of the last few stencils on the way to all nodes."""
    dropped, probes = farthest_first(nodes, min(LAST_LEVELS, len(nodes)) - 1), midpoints(nodes)
    return nested_weights(nodes[None], probes, dropped, hermite)


@np.errstate(all="ignore")
def whole_estimates(view: View, values: Array, nodes: Array, weights: Array, near: Array) -> Array:
    """Return the error (m − 1,) of the exact polynomial through `values` (1, m, c, features)."""
    usable = np.full(len(weights), weights.shape[1])
    return _climb(view, values, weights, np.diff(nodes), usable, near).estimates[:, -1]


def is_exact(actual: Array, exact: Array, units: Array) -> bool:
    """Tell whether fitted weights are those of the interpolating polynomial, to rounding."""
    with np.errstate(all="ignore"):
        slip, size = (np.abs(w / units).sum(axis=1) for w in (actual - exact, exact))
    return bool((slip <= 30 * len(units) * EPSILON * size).all() and np.isfinite(size).all())


@np.errstate(all="ignore")
def audit(
    view: View, nodes: Array, intervals: Array, fit: Scaled, exact: tuple[Array, Array] | None
) -> Array:
    """Return the error (i,) of weights that are not those of the interpolating polynomial.

    Least squares, radial functions, a user's basis and an ill-conditioned solve are all judged
    alike: by their distance to the best local interpolant, plus that one's own error. `exact` may
    offer another yardstick: the exact polynomial's weights (i, k·c) and its errors (i,).
    """
    values, estimates = view.values[0], np.empty(len(intervals))
    data, size = values.reshape(-1, values.shape[-1]), min(len(nodes), WIDEST[values.shape[1] > 1])
    for part in batches(len(intervals), 2**20 // max(size * values[0].size, len(data))):
        members = nearest_first(nodes, intervals[part], size)
        near, rows = members[:, :2], np.arange(len(members))
        ladder = local_ladder(view, values[members], nodes, members, np.full(len(rows), size), near)
        best = 1 + ladder.estimates[:, 1:].argmin(axis=1)
        actual = fit.values(midpoints(nodes)[intervals[part], None]) @ data
        ends = fit.values(nodes[near.ravel(), None]) @ data - values[near.ravel(), 0]
        changes = [
            (actual - ladder.predictions[rows, best])[:, None],
            ends.reshape(len(rows), 2, -1),
        ]
        if exact is not None:
            changes.append((actual - exact[0][part] @ data)[:, None])
        errors = view.errors(np.concatenate(changes, axis=1), near)
        found = errors[:, 0] + ladder.estimates[rows, best]
        if exact is not None:
            found = np.fmin(found, errors[:, 3] + exact[1][part])
        estimates[part] = np.maximum(found, errors[:, 1:3].max(axis=1))
    return np.where(np.isnan(estimates), np.inf, estimates)
