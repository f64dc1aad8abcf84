"""A manifold among the arrays: a map from its points to arrays, and one from any array back.

    point ──lift──▶ array ──interpolate──▶ array ──nearest──▶ point

Where a point stands for a class, its array is the same for every representative. The arrays are
then interpolated as any others, so no logarithm is needed, and no chart has an edge.
"""

from math import prod

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.derivatives import derivative, first_step
from grass_mv.geometry.manifolds import ON_MANIFOLD

WORN = 10
"""A sample from a file may be this many times further off its manifold than a new one."""


class Embedding:
    """The maps for points that are their own arrays. Subclasses change what differs.

    `lift`, `nearest` and `lengths` take any leading axes. The other methods take one point.
    """

    is_isometric = True
    """Whether `lengths` is the Frobenius norm, which a sketch keeps."""
    is_flat = False
    """Whether plain interpolation is that in normal coordinates."""
    has_origin = True
    """Whether the origin means something. If not, a shift of all points must change nothing."""

    def __init__(self, shape: tuple[int, ...], is_complex: bool = False) -> None:
        self.shape = self.array_shape = tuple(map(int, shape))
        self.is_complex = is_complex

    def lift(self, points: Array) -> Array:
        """Return the arrays of some points."""
        return points

    def nearest(self, arrays: Array) -> Array:
        """Return the points whose arrays are nearest to any arrays."""
        return arrays

    def lengths(self, arrays: Array, changes: Array) -> Array:
        """Return how far small changes of some arrays move their points."""
        return norms(changes, self.array_shape)

    def size(self, arrays: Array) -> float:
        """Return the distance that is as large as the points (m, ...) are. 0 means their spread."""
        return 1.0

    def factor_arrays(self, arrays: Array) -> list[tuple[str, "Embedding", Array]]:
        """Return the name, the embedding and the arrays of each factor, if this is a product."""
        return []

    @property
    def details(self) -> list[int]:
        """What tells it from others of its class that have points of the same shape."""
        return []

    def may_hold(self, array: Array) -> bool:
        """Tell whether an array could be that of a point, after much rounding."""
        mismatch = np.linalg.norm(self.lift(self.nearest(array)) - array)
        return bool(
            mismatch <= WORN * ON_MANIFOLD * max(self.reach(array), float(np.linalg.norm(array)))
        )

    def reach(self, array: Array) -> float:
        """Return the change of an array or a point that is large, whatever the origin."""
        return float(np.linalg.norm(array))

    def difference(self, point: Array, other: Array) -> Array:
        """Return a tangent that is the logarithm to first order, in the host's form."""
        return other - point

    def moved(self, point: Array, tangent: Array) -> Array:
        """Return something like a point that is the exponential to first order, for `lift`."""
        return point + tangent

    def distance(self, point: Array, other: Array) -> float:
        """Return a distance that is the manifold's own for points that are close."""
        return float(np.linalg.norm(self.difference(point, other)))

    def contains(self, point: Array) -> bool:
        """Tell whether a point is on the manifold, up to a few printed digits."""
        array = self.lift(point)
        mismatch = np.linalg.norm(self.lift(self.nearest(array)) - array)
        return bool(mismatch <= ON_MANIFOLD * self.reach(array))

    def slope(self, point: Array, tangent: Array) -> Array:
        """Return the derivative of `lift`."""
        if type(self).lift is Embedding.lift:
            return tangent
        if not tangent.any():
            return np.zeros_like(self.lift(point))
        step = first_step(tangent, self.reach(point))
        return derivative(lambda t: self.lift(self.moved(point, t * tangent)), step)

    def tangent(self, array: Array, slope: Array) -> Array:
        """Return the derivative of `nearest`, at the representative that it returns."""
        point = self.nearest(array)
        if not slope.any():
            return np.zeros_like(point)
        step = first_step(slope, self.reach(array))
        return derivative(lambda t: self.difference(point, self.nearest(array + t * slope)), step)


def norms(arrays: Array, shape: tuple[int, ...]) -> Array:
    """Return the Frobenius norms over the last axes, which have this `shape`."""
    batch = arrays.shape[: arrays.ndim - len(shape)]
    return np.linalg.norm(arrays.reshape(*batch, prod(shape)), axis=-1)
