"""Fit a basis on nodes scaled to [−1, 1], and answer in the user's units."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.polynomials.protocol import Basis


class Scaled:
    """The weights of `basis` for nodes (m, d) of any offset and scale on each axis.

    Only the nodes `used` (default: all) take part. The others get the weight zero.
    """

    def __init__(
        self, basis: Basis, nodes: Array, degree: int, hermite: bool, used: Array | None = None
    ) -> None:
        self._low, self._hermite = nodes.min(axis=0), hermite
        self._half = (nodes.max(axis=0) - self._low) / 2
        self._fit = basis(self._scale(nodes if used is None else nodes[used]), degree, hermite)
        self.units = np.tile([1.0, *self._half] if hermite else 1.0, len(nodes))
        """What each weight was multiplied by, to apply to a derivative in the user's units."""
        self._columns = None
        if used is not None:
            self._columns = np.arange(len(self.units)).reshape(len(nodes), -1)[used].ravel()

    def _scale(self, points: Array) -> Array:
        return (points - self._low) / self._half - 1

    def _pad(self, weights: Array) -> Array:
        if self._columns is None:
            return weights
        padded = np.zeros((*weights.shape[:-1], len(self.units)))
        padded[..., self._columns] = weights
        return padded

    @property
    def condition(self) -> float:
        return float(self._fit.condition)

    def values(self, queries: Array) -> Array:
        weights = self._pad(self._fit.values(self._scale(queries)))
        return weights * self.units if self._hermite else weights

    def slopes(self, queries: Array) -> Array:
        slopes = self._pad(self._fit.slopes(self._scale(queries)))
        return slopes * (self.units / self._half[:, None])
