"""Find the pairs of neighbouring samples between which the data are discontinuous.

A *step* is the largest principal angle between two neighbours. It is a jump if it is several times
what the steps straight before and after it lead one to expect, or if it is nearly a right angle
and stands out from one of those steps. On a line, a smaller jump shows as an offset between the
two sides, each continued by a parabola.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import RESOLUTION_OF_SQUARES, TINY, Array
from grass_mv.inputs.domain import Domain
from grass_mv.neighbours import nearest, neighbour_pairs
from grass_mv.polynomials.stencils import lagrange_weights
from grass_mv.samples.samples import Samples

SUDDEN = 6.0
"""A step this many times what its neighbours lead one to expect is a jump."""
RIGHT_ANGLE = 1.4
"""A step above this angle may be a swap of two modes, which are orthogonal to each other."""
STANDS_OUT = 2.0
"""A right angle must be this many times its calmer neighbour and the median step, or the
samples are just far apart."""
STRAIGHT_ON = 0.7
"""A step continues another one if the cosine between their directions is at least this."""
FEWEST_CROSSINGS = 3
"""A line of jumps through a box parts at least this many pairs. Fewer pairs are chance."""
REACH_OF_SIDE, CALM_BEFORE = 3, 2
"""A side is continued from this many samples, and must have predicted its last this many."""


class Cut(NamedTuple):
    """A plane across one axis, which parts the samples on the two sides of a jump."""

    axis: int
    low: float
    """The last sites before the plane have this coordinate."""
    high: float
    """The first sites after the plane have this coordinate."""


def _is_jump(
    samples: Samples, steps: Array, widths: Array, beside: Array, beside_widths: Array
) -> Array:
    """Compare steps with those `beside` them, shape (2, steps), which are nan if missing."""
    # A neighbour's step is scaled up to a wider interval, but not down: noise does not shrink.
    expected = beside * np.maximum(widths / np.maximum(beside_widths, TINY), 1)
    # With one neighbour only, a sudden step may be a boundary layer. The maximum is then nan.
    is_sudden = steps > SUDDEN * np.maximum(expected.max(axis=0), RESOLUTION_OF_SQUARES)
    calm = np.fmax(np.fmin(*expected), np.median(steps))
    is_swap = (steps > RIGHT_ANGLE) & (steps > STANDS_OUT * calm)
    return is_sudden | (is_swap & samples.has_angles)


def _before_and_after(values: Array) -> Array:
    padded = np.concatenate([[np.nan], values, [np.nan]])
    return np.array([padded[:-2], padded[2:]])


def jumps_on_line(samples: Samples, sites: Array, steps: Array) -> Array:
    """Return the places of the jumps among the `steps` between consecutive `sites`."""
    widths = np.diff(samples.domain.sites[sites, 0])
    beside, beside_widths = _before_and_after(steps), _before_and_after(widths)
    return np.flatnonzero(_is_jump(samples, steps, widths, beside, beside_widths))


def residuals_on_line(nodes: Array, features: Array, before: int, after: int) -> Array:
    """Return each row of features (m, k) less the polynomial through some rows around it.

    That has `before` rows on the left and `after` on the right. Without those, the result is NaN.
    """
    inner = np.arange(before, len(nodes) - after)
    around = inner[:, None] + np.r_[-before:0, 1 : after + 1]
    weights = lagrange_weights(nodes[around], np.arange(len(inner)), nodes[inner], False)
    predicted = sum(weights[:, [j]] * features[around[:, j]] for j in range(before + after))
    return np.pad(features[inner] - predicted, [(before, after), (0, 0)], constant_values=np.nan)


@np.errstate(all="ignore")
def offsets_on_line(samples: Samples, sites: Array) -> Array:
    """Return the places of the intervals across which the two sides' parabolas are offset.

    Such a jump may be no larger than the steps beside it.
    """
    if (m := len(sites)) < 2 * (REACH_OF_SIDE + CALM_BEFORE):
        return np.zeros(0, int)
    nodes, features = samples.domain.sites[sites, 0], samples.features(sites)
    from_left = residuals_on_line(nodes, features, REACH_OF_SIDE, 0)[1:]
    from_right = residuals_on_line(nodes, features, 0, REACH_OF_SIDE)[:-1]
    forth, back = np.linalg.norm([from_left, from_right], axis=2)
    beside = [
        np.roll(x, sign * k)
        for x, sign in ((forth, 1), (back, -1))
        for k in range(1, CALM_BEFORE + 1)
    ]
    calm = np.max([*beside, np.full(m - 1, RESOLUTION_OF_SQUARES * np.abs(features).max())], axis=0)
    # At a kink, the two residuals point the same way. At a jump, they cancel.
    is_offset = np.linalg.norm(from_left + from_right, axis=1) < np.minimum(forth, back) / 2
    return np.flatnonzero(is_offset & (np.minimum(forth, back) > SUDDEN * calm))


def _straight_on(samples: Samples, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return the steps that continue some steps beyond their ends, and their widths."""
    places = samples.domain.in_grid_steps(samples.domain.sites)
    directions = places[ends] - places[starts]
    choices = nearest(places, places[ends] + directions, 2)
    onward = np.where(choices[:, 0] == ends, choices[:, 1], choices[:, 0])

    next_directions = places[onward] - places[ends]
    lengths = np.linalg.norm(directions, axis=1) * np.linalg.norm(next_directions, axis=1)
    is_straight = (directions * next_directions).sum(axis=1) > STRAIGHT_ON * lengths
    steps = np.where(is_straight, samples.angles(ends, onward)[:, 0], np.nan)
    return steps, _widths(samples.domain, ends, onward)


def _widths(domain: Domain, first: Array, second: Array) -> Array:
    return np.linalg.norm(domain.unit_sites[second] - domain.unit_sites[first], axis=1)


def _jumps_in_box(samples: Samples) -> Array:
    pairs = neighbour_pairs(samples.domain.in_grid_steps(samples.domain.sites))
    first, second = pairs.T
    steps = samples.angles(first, second)[:, 0]
    widths = _widths(samples.domain, first, second)

    before, after = _straight_on(samples, second, first), _straight_on(samples, first, second)
    beside, beside_widths = np.stack([before, after], axis=1)
    found = pairs[_is_jump(samples, steps, widths, beside, beside_widths)]
    return found if len(found) >= FEWEST_CROSSINGS else found[:0]


def jumps_in(samples: Samples) -> Array:
    """Return the pairs of neighbours (count, 2) with a jump, for any nodes, even repeated ones."""
    if samples.domain.sites.shape[1] > 1:
        return _jumps_in_box(samples)
    sites = np.unique(samples.domain.sites[:, 0], return_index=True)[1]
    pairs = np.column_stack([sites[:-1], sites[1:]])
    sudden = jumps_on_line(samples, sites, samples.angles(*pairs.T)[:, 0])
    return pairs[np.union1d(sudden, offsets_on_line(samples, sites))]


def typical_step(samples: Samples) -> float:
    """Return the median angle or distance between neighbours."""
    return float(np.median(samples.angles(*neighbour_pairs(samples.domain.unit_sites).T)[:, 0]))


def _crossings(column: Array, pairs: Array, planes: Array) -> Array:
    """Return how many pairs of sites each plane across an axis parts."""
    ends = np.sort(np.sort(column[pairs], axis=1), axis=0)
    return np.searchsorted(ends[:, 0], planes) - np.searchsorted(ends[:, 1], planes)


def cut_along(samples: Samples, jumps: Array) -> Cut | None:
    """Return the plane that the most `jumps` cross, if they are most of the steps across it."""
    domain = samples.domain
    pairs = neighbour_pairs(domain.in_grid_steps(domain.sites))
    best, most = None, 0
    for axis, (column, levels) in enumerate(zip(domain.sites.T, domain.levels, strict=True)):
        starts, stops = levels.ends if levels else [np.unique(column)] * 2
        # Each side keeps two values of the axis at least.
        lows, highs = stops[1:-2], starts[2:-1]
        planes = (lows + highs) / 2
        crossing = _crossings(column, jumps, planes)
        crossing[2 * crossing <= _crossings(column, pairs, planes)] = 0
        if crossing.max(initial=0) > most:
            most, place = crossing.max(), crossing.argmax()
            best = Cut(axis, lows[place], highs[place])
    return best
