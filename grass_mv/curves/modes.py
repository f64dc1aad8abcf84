"""Eigenvalues and modes from a carried matrix.

Modes W = UR with the values Λ give A = RΛR⁻¹ in the orthonormal basis U. That matrix stays smooth
where values cross, so its eigenvalues at s need no tracking. Values that span decades are carried
as their logarithms.
"""

from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.carried import Carried
from grass_mv.embeddings.reduced_matrices import frobenius
from grass_mv.inputs.domain import Domain


@dataclass(frozen=True, eq=False)
class Modes:
    """The eigenpairs of one carried matrix."""

    carried: Carried
    is_logarithmic: bool
    descends: bool
    has_real_values: bool

    @property
    def domain(self) -> Domain:
        return self.carried.domain

    def evaluate(self, queries: Array) -> tuple[Array, Array]:
        """Return the values (q, p), and the modes (q, p, p) in the curve's basis."""
        (matrices,), (term,) = self.carried.evaluate(queries), self.carried.terms
        if term.is_hermitian:
            values, vectors = np.linalg.eigh(matrices)
        else:
            values, vectors = np.linalg.eig(matrices)
        if term.is_real and self.has_real_values:
            # Where two values nearly meet, an error can make a conjugate pair of them. The real
            # and the imaginary part of its mode then span the same plane.
            vectors = np.where(values.imag[:, None] < 0, vectors.imag, vectors.real)
            vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        values = values.real if self.has_real_values else values.astype(complex)

        order = np.argsort(-values.real if self.descends else values.real, axis=1, kind="stable")
        values = np.take_along_axis(values, order, axis=1)
        vectors = np.take_along_axis(vectors, order[:, None], axis=2)
        # Each mode's largest entry is made positive, so that rounding decides no sign.
        largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
        return np.exp(values) if self.is_logarithmic else values, vectors * np.abs(
            largest
        ) / largest

    def errors(self, queries: Array) -> Array:
        """Return the relative error (q,) that is expected of the values, as a vector."""
        (relative,), (matrices,) = self.carried.errors(queries), self.carried.evaluate(queries)
        absolute = relative * np.maximum(frobenius(matrices), TINY)
        if self.is_logarithmic:  # An error of a logarithm is a relative error of its value.
            return absolute / np.sqrt(matrices.shape[-1])
        return absolute / np.maximum(frobenius(self.evaluate(queries)[0][..., None]), TINY)
