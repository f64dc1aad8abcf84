"""Nested stencils on a line, and the weights of the polynomials through them."""

import numpy as np

from grass_mv.arrays import Array

TIE = 1e-3
"""Distances within this share of a spacing count as equal, so that rounding decides no tie."""
CROWDED = 0.3
"""A node that is nearer to another than this share of the interval's width crowds it."""


def midpoints(nodes: Array) -> Array:
    """Return the middle of each interval between sorted nodes."""
    return nodes[:-1] + np.diff(nodes) / 2


def central(nodes: Array, start: Array, stop: Array) -> Array:
    """Return the index of the node nearest the centre of each stencil `start:stop`."""
    centre = nodes[start] + (nodes[stop - 1] - nodes[start]) / 2
    right = np.clip(np.searchsorted(nodes, centre), start + 1, stop - 1)
    share = (centre - nodes[right - 1]) / (nodes[right] - nodes[right - 1])
    return right - (share < 0.5 + TIE)


def nearest_first(nodes: Array, intervals: Array, size: int, runs: Array | None = None) -> Array:
    """Return the `size` nodes nearest each interval, nearest first, shape (intervals, size).

    With `runs`, a label for each node, the nodes in the interval's own run come before all others.
    """
    left = intervals[:, None]
    around = left + np.arange(2 - size, size)
    index = np.clip(around, 0, len(nodes) - 1)
    width = nodes[left + 1] - nodes[left]
    to_the_right = nodes[index] - nodes[left + 1] + TIE * width
    distance = np.where(around > left, to_the_right, nodes[left] - nodes[index])
    distance[:, size - 2 : size] = -2, -1
    rank = 2 * (index != around)
    if runs is not None:
        rank += (runs[index] != runs[left]) & (distance >= 0)
    return np.take_along_axis(around, np.lexsort((distance, rank))[:, :size], axis=1)


def spread_out(nodes: Array, intervals: Array, size: int, runs: Array) -> tuple[Array, Array]:
    """Like `nearest_first`, but take the sides in turn and pass over nodes that crowd another.

    Two nodes that nearly coincide magnify noise in every stencil that has both. Also returns how
    many nodes of each row are wanted; the rest only fill it up.
    """
    around = intervals[:, None] + np.arange(2 - size, size)
    index = np.clip(around, 0, len(nodes) - 1)
    allowed = (index == around) & (runs[index] == runs[intervals, None])
    width, turn = np.diff(nodes)[intervals], np.where(index == around, 1.0 * size, np.inf)
    for end, step in ((size - 2, -1), (size - 1, 1)):
        turn[:, end], last, taken = step - 1, nodes[around[:, end]], np.zeros(len(intervals))
        for column in range(end + step, end + step * (size - 1), step):
            here = nodes[index[:, column]]
            wanted = allowed[:, column] & (np.abs(here - last) >= CROWDED * width)
            last, taken = np.where(wanted, here, last), taken + wanted
            turn[wanted, column] = taken[wanted]
    order = np.argsort(turn, axis=1, kind="stable")[:, :size]
    return np.take_along_axis(around, order, axis=1), np.minimum((turn < size).sum(axis=1), size)


def farthest_first(nodes: Array, intervals: Array, count: int) -> Array:
    """Return the `count` nodes farthest from each interval, farthest first."""
    m = len(nodes)
    ends = np.arange(m) if m <= 2 * count else np.r_[:count, m - count : m]
    middles = (midpoints(nodes) - TIE * np.diff(nodes))[intervals]
    return ends[np.argsort(-np.abs(nodes[ends] - middles[:, None]), axis=1)[:, :count]]


def _long_product(factors: Array) -> tuple[Array, Array]:
    """Return the product over the last axis, times a constant, as mantissa and exponent."""
    mantissas, powers = np.frexp(factors)
    return (mantissas * 2**0.5).prod(axis=-1), powers.sum(axis=-1)


@np.errstate(all="ignore")
def nested_weights(nodes: Array, probes: Array, dropped: Array, hermite: bool) -> Array:
    """Return the interpolation weights at each probe, for ever larger stencils.

    Parameters
    ----------
    nodes : (b or 1, k)
        The largest stencil of each probe.
    probes : (b,)
        None of them a node.
    dropped : (b, levels − 1)
        The places in `nodes` that leave the stencil, one after the other.

    Returns
    -------
    (b, levels, k) or, for Hermite data, (b, levels, 2k); the last level has all nodes.
    """
    k = nodes.shape[1]
    gaps, offsets = nodes[:, :, None] - nodes[:, None, :], probes[:, None] - nodes
    top, top_power = _long_product(offsets)
    bottom, bottom_power = _long_product(gaps + np.eye(k))
    # The 1 on the diagonal of the gaps contributes exactly 1 to the quotient.
    full = np.ldexp(top[:, None] / bottom, top_power[:, None] - bottom_power) / offsets
    rows = np.arange(len(probes))[:, None]
    lost = -gaps[rows % len(nodes), dropped]
    steps = np.concatenate([full[:, None], lost / offsets[rows, dropped][..., None]], axis=1)
    lagrange = np.cumprod(steps, axis=1)[:, ::-1]
    if not hermite:
        return lagrange
    own_slope = np.where(gaps == 0, 0, 1 / gaps).sum(axis=-1)[:, None]
    changes = [np.broadcast_to(own_slope, steps[:, :1].shape), np.where(lost == 0, 0, -1 / lost)]
    own_slope = np.cumsum(np.concatenate(changes, axis=1), axis=1)[:, ::-1]
    on_slope = lagrange**2 * offsets[:, None]
    on_value = lagrange**2 - 2 * own_slope * on_slope
    return np.stack([on_value, on_slope], axis=-1).reshape(*lagrange.shape[:2], 2 * k)
