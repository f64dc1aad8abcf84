"""Points that stand for a matrix X of low rank: factors, subspaces, shapes, and U Σ Vᵀ.

X is the same for every representative, but too large to form. Its array is the sketch XΩ, for a
fixed Ω with a few more columns than the rank. That is linear in X, and so as smooth. Nyström's
formula gives X back:

    X = XΩ (ΩᴴXΩ)⁺ (XΩ)ᴴ    or, if X is not Hermitian,    X = XΩ (ΨᴴXΩ)⁺ ΨᴴX.

References
----------
Nakatsukasa, "Fast and stable randomized low-rank matrix approximation", arXiv:2009.11392.
"""

import numpy as np

from grass_mv.arrays import EPSILON, TINY, Array
from grass_mv.embeddings.definite import hermitian_part
from grass_mv.embeddings.orthonormal import PreShapes, normalised
from grass_mv.embeddings.protocol import Embedding, norms
from grass_mv.geometry.jets import adjoint, polar_factor
from grass_mv.geometry.manifolds import ON_MANIFOLD

SPARE_COLUMNS = 12
"""Ω has this many columns beyond the rank, so that it is well conditioned on every subspace."""
FAINTEST = 100 * EPSILON
"""A result keeps its rank: no singular value of X is below this share of the largest."""
VOLUMES = 8
"""A shape's orientation is kept by this many signed volumes, which never all vanish together."""


def _mixer(n: int, rank: int, seed: int = 0) -> Array:
    """Return Ω (n, r), which keeps norms on average, and is the identity for a small n."""
    r = rank + SPARE_COLUMNS
    # Files rely on this matrix, and NumPy promises that only this generator never changes.
    return np.eye(n) if n <= r else np.random.RandomState(seed).standard_normal((n, r)) / np.sqrt(r)


def _floored(values: Array) -> Array:
    return np.maximum(np.abs(values), FAINTEST * np.abs(values).max(axis=-1, keepdims=True) + TINY)


def _has_full_rank(matrix: Array) -> bool:
    values = np.linalg.svd(matrix, compute_uv=False)
    return bool((values[..., -1] > FAINTEST * values[..., 0]).all())


class Factors(Embedding):
    """Matrices Y (n, p) that stand for YYᴴ, at the distance of their best aligned factors."""

    is_isometric = False

    def __init__(self, shape: tuple[int, ...], is_complex: bool = False) -> None:
        super().__init__(shape, is_complex)
        self._mixer = _mixer(*shape[-2:])
        self.array_shape = (*self.shape[:-1], self._mixer.shape[1])

    def lift(self, points: Array) -> Array:
        return points @ (adjoint(points) @ self._mixer)

    def nearest(self, arrays: Array) -> Array:
        p = self.shape[-1]
        values, vectors = np.linalg.eigh(hermitian_part(self._mixer.T @ arrays))
        factors = arrays @ (vectors[..., -p:] / np.sqrt(_floored(values[..., None, -p:])))
        left, sizes, right = np.linalg.svd(factors, full_matrices=False)
        factors = (left * np.sqrt(_floored(sizes**2))[..., None, :]) @ right
        # This representative has a positive definite top of ΩᴴY, so rounding decides no sign.
        return factors @ adjoint(polar_factor(self._mixer.T[:p] @ factors))

    def lengths(self, arrays: Array, changes: Array) -> Array:
        # A change of X moves the factor by about that change times the inverse of the factor.
        left, squares, _ = np.linalg.svd(arrays, full_matrices=False)
        p = self.shape[-1]
        along = adjoint(left[..., :p]) @ changes / np.sqrt(_floored(squares[..., :p, None]))
        across = norms(changes, self.array_shape) / np.sqrt(_floored(squares)[..., 0])
        return np.hypot(norms(along, along.shape[-2:]), across)

    def size(self, arrays: Array) -> float:
        return float(np.median(norms(self.nearest(arrays), self.shape)))

    def difference(self, point: Array, other: Array) -> Array:
        return other @ polar_factor(adjoint(other) @ point) - point

    def contains(self, point: Array) -> bool:
        return _has_full_rank(point)


class UnitRows(Factors):
    """Factors of correlation matrices, whose rows have length one."""

    def nearest(self, arrays: Array) -> Array:
        return normalised(super().nearest(arrays), (-1,))

    def contains(self, point: Array) -> bool:
        has_unit_rows = np.abs(np.linalg.norm(point, axis=-1) - 1).max() <= ON_MANIFOLD
        return bool(has_unit_rows) and super().contains(point)


class Spans(Factors):
    """Bases of subspaces, as factors of a product. X is the projector."""

    def lift(self, points: Array) -> Array:
        return super().lift(np.linalg.qr(points)[0])

    def nearest(self, arrays: Array) -> Array:
        return polar_factor(super().nearest(arrays))

    def lengths(self, arrays: Array, changes: Array) -> Array:
        return norms(changes, self.array_shape)

    def difference(self, point: Array, other: Array) -> Array:
        return super().difference(polar_factor(point), polar_factor(other))


class Shapes(Embedding):
    """Landmarks (k, d) up to a rotation. Signed volumes tell a shape from its mirror image."""

    is_isometric = False

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        k, d = self.shape
        # In the plane, a rotation is a complex phase. That holds for landmarks on a line too.
        self._factors = Factors((k, 1), is_complex=True) if d == 2 else Factors((k, d))
        self._volumes = np.random.RandomState(1).standard_normal((VOLUMES, d, k)) / np.sqrt(VOLUMES)
        self._count = int(np.prod(self._factors.array_shape))
        self.array_shape = (2 * self._count if d == 2 else self._count + VOLUMES,)

    def lift(self, points: Array) -> Array:
        batch = points.shape[:-2]
        if self.shape[1] == 2:
            return self._factors.lift(points @ [[1], [1j]]).reshape(*batch, -1).view(float)
        volumes = np.linalg.det(self._volumes @ points[..., None, :, :])
        return np.concatenate([self._factors.lift(points).reshape(*batch, -1), volumes], axis=-1)

    def _sketches(self, arrays: Array) -> Array:
        own = np.ascontiguousarray(arrays).view(complex) if self.shape[1] == 2 else arrays
        return own[..., : self._count].reshape(*arrays.shape[:-1], *self._factors.array_shape)

    def nearest(self, arrays: Array) -> Array:
        points = self._factors.nearest(self._sketches(arrays))
        if self.shape[1] == 2:
            points = np.concatenate([points.real, points.imag], axis=-1)
        else:
            volumes = np.linalg.det(self._volumes @ points[..., None, :, :])
            agreement = (volumes * arrays[..., self._count :]).sum(axis=-1)
            points[..., -1] *= np.where(agreement < 0, -1, 1)[..., None]
        return PreShapes(self.shape).nearest(points)

    def lengths(self, arrays: Array, changes: Array) -> Array:
        return self._factors.lengths(self._sketches(arrays), self._sketches(changes))

    def difference(self, point: Array, other: Array) -> Array:
        return other @ polar_factor(other.T @ point, is_special=True) - point

    def contains(self, point: Array) -> bool:
        return PreShapes(self.shape).contains(point)


class FixedRank(Embedding):
    """Matrices U S Vᵀ, held as [U; S; V]. Their tangents are [Uₚ; M; Vₚ], as pymanopt has them."""

    def __init__(self, m: int, n: int, k: int) -> None:
        super().__init__((m + k + n, k))
        self._m, self._k = m, k
        r = min(k + SPARE_COLUMNS, max(m, n))
        self._mixers = [
            np.pad(mixer, [(0, 0), (0, r - mixer.shape[1])])
            for mixer in (_mixer(n, k), _mixer(m, k, 1))
        ]
        self.array_shape = (m + n, r)

    def parts(self, packed: Array) -> list[Array]:
        """Return the three blocks of a point or a tangent."""
        return np.split(packed, [self._m, self._m + self._k], axis=-2)

    def lift(self, points: Array) -> Array:
        (left, core, right), (omega, psi) = self.parts(points), self._mixers
        sketches = left @ (core @ (adjoint(right) @ omega)), right @ (adjoint(left @ core) @ psi)
        return np.concatenate(sketches, axis=-2)

    def nearest(self, arrays: Array) -> Array:
        k, (columns, rows) = self._k, np.split(arrays, [self._m], axis=-2)
        before, values, after = np.linalg.svd(self._mixers[1].T @ columns)
        left, upper = np.linalg.qr(columns @ adjoint(after[..., :k, :]))
        right, lower = np.linalg.qr(rows @ before[..., :k])
        turn, sizes, back = np.linalg.svd(upper / _floored(values[..., None, :k]) @ adjoint(lower))
        core = _floored(sizes)[..., None] * np.eye(k)
        return np.concatenate([left @ turn, core, right @ adjoint(back)], axis=-2)

    def size(self, arrays: Array) -> float:
        return float(np.median(norms(arrays, self.array_shape)))

    def difference(self, point: Array, other: Array) -> Array:
        (left, core, right), (new_left, new_core, new_right) = self.parts(point), self.parts(other)
        columns = new_left @ (new_core @ (new_right.T @ right))
        rows = new_right @ (new_core.T @ (new_left.T @ left))
        middle = left.T @ columns
        return np.concatenate([columns - left @ middle, middle - core, rows - right @ middle.T])

    def slope(self, point: Array, tangent: Array) -> Array:
        (left, _, right), (across, middle, along) = self.parts(point), self.parts(tangent)
        identity = np.eye(self._k)
        terms = (
            np.vstack([left @ middle + across, identity, right]),
            np.vstack([left, identity, along]),
        )
        return self.lift(terms[0]) + self.lift(terms[1])

    def distance(self, point: Array, other: Array) -> float:
        (left, core, right), (new_left, new_core, new_right) = self.parts(point), self.parts(other)
        lefts, rights = (
            np.hstack([left @ core, -new_left @ new_core]),
            np.hstack([right, new_right]),
        )
        return float(np.linalg.norm(lefts @ np.transpose(np.linalg.qr(rights, mode="r"))))

    def contains(self, point: Array) -> bool:
        left, core, right = self.parts(point)
        defects = (np.linalg.norm(x.T @ x - np.eye(self._k)) for x in (left, right))
        return bool(max(defects) <= ON_MANIFOLD) and _has_full_rank(core)
