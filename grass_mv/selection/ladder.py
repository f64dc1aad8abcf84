"""Estimate the error in an interval from how the interpolant changes as its stencil grows.

A *ladder* is a series of stencils, each with one sample more. The change from one level to the
next, in the middle of the interval, is a *correction*. A level's error is about its next
corrections.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.polynomials.stencils import farthest_first, midpoints, nested_weights
from grass_mv.samples.survey import View

WIDEST = {False: 16, True: 10}
"""The most samples in a stencil that is chosen for one interval, without and with velocities."""
FASTEST_DECAY = {False: 0.2, True: 0.08}
"""Corrections that cannot be measured are not assumed to shrink faster than this."""
USUAL_DECAY = 0.3
"""The rate that is assumed where too few corrections show one."""
LAST_LEVELS = 5
"""The stencils, ending with all samples, that tell how a single polynomial converges."""
LONGEST_TAIL = 64
"""The most that all later corrections together are taken to exceed the next two."""
LIKELY_SHARE = 0.25
"""The power of that tail which enters the likely error. The full tail would shun good stencils."""
HIDDEN_NOISE = 8
"""Noise is at most this many times the smallest truncation error, or it would have shown there."""
LEAST_NOISE = 2 * EPSILON
"""Even exact samples have been rounded, and so have their coordinates."""
NEIGHBOURHOOD = 2
"""The intervals on each side over which the local spacing is averaged."""


class Errors(NamedTuple):
    """The errors (intervals, levels) to choose by and to report; infinite for unusable levels."""

    likely: Array
    cautious: Array


class Ladder(NamedTuple):
    """The weights of nested interpolants in the middle of some intervals."""

    weights: Array
    """Shape (intervals, levels, k·c). The last level has all k samples."""
    widths: Array
    remoteness: Array
    """For each level, how many times farther off its last sample is than on even nodes."""


def _spacings(nodes: Array, intervals: Array) -> Array:
    low = np.maximum(intervals - NEIGHBOURHOOD, 0)
    high = np.minimum(intervals + 1 + NEIGHBOURHOOD, len(nodes) - 1)
    return (nodes[high] - nodes[low]) / (high - low)


@np.errstate(all="ignore")
def local_ladder(nodes: Array, members: Array, hermite: bool) -> Ladder:
    """Grow stencils through `members` (i, k), whose first two bound the interval."""
    (count, size), intervals = members.shape, members[:, 0]
    offsets = nodes[members] - nodes[intervals, None]
    widths = offsets[:, 1]
    dropped = np.broadcast_to(np.arange(size - 1, 0, -1), (count, size - 1))
    even = np.arange(1, size + 1) * _spacings(nodes, intervals)[:, None]
    weights = nested_weights(offsets, widths / 2, dropped, hermite)
    return Ladder(weights, widths, np.abs(offsets - widths[:, None] / 2) / even)


@np.errstate(all="ignore")
def whole_ladder(nodes: Array, intervals: Array, hermite: bool) -> Ladder:
    """Return the last few stencils on the way to all nodes."""
    levels, middles = min(LAST_LEVELS, len(nodes)), midpoints(nodes)[intervals]
    dropped = farthest_first(nodes, intervals, levels - 1)
    even = len(nodes) * _spacings(nodes, intervals)
    remoteness = (np.abs(nodes[dropped[:, 0]] - middles) / even)[:, None]
    weights = nested_weights(nodes[None], middles, dropped, hermite)
    return Ladder(weights, np.diff(nodes)[intervals], np.repeat(remoteness, levels, axis=1))


def _continued(corrections: Array, usable: Array, hermite: bool) -> Array:
    """Return two more corrections than there are, continuing the usable ones at their last rate."""
    rows = np.arange(len(usable))[:, None]
    backwards = np.maximum(usable[:, None] - 2 - np.arange(4), 0)
    last, second, third, fourth = corrections[rows, backwards].T
    rate = (last + second) / (third + fourth)
    rate = np.where(usable > 4, np.sqrt(rate), np.where(usable > 3, rate, USUAL_DECAY))
    rate = np.fmin(np.fmax(rate, FASTEST_DECAY[hermite]), 1)
    beyond = np.arange(corrections.shape[1] + 2) - usable[:, None] + 2
    tail = np.maximum(last, second * rate)[:, None] * rate[:, None] ** np.maximum(beyond, 0)
    np.copyto(tail[:, :-2], corrections, where=beyond[:, :-2] <= 0)
    return tail


def _truncation(corrections: Array, usable: Array, sizes: Array, hermite: bool) -> Errors:
    """Return the truncation errors of stencils with `sizes` (levels,) samples."""
    continued, levels = _continued(corrections, usable, hermite), np.arange(len(sizes))
    # One correction alone can vanish by symmetry, so take the next two.
    pairs = continued[:, :-1] + continued[:, 1:]
    earlier = np.minimum(levels // 2, np.maximum(levels - 2, 0))
    decay = np.fmin(pairs / pairs[:, earlier], 1) ** (1 / np.maximum(levels - earlier, 1))
    # Near a kink they shrink so slowly that the many later ones add up to much more.
    tail = 1 / np.maximum(1 - decay, 1 / np.minimum(sizes, LONGEST_TAIL))
    return Errors(pairs * tail**LIKELY_SHARE, _envelope(pairs, decay) * tail)


def _envelope(pairs: Array, decay: Array) -> Array:
    """Raise corrections to what the two before lead one to expect: choosing favours lucky ones."""
    envelope = pairs.copy()
    for back in (1, 2):
        later = envelope[:, 2 + back :]
        np.maximum(later, (pairs * decay**back)[:, 2:-back], out=later)
    return envelope


def _noise_gains(ladder: Ladder, hermite: bool) -> tuple[Array, Array]:
    """Return how much each level, and each correction, magnifies independent noise."""
    weights = ladder.weights
    if hermite:  # Count noise in a velocity by its effect across the interval.
        weights = weights.copy()
        weights[..., 1::2] /= ladder.widths[:, None, None]
    return np.linalg.norm(weights, axis=-1), np.linalg.norm(np.diff(weights, axis=1), axis=-1)


def _remoteness(ladder: Ladder, usable: Array) -> Array:
    """Return by how much each level's next correction understates its error.

    A remote sample corrects little however large the error is, as on nodes over many decades.
    """
    following = np.minimum(np.arange(ladder.weights.shape[1]) + 1, usable[:, None] - 1)
    return np.clip(np.take_along_axis(ladder.remoteness, following, axis=1), 1, LONGEST_TAIL)


@np.errstate(all="ignore")
def climb(
    view: View,
    ladder: Ladder,
    usable: Array,
    near: Array,
    entries: Array | None,
    unit: float,
    bends_only: bool = False,
) -> Errors:
    """Return the errors of each level, of which each interval can use its first `usable`.

    `near` and `entries` are as in `View.errors`. The first correction is the step itself. It guards
    against a second that vanishes by symmetry, unless the caller looks both ways and wants
    `bends_only`.
    """
    weights, hermite = ladder.weights, view.values.shape[1] > 1
    count, samples = weights.shape[1], weights.shape[2] // (1 + hermite)
    corrections = view.errors(np.diff(weights, axis=1), near, entries)
    allowed, bends = np.arange(count) < usable[:, None], corrections.copy()
    if bends_only:
        bends[:, 0] = np.minimum(bends[:, 0], bends[:, -1] / USUAL_DECAY)
    truncation = _truncation(bends, usable, np.arange(samples - count, samples) + 1, hermite)
    # Noise hardly shows in a correction. Infer the least that explains one, and propagate it.
    level_gains, correction_gains = _noise_gains(ladder, hermite)
    explaining = np.where(allowed[:, 1:], corrections / correction_gains, np.inf).min(axis=1)
    hidden = HIDDEN_NOISE * np.where(allowed, truncation.likely, np.inf).min(axis=1)
    in_samples = np.maximum(np.minimum(explaining, hidden), LEAST_NOISE * unit)
    noise, remoteness = level_gains * in_samples[:, None], _remoteness(ladder, usable)
    results = []
    for part in truncation:
        errors = np.hypot(part * np.where(part > noise, remoteness, 1), noise)
        errors[:, 0] = corrections[:, 0]  # A constant is off by what the second sample adds.
        results.append(np.where(allowed & (errors < np.inf), errors, np.inf))
    return Errors(*results)
