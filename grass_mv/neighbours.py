"""Distances among nodes, and the nodes next to a place or to one another.

On an axis with the period 2πR, the distance is the chord δ = 2R sin((x − y) / 2R) of a circle. So
it is still Euclidean, in more dimensions, and every kernel stays positive definite.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from grass_mv.arrays import Array


def chords(offsets: Array, periods: Array) -> tuple[Array, Array]:
    """Return the δ of some differences (..., d), and their derivatives. A period of 0 is none."""
    if not periods.any():
        return offsets, np.ones(offsets.shape[-1])
    angles = np.pi * offsets / np.where(periods, periods, 1)
    deltas = np.where(periods, periods * np.sin(angles) / np.pi, offsets)
    return deltas, np.where(periods, np.cos(angles), 1)


def on_circles(places: Array, periods: Array) -> Array:
    """Put each periodic axis of some places (q, d) on its circle, so that plain distances hold."""
    if not periods.any():
        return places
    radii = periods[periods > 0] / (2 * np.pi)
    angles = places[:, periods > 0] / radii
    return np.hstack([places[:, periods == 0], radii * np.cos(angles), radii * np.sin(angles)])


def nearest(known: Array, queries: Array, count: int) -> Array:
    """Return the indices (q, count or fewer) of the `known` points nearest each query."""
    return KDTree(known).query(queries, range(1, min(count, len(known)) + 1))[1]


def neighbour_pairs(places: Array) -> Array:
    """Return the pairs (count, 2) of consecutive places (m, 1), or of each with its 2d nearest."""
    m, d = places.shape
    if d == 1:
        order = np.argsort(places[:, 0], kind="stable")
        return np.column_stack([order[:-1], order[1:]])
    others = nearest(places, places, 2 * d + 1)[:, 1:]
    pairs = np.column_stack([np.repeat(np.arange(m), others.shape[1]), others.ravel()])
    return np.unique(np.sort(pairs, axis=1), axis=0)


def farthest_points(points: Array, size: int, first: Sequence[int] = (0,)) -> Array:
    """Return the sorted indices of `size` points: the `first`, then always the farthest one."""
    if size >= len(points):
        return np.arange(len(points))
    chosen = list(dict.fromkeys(first))
    squared_gaps = np.full(len(points), np.inf)
    for count in range(max(size, len(chosen))):
        if count == len(chosen):
            chosen.append(int(squared_gaps.argmax()))
        latest = chosen[count]
        squared_gaps = np.minimum(squared_gaps, np.square(points - points[latest]).sum(axis=1))
        squared_gaps[latest] = -1
    return np.sort(chosen)


def linear_weights(
    nodes: Array, periods: Array, x: Array, is_left_out: bool
) -> tuple[Array, Array]:
    """Return the nodes nearest to a place (d,), and weights that interpolate from them.

    The basis functions are the distances to those nodes, which on a line gives a polygon. If a
    sample `is_left_out`, it is the nearest one.
    """
    places = on_circles(nodes, periods)
    to_nodes = cdist(on_circles(x[None], periods), places)[0]
    near = np.argsort(to_nodes, kind="stable")[is_left_out:][: 2 * (len(x) + 1)]
    matrix = np.pad(cdist(places[near], places[near]), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    return near, np.linalg.lstsq(matrix, np.r_[to_nodes[near], 1], rcond=None)[0][:-1]
