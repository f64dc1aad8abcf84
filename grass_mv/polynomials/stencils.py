"""Nested stencils on a line, and the weights of the polynomials through them.

The weight of node j at x is the Lagrange polynomial ℓⱼ(x) = Π_{i≠j} (x − xᵢ) / (xⱼ − xᵢ). Taking
node i out of a stencil multiplies that by (xⱼ − xᵢ) / (x − xᵢ), so one running product gives the
weights of all nested stencils. With velocities, the weights of value and slope are

    (1 − 2 ℓⱼ′(xⱼ) (x − xⱼ)) ℓⱼ(x)²    and    (x − xⱼ) ℓⱼ(x)²,    ℓⱼ′(xⱼ) = Σ_{i≠j} 1 / (xⱼ − xᵢ).
"""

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
    # The candidates are the sites around each interval, whose ends are the two middle columns.
    left = intervals[:, None]
    around = left + np.arange(2 - size, size)
    clipped = np.clip(around, 0, len(nodes) - 1)

    width = nodes[left + 1] - nodes[left]
    to_the_left = nodes[left] - nodes[clipped]
    to_the_right = nodes[clipped] - nodes[left + 1] + TIE * width
    distances = np.where(around > left, to_the_right, to_the_left)
    distances[:, size - 2 : size] = -2, -1

    # Sites of another run come late, and those beyond the ends of the line come last.
    lateness = 2 * (clipped != around)
    if runs is not None:
        lateness += (runs[clipped] != runs[left]) & (distances >= 0)
    return np.take_along_axis(around, np.lexsort((distances, lateness))[:, :size], axis=1)


def spread_out(nodes: Array, intervals: Array, size: int, runs: Array) -> tuple[Array, Array]:
    """Like `nearest_first`, but take the sides in turn and pass over nodes that crowd another.

    Two nodes that nearly coincide magnify noise in every stencil that has both. Also returns how
    many nodes of each row are wanted; the rest only fill it up.
    """
    around = intervals[:, None] + np.arange(2 - size, size)
    clipped = np.clip(around, 0, len(nodes) - 1)
    exists = clipped == around
    is_allowed = exists & (runs[clipped] == runs[intervals, None])
    clearance = CROWDED * np.diff(nodes)[intervals]

    # Walk outwards from each end, and number the nodes that are taken. The others come later.
    turns = np.where(exists, float(size), np.inf)
    for end, direction in (size - 2, -1), (size - 1, 1):
        turns[:, end] = direction - 1
        last_taken = nodes[around[:, end]]
        count = np.zeros(len(intervals))
        for column in range(end + direction, end + direction * (size - 1), direction):
            here = nodes[clipped[:, column]]
            is_taken = is_allowed[:, column] & (np.abs(here - last_taken) >= clearance)
            last_taken = np.where(is_taken, here, last_taken)
            count += is_taken
            turns[is_taken, column] = count[is_taken]

    order = np.argsort(turns, axis=1, kind="stable")[:, :size]
    wanted = np.minimum((turns < size).sum(axis=1), size)
    return np.take_along_axis(around, order, axis=1), wanted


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
    gaps = nodes[:, :, None] - nodes[:, None, :]
    offsets = probes[:, None] - nodes

    # The products of a long stencil overflow, so their exponents are kept apart. A 1 on the
    # diagonal of the gaps leaves out the factor i = j.
    top, top_power = _long_product(offsets)
    bottom, bottom_power = _long_product(gaps + np.eye(k))
    of_all_nodes = np.ldexp(top[:, None] / bottom, top_power[:, None] - bottom_power) / offsets

    rows = np.arange(len(probes))[:, None]
    gaps_to_dropped = -gaps[rows % len(nodes), dropped]
    factors = gaps_to_dropped / offsets[rows, dropped][..., None]
    lagrange = np.cumprod(np.concatenate([of_all_nodes[:, None], factors], axis=1), axis=1)[:, ::-1]
    if not hermite:
        return lagrange

    slopes_with_all = np.where(gaps == 0, 0, 1 / gaps).sum(axis=-1)[:, None]
    slopes_with_all = np.broadcast_to(slopes_with_all, (len(probes), 1, k))
    changes = np.where(gaps_to_dropped == 0, 0, -1 / gaps_to_dropped)
    own_slopes = np.cumsum(np.concatenate([slopes_with_all, changes], axis=1), axis=1)[:, ::-1]

    on_slope = lagrange**2 * offsets[:, None]
    on_value = lagrange**2 - 2 * own_slopes * on_slope
    return np.stack([on_value, on_slope], axis=-1).reshape(*lagrange.shape[:2], 2 * k)
