"""Periodic axes: move values into one period, and repeat the nodes near its ends beyond them.

With such copies, every method sees samples on both sides of the place where a period closes. Each
periodic axis multiplies the copies, so with several parameters the margins shrink to fit a budget.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.inputs.containers import for_each_axis, read_positive
from grass_mv.polynomials.grid import levels_of

ROUNDINGS = 4
"""Parameter values count as equal if they differ by this many roundings."""
SAME_SAMPLE = 1e-3
"""The two ends of a closed mesh may differ by this share, as two runs of a solver do."""
MARGINS = {1: 8.5, 2: 3.5}
"""With d parameters, copies reach this many spacings beyond a period: about half a stencil. The
half spacing keeps that limit clear of the nodes of an even mesh."""
NARROWEST_MARGIN = 1.5
"""With three or more parameters, copies multiply fast, so they reach only this many spacings."""
SHARES_OF_MARGIN = 1, 0.45, 0.2, 0
"""These shares of the margins are tried in turn. With the last, only a grid's first line recurs."""
MOST_SITES_ON_GRID = 3.0
"""A grid may have this many sites for each node, since its fit takes time in proportion."""
MOST_SITES_SCATTERED = 1.3
"""Scattered nodes may have only this many sites each, since their fit grows like the cube."""


def read_periods(period: object, d: int) -> Array:
    """Return the period of each axis, and 0 for an axis without one."""
    given = for_each_axis(period, d, "period")
    periods = np.array([0 if x is None else read_positive(x, "period") for x in given], float)
    if not np.isfinite(periods).all():
        raise ValueError("period must be finite. Pass None for an axis that has none.")
    return periods


def wrap(values: Array, low: Array, periods: Array) -> Array:
    """Move values (q, d) into [low, low + period) on each periodic axis."""
    outside = (periods > 0) & ((values < low) | (values >= low + periods))
    return np.where(outside, low + np.mod(values - low, np.where(periods, periods, 1)), values)


def fold(nodes: Array, periods: Array, rounding: float) -> tuple[Array, Array]:
    """Move nodes into one period. Also return, for each, the first node at the same place."""
    low = nodes.min(axis=0)
    slack = ROUNDINGS * rounding * (np.abs(nodes).max(axis=0) + periods)
    folded = wrap(nodes, low, periods)

    # Nodes that differ only by rounding get the same label.
    labels = nodes.copy()
    for axis in np.flatnonzero(periods):
        column = folded[:, axis]
        column[column >= low[axis] + periods[axis] - slack[axis]] = low[axis]
        ordered = np.sort(column)
        places = ordered[np.r_[True, np.diff(ordered) > slack[axis]]]
        labels[:, axis] = np.searchsorted(places, column, side="right")
    _, first, inverse = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return folded, first[inverse.ravel()]


def _copied(positions: Array, periods: Array, share: float) -> Array:
    """Tell which nodes recur before and after the period of each axis: shape (2, m, d)."""
    m, d = positions.shape
    is_copied = np.zeros((2, m, d), bool)
    for axis in np.flatnonzero(periods):
        column, period = positions[:, axis], periods[axis]
        if d > 1 and (levels := levels_of(column)):  # A line of a grid is copied as a whole.
            column = levels.values[levels.labels]
        ahead = np.unique(np.append(column, column.min() + period))
        spacing = max(np.diff(ahead).max(), period / m ** (1 / d))
        margin = share * MARGINS.get(d, NARROWEST_MARGIN) * spacing
        is_copied[:, :, axis] = column >= ahead[-1] - margin, column <= ahead[0] + margin
    return is_copied


def _affordable_copies(positions: Array, periods: Array) -> Array:
    """Return the result of `_copied` for the widest margins that stay within the budget."""
    m, d = positions.shape
    is_varied = np.ptp(positions, axis=0) > 0
    if (is_varied | (periods > 0)).sum() == 1:
        return _copied(positions, periods, 1)
    is_grid = all(levels_of(column) for column in positions.T[is_varied])
    budget = m * (MOST_SITES_ON_GRID if is_grid else MOST_SITES_SCATTERED)
    for share in SHARES_OF_MARGIN:
        is_copied = _copied(positions, periods, share)
        if np.prod(1.0 + is_copied.sum(axis=0), axis=1).sum() <= budget:
            return is_copied
    return np.zeros((2, m, d), bool)


def continue_periods(
    nodes: Array, periods: Array, rounding: float, repeats: bool
) -> tuple[Array, Array]:
    """Return the positions of all sites, and the node that each stands for."""
    sources = np.arange(len(nodes))
    if not periods.any():
        return nodes, sources
    positions, first = fold(nodes, periods, rounding)
    if not repeats:  # A closed mesh has one sample twice.
        positions, sources = positions[first == sources], sources[first == sources]

    recurs_before, recurs_after = _affordable_copies(positions, periods)
    originals = np.arange(len(positions))
    for axis in np.flatnonzero(periods):
        shift = periods[axis] * np.eye(len(periods))[axis]
        before, after = recurs_before[originals, axis], recurs_after[originals, axis]
        positions = np.concatenate([positions[before] - shift, positions, positions[after] + shift])
        originals = np.concatenate([originals[before], originals, originals[after]])
    return positions, sources[originals]
