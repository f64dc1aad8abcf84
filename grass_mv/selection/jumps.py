"""Find the pairs of neighbouring samples between which the data are discontinuous."""

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.estimate import nearest
from grass_mv.samples.survey import Survey

SUDDEN = 6.0
"""A step this many times what its neighbours lead one to expect is a jump."""
RIGHT_ANGLE = 1.4
"""When singular values cross, one mode is swapped for another that is orthogonal to it."""
STANDS_OUT = 2.0
"""It must exceed the calmer neighbour this many times, or the samples are just far apart."""
BLUR = 1e-7
"""Angles come from cosines, which cannot tell smaller ones from zero."""
STRAIGHT_ON = 0.7
"""The least cosine between a step and the next, for that one to count as going on."""
FEWEST_CROSSINGS = 3
"""A line of jumps parts at least so many pairs. Fewer are chance."""


def _is_jump(
    survey: Survey, steps: Array, widths: Array, beside: Array, beside_widths: Array
) -> Array:
    """Compare steps with those before and after, shape (2, steps), which are nan if missing."""
    # A neighbour's step is scaled up to a wider interval, but not down: noise does not shrink.
    expected = beside * np.maximum(widths / np.maximum(beside_widths, TINY), 1)
    # With one neighbour only, a sudden step may just be a boundary layer.
    sudden = steps > SUDDEN * np.maximum(expected.max(axis=0), BLUR * survey.point_size)
    swapped = (steps > RIGHT_ANGLE) & (steps > STANDS_OUT * np.fmin(*expected))
    return sudden | (swapped & survey.of_subspaces)


def jumps_on_line(survey: Survey, steps: Array) -> Array:
    """Return the intervals with a jump, from the largest angles between consecutive sites."""
    widths = np.diff(survey.domain.sites[:, 0])
    return np.flatnonzero(_is_jump(survey, steps, widths, _beside(steps), _beside(widths)))


def _beside(values: Array) -> Array:
    padded = np.concatenate([[np.nan], values, [np.nan]])
    return np.array([padded[:-2], padded[2:]])


def neighbour_pairs(unit: Array) -> Array:
    """Return the pairs (count, 2) of each site with its 2d nearest."""
    others = nearest(unit, unit, 2 * unit.shape[1] + 1)[:, 1:]
    pairs = np.column_stack([np.repeat(np.arange(len(unit)), others.shape[1]), others.ravel()])
    return np.unique(np.sort(pairs, axis=1), axis=0)


def jumps_in_box(survey: Survey) -> Array:
    """Return the neighbours (count, 2) with a jump, by looking straight on at both ends."""
    unit, pairs = survey.domain.unit_sites, neighbour_pairs(survey.domain.unit_sites)
    beside, beside_widths = np.empty((2, 2, len(pairs)))
    for side, (end, other) in enumerate([pairs.T, pairs.T[::-1]]):
        direction = unit[end] - unit[other]
        choices = nearest(unit, unit[end] + direction, 2)
        onward = np.where(choices[:, 0] == end, choices[:, 1], choices[:, 0])
        beside_widths[side] = np.linalg.norm(unit[onward] - unit[end], axis=1)
        along = (direction * (unit[onward] - unit[end])).sum(axis=1)
        straight = along > STRAIGHT_ON * beside_widths[side] * np.linalg.norm(direction, axis=1)
        beside[side] = np.where(straight, survey.angles(end, onward)[:, 0], np.nan)
    steps, widths = survey.angles(*pairs.T)[:, 0], np.linalg.norm(direction, axis=1)
    found = pairs[_is_jump(survey, steps, widths, beside, beside_widths)]
    return found if len(found) >= FEWEST_CROSSINGS else found[:0]
