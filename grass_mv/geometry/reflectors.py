"""The paper's Householder reflections Q = I − V T Vᴴ, in LAPACK's compact form."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from grass_mv.arrays import Array
from grass_mv.geometry.jets import adjoint


class Reflectors(NamedTuple):
    """Qᴴ takes a reference to the first p axes."""

    vectors: Array
    """V has shape (n, p)."""
    triangle: Array
    """T has shape (p, p)."""

    @classmethod
    def of(cls, reference: Array) -> "Reflectors":
        """Return the reflections for an orthonormal basis (n, p)."""
        n, p = reference.shape
        packed, triangle, _ = get_lapack_funcs("geqrt", (reference,))(p, reference)
        return cls(np.tril(packed, -1) + np.eye(n, p), np.triu(triangle))

    def to_axes(self, bases: Array) -> Array:
        """Return Qᴴ times some matrices (..., n, p)."""
        return bases - self.vectors @ (adjoint(self.triangle) @ (adjoint(self.vectors) @ bases))

    def from_axes(self, bases: Array) -> Array:
        """Return Q times some matrices (..., n, p)."""
        return bases - self.vectors @ (self.triangle @ (adjoint(self.vectors) @ bases))
