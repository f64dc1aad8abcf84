"""The samples next to one another, or next to a place in the unit box."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.polynomials.metric import Gaussian
from grass_mv.selection.jumps import neighbour_pairs


def adjacent(nodes: Array) -> Array:
    """Return the pairs (count, 2) of neighbouring nodes (m, d). On a line they span every gap."""
    if nodes.shape[1] > 1:
        return neighbour_pairs(nodes)
    order = np.argsort(nodes[:, 0])
    return np.column_stack([order[:-1], order[1:]])


def linear_weights(
    kernel: Gaussian, nodes: Array, x: Array, is_left_out: bool
) -> tuple[Array, Array]:
    """Return the nodes nearest to a place (d,), and weights that interpolate from them.

    The basis functions are the distances to those nodes, which on a line gives a polygon. If a
    sample `is_left_out`, it is the nearest one.
    """

    def distances(places: Array, known: Array) -> Array:
        return np.linalg.norm(kernel.chords(places[:, None] - known)[0], axis=-1)

    to_nodes = distances(x[None], nodes)[0]
    near = np.argsort(to_nodes, kind="stable")[is_left_out:][: 2 * (len(x) + 1)]
    matrix = np.pad(distances(nodes[near], nodes[near]), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    return near, np.linalg.lstsq(matrix, np.r_[to_nodes[near], 1], rcond=None)[0][:-1]
