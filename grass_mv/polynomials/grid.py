"""Recognise a tensor grid, also with some nodes missing, doubled, or off their lines."""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grass_mv.arrays import Array
from grass_mv.polynomials.levels import Levels, clusters_of, is_evenly_filled, levels_of

ROUNDED = 1e-14
"""Grid lines that were computed twice differ by this share of the axis."""
JITTER = 1e-4
"""Lines that went through single precision, or were printed, differ by less than this share."""
MOST_MISSING = 1 / 10
"""This share of a grid may be missing. Each such node is filled in from the others."""
TIE_BREAK = 1e-4
"""Differences along one axis get this weight, to settle what the mixed ones leave open."""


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
