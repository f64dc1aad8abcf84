"""The Riemannian logarithm and exponential of the Grassmannian, from p×p factors alone.

For orthonormal U₀ and U with U₀ᴴU = W cos Θ Vᴴ, and a tangent X at U₀ with XᴴX = V Θ² Vᴴ,

    log U = (I − U₀U₀ᴴ) U · V (Θ / sin Θ) Wᴴ,        exp X = U₀ · V cos Θ Vᴴ + X · V (sin Θ / Θ) Vᴴ.

These are smooth functions of cos Θ and Θ², so small angles cost no digits. Their derivatives
follow from divided differences (Daleckii and Krein). Each of those is taken from an integral that
has no cancellation, so equal angles are no special case.

References
----------
Edelman, Arias and Smith, "The geometry of algorithms with orthogonality constraints", 1998.
"""

from functools import lru_cache

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.geometry.jets import adjoint, eigh, join, slopes, value

CUT_LOCUS = 1e-12
"""A principal angle whose cosine is below this is a right angle, to rounding."""
LOG_POINTS = 18
"""This many Gauss points give the logarithm's integral to rounding, for angles up to π/2."""
EXP_POINTS = 10, 210
"""The exponential's integral takes the first count, plus one a radian, up to the second."""


@lru_cache(maxsize=8)
def _gauss_legendre(size: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


def _sinc(angle: Array) -> Array:
    safe = np.maximum(np.abs(angle), EPSILON)
    return np.sin(safe) / safe


def _function(left: Array, values: Array, right: Array) -> Array:
    return (left * values[..., None, :]) @ right


def log_factor(overlap: Array) -> tuple[Array, Array]:
    """Return the jet P with log U = (I − U₀U₀ᴴ) U P, and the smallest cosine.

    `overlap` is the jet U₀ᴴ(U, U̇) of shape (..., c, p, p), with U̇ horizontal.
    """
    left, cosines, right = np.linalg.svd(value(overlap))
    left, right, cosines = adjoint(left), adjoint(right), np.minimum(cosines, 1)
    stretch = 1 / _sinc(np.arccos(cosines))
    factor = _function(right, stretch, left)
    if overlap.shape[-3] > 1:
        # θ / sin θ = ∫₀¹ 2 dt / (t² + 2t cos θ + 1)
        t, weights = _gauss_legendre(LOG_POINTS)
        terms = 1 / (t * t + 2 * t * cosines[..., None] + 1)
        differences = -4 * (terms * t * weights) @ terms.swapaxes(-1, -2)
        cosine_sums = np.maximum(cosines[..., None] + cosines[..., None, :], CUT_LOCUS)
        sums = (stretch[..., None] + stretch[..., None, :]) / cosine_sums
        change = left @ slopes(overlap) @ right
        inner = differences * (adjoint(change) + change) + sums * (adjoint(change) - change)
        factor = join(factor, right @ (inner / 2) @ left)
    return factor, cosines[..., 0, -1]


def _angles(gram: Array) -> tuple[Array, Array]:
    squares, vectors = eigh(gram)
    return np.sqrt(np.maximum(squares, 0)), vectors


def _cosine_differences(angles: Array) -> Array:
    """Return (cos a − cos b) / (a² − b²) for all pairs of `angles`."""
    a, b = angles[..., None], angles[..., None, :]
    return -_sinc((a + b) / 2) * _sinc((a - b) / 2) / 2


def exp_factors(gram: Array, is_horizontal: bool = True) -> tuple[Array, Array]:
    """Return the jets B and D with exp X = X B + U₀ D.

    `gram` is the jet Xᴴ(X, Ẋ) of shape (..., c, p, p). The derivative that they give is the
    true one, or only its horizontal part.
    """
    angles, vectors = _angles(value(gram))
    back = adjoint(vectors)
    sinc, cosine = _sinc(angles), np.cos(angles)
    along, stay = _function(vectors, sinc, back), _function(vectors, cosine, back)
    if gram.shape[-3] == 1:
        return along, stay
    # sin θ / θ = ∫₀¹ cos(tθ) dt
    fewest, most = EXP_POINTS
    rule = zip(*_gauss_legendre(int(min(fewest + angles.max(), most))), strict=True)
    sinc_differences = sum(weight * t * t * _cosine_differences(t * angles) for t, weight in rule)
    cross = back @ slopes(gram) @ vectors
    change = cross + adjoint(cross)
    d_along, d_stay = sinc_differences * change, _cosine_differences(angles) * change
    sinc, cosine, squares = sinc[..., None], cosine[..., None], angles[..., None] ** 2
    vertical = sinc * (cross * sinc.swapaxes(-1, -2) + squares * d_along) + cosine * d_stay
    vertical *= is_horizontal
    return (
        join(along, vectors @ (d_along - sinc * vertical) @ back),
        join(stay, vectors @ (d_stay - cosine * vertical) @ back),
    )


def log(reference: Array, basis: Array) -> Array:
    """Return a shortest tangent from `reference` to `basis`, both orthonormal (..., n, p)."""
    overlap = adjoint(reference) @ basis
    factor, _ = log_factor(overlap[..., None, :, :])
    return (basis - reference @ overlap) @ factor[..., 0, :, :]


def exp(reference: Array, tangent: Array) -> Array:
    """Return the basis (..., n, p) reached from `reference` along a horizontal `tangent`."""
    along, stay = exp_factors((adjoint(tangent) @ tangent)[..., None, :, :])
    return tangent @ along[..., 0, :, :] + reference @ stay[..., 0, :, :]


def transport(reference: Array, direction: Array, tangent: Array) -> Array:
    """Carry `tangent` in parallel from `reference` to the basis `exp(reference, direction)`."""
    angles, vectors = _angles(adjoint(direction) @ direction)
    share = adjoint(vectors) @ (adjoint(direction) @ tangent)
    sinc, versine = _sinc(angles), _sinc(angles / 2) ** 2 / 2
    return (
        tangent
        - reference @ _function(vectors, sinc, share)
        - direction @ _function(vectors, versine, share)
    )
