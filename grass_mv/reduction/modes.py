"""Eigenvalues and modes from a carried matrix.

Modes W = UR with the values Λ give A = RΛR⁻¹ in the orthonormal basis U. That matrix stays smooth
where values cross, so its eigenvalues at s need no tracking. Values that span decades are carried
as their logarithms.
"""

from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.eigenpairs import TIED, Order, made_real, with_fixed_phases
from grass_mv.geometry.jets import inverse_or_nan
from grass_mv.inputs.domain import Domain
from grass_mv.reduction.carried import Carried, frobenius


@dataclass(frozen=True, eq=False)
class Modes:
    """The eigenpairs of one carried matrix."""

    carried: Carried
    is_logarithmic: bool
    order: Order
    has_real_values: bool

    @property
    def domain(self) -> Domain:
        return self.carried.domain

    def _eigenpairs(self, matrices: Array) -> tuple[Array, Array]:
        """Return the user's values and the unit modes of some carried matrices, in order."""
        (term,) = self.carried.terms
        values, vectors = (np.linalg.eigh if term.is_hermitian else np.linalg.eig)(matrices)
        if term.is_real and self.has_real_values and np.iscomplexobj(vectors):
            vectors = made_real(vectors, values)
        values = values.real if self.has_real_values else values.astype(complex)
        values = np.exp(values) if self.is_logarithmic else values
        order = self.order.indices(values)
        vectors = np.take_along_axis(vectors, order[:, None], axis=2)
        return np.take_along_axis(values, order, axis=1), with_fixed_phases(vectors)

    def evaluate(self, queries: Array) -> tuple[Array, Array]:
        """Return the values (q, p), and the modes (q, p, p) in the curve's basis."""
        return self._eigenpairs(*self.carried.evaluate(queries))

    def velocities(self, queries: Array) -> tuple[Array, Array]:
        """Return the derivatives of the values (q, d, p) and of the modes (q, d, p, p).

        With C = V⁻¹ȦV, they are λ̇ⱼ = Cⱼⱼ and v̇ⱼ = Σᵢ vᵢ Cᵢⱼ / (λⱼ − λᵢ), plus a multiple of vⱼ.
        """
        values, vectors = (x[:, None] for x in self.evaluate(queries))
        coupling = inverse_or_nan(vectors) @ self.carried.velocities(queries)[0] @ vectors
        carried = np.log(values) if self.is_logarithmic else values
        gaps = carried[..., None, :] - carried[..., None]
        # Equal values have no modes of their own, so these do not move towards each other.
        is_tied = np.abs(gaps) <= TIED * np.abs(carried).max(axis=-1)[..., None, None]
        moves = vectors @ (coupling / np.where(is_tied, np.inf, gaps))

        # Each mode keeps its length, and its largest entry stays real.
        moves = moves - vectors * (vectors.conj() * moves).real.sum(axis=-2, keepdims=True)
        if np.iscomplexobj(moves):
            largest = np.abs(vectors).argmax(axis=-2, keepdims=True)
            turns = np.take_along_axis(moves, largest, -2) / np.take_along_axis(
                vectors, largest, -2
            )
            moves = moves - 1j * turns.imag * vectors
        rates = np.einsum("...jj->...j", coupling) * (values if self.is_logarithmic else 1)
        return rates.real if self.has_real_values else rates.astype(complex), moves

    def errors(self, queries: Array) -> Array:
        """Return the relative error (q,) that is expected of the values, as a vector."""
        (relative,), (matrices,) = self.carried.errors(queries), self.carried.evaluate(queries)
        values, vectors = self._eigenpairs(matrices)
        # Nearly parallel modes have long left vectors, by which their values feel an error more.
        condition = frobenius(inverse_or_nan(vectors)) / np.sqrt(values.shape[1])
        absolute = relative * np.maximum(frobenius(matrices), TINY) * np.fmin(condition, np.inf)
        if self.is_logarithmic:  # An error of a logarithm is a relative error of its value.
            return absolute / np.sqrt(values.shape[1])
        return absolute / np.maximum(frobenius(values[..., None]), TINY)
