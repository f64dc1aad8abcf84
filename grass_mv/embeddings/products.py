"""Products of manifolds. A point and its array hold those of all factors, one after the other."""

from collections.abc import Iterable
from math import prod

import numpy as np

from grass_mv.arrays import Array
from grass_mv.embeddings.protocol import Embedding, norms


class Product(Embedding):
    """The product of some `factors`. With `is_stacked`, their equal shapes follow a first axis."""

    is_isometric = False

    def __init__(self, factors: list[Embedding], is_stacked: bool) -> None:
        self.factors = factors
        flat = (sum(prod(factor.shape) for factor in factors),)
        shape = (len(factors), *factors[0].shape) if is_stacked else flat
        super().__init__(shape, any(factor.is_complex for factor in factors))
        self.array_shape = (sum(prod(factor.array_shape) for factor in factors),)
        self.is_flat = all(factor.is_flat for factor in factors)
        self.has_origin = all(factor.has_origin for factor in factors)

    def split(self, whole: Array, of_arrays: bool = False) -> list[Array]:
        """Return the factors' parts of some points or tangents or, with `of_arrays`, arrays."""
        batch = whole.shape[: whole.ndim - len(self.array_shape if of_arrays else self.shape)]
        shapes = [factor.array_shape if of_arrays else factor.shape for factor in self.factors]
        parts = np.split(
            whole.reshape(*batch, -1), np.cumsum(list(map(prod, shapes)))[:-1], axis=-1
        )
        return [
            (part if factor.is_complex else part.real).reshape(*batch, *shape)
            for factor, part, shape in zip(self.factors, parts, shapes, strict=True)
        ]

    def join(self, parts: Iterable[Array], of_arrays: bool = False) -> Array:
        """Undo `split`."""
        flat = []
        for factor, part in zip(self.factors, parts, strict=True):
            batch = part.shape[: part.ndim - len(factor.array_shape if of_arrays else factor.shape)]
            flat.append(part.reshape(*batch, -1))
        whole = np.concatenate(flat, axis=-1)
        return whole if of_arrays else whole.reshape(*batch, *self.shape)

    def _with_points(self, *points: Array) -> Iterable[tuple]:
        return zip(self.factors, *map(self.split, points), strict=True)

    def _with_arrays(self, *arrays: Array) -> Iterable[tuple]:
        return zip(self.factors, *(self.split(x, of_arrays=True) for x in arrays), strict=True)

    def lift(self, points: Array) -> Array:
        return self.join((f.lift(x) for f, x in self._with_points(points)), of_arrays=True)

    def nearest(self, arrays: Array) -> Array:
        return self.join(f.nearest(x) for f, x in self._with_arrays(arrays))

    def lengths(self, arrays: Array, changes: Array) -> Array:
        lengths = [f.lengths(x, change) for f, x, change in self._with_arrays(arrays, changes)]
        return np.linalg.norm(np.broadcast_arrays(*lengths), axis=0)

    def size(self, arrays: Array) -> float:
        sizes = [
            f.size(x) or norms(x - x.mean(axis=0), f.array_shape).max()
            for f, x in self._with_arrays(arrays)
        ]
        return float(np.linalg.norm(sizes))

    def factor_arrays(self, arrays: Array) -> list[tuple[str, Embedding, Array]]:
        found: list[tuple[str, Embedding, Array]] = []
        for index, (factor, own) in enumerate(self._with_arrays(arrays)):
            found += factor.factor_arrays(own) or [(f"factor {index}", factor, own)]
        return found

    @property
    def details(self) -> list[int]:
        return [detail for factor in self.factors for detail in factor.details]

    def may_hold(self, array: Array) -> bool:
        return all(factor.may_hold(own) for factor, own in self._with_arrays(array))

    def difference(self, point: Array, other: Array) -> Array:
        return self.join(f.difference(*pair) for f, *pair in self._with_points(point, other))

    def distance(self, point: Array, other: Array) -> float:
        return float(np.linalg.norm([f.distance(*x) for f, *x in self._with_points(point, other)]))

    def contains(self, point: Array) -> bool:
        return all(f.contains(x) for f, x in self._with_points(point))

    def slope(self, point: Array, tangent: Array) -> Array:
        slopes = (f.slope(*pair) for f, *pair in self._with_points(point, tangent))
        return self.join(slopes, of_arrays=True)

    def tangent(self, array: Array, slope: Array) -> Array:
        return self.join(f.tangent(*pair) for f, *pair in self._with_arrays(array, slope))
