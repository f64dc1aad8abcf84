"""Estimate the error in each interval, from how the interpolant changes as its stencil grows."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array, batches
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import farthest_first, midpoints, nearest_first, nested_weights
from grass_mv.selection.survey import View

WIDEST = {False: 16, True: 10}
"""The most samples in a stencil that is chosen for one interval, without and with velocities."""
FASTEST_DECAY = {False: 0.2, True: 0.08}
"""Corrections that cannot be measured are not assumed to shrink faster than this."""
LAST_LEVELS = 5
"""The stencils, ending with all samples, that tell how a single polynomial converges."""


class Ladder(NamedTuple):
    """Nested interpolants in the middle of i intervals. Level l has one sample more than l − 1."""

    predictions: Array
    """Their values, shape (i, levels, features)."""
    errors: Array
    """Their likely errors, to choose by, and cautious ones, to report: shape (i, levels, 2).
    Both are infinite where a level cannot be used."""


def _continued(corrections: Array, usable: Array, hermite: bool) -> Array:
    """Return two more corrections than there are, continuing the usable ones at their last rate."""
    rows = np.arange(len(usable))[:, None]
    latest = corrections[rows, np.maximum(usable[:, None] - 2 - np.arange(4), 0)]
    rate = (latest[:, 0] + latest[:, 1]) / (latest[:, 2] + latest[:, 3])
    rate = np.where(usable > 4, np.sqrt(rate), np.where(usable > 3, rate, 0.3))
    rate = np.fmin(np.fmax(rate, FASTEST_DECAY[hermite]), 1)[:, None]
    beyond = np.arange(corrections.shape[1] + 2) - usable[:, None] + 2
    tail = np.maximum(latest[:, :1], latest[:, 1:2] * rate) * rate ** np.maximum(beyond, 0)
    np.copyto(tail[:, :-2], corrections, where=beyond[:, :-2] <= 0)
    return tail


def _truncation(corrections: Array, usable: Array, sizes: Array, hermite: bool) -> Array:
    """Return the likely and the cautious truncation error (i, l, 2) of stencils of `sizes` (l,)."""
    tail, levels = _continued(corrections, usable, hermite), np.arange(len(sizes))
    # One correction alone can vanish by symmetry, so take the next two.
    pairs = tail[:, :-1] + tail[:, 1:]
    earlier = np.minimum(levels // 2, np.maximum(levels - 2, 0))
    decay = np.fmin(pairs / pairs[:, earlier], 1) ** (1 / np.maximum(levels - earlier, 1))
    # Near a kink they shrink so slowly that the many later ones add up to much more.
    series = 1 / np.maximum(1 - decay, 1 / np.minimum(sizes, 64))
    # Choosing favours a level whose corrections are small by luck. The report does not.
    envelope = pairs.copy()
    for back in (1, 2):
        later = envelope[:, 2 + back :]
        np.maximum(later, (pairs * decay**back)[:, 2:-back], out=later)
    return np.stack([pairs * series**0.25, envelope * series], axis=-1)


def _expected_errors(corrections: Array, weights: Array, usable: Array, hermite: bool) -> Array:
    """Turn the corrections (i, l − 1) between levels into the errors (i, l, 2) of each level."""
    count, samples = weights.shape[1], weights.shape[2] // (1 + hermite)
    allowed = np.arange(count) < usable[:, None]
    truncation = _truncation(corrections, usable, np.arange(samples - count, samples) + 1, hermite)
    # Noise hardly shows in a correction. Infer the least that explains one, and propagate it.
    gains = np.linalg.norm(weights[:, 1:] - weights[:, :-1], axis=-1)
    noise = np.where(allowed[:, 1:], corrections / gains, np.inf).min(axis=1)
    noise = np.minimum(noise, 8 * np.where(allowed, truncation[..., 0], np.inf).min(axis=1))
    noise = np.linalg.norm(weights, axis=-1) * np.maximum(noise, 2 * EPSILON)[:, None]
    errors = np.hypot(truncation, noise[..., None])
    errors[:, 0] = corrections[:, :1]  # A constant is off by what the second sample adds.
    return np.where(allowed[..., None] & (errors < np.inf), errors, np.inf)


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
    """Return the errors (m − 1, 2) of the exact polynomial through `values` (1, m, c, features)."""
    usable = np.full(len(weights), weights.shape[1])
    return _climb(view, values, weights, np.diff(nodes), usable, near).errors[:, -1]


@np.errstate(all="ignore")
def is_exact(fit: Scaled, probes: Array, exact: Array) -> bool:
    """Tell whether the weights of `fit` at `probes` are the `exact` ones, to rounding."""
    slip, size = (
        np.abs(w / fit.units).sum(axis=1) for w in (fit.values(probes[:, None]) - exact, exact)
    )
    return bool((slip <= 30 * len(fit.units) * EPSILON * size).all() and np.isfinite(size).all())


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
        best = 1 + ladder.errors[:, 1:, 0].argmin(axis=1)
        actual = fit.values(midpoints(nodes)[intervals[part], None]) @ data
        ends = fit.values(nodes[near.ravel(), None]) @ data - values[near.ravel(), 0]
        changes = [
            (actual - ladder.predictions[rows, best])[:, None],
            ends.reshape(len(rows), 2, -1),
        ]
        if exact is not None:
            changes.append((actual - exact[0][part] @ data)[:, None])
        errors = view.errors(np.concatenate(changes, axis=1), near)
        found = errors[:, 0] + ladder.errors[rows, best, 1]
        if exact is not None:
            found = np.fmin(found, errors[:, 3] + exact[1][part])
        estimates[part] = np.maximum(found, errors[:, 1:3].max(axis=1))
    return np.where(np.isnan(estimates), np.inf, estimates)
