"""Recognise a tensor grid, also with some nodes missing, doubled, or off their lines.

Each axis takes a few values, its *levels*, about which measured nodes wander. So the sorted values
are cut at their widest gaps, if all parts are about equally full, and narrow beside those gaps.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grass_mv.arrays import Array

CLEAR_GAP = 2.0
"""The narrowest gap between levels is at least this many times the widest gap within one."""
WANDER = 0.35
"""A level is at most this share as wide as the gap to the next one."""
EMPTIEST = 0.5
"""Each level holds at least this share of the nodes of the fullest, or it is a stray node."""
ROUNDED = 1e-14
"""Grid lines that were computed twice differ by this share of the axis."""
JITTER = 1e-4
"""Lines that went through single precision, or were printed, differ by less than this share."""
MOST_MISSING = 1 / 10
"""This share of a grid may be missing. Each such node is filled in from the others."""
TIE_BREAK = 1e-4
"""Differences along one axis get this weight, to settle what the mixed ones leave open."""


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


class Grid(NamedTuple):
    """The grid that some nodes lie on or near."""

    lines: list[Array]
    """The values on each axis."""
    places: Array
    """For each node, its flat index in the grid."""
    exact: bool
    """Whether the nodes lie on the lines."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.lines))

    @property
    def points(self) -> Array:
        """All its points, shape (size, d)."""
        mesh = np.meshgrid(*self.lines, indexing="ij")
        return np.stack(mesh, axis=-1).reshape(-1, len(self.lines))


def _as_grid(axes: list[Levels], exact: bool) -> Grid | None:
    """Return the grid with these levels, if the nodes fill nearly all of it."""
    shape = tuple(len(levels.values) for levels in axes)
    fewest = (1 - MOST_MISSING) * prod(map(float, shape))
    if len(axes[0].labels) < fewest or not all(map(is_evenly_filled, axes)):
        return None
    places = np.ravel_multi_index([levels.labels for levels in axes], shape)
    if len(np.unique(places)) < fewest:
        return None
    return Grid([levels.values for levels in axes], places, exact)


def find_grid(nodes: Array) -> Grid | None:
    """Return the grid of nodes (m, d), or None if they are scattered."""
    for tolerance in ROUNDED, JITTER:
        axes = [clusters_of(column, tolerance) for column in nodes.T]
        if grid := _as_grid(axes, exact=tolerance == ROUNDED):
            return grid
    wandering = [levels for column in nodes.T if (levels := levels_of(column))]
    return _as_grid(wandering, exact=False) if len(wandering) == nodes.shape[1] else None


def _difference(line: Array, index: int, size: int) -> Array:
    """Return the divided difference on the `size` nodes around one, with the weight 1 on that."""
    start = min(max(index - size // 2, 0), len(line) - size)
    around = line[start : start + size]
    gaps = np.abs(around[:, None] - around) + np.eye(size)
    logs = -np.log(gaps).sum(axis=1)
    weights = np.zeros(len(line))
    signs = (-1.0) ** (np.arange(start, start + size) - index)
    weights[start : start + size] = signs * np.exp(logs - logs[index - start])
    return weights


def filling(grid: Grid, present: Array, sizes: tuple[int, ...]) -> sparse.csr_matrix:
    """Return the matrix (size, present) that completes values at the places `present` to the grid.

    At a missing place, the highest mixed difference of the stencil around it is set to zero. That
    costs one term of the interpolant, where filling in along a line would cost a whole degree.
    """
    identity = sparse.identity(prod(grid.shape), format="csc")
    missing = np.setdiff1d(np.arange(prod(grid.shape)), present)
    if not len(missing):
        return identity[:, present].tocsr()
    rows = []
    for place in zip(*np.unravel_index(missing, grid.shape), strict=True):
        along = [_difference(*x) for x in zip(grid.lines, place, sizes, strict=True)]
        own = [np.arange(count) == index for count, index in zip(grid.shape, place, strict=True)]
        rows.append(_outer(along))
        rows += [TIE_BREAK * _outer([*own[:a], along[a], *own[a + 1 :]]) for a in range(len(own))]
    conditions = sparse.vstack(rows).tocsc()
    inverse = sparse.csr_matrix(np.linalg.pinv(conditions[:, missing].toarray()))
    return (identity[:, present] - identity[:, missing] @ inverse @ conditions[:, present]).tocsr()


def _outer(factors: list[Array]) -> sparse.csr_matrix:
    row: Array = np.ones(1)
    for factor in factors:
        row = np.outer(row, factor).ravel()
    return sparse.csr_matrix(row)
