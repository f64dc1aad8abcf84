"""The poles of a ratio, and which of them the samples support.

A ratio has as many poles as it has unknowns. Most only shape the smooth background, or fit noise.
A resonance stays where it is when samples are left out, and its peak stands out of the noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from grass_mv.arrays import Array
from grass_mv.geometry.jets import inverse_or_nan, squared_norm
from grass_mv.methods.rational.barycentric import Ratio, weighted
from grass_mv.methods.rational.model import RationalModel
from grass_mv.methods.rational.sweep import Sweep

OFF_POLE = 1e-3
"""A pole is looked at from this share of its interval away. On the axis, any error is infinite."""
STEADY_IF_CLEAN, STEADY_IF_NOISY = 0.01, 0.05
"""Most refits move a resonance by less than a share of its width, between these two."""
MOVE_BY_NOISE = 30.0
"""That share is this many times the relative noise."""
STEADY_IF_TALL = 0.2
"""Noise makes no `OUTSTANDING` peak, so the pole of one may move by up to this share."""
NARROW = 0.3
"""A pole counts as at least this share of the nodes' spacing wide."""
ABOVE_NOISE = 2.0
"""A resonance adds this many times the noise to the samples around it."""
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
NEAR_SAMPLES = 24
"""The noise at a pole is the median miss of this many samples."""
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
def _mixtures(ratio: Ratio, places: Array, radii: Array, order: int) -> Array:
    """Integrate w(s − sⱼ) D(s)⁻¹ (s − place)^(order − 1) around each place."""
    steps = radii[:, None] * CONTOUR
    values = ratio.support.values((places[:, None] + steps).ravel())
    inverses = inverse_or_nan(weighted(values, ratio.denominators))
    inverses = inverses.reshape(*steps.shape, *inverses.shape[1:]) * steps[..., None, None] ** order
    return np.einsum(
        "pst,psij->ptij", values.reshape(*steps.shape, values.shape[1]), inverses
    ) / len(CONTOUR)


def residues(numerators: Array, mixtures: Array) -> Array:
    """Return the residues (poles, r, k) for numerators (terms, r, k), which Dask may hold."""
    return np.swapaxes(np.tensordot(numerators, mixtures, ((0, 2), (1, 2))), 0, 1)


def _distinct_roots(ratio: Ratio, low: float, high: float) -> tuple[Array, Array]:
    """Return the poles above a range by their real parts, and the radius of a contour for each."""
    width, found = ratio.support.axis.width, np.sort_complex(roots_in(ratio, low, high))
    is_repeated = np.tril(_distances(ratio, found, found) < SAME_POLE, -1).any(axis=1)
    places = found[~is_repeated]
    gaps = _distances(ratio, places, roots(ratio))
    radii = CLEAR_OF_OTHERS * width * np.where(gaps < SAME_POLE, 1, gaps).min(axis=1, initial=1)
    return places, radii


def tails(ratio: Ratio, nodes: Array, low: float, high: float) -> tuple[Array, Array]:
    """Return the poles above a range, and what each adds to the second nearest sample.

    Any one sample can be met by a spike, so the nearest shows nothing.
    """
    places, radii = _distinct_roots(ratio, low, high)
    offsets = ratio.support.axis.width * np.sort(_distances(ratio, places, nodes))[:, 1]
    heights = np.zeros(len(places))
    for order in 1, 2:  # A double pole may have no simple residue.
        terms = residues(ratio.numerators, _mixtures(ratio, places, radii, order))
        heights += np.sqrt(squared_norm(terms)) / offsets**order
    return places, heights


@np.errstate(all="ignore")
def confirmed_poles(ratio: Ratio, refits: list[Ratio], sweep: Sweep, ends: Array) -> Array:
    """Return the poles over some intervals that stand out of the noise, and stay in the refits."""
    places, heights = tails(ratio, sweep.nodes, ends[0], ends[-1])
    if not (len(places) and refits):
        return places[:0]
    near = np.argsort(_distances(ratio, places, sweep.nodes), axis=1)[:, :NEAR_SAMPLES]
    # The refit that lacks a sample misses it most.
    misses = np.fmax.reduce([squared_norm(x(sweep.nodes) - sweep.jets[:, 0]) for x in refits])
    noise = np.median(np.sqrt(misses)[near], axis=1)
    is_visible = heights > np.maximum(ABOVE_NOISE * noise, FAINTEST_PEAK * sweep.sizes.max())

    level = noise / np.median(sweep.sizes[near], axis=1)
    most = np.where(heights > OUTSTANDING * noise, STEADY_IF_TALL, STEADY_IF_NOISY)
    share = np.clip(MOVE_BY_NOISE * level, STEADY_IF_CLEAN, most)
    widths = np.abs(places.imag) / ratio.support.axis.width
    widths = np.maximum(widths, NARROW * sweep.spacings[near[:, 0]])
    allowed = np.minimum(share * widths, np.maximum(STEADY_WHEN_WIDE, level))
    moves = [_distances(ratio, places, roots(x)).min(axis=1, initial=np.inf) for x in refits]
    return places[is_visible & (np.median(moves, axis=0) < allowed)]


def supported_poles(model: RationalModel, low: float, high: float) -> Poles:
    """Return the resonances above a range, sorted by their real parts."""
    ratio, *rivals = model.ratios
    (places, radii), width = _distinct_roots(ratio, low, high), ratio.support.axis.width
    mixtures = _mixtures(ratio, places, radii, order=1)
    if model.confirmed is not None:
        is_confirmed = (_distances(ratio, places, model.confirmed) < SAME_POLE).any(axis=1)
        return Poles(places[is_confirmed], mixtures[is_confirmed])

    # Files before version 5 hold no result of any refit, but the neighbouring steps of the fit.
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
