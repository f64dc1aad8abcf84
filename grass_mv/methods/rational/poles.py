"""The poles of a function, and which of them the samples support.

It has as many poles as it has unknowns. Most only shape the smooth background, or fit noise.
A resonance stays where it is when samples are left out, and its peak stands out of the noise.
"""

import numpy as np
from scipy.linalg import eigvals

from grass_mv.arrays import Array
from grass_mv.geometry.jets import inverse_or_nan, squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.methods.rational.barycentric import RationalFunction, weighted
from grass_mv.methods.rational.loewner import Sweep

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
STEADY_WHEN_WIDE = 1e-3
"""A resonance moves by less than this share of the range. A wide pole that moves more is none."""
OUTSTANDING = 30.0
"""A peak of this many times the noise is tall."""
FAINTEST_PEAK = 1e-10
"""A peak below this share of the largest sample is the rounding of that sample."""
NEAR_SAMPLES = 24
"""The noise at a pole is the median residual of this many samples."""
SAME_POLE = 1e-7
"""Roots within this share of the range are one pole, of several modes."""
CONTOUR = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
"""The trapezoidal rule on these points of a circle gives a residue."""
CLEAR_OF_OTHERS = 0.1
"""That circle reaches this share of the way to the next root, which then adds only rounding."""
STANDS_ALONE = 10.0
"""The tail of a peak that no sample shows is this many times the median residual."""
UNSAMPLED = 10.0
"""No sample shows the height of a peak that is this many of its widths from all nodes."""


def roots(function: RationalFunction) -> Array:
    """Return the values of s at which the denominator is singular: the eigenvalues of a pencil."""
    support, _, weights = function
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


def roots_in(function: RationalFunction, low: float, high: float) -> Array:
    """Return the roots above a range, into which a period moves them."""
    found, axis = roots(function), function.support.axis
    if axis.is_periodic:
        return found - axis.width * np.floor((found.real - low) / axis.width)
    return found[(low <= found.real) & (found.real <= high)]


def pole_distances(function: RationalFunction, places: Array, others: Array) -> Array:
    """Return the distances (places, others), as shares of the axis."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            np.abs(function.support.axis.chords(places[:, None] - others)[0]), nan=np.inf
        )


@np.errstate(all="ignore")
def _mixtures(function: RationalFunction, places: Array, radii: Array, order: int) -> Array:
    """Integrate w(s − sⱼ) D(s)⁻¹ (s − place)^(order − 1) around each place."""
    steps = radii[:, None] * CONTOUR
    values = function.support.values((places[:, None] + steps).ravel())
    inverses = inverse_or_nan(weighted(values, function.denominators))
    inverses = inverses.reshape(*steps.shape, *inverses.shape[1:]) * steps[..., None, None] ** order
    return np.einsum(
        "pst,psij->ptij", values.reshape(*steps.shape, values.shape[1]), inverses
    ) / len(CONTOUR)


def residues(numerators: Array, mixtures: Array) -> Array:
    """Return the residues (poles, r, k) for numerators (terms, r, k), which Dask may hold."""
    return np.swapaxes(np.tensordot(numerators, mixtures, ((0, 2), (1, 2))), 0, 1)


def distinct_roots(function: RationalFunction, low: float, high: float) -> tuple[Array, Array]:
    """Return the poles above a range by their real parts, and the radius of a contour for each."""
    width, found = function.support.axis.width, np.sort_complex(roots_in(function, low, high))
    is_repeated = np.tril(pole_distances(function, found, found) < SAME_POLE, -1).any(axis=1)
    places = found[~is_repeated]
    gaps = pole_distances(function, places, roots(function))
    radii = CLEAR_OF_OTHERS * width * np.where(gaps < SAME_POLE, 1, gaps).min(axis=1, initial=1)
    return places, radii


def tails(function: RationalFunction, nodes: Array, low: float, high: float) -> tuple[Array, Array]:
    """Return the poles above a range, and what each adds to the second nearest sample.

    Any one sample can be met by a spike, so the nearest shows nothing.
    """
    places, radii = distinct_roots(function, low, high)
    offsets = function.support.axis.width * np.sort(pole_distances(function, places, nodes))[:, 1]
    heights = np.zeros(len(places))
    for order in 1, 2:  # A double pole may have no simple residue.
        terms = residues(function.numerators, _mixtures(function, places, radii, order))
        heights += np.sqrt(squared_norm(terms)) / offsets**order
    return places, heights


@np.errstate(all="ignore")
def confirmed_poles(
    function: RationalFunction, refits: list[RationalFunction], sweep: Sweep, ends: Array
) -> Array:
    """Return the poles over some intervals that stand out of the noise, and stay in the refits."""
    places, heights = tails(function, sweep.nodes, ends[0], ends[-1])
    if not (len(places) and refits):
        return places[:0]
    near = np.argsort(pole_distances(function, places, sweep.nodes), axis=1)[:, :NEAR_SAMPLES]
    # At each sample, the largest residual is that of the refit without it.
    squares = np.fmax.reduce([squared_norm(x(sweep.nodes) - sweep.jets[:, 0]) for x in refits])
    noise = np.median(np.sqrt(squares)[near], axis=1)
    is_visible = heights > np.maximum(ABOVE_NOISE * noise, FAINTEST_PEAK * sweep.sizes.max())

    level = noise / np.median(sweep.sizes[near], axis=1)
    most = np.where(heights > OUTSTANDING * noise, STEADY_IF_TALL, STEADY_IF_NOISY)
    share = np.clip(MOVE_BY_NOISE * level, STEADY_IF_CLEAN, most)
    widths = np.abs(places.imag) / function.support.axis.width
    widths = np.maximum(widths, NARROW * sweep.spacings[near[:, 0]])
    allowed = np.minimum(share * widths, np.maximum(STEADY_WHEN_WIDE, level))
    moves = [pole_distances(function, places, roots(x)).min(axis=1, initial=np.inf) for x in refits]
    return places[is_visible & (np.median(moves, axis=0) < allowed)]


def residue_mixtures(function: RationalFunction, poles: Array, low: float, high: float) -> Array:
    """Return the matrices (poles, terms, k, k) that turn numerators into some poles' residues."""
    places, radii = distinct_roots(function, low, high)
    own = pole_distances(function, poles, places).argmin(axis=1) if len(poles) else np.zeros(0, int)
    return _mixtures(function, places[own], radii[own], order=1)


def unsampled_peaks(
    function: RationalFunction, sweep: Sweep, confirmed: Array, low: float, high: float
) -> Array:
    """Return places that faint tails point to: narrow poles, or a residual that stands alone."""
    nodes, residuals = sweep.nodes, sweep.residuals(function)
    places, heights = tails(function, nodes, low, high)
    gaps = np.abs(places.real[:, None] - nodes).min(axis=1)
    least = max(STANDS_ALONE * np.median(residuals), FAINTEST_PEAK * sweep.sizes.max())
    is_unsampled = (heights > least) & (gaps > UNSAMPLED * np.abs(places.imag))
    is_unsampled &= ~np.isin(places, confirmed)  # The fit knows those without a sample.
    if is_unsampled.any() or not residuals.max() > least:
        return places.real[is_unsampled][np.argsort(-heights[is_unsampled])]
    left = (residuals[:-1] + residuals[1:]).argmax()
    return nodes[left : left + 2].mean(keepdims=True)


def beside_poles(function: RationalFunction, domain: Domain) -> Array:
    """Return the queries (count, d) nearest to the poles over a line, but not on one."""
    ends = domain.positions[domain.edges, domain.varying[0]]
    poles = roots_in(function, ends[0], ends[-1])
    widths = np.diff(ends)[np.searchsorted(ends[1:-1], poles.real)]
    offsets = np.where(np.abs(poles.imag) < OFF_POLE * widths, OFF_POLE * widths, 0)
    found = np.unique(np.clip([poles.real - offsets, poles.real + offsets], ends[0], ends[-1]))
    queries = np.tile(domain.box[0], (len(found), 1))
    queries[:, domain.varying[0]] = found
    return queries
