"""The distance r that a radial function depends on, in a box or with periodic axes.

    r² = Σₐ δₐ²,    δ = x − y    or, on an axis with the period 2πR,    δ = 2R sin((x − y) / 2R).

The second δ is the chord of a circle. So r is a Euclidean distance still, in more dimensions, and
every kernel stays positive definite.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from grass_mv.arrays import Array
from grass_mv.polynomials.profiles import NEAREST


def chords(offsets: Array, periods: Array) -> tuple[Array, Array]:
    """Return the δ of some differences (..., d), and their derivatives. A period of 0 is none."""
    if not periods.any():
        return offsets, np.ones(offsets.shape[-1])
    angles = np.pi * offsets / np.where(periods, periods, 1)
    return np.where(periods, periods * np.sin(angles) / np.pi, offsets), np.where(
        periods, np.cos(angles), 1
    )


class Metric:
    """The distance for axes with these `periods` (d,), where 0 stands for none."""

    def __init__(self, periods: ArrayLike = ()) -> None:
        self._periods, self._axes = np.asarray(periods), np.flatnonzero(periods)
        self._radii = np.asarray(periods)[self._axes] / (2 * np.pi)

    def _on_circles(self, points: Array) -> Array:
        if not len(self._axes):
            return points
        angles = points[:, self._axes] / self._radii
        straight = np.delete(points, self._axes, axis=1)
        return np.hstack([straight, self._radii * np.cos(angles), self._radii * np.sin(angles)])

    def distances(self, queries: Array, nodes: Array) -> Array:
        """Return r (q, m), kept just above zero."""
        return np.maximum(cdist(self._on_circles(queries), self._on_circles(nodes)), NEAREST)

    def chords(self, nodes: Array, axis: int) -> Array:
        """Return δ (m, m) between nodes, on one axis."""
        offsets = np.subtract.outer(nodes[:, axis], nodes[:, axis])[..., None]
        return chords(offsets, self._periods[axis : axis + 1])[0][..., 0]

    def gradients(self, queries: Array, nodes: Array) -> Array:
        """Return the gradients (q, m, d) of r²/2 by the query. In a box they are x − y."""
        deltas, cosines = chords(queries[:, None] - nodes, self._periods)
        return deltas * cosines if len(self._axes) else deltas

    def curvatures(self, queries: Array, nodes: Array) -> Array:
        """Return the second derivatives (q, d, m, d) of r²/2, with 1 for q and m in a box."""
        identity = np.eye(nodes.shape[1])[None, :, None]
        if not len(self._axes):
            return identity
        return identity * (2 * chords(queries[:, None] - nodes, self._periods)[1][:, None] ** 2 - 1)


EUCLIDEAN = Metric()
"""This is the distance without any period."""


class Gaussian(NamedTuple):
    """The prior of an unknown operator on the unit box: exp(−g), with g = Σ (δ / length)² / 2."""

    lengths: Array
    is_periodic: Array
    """On such an axis the chord is that of a circle of length 1, and else the difference itself."""

    def chords(self, offsets: Array) -> tuple[Array, Array]:
        """Return the chords of some differences (..., d), and their derivatives."""
        return chords(offsets, self.is_periodic)

    def __call__(self, offsets: Array) -> Array:
        return np.exp(np.square(self.chords(offsets)[0]) @ (-0.5 / self.lengths**2))

    def slopes(self, offsets: Array) -> Array:
        """Return the gradient of g. So ∂k/∂b is this times k, and ∂k/∂a is the opposite."""
        deltas, cosines = self.chords(offsets)
        return deltas * cosines / self.lengths**2

    def mixed(self, offsets: Array) -> Array:
        """Return ∂²k/∂aᵢ∂bⱼ over k, of shape (..., d, d)."""
        slopes, cosines = self.slopes(offsets), self.chords(offsets)[1]
        bends = (2 * cosines**2 - 1) / self.lengths**2
        return (
            bends[..., None] * np.eye(len(self.lengths)) - slopes[..., None] * slopes[..., None, :]
        )
