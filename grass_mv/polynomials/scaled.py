"""Fit a basis on nodes scaled to [−1, 1], and answer in the user's units."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.polynomials.protocol import Basis


class Scaled:
    """The weights of `basis` for nodes (m, d) of any offset and scale on each axis."""

    def __init__(
        self, basis: Basis, nodes: Array, degree: int, hermite: bool, box: Array | None = None
    ) -> None:
        box = nodes if box is None else box
        self._low = box.min(axis=0)
        self._half = (box.max(axis=0) - self._low) / 2
        self._fit = basis(self._scale(nodes), degree, hermite)
        self.units = np.tile(np.r_[1.0, self._half], len(nodes)) if hermite else np.ones(len(nodes))
        """What each weight was multiplied by, to apply to a derivative in the user's units."""

    def _scale(self, points: Array) -> Array:
        return (points - self._low) / self._half - 1

    @property
    def condition(self) -> float:
        return float(self._fit.condition)

    def values(self, queries: Array) -> Array:
        return self._fit.values(self._scale(queries)) * self.units

    def slopes(self, queries: Array) -> Array:
        return self._fit.slopes(self._scale(queries)) * (self.units / self._half[:, None])
