"""Find the pairs of neighbouring samples between which the data are discontinuous.

A *step* is the largest principal angle between two neighbours. It is a jump if it is several times
what the steps straight before and after it lead one to expect, or if it is nearly a right angle
and stands out from one of those steps.
"""

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.estimate import nearest
from grass_mv.samples.survey import Survey

SUDDEN = 6.0
"""A step this many times what its neighbours lead one to expect is a jump."""
RIGHT_ANGLE = 1.4
"""A step above this angle may be a swap of two modes, which are orthogonal to each other."""
STANDS_OUT = 2.0
"""A right angle must be this many times its calmer neighbour, or the samples are just far apart."""
BLUR = 1e-7
"""Angles come from cosines, which cannot tell angles below this from zero."""
STRAIGHT_ON = 0.7
"""A step continues another one if the cosine between their directions is at least this."""
FEWEST_CROSSINGS = 3
"""A line of jumps through a box parts at least this many pairs. Fewer pairs are chance."""
RESOLVED = 1e-3
"""A kernel whose estimate is below this level everywhere has found no jump."""


def _is_jump(
    survey: Survey, steps: Array, widths: Array, beside: Array, beside_widths: Array
) -> Array:
    """Compare steps with those `beside` them, shape (2, steps), which are nan if missing."""
    # A neighbour's step is scaled up to a wider interval, but not down: noise does not shrink.
    expected = beside * np.maximum(widths / np.maximum(beside_widths, TINY), 1)
    # With one neighbour only, a sudden step may be a boundary layer. The maximum is then nan.
    is_sudden = steps > SUDDEN * np.maximum(expected.max(axis=0), BLUR * survey.point_size)
    is_swap = (steps > RIGHT_ANGLE) & (steps > STANDS_OUT * np.fmin(*expected))
    return is_sudden | (is_swap & survey.of_subspaces)


def _before_and_after(values: Array) -> Array:
    padded = np.concatenate([[np.nan], values, [np.nan]])
    return np.array([padded[:-2], padded[2:]])


def jumps_on_line(survey: Survey, steps: Array) -> Array:
    """Return the intervals with a jump, from the steps between consecutive sites."""
    widths = np.diff(survey.domain.sites[:, 0])
    beside, beside_widths = _before_and_after(steps), _before_and_after(widths)
    return np.flatnonzero(_is_jump(survey, steps, widths, beside, beside_widths))


def neighbour_pairs(places: Array) -> Array:
    """Return the pairs (count, 2) of each of some places (m, d) with its 2d nearest."""
    m, d = places.shape
    others = nearest(places, places, 2 * d + 1)[:, 1:]
    pairs = np.column_stack([np.repeat(np.arange(m), others.shape[1]), others.ravel()])
    return np.unique(np.sort(pairs, axis=1), axis=0)


def _straight_on(survey: Survey, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return the steps that continue some steps beyond their ends, and their widths."""
    places = survey.domain.unit_sites
    directions = places[ends] - places[starts]
    choices = nearest(places, places[ends] + directions, 2)
    onward = np.where(choices[:, 0] == ends, choices[:, 1], choices[:, 0])

    next_directions = places[onward] - places[ends]
    widths = np.linalg.norm(next_directions, axis=1)
    along = (directions * next_directions).sum(axis=1)
    is_straight = along > STRAIGHT_ON * widths * np.linalg.norm(directions, axis=1)
    return np.where(is_straight, survey.angles(ends, onward)[:, 0], np.nan), widths


def jumps_in_box(survey: Survey) -> Array:
    """Return the pairs of neighbours (count, 2) with a jump."""
    places = survey.domain.unit_sites
    pairs = neighbour_pairs(places)
    first, second = pairs.T
    steps = survey.angles(first, second)[:, 0]
    widths = np.linalg.norm(places[second] - places[first], axis=1)

    before, after = _straight_on(survey, second, first), _straight_on(survey, first, second)
    beside, beside_widths = np.stack([before, after], axis=1)
    found = pairs[_is_jump(survey, steps, widths, beside, beside_widths)]
    return found if len(found) >= FEWEST_CROSSINGS else found[:0]
