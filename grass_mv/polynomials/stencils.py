"""Stencils on a line, and the weights of the polynomials through them.

The weight of node j at x is the Lagrange polynomial ℓⱼ(x) = Π_{i≠j} (x − xᵢ) / (xⱼ − xᵢ). With
velocities, the weights of value and slope are

    (1 − 2 ℓⱼ′(xⱼ) (x − xⱼ)) ℓⱼ(x)²    and    (x − xⱼ) ℓⱼ(x)²,    ℓⱼ′(xⱼ) = Σ_{i≠j} 1 / (xⱼ − xᵢ).
"""

import numpy as np

from grass_mv.arrays import EPSILON, Array

TIE = 1e-3
"""Distances within this share of a spacing count as equal, so that rounding decides no tie."""


def midpoints(nodes: Array) -> Array:
    """Return the middle of each interval between sorted nodes."""
    return nodes[:-1] + np.diff(nodes) / 2


def central(nodes: Array, start: Array, stop: Array) -> Array:
    """Return the index of the node nearest the centre of each stencil `start:stop`."""
    centre = nodes[start] + (nodes[stop - 1] - nodes[start]) / 2
    right = np.clip(np.searchsorted(nodes, centre), start + 1, stop - 1)
    share = (centre - nodes[right - 1]) / (nodes[right] - nodes[right - 1])
    return right - (share < 0.5 + TIE)


def stencil_starts(nodes: Array, intervals: Array, size: int) -> Array:
    """Return the first of the `size` nodes nearest each interval, which include its two ends."""
    widths = nodes[intervals + 1] - nodes[intervals]
    # A stencil moves on where the node after it is nearer than its first one.
    turning_points = nodes[:-size] + (nodes[size:] - nodes[:-size]) / 2
    starts = np.searchsorted(turning_points, nodes[intervals] + (1 - TIE) / 2 * widths)
    return np.clip(starts, intervals + 2 - size, intervals)


def _long_product(factors: Array) -> tuple[Array, Array]:
    """Return the product over the last axis, times a constant, as mantissa and exponent."""
    mantissas, powers = np.frexp(factors)
    return (mantissas * 2**0.5).prod(axis=-1), powers.sum(axis=-1)


@np.errstate(all="ignore")
def lagrange_weights(stencils: Array, which: Array, x: Array, hermite: bool) -> Array:
    """Return the weights (q, k) or (q, 2k) at each x, of its row `which` of `stencils` (b, k)."""
    gaps, offsets = stencils[:, :, None] - stencils[:, None], x[:, None] - stencils[which]
    offsets = np.where(offsets == 0, EPSILON**2 * gaps[which, -1, :1], offsets)
    # The products of a long stencil overflow, so their exponents are kept apart. A 1 on the
    # diagonal of the gaps leaves out the factor i = j.
    top, top_power = _long_product(offsets)
    bottom, bottom_power = (part[which] for part in _long_product(gaps + np.eye(gaps.shape[1])))
    lagrange = np.ldexp(top[:, None] / bottom, top_power[:, None] - bottom_power) / offsets
    if not hermite:
        return lagrange
    on_slope = lagrange**2 * offsets
    on_value = lagrange**2 - 2 * np.where(gaps == 0, 0, 1 / gaps).sum(axis=-1)[which] * on_slope
    return np.stack([on_value, on_slope], axis=-1).reshape(len(x), -1)
