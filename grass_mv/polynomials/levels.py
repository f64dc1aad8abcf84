"""Recognise an axis that takes only a few values, its *levels*, as each axis of a grid does.

Measured nodes wander about their levels. So the sorted values are cut at their widest gaps, and a
cut is accepted if all parts are about equally full, and each is narrow beside the gaps around it.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array

CLEAR_GAP = 2.0
"""The narrowest gap between levels is at least this many times the widest gap within one."""
WANDER = 0.35
"""A level is at most this share as wide as the gap to the next one."""
EMPTIEST = 0.5
"""Each level holds at least this share of the nodes of the fullest, or it is a stray node."""


class Levels(NamedTuple):
    """The levels of an axis."""

    values: Array
    """The median of each level, in ascending order."""
    labels: Array
    """The level of each node."""
    ends: Array
    """The lowest and the highest value in each level, shape (2, levels)."""


def _cut(column: Array, ordered: Array, gaps: Array) -> Levels:
    """Return the parts between some gaps, which are given by their places in `ordered`."""
    starts = np.r_[0, np.sort(gaps) + 1]
    stops = np.r_[starts[1:], len(ordered)]
    labels = np.searchsorted(ordered[starts], column, side="right") - 1
    return Levels(
        ordered[(starts + stops - 1) // 2], labels, ordered[np.array([starts, stops - 1])]
    )


def clusters_of(column: Array, tolerance: float) -> Levels:
    """Cut the values wherever they differ by more than a share of their range."""
    ordered = np.sort(column)
    return _cut(column, ordered, np.flatnonzero(np.diff(ordered) > tolerance * np.ptp(column)))


def is_evenly_filled(levels: Levels) -> bool:
    """Tell whether no level has far fewer nodes than another."""
    counts = np.bincount(levels.labels)
    return bool(counts.min() >= EMPTIEST * counts.max())


def levels_of(column: Array) -> Levels | None:
    """Return the levels of the values (m,) on one axis, or None if they are scattered."""
    ordered = np.sort(column)
    gaps = np.diff(ordered)
    widest_first = np.argsort(-gaps, kind="stable")
    widths = gaps[widest_first]
    counts = 1 + np.flatnonzero(widths[:-1] > CLEAR_GAP * widths[1:])

    # A level has two nodes or more. The finest cut comes first, since levels may come in groups.
    for count in counts[2 * (counts + 1) <= len(column)][::-1]:
        levels = _cut(column, ordered, widest_first[:count])
        low, high = levels.ends
        between = low[1:] - high[:-1]
        room = np.minimum(np.r_[np.inf, between], np.r_[between, np.inf])
        if is_evenly_filled(levels) and (high - low <= WANDER * room).all():
            return levels
    return None
