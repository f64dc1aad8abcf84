"""The poles of a ratio, and which of them the samples support.

A ratio has as many poles as it has unknowns. Most only shape the smooth background, or fit noise.
A resonance is a pole that the rivals have too, and whose peak stands out of the estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from grass_mv.arrays import Array
from grass_mv.geometry.jets import inverse_or_nan, squared_norm
from grass_mv.ratios.barycentric import Ratio, weighted
from grass_mv.ratios.model import RationalModel

OFF_POLE = 1e-3
"""A pole is looked at from this share of its interval away. On the axis, any error is infinite."""
STEADY = 0.1
"""A resonance moves by less than this share of its width from the ratio to a rival."""
STEADY_WHEN_WIDE = 1e-3
"""It also moves by less than this share of the range. A wide pole that moves more is background."""
LEAST_WIDTH = 1e-3
"""A pole counts as at least this share of the range wide, since an undamped one has no width."""
OUTSTANDING = 30.0
"""The peak of a resonance is this many times the usual estimate around it."""
FAINTEST_PEAK = 1e-10
"""A peak below this share of the largest sample is the rounding of that sample."""
SAME_POLE = 1e-7
"""Roots within this share of the range are one pole, of several modes."""
CONTOUR = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
"""The trapezoidal rule on these points of a circle gives a residue."""
CLEAR_OF_OTHERS = 0.1
"""That circle reaches this share of the way to the next root, which then adds only rounding."""


class Poles(NamedTuple):
    """Some poles, with the matrices (poles, terms, k, k) that turn numerators into residues."""

    places: Array
    mixtures: Array


def roots(ratio: Ratio) -> Array:
    """Return the values of s at which the denominator is singular: the eigenvalues of a pencil."""
    support, _, weights = ratio
    axis, seconds, (count, k, _) = support.axis, support.is_second, weights.shape
    centre = support.nodes.mean()
    shares = (support.nodes - centre) / axis.width
    # With x, the terms of the denominator are the entries of (xI − J)⁻¹ b, for a bidiagonal J.
    places, couplings, inputs = shares, np.ones(count), np.where(seconds, 0.0, 1)
    if axis.is_periodic:  # In z = exp(2πi·share), a cosecant is 1 / (z − zⱼ), up to factors.
        places = np.exp(2j * np.pi * shares)
        couplings = 2j * np.pi * places
        inputs = np.exp(1j * np.pi * shares) * np.where(seconds, 1j * np.pi, 1)
    jordan = np.diag(places)
    jordan[seconds, support.firsts[seconds]] = couplings[seconds]

    pencil = np.block(
        [
            [np.zeros((k, k)), np.hstack(list(weights))],
            [np.kron(inputs[:, None], np.eye(k)), np.kron(jordan, np.eye(k))],
        ]
    )
    with np.errstate(all="ignore"):
        found = eigvals(pencil, np.diag(np.r_[np.zeros(k), np.ones(count * k)]))
        found = np.log(found) / (2j * np.pi) if axis.is_periodic else found
    return centre + axis.width * found[np.isfinite(found)]


def roots_in(ratio: Ratio, low: float, high: float) -> Array:
    """Return the roots above a range, into which a period moves them."""
    found, axis = roots(ratio), ratio.support.axis
    if axis.is_periodic:
        return found - axis.width * np.floor((found.real - low) / axis.width)
    return found[(low <= found.real) & (found.real <= high)]


def _distances(ratio: Ratio, places: Array, others: Array) -> Array:
    """Return the distances (places, others), as shares of the axis."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            np.abs(ratio.support.axis.chords(places[:, None] - others)[0]), nan=np.inf
        )


@np.errstate(all="ignore")
def _mixtures(ratio: Ratio, places: Array, radii: Array) -> Array:
    """Integrate w(s − sⱼ) D(s)⁻¹ around each place."""
    steps = radii[:, None] * CONTOUR
    values = ratio.support.values((places[:, None] + steps).ravel())
    inverses = inverse_or_nan(weighted(values, ratio.denominators))
    inverses = inverses.reshape(*steps.shape, *inverses.shape[1:]) * steps[..., None, None]
    return np.einsum(
        "pst,psij->ptij", values.reshape(*steps.shape, values.shape[1]), inverses
    ) / len(CONTOUR)


def residues(numerators: Array, mixtures: Array) -> Array:
    """Return the residues (poles, r, k) for numerators (terms, r, k), which Dask may hold."""
    return np.swapaxes(np.tensordot(numerators, mixtures, ((0, 2), (1, 2))), 0, 1)


def supported_poles(model: RationalModel, low: float, high: float) -> Poles:
    """Return the resonances above a range, sorted by their real parts."""
    ratio, *rivals = model.ratios
    width, found = ratio.support.axis.width, np.sort_complex(roots_in(ratio, low, high))
    is_repeated = np.tril(_distances(ratio, found, found) < SAME_POLE, -1).any(axis=1)
    places = found[~is_repeated]

    gaps = _distances(ratio, places, roots(ratio))
    radii = CLEAR_OF_OTHERS * width * np.where(gaps < SAME_POLE, 1, gaps).min(axis=1, initial=1)
    mixtures = _mixtures(ratio, places, radii)

    widths = np.maximum(np.abs(places.imag), LEAST_WIDTH * width)
    moves = [_distances(ratio, places, roots(x)).min(axis=1, initial=np.inf) for x in rivals]
    allowed = np.minimum(STEADY * widths / width, STEADY_WHEN_WIDE)
    is_steady = np.max(moves, axis=0) < allowed if rivals else np.zeros(len(places), bool)
    peaks = np.sqrt(squared_norm(residues(ratio.numerators, mixtures))) / widths
    usual = np.median(model.errors((model.nodes[1:] + model.nodes[:-1]) / 2))
    least = max(OUTSTANDING * usual, FAINTEST_PEAK * model.sizes.max())
    is_supported = is_steady & (peaks > least)
    return Poles(places[is_supported], mixtures[is_supported])


def beside_poles(ratio: Ratio, ends: Array) -> Array:
    """Return the values of s nearest to the poles over some intervals, but not on one."""
    poles = roots_in(ratio, ends[0], ends[-1])
    widths = np.diff(ends)[np.searchsorted(ends[1:-1], poles.real)]
    offsets = np.where(np.abs(poles.imag) < OFF_POLE * widths, OFF_POLE * widths, 0)
    return np.unique(np.clip([poles.real - offsets, poles.real + offsets], ends[0], ends[-1]))
