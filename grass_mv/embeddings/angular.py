"""Rotations, poses and points of spheres that are written as angles.

Angles jump where they wrap around, and their matrices or unit vectors do not. As in geomstats, a
tangent is the rate of the angles themselves.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from grass_mv.arrays import Array
from grass_mv.embeddings.flat import Flat
from grass_mv.embeddings.orthonormal import Angles, normalised
from grass_mv.embeddings.products import Product
from grass_mv.embeddings.protocol import Embedding
from grass_mv.geometry.jets import polar_factor

SMALL_TURN = 1e-3
"""Below this angle, (θ − sin θ) / θ³ is its limit, as the quotient would lose more digits."""


def _spin_of_rates(vector: Array) -> Array:
    """Return the matrix that turns the rate of a rotation vector into the body's spin."""
    angle, cross = float(np.linalg.norm(vector)), np.cross(np.eye(3), vector)
    second = (angle - np.sin(angle)) / angle**3 if angle > SMALL_TURN else 1 / 6
    return np.eye(3) - np.sinc(angle / (2 * np.pi)) ** 2 / 2 * cross + second * cross @ cross


def _rotation(vectors: Array) -> Rotation:
    return Rotation.from_rotvec(np.array(vectors, float))


class RotationVectors(Embedding):
    """Axes times angles (3,). Their arrays are the matrices over √2, whose steps are angles."""

    def __init__(self) -> None:
        super().__init__((3,))
        self.array_shape = (3, 3)

    def lift(self, points: Array) -> Array:
        matrices = _rotation(points.reshape(-1, 3)).as_matrix()
        return matrices.reshape(*points.shape, 3) / np.sqrt(2)

    def nearest(self, arrays: Array) -> Array:
        matrices = polar_factor(arrays.reshape(-1, 3, 3), is_special=True)
        return Rotation.from_matrix(matrices).as_rotvec().reshape(arrays.shape[:-1])

    def reach(self, array: Array) -> float:
        return 1.0

    def difference(self, point: Array, other: Array) -> Array:
        """This is the logarithm itself."""
        turn = (_rotation(point).inv() * _rotation(other)).as_rotvec()
        return np.linalg.solve(_spin_of_rates(point), turn)

    def moved(self, point: Array, tangent: Array) -> Array:
        """This is the exponential itself."""
        return (_rotation(point) * _rotation(_spin_of_rates(point) @ tangent)).as_rotvec()

    def distance(self, point: Array, other: Array) -> float:
        return float((_rotation(point).inv() * _rotation(other)).magnitude())

    def slope(self, point: Array, tangent: Array) -> Array:
        return self.lift(point) @ np.cross(np.eye(3), _spin_of_rates(point) @ tangent)


class PoseVectors(Product):
    """A rotation's angle or vector, and then a shift in n dimensions."""

    def __init__(self, n: int) -> None:
        super().__init__([RotationVectors() if n == 3 else Angles(), Flat((n,))], is_stacked=False)

    def factor_arrays(self, arrays: Array) -> list[tuple[str, Embedding, Array]]:
        names = "the rotations", "the shifts"
        return list(zip(names, self.factors, self.split(arrays, of_arrays=True), strict=True))

    def _turned(self, point: Array, tangent: Array, sign: int) -> Array:
        """In the plane, geomstats gives the rate of the shift in the frame of the body."""
        if len(point) > 3:
            return tangent
        shift = complex(*tangent[1:]) * np.exp(1j * sign * point[0])
        return np.array([tangent[0], shift.real, shift.imag])

    def reach(self, array: Array) -> float:
        return 1.0

    def difference(self, point: Array, other: Array) -> Array:
        return self._turned(point, super().difference(point, other), -1)

    def moved(self, point: Array, tangent: Array) -> Array:
        pairs = self._with_points(point, self._turned(point, tangent, 1))
        return self.join(factor.moved(*pair) for factor, *pair in pairs)

    def slope(self, point: Array, tangent: Array) -> Array:
        return super().slope(point, self._turned(point, tangent, 1))

    def tangent(self, array: Array, slope: Array) -> Array:
        return self._turned(self.nearest(array), super().tangent(array, slope), -1)


class SphereAngles(Embedding):
    """The angle from the north pole, and the longitude from 0 to 2π."""

    def __init__(self) -> None:
        super().__init__((2,))
        self.array_shape = (3,)

    def lift(self, points: Array) -> Array:
        down, around = np.moveaxis(points, -1, 0)
        ring = np.sin(down)
        return np.stack([ring * np.cos(around), ring * np.sin(around), np.cos(down)], axis=-1)

    def nearest(self, arrays: Array) -> Array:
        x, y, z = np.moveaxis(normalised(arrays, (-1,)), -1, 0)
        return np.stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % (2 * np.pi)], axis=-1)

    def reach(self, array: Array) -> float:
        return 1.0

    def _frame(self, point: Array) -> Array:
        """Return the derivatives (3, 2) of `lift`."""
        south, east = self.lift(point + np.array([np.pi / 2, 0])), self.lift(point)
        return np.column_stack([south, np.cross([0, 0, 1], east)])

    def slope(self, point: Array, tangent: Array) -> Array:
        return self._frame(point) @ tangent

    def tangent(self, array: Array, slope: Array) -> Array:
        frame = self._frame(self.nearest(array))
        return np.linalg.lstsq(frame, slope / np.linalg.norm(array), rcond=None)[0]

    def difference(self, point: Array, other: Array) -> Array:
        """This is the logarithm itself."""
        step = self.lift(other) / np.sinc(self.distance(point, other) / np.pi)
        return np.linalg.lstsq(self._frame(point), step, rcond=None)[0]

    def moved(self, point: Array, tangent: Array) -> Array:
        """This is the exponential itself."""
        step = self.slope(point, tangent)
        angle = np.linalg.norm(step)
        return self.nearest(np.cos(angle) * self.lift(point) + np.sinc(angle / np.pi) * step)

    def distance(self, point: Array, other: Array) -> float:
        first, second = self.lift(point), self.lift(other)
        return float(2 * np.arctan2(np.linalg.norm(second - first), np.linalg.norm(second + first)))
