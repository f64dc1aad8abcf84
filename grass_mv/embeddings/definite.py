"""Positive definite and semidefinite matrices.

A change Δ of X counts as ‖X⁻ᵃ Δ X⁻ᵃ‖. The affine-invariant metric has a = 1/2, so that the small
eigenvalues count as much as the large ones. The Bures metric is near 1/4, and the flat one has 0.
"""

import numpy as np

from grass_mv.arrays import EPSILON, TINY, Array
from grass_mv.embeddings.protocol import Embedding, norms
from grass_mv.geometry.jets import adjoint

SMALLEST_EIGENVALUE = 16 * EPSILON
"""An eigenvalue is at least this share of the largest for each row, so that Cholesky succeeds."""


def hermitian_part(matrices: Array) -> Array:
    return (matrices + adjoint(matrices)) / 2


def _with_eigenvalues(vectors: Array, values: Array) -> Array:
    return hermitian_part((vectors * values[..., None, :]) @ adjoint(vectors))


def _positive(values: Array) -> Array:
    """Reflect eigenvalues at zero. Clipping would put the point far off in a relative metric."""
    floor = SMALLEST_EIGENVALUE * values.shape[-1] * np.abs(values).max(axis=-1, keepdims=True)
    return np.maximum(np.abs(values), floor + TINY)


class Definite(Embedding):
    """Hermitian positive definite matrices, in the metric with this `power` a."""

    is_isometric = False

    def __init__(
        self, shape: tuple[int, ...], is_complex: bool = False, power: float = 0.5
    ) -> None:
        super().__init__(shape, is_complex)
        self._power = power

    def nearest(self, arrays: Array) -> Array:
        matrices = hermitian_part(arrays)
        # Scaling to a unit diagonal keeps the eigenvalues of a matrix in mixed units accurate.
        roots = np.sqrt(np.abs(np.einsum("...ii->...i", matrices)) + TINY)
        scales = roots[..., :, None] * roots[..., None, :]
        values, vectors = np.linalg.eigh(matrices / scales)
        is_definite = (values == _positive(values)).all(axis=-1)[..., None, None]
        return np.where(
            is_definite, matrices, scales * _with_eigenvalues(vectors, _positive(values))
        )

    def _whitener(self, matrices: Array) -> Array:
        """Return W with ‖WᴴΔW‖ = ‖X⁻ᵃ Δ X⁻ᵃ‖."""
        if self._power == 0.5:
            return adjoint(np.linalg.inv(np.linalg.cholesky(Definite.nearest(self, matrices))))
        values, vectors = np.linalg.eigh(matrices)
        return vectors * _positive(values)[..., None, :] ** -self._power

    def lengths(self, arrays: Array, changes: Array) -> Array:
        whitener = self._whitener(arrays)
        return norms(adjoint(whitener) @ hermitian_part(changes) @ whitener, self.shape)

    def size(self, arrays: Array) -> float:
        return float(np.median(self.lengths(arrays, arrays)))

    def distance(self, point: Array, other: Array) -> float:
        if self._power != 0.5:
            return float(self.lengths(point, other - point))
        whitener = self._whitener(point)
        steps = np.linalg.eigvalsh(adjoint(whitener) @ (other - point) @ whitener)
        return float(np.linalg.norm(np.log1p(np.maximum(steps, EPSILON - 1))))

    def contains(self, point: Array) -> bool:
        try:
            np.linalg.cholesky(hermitian_part(point))
        except np.linalg.LinAlgError:
            return False
        return super().contains(point)

    def tangent(self, array: Array, slope: Array) -> Array:
        return hermitian_part(slope)


class UnitDeterminant(Definite):
    """Those with the determinant 1."""

    def nearest(self, arrays: Array) -> Array:
        matrices = super().nearest(arrays)
        return matrices / np.exp(np.linalg.slogdet(matrices)[1] / self.shape[-1])[..., None, None]

    def tangent(self, array: Array, slope: Array) -> Array:
        matrix, rate, n = super().nearest(array), hermitian_part(slope), self.shape[-1]
        growth = np.einsum("...ii", np.linalg.solve(matrix, rate)).real[..., None, None] / n
        return (rate - growth * matrix) / np.exp(np.linalg.slogdet(matrix)[1] / n)[..., None, None]


class Correlations(Definite):
    """Those with a unit diagonal."""

    def nearest(self, arrays: Array) -> Array:
        matrices = super().nearest(arrays)
        roots = np.sqrt(np.einsum("...ii->...i", matrices))
        return matrices / (roots[..., :, None] * roots[..., None, :])

    def tangent(self, array: Array, slope: Array) -> Array:
        diagonal, rates = np.diag(super().nearest(array)), np.diag(slope) / 2
        growth = np.add.outer(rates / diagonal, rates / diagonal)
        return hermitian_part(slope) / np.sqrt(
            np.outer(diagonal, diagonal)
        ) - growth * self.nearest(array)


class Semidefinite(Embedding):
    """Symmetric positive semidefinite matrices of one `rank`."""

    def __init__(self, shape: tuple[int, ...], rank: int) -> None:
        super().__init__(shape)
        self._rank = rank

    def nearest(self, arrays: Array) -> Array:
        values, vectors = np.linalg.eigh(hermitian_part(arrays))
        kept = np.maximum(np.abs(values[..., -self._rank :]), self._floor(values))
        return _with_eigenvalues(vectors[..., -self._rank :], kept)

    @property
    def details(self) -> list[int]:
        return [int(self._rank)]

    def may_hold(self, array: Array) -> bool:
        values = np.linalg.eigvalsh(hermitian_part(array))
        return bool(values[-self._rank] > self._floor(values)[0] / 2) and super().may_hold(array)

    def _floor(self, values: Array) -> Array:
        return SMALLEST_EIGENVALUE * self.shape[-1] * np.abs(values).max(axis=-1, keepdims=True)

    def size(self, arrays: Array) -> float:
        return float(np.median(norms(arrays, self.shape)))

    def contains(self, point: Array) -> bool:
        values = np.linalg.eigvalsh(hermitian_part(point))
        has_rank = values[-self._rank] > self._floor(values)[0]
        return bool(has_rank) and super().contains(point)
