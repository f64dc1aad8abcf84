"""Unit vectors, orthonormal frames, rotations and poses. The nearest frame is the polar factor."""

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.embeddings.flat import Flat
from grass_mv.embeddings.protocol import Embedding
from grass_mv.geometry.jets import adjoint, inverse_or_nan, polar_factor


def normalised(arrays: Array, axes: tuple[int, ...]) -> Array:
    """Scale arrays to length one over some axes. Zero has no direction, and is given one."""
    squares = np.square(np.abs(arrays)).sum(axis=axes, keepdims=True)
    arrays = np.where(squares > TINY, arrays, 1)
    return arrays / np.sqrt(np.square(np.abs(arrays)).sum(axis=axes, keepdims=True))


def unitary_log(matrices: Array) -> Array:
    """Return the skew-Hermitian logarithms of unitary matrices Q, or zero at a half turn.

    The Cayley transform i (I − Q)(I + Q)⁻¹ is Hermitian, with the eigenvalues tan(θ / 2).
    """
    identity = np.eye(matrices.shape[-1])
    cayley = np.nan_to_num(1j * (identity - matrices) @ inverse_or_nan(identity + matrices))
    tangents, vectors = np.linalg.eigh((cayley + adjoint(cayley)) / 2)
    logs = (vectors * 2j * np.arctan(tangents)[..., None, :]) @ adjoint(vectors)
    return logs if np.iscomplexobj(matrices) else logs.real


class UnitVectors(Embedding):
    """Arrays of length one over some `axes`: spheres, products of them, and complex circles."""

    def __init__(
        self,
        shape: tuple[int, ...],
        axes: tuple[int, ...] | None = None,
        is_complex: bool = False,
        projector: Array | None = None,
    ) -> None:
        super().__init__(shape, is_complex)
        self._axes = tuple(range(-len(shape), 0)) if axes is None else axes
        self._projector = projector

    def nearest(self, arrays: Array) -> Array:
        return normalised(
            arrays if self._projector is None else arrays @ self._projector, self._axes
        )


class PreShapes(Embedding):
    """Landmarks (k, d) with their mean at zero, and of length one together."""

    def nearest(self, arrays: Array) -> Array:
        return normalised(arrays - arrays.mean(axis=-2, keepdims=True), (-2, -1))


class Frames(Embedding):
    """Matrices with orthonormal columns or, if `is_special`, rotations."""

    def __init__(
        self, shape: tuple[int, ...], is_complex: bool = False, is_special: bool = False
    ) -> None:
        super().__init__(shape, is_complex)
        self.is_special = is_special

    def nearest(self, arrays: Array) -> Array:
        return polar_factor(arrays, self.is_special)


class Group(Frames):
    """Square frames whose tangents lie in the Lie algebra, as pymanopt has them."""

    def difference(self, point: Array, other: Array) -> Array:
        step = adjoint(point) @ other
        return (step - adjoint(step)) / 2

    def distance(self, point: Array, other: Array) -> float:
        return float(np.linalg.norm(other - point))

    def slope(self, point: Array, tangent: Array) -> Array:
        return point @ tangent


class Poses(Embedding):
    """Rigid motions [[R, t], [0, 1]]."""

    has_origin = False

    def nearest(self, arrays: Array) -> Array:
        poses = arrays.copy()
        poses[..., :-1, :-1] = polar_factor(arrays[..., :-1, :-1], is_special=True)
        poses[..., -1, :] = np.eye(self.shape[-1])[-1]
        return poses

    def size(self, arrays: Array) -> float:
        shifts = arrays[:, :-1, -1]
        return max(float(np.linalg.norm(shifts - shifts.mean(axis=0), axis=1).max()), 1.0)

    def factor_arrays(self, arrays: Array) -> list[tuple[str, Embedding, Array]]:
        n = self.shape[-1] - 1
        return [
            ("the rotations", Frames((n, n), is_special=True), arrays[..., :n, :n]),
            ("the shifts", Flat((n,)), arrays[..., :n, n]),
        ]

    def reach(self, array: Array) -> float:
        return 1.0

    def tangent(self, array: Array, slope: Array) -> Array:
        # The shift is linear, and a large one would only add its rounding to the differences.
        is_rotation = np.pad(np.ones(np.subtract(self.shape, 1)), (0, 1))
        tangent = super().tangent(array * is_rotation, slope * is_rotation)
        tangent[:-1, -1] = slope[:-1, -1]
        return tangent


class Angles(Embedding):
    """Angles (1,), which count modulo 2π."""

    def __init__(self) -> None:
        super().__init__((1,))
        self.array_shape = (2,)

    def lift(self, points: Array) -> Array:
        return np.concatenate([np.cos(points), np.sin(points)], axis=-1)

    def nearest(self, arrays: Array) -> Array:
        return np.arctan2(arrays[..., 1:], arrays[..., :1])

    def reach(self, array: Array) -> float:
        return 1.0

    def difference(self, point: Array, other: Array) -> Array:
        return self.nearest(self.lift(other - point))

    def slope(self, point: Array, tangent: Array) -> Array:
        return self.lift(point + np.pi / 2) * tangent
