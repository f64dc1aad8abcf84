"""Fit a basis on nodes scaled to [−1, 1], and answer in the units that they came in."""

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import TEMPORARIES, Array
from grass_mv.polynomials.protocol import Basis


class Scaled:
    """The weights of `basis` for nodes (m, d) of any offset and scale on each axis.

    With `lengths`, the basis sees each scaled axis in units of its own length.
    """

    def __init__(
        self, basis: Basis, nodes: Array, degree: int, hermite: bool, lengths: ArrayLike = 1.0
    ) -> None:
        self._low, self._hermite = nodes.min(axis=0), hermite
        self._axis_scales = (nodes.max(axis=0) - self._low) / 2 * np.asarray(lengths)
        self._shift = 1 / np.asarray(lengths)
        self.nodes = nodes
        self.fit = basis(self.scale(nodes), degree, hermite)
        self.jet_scales = np.tile([1.0, *self._axis_scales] if hermite else 1.0, len(nodes))
        """Each weight is multiplied by its scale, so that it applies to the user's derivative."""

    def scale(self, points: Array) -> Array:
        """Return points (q, d) as the basis sees them."""
        return (points - self._low) / self._axis_scales - self._shift

    @property
    def condition(self) -> float:
        return float(self.fit.condition)

    @property
    def jet_size(self) -> int:
        """The weights c of each sample. The first of them is that of its point."""
        return len(self.jet_scales) // len(self.nodes)

    @property
    def query_bytes(self) -> int:
        """The memory that one query's weights take, with the temporaries on the way to them."""
        return TEMPORARIES * self.jet_scales.nbytes

    def values(self, queries: Array) -> Array:
        weights = self.fit.values(self.scale(queries))
        return weights * self.jet_scales if self._hermite else weights

    def steady_values(self, queries: Array) -> Array:
        """Return `values` with less jitter, if the basis has a way to."""
        if self._hermite or not hasattr(self.fit, "steady_values"):
            return self.values(queries)
        return self.fit.steady_values(self.scale(queries))

    def slopes(self, queries: Array) -> Array:
        return self.fit.slopes(self.scale(queries)) * (self.jet_scales / self._axis_scales[:, None])
