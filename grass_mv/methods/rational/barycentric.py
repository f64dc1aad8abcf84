"""A rational function in barycentric form, with k×k weights Tⱼ at some samples, its *support*:

    X(s) = (Σⱼ w(s − sⱼ) Xⱼ Tⱼ) D(s)⁻¹,    D(s) = Σⱼ w(s − sⱼ) Tⱼ,    w(x) = 1 / x.

It passes through its support, whatever the weights are. A node that is in the support a second time
adds −w′(s − sⱼ) Tⱼ to D, and (−w′ Xⱼ + w Ẋⱼ) Tⱼ to the numerator, which matches Ẋⱼ too.
With a period, w is a cosecant. That is the same as a rational function of exp(2πis / period).

References
----------
Gosea and Güttel, "Algorithms for the rational approximation of matrix-valued functions", 2021.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.jets import inverse_or_nan

COMPLEX_STEP = 1e-30
"""The imaginary part of a real function at s + ih is h times its slope, without cancellation."""


class Axis(NamedTuple):
    """The parameter, whose differences count in units of `width`."""

    width: float
    is_periodic: bool
    """Whether the width is a period."""

    def chords(self, offsets: Array) -> tuple[Array, Array]:
        """Return 1 / w at some differences of the parameter, and its derivative."""
        shares = offsets / self.width
        if not self.is_periodic:
            return shares, np.ones_like(shares)
        return np.sin(np.pi * shares) / np.pi, np.cos(np.pi * shares)


class Support(NamedTuple):
    """The terms of a barycentric sum."""

    axis: Axis
    nodes: Array
    firsts: Array
    """For each term, the first one that has its node. A later one belongs to the velocity."""

    @property
    def is_second(self) -> Array:
        return self.firsts != np.arange(len(self.firsts))

    @np.errstate(all="ignore")
    def values(self, s: Array) -> Array:
        """Return w or −w′ (q, terms), scaled for each s so that they stay finite at a node."""
        chords, slopes = self.axis.chords(s[:, None] - self.nodes)
        nearest = np.abs(chords.real).argmin(axis=1)
        least = chords[np.arange(len(s)), nearest, None]
        is_nearest = self.firsts == self.firsts[nearest, None]
        ratios = np.where(is_nearest, 1, least / chords)
        if not self.is_second.any():
            return ratios
        is_double = (is_nearest & self.is_second).any(axis=1, keepdims=True)
        of_points = ratios * np.where(is_double, least, 1)
        of_velocities = ratios * slopes * np.where(is_double, ratios, 1 / chords)
        return np.where(self.is_second, of_velocities, of_points)

    def jets(self, s: Array, velocity: bool) -> Array:
        """Return `values` and, if asked, their derivatives by s: shape (q, e, terms)."""
        if not velocity:
            return self.values(s)[:, None]
        step = COMPLEX_STEP * self.axis.width
        values = self.values(s + 1j * step)
        return np.stack([values.real, values.imag / step], axis=1)

    def numerators(self, jets: Array, weights: Array) -> Array:
        """Return what each of `values` multiplies (terms, r, k), from its jet (c, r, k)."""
        numerators = jets[:, 0] @ weights
        if (seconds := self.is_second).any():
            numerators[self.firsts[seconds]] += (
                self.axis.width * jets[seconds, 1] @ weights[seconds]
            )
        return numerators


def weighted(weights: Array, matrices: Array) -> Array:
    """Return the sums (..., r, k) of some matrices (terms, r, k) with weights (..., terms)."""
    flat = matrices.reshape(len(matrices), -1)
    return (weights @ flat).reshape(*weights.shape[:-1], *matrices.shape[1:])


class RationalFunction(NamedTuple):
    """The function at the top of this module, for small matrices (r, k)."""

    support: Support
    numerators: Array
    denominators: Array

    @np.errstate(all="ignore")
    def __call__(self, s: Array) -> Array:
        """Return X(s) of shape (q, r, k), with NaN at a pole."""
        values = self.support.values(s)
        return weighted(values, self.numerators) @ inverse_or_nan(
            weighted(values, self.denominators)
        )

    @np.errstate(all="ignore")
    def jets(self, s: Array) -> Array:
        """Return X and Ẋ = (Ṅ − X Ḋ) D⁻¹, of shape (q, 2, r, k)."""
        values = self.support.jets(s, velocity=True)
        tops, bottoms = weighted(values, self.numerators), weighted(values, self.denominators)
        inverses = inverse_or_nan(bottoms[:, 0])
        points = tops[:, 0] @ inverses
        return np.stack([points, (tops[:, 1] - points @ bottoms[:, 1]) @ inverses], axis=1)


def cubic_weights(
    axis: Axis, nodes: Array, s: Array, hermite: bool, velocity: bool
) -> tuple[Array, Array]:
    """Return the residuals (q, 2c) that each s has a part of, and their weights (q, 2c)."""
    c = 1 + hermite
    edges = np.append(nodes, nodes[0] + axis.width) if axis.is_periodic else nodes
    left = np.searchsorted(edges[1:-1], s, side="right")
    h = edges[left + 1] - edges[left]
    # Beyond the nodes, the residual of the last one stays.
    t = np.clip(shares := (s - edges[left]) / h, 0, 1)
    if velocity:
        step, pulls = 6 * t * (1 - t) / h, [(1 - t) * (1 - 3 * t), t * (3 * t - 2)]
        weights = np.array([-step, pulls[0], step, pulls[1]]) * (t == shares)
    else:
        step = t * t * (3 - 2 * t)
        weights = np.array([1 - step, h * t * (1 - t) ** 2, step, h * t * t * (t - 1)])
    ends = np.column_stack([left, (left + 1) % len(nodes)])
    return (c * ends[..., None] + np.arange(c)).reshape(len(s), 2 * c), weights[:: 2 // c].T
