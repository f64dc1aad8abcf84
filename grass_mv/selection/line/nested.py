"""Estimate the error in an interval from how the interpolant changes as its stencil grows.

The stencils are *nested*: each has one sample more than the last. Let Yₖ be the
interpolant of level k in the middle of the interval, and cₖ = ‖Yₖ₊₁ − Yₖ‖ its *correction*,
measured on the manifold. The error of Yₖ is the sum of all later corrections. If those shrink at
the rate ρ, that is about

    truncationₖ = (cₖ + cₖ₊₁) / (1 − ρ).

Two corrections are taken because one alone can vanish by symmetry. Those beyond the last level are
continued at the last rate that was seen. Noise of size σ in the samples adds σ ‖wₖ‖₂, where wₖ are
the weights of Yₖ, and σ is the least noise that explains some correction. So

    errorₖ = √(truncationₖ² + σ² ‖wₖ‖₂²).
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.polynomials.stencils import farthest_first, midpoints, nested_weights
from grass_mv.samples.samples import View

WIDEST = {False: 16, True: 10}
"""A stencil of one interval has at most this many samples, without and with velocities."""
FASTEST_DECAY = {False: 0.2, True: 0.08}
"""Corrections that cannot be measured are not assumed to shrink at a faster rate than this."""
USUAL_DECAY = 0.3
"""Corrections are assumed to shrink at this rate where they are too few to show one."""
LAST_LEVELS = 5
"""The last five stencils on the way to all samples tell how one polynomial converges."""
LONGEST_TAIL = 64
"""All later corrections together are taken to be at most this many times the next two."""
LIKELY_SHARE = 0.25
"""The likely error takes 1 / (1 − ρ) to this power. The full factor would shun good stencils."""
HIDDEN_NOISE = 8
"""Noise is at most this many times the smallest truncation error, or it would have shown there."""
LEAST_NOISE = 2 * EPSILON
"""Even exact samples have been rounded, and so have their coordinates."""


class Errors(NamedTuple):
    """The errors (intervals, levels) to choose by and to report; infinite for unusable levels."""

    likely: Array
    cautious: Array


class NestedStencils(NamedTuple):
    """The weights of nested interpolants in the middle of some intervals."""

    weights: Array
    """The weights have shape (intervals, levels, k·c). The last level has all k samples."""
    widths: Array


@np.errstate(all="ignore")
def nested_stencils(nodes: Array, members: Array, hermite: bool) -> NestedStencils:
    """Grow stencils through `members` (i, k), whose first two bound the interval."""
    count, size = members.shape
    intervals = members[:, 0]
    offsets = nodes[members] - nodes[intervals, None]
    widths = offsets[:, 1]

    last_to_second = np.broadcast_to(np.arange(size - 1, 0, -1), (count, size - 1))
    weights = nested_weights(offsets, widths / 2, last_to_second, hermite)
    return NestedStencils(weights, widths)


@np.errstate(all="ignore")
def last_stencils(nodes: Array, intervals: Array, hermite: bool) -> NestedStencils:
    """Return the last few stencils on the way to all nodes."""
    levels = min(LAST_LEVELS, len(nodes))
    middles = midpoints(nodes)[intervals]
    dropped = farthest_first(nodes, intervals, levels - 1)
    weights = nested_weights(nodes[None], middles, dropped, hermite)
    return NestedStencils(weights, np.diff(nodes)[intervals])


def _continued(corrections: Array, usable: Array, hermite: bool) -> Array:
    """Return two more corrections than there are, continuing the usable ones at their last rate."""
    rows = np.arange(len(usable))[:, None]
    last_usable = usable[:, None] - 2
    last, second, third, fourth = corrections[rows, np.maximum(last_usable - np.arange(4), 0)].T

    # With four corrections, the two pairs lie two levels apart. With three, they overlap.
    ratio = (last + second) / (third + fourth)
    rate = np.where(usable > 4, np.sqrt(ratio), np.where(usable > 3, ratio, USUAL_DECAY))
    rate = np.fmin(np.fmax(rate, FASTEST_DECAY[hermite]), 1)

    levels_beyond = np.arange(corrections.shape[1] + 2) - last_usable
    start = np.maximum(last, second * rate)
    continued = start[:, None] * rate[:, None] ** np.maximum(levels_beyond, 0)
    np.copyto(continued[:, :-2], corrections, where=levels_beyond[:, :-2] <= 0)
    return continued


def _truncation(corrections: Array, usable: Array, sizes: Array, hermite: bool) -> Errors:
    """Return the truncation errors of stencils with `sizes` (levels,) samples."""
    continued = _continued(corrections, usable, hermite)
    pairs = continued[:, :-1] + continued[:, 1:]

    # The rate ρ of a level is the mean one since the level half as high.
    levels = np.arange(len(sizes))
    earlier = np.minimum(levels // 2, np.maximum(levels - 2, 0))
    rate = np.fmin(pairs / pairs[:, earlier], 1) ** (1 / np.maximum(levels - earlier, 1))

    # Near a kink the corrections shrink so slowly that the many later ones add up to much more.
    tail = 1 / np.maximum(1 - rate, 1 / np.minimum(sizes, LONGEST_TAIL))
    return Errors(likely=pairs * tail**LIKELY_SHARE, cautious=pairs * tail)


def _noise(
    stencils: NestedStencils, corrections: Array, truncation: Array, is_usable: Array, hermite: bool
) -> Array:
    """Return σ ‖wₖ‖₂ for each level.

    Noise hardly shows in a correction, whose weights are small. So σ is inferred, and propagated.
    """
    weights = stencils.weights
    if hermite:  # Noise in a velocity counts by its effect across the interval.
        weights = weights.copy()
        weights[..., 1::2] /= stencils.widths[:, None, None]

    explaining = corrections / np.linalg.norm(np.diff(weights, axis=1), axis=-1)
    least_explaining = np.where(is_usable[:, 1:], explaining, np.inf).min(axis=1)
    most_hidden = HIDDEN_NOISE * np.where(is_usable, truncation, np.inf).min(axis=1)
    sigma = np.maximum(np.minimum(least_explaining, most_hidden), LEAST_NOISE)
    return sigma[:, None] * np.linalg.norm(weights, axis=-1)


@np.errstate(all="ignore")
def nested_errors(
    view: View,
    stencils: NestedStencils,
    usable: Array,
    near: Array,
    entries: Array | None,
    bends_only: bool = False,
) -> Errors:
    """Return the errors of each of some nested stencils.

    Parameters
    ----------
    view, stencils
    usable : (intervals,)
        The number of levels that each interval may use.
    near, entries
        As in `View.errors`.
    bends_only
        The first correction is the step between the interval's ends. It guards against a second
        one that vanishes by symmetry. A caller that looks both ways needs no such guard.
    """
    hermite = view.values.shape[1] > 1
    _, levels, data = stencils.weights.shape
    sizes = data // (1 + hermite) - np.arange(levels)[::-1]
    is_usable = np.arange(levels) < usable[:, None]

    corrections = view.errors(np.diff(stencils.weights, axis=1), near, entries)
    counted = corrections.copy()
    if bends_only:
        counted[:, 0] = np.minimum(counted[:, 0], counted[:, -1] / USUAL_DECAY)
    truncation = _truncation(counted, usable, sizes, hermite)
    noise = _noise(stencils, corrections, truncation.likely, is_usable, hermite)

    def total(truncated: Array) -> Array:
        errors = np.hypot(truncated, noise)
        errors[:, 0] = corrections[:, 0]  # A constant is off by what the second sample adds.
        return np.where(is_usable & (errors < np.inf), errors, np.inf)

    return Errors(total(truncation.likely), total(truncation.cautious))
