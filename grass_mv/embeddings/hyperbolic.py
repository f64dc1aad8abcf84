"""Hyperbolic space. Its arrays are the spatial part x of the hyperboloid (√(1 + ‖x‖²), x).

Every x is a point, so no result can leave the manifold.
"""

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.embeddings.protocol import Embedding, norms
from grass_mv.geometry.manifolds import ON_MANIFOLD

NEAREST_TO_RIM = 8 * EPSILON
"""A point of the ball stays this far inside its rim, where rounding would otherwise put it."""


def _squares(vectors: Array) -> Array:
    return np.square(vectors).sum(axis=-1, keepdims=True)


class _Hyperbolic(Embedding):
    is_isometric = False

    def lengths(self, arrays: Array, changes: Array) -> Array:
        # The metric shortens a change along x by the height of the hyperboloid.
        heights = np.sqrt(1 + _squares(arrays))
        along = (arrays * changes).sum(axis=-1, keepdims=True)
        return norms(changes - arrays * along / (heights * (1 + heights)), self.array_shape)

    def distance(self, point: Array, other: Array) -> float:
        array = self.lift(point)
        return float(self.lengths(array, self.lift(other) - array))

    def tangent(self, array: Array, slope: Array) -> Array:
        # The maps are analytic, so a complex step differentiates them exactly.
        step = EPSILON / (np.abs(slope).max() or 1)
        return self._point(array + 1j * step * slope).imag / step

    def nearest(self, arrays: Array) -> Array:
        return self._point(arrays)

    def _point(self, arrays: Array) -> Array:
        raise NotImplementedError


class Hyperboloid(_Hyperbolic):
    """Points (t, x) with t² − ‖x‖² = 1 and t > 0."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self.array_shape = (shape[0] - 1,)

    def lift(self, points: Array) -> Array:
        return points[..., 1:]

    def _point(self, arrays: Array) -> Array:
        return np.concatenate([np.sqrt(1 + _squares(arrays)), arrays], axis=-1)

    def contains(self, point: Array) -> bool:
        return bool(abs(self.nearest(point[1:])[0] - point[0]) <= ON_MANIFOLD * abs(point[0]))


class PoincareBall(_Hyperbolic):
    """Points with ‖y‖ < 1, over the last axis."""

    def lift(self, points: Array) -> Array:
        return 2 * points / (1 - _squares(points))

    def _point(self, arrays: Array) -> Array:
        return arrays / ((1 + NEAREST_TO_RIM) * np.sqrt(1 + _squares(arrays)) + 1)

    def contains(self, point: Array) -> bool:
        return bool((_squares(point) < 1).all())

    def slope(self, point: Array, tangent: Array) -> Array:
        room = 1 - _squares(point)
        return (
            2 * tangent / room + 4 * point * (point * tangent).sum(axis=-1, keepdims=True) / room**2
        )
