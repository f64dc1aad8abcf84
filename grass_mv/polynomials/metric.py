"""The distance r that a radial function depends on, in a box or with periodic axes.

    r² = Σₐ δₐ²,    δ = x − y    or, on an axis with the period 2πR,    δ = 2R sin((x − y) / 2R).

The second δ is the chord of a circle. So r is a Euclidean distance still, in more dimensions, and
every kernel stays positive definite.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from grass_mv.arrays import Array
from grass_mv.polynomials.profiles import NEAREST


class Metric:
    """The distance for axes with these `periods` (d,), where 0 stands for none."""

    def __init__(self, periods: ArrayLike = ()) -> None:
        self._axes = np.flatnonzero(periods)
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
        offsets = np.subtract.outer(nodes[:, axis], nodes[:, axis])
        if axis not in self._axes:
            return offsets
        diameter = 2 * self._radii[self._axes == axis]
        return diameter * np.sin(offsets / diameter)

    def gradients(self, queries: Array, nodes: Array) -> Array:
        """Return the gradients (q, m, d) of r²/2 by the query. In a box they are x − y."""
        offsets = queries[:, None] - nodes
        if len(self._axes):
            offsets[..., self._axes] = self._radii * np.sin(offsets[..., self._axes] / self._radii)
        return offsets

    def curvatures(self, queries: Array, nodes: Array) -> Array:
        """Return the second derivatives (q, d, m, d) of r²/2, with 1 for q and m in a box."""
        identity = np.eye(nodes.shape[1])[None, :, None]
        if not len(self._axes):
            return identity
        diagonals = np.ones((len(queries), *nodes.shape))
        offsets = queries[:, None, self._axes] - nodes[:, self._axes]
        diagonals[..., self._axes] = np.cos(offsets / self._radii)
        return identity * diagonals[:, None]


EUCLIDEAN = Metric()
"""This is the distance without any period."""
