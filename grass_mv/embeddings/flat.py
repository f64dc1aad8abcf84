"""Manifolds that are vector spaces, as they are or after a logarithm."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.embeddings.protocol import Embedding

LARGEST_EXPONENT = 700
"""The exponential of a larger number than this overflows."""


class Flat(Embedding):
    """All arrays of one shape."""

    is_flat = True
    has_origin = False

    def size(self, arrays: Array) -> float:
        return 0.0

    def tangent(self, array: Array, slope: Array) -> Array:
        return self.nearest(slope)


class Symmetric(Flat):
    """Symmetric matrices or, with the `sign` −1, skew-symmetric ones."""

    def __init__(self, shape: tuple[int, ...], sign: int = 1) -> None:
        super().__init__(shape)
        self._sign = sign

    def nearest(self, arrays: Array) -> Array:
        return (arrays + self._sign * arrays.swapaxes(-1, -2)) / 2


class PositiveEntries(Embedding):
    """Arrays of positive numbers, whose distance is that of their logarithms."""

    is_flat = True
    has_origin = False

    def lift(self, points: Array) -> Array:
        return np.log(points)

    def nearest(self, arrays: Array) -> Array:
        return np.exp(np.clip(arrays, -LARGEST_EXPONENT, LARGEST_EXPONENT))

    def distance(self, point: Array, other: Array) -> float:
        return float(np.linalg.norm(np.log(other / point)))

    def contains(self, point: Array) -> bool:
        return bool((point > 0).all())

    def slope(self, point: Array, tangent: Array) -> Array:
        return tangent / point

    def tangent(self, array: Array, slope: Array) -> Array:
        return self.nearest(array) * slope
