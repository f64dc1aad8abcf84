"""The baseline that collapses: an explicit inverse of the Vandermonde matrix on unscaled nodes.

It reproduces the paper's figures, and is nothing to use. The "monomial" backend is the fair one.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.polynomials.collocation import Products, vandermonde
from grass_mv.polynomials.monomial import power_tables
from grass_mv.polynomials.protocol import exponents


def _unit_interval_tables(queries: Array, degree: int) -> tuple[Array, Array]:
    """Return the powers of the paper's t in [0, 1], for queries that were scaled to [−1, 1]."""
    powers, slopes = power_tables((queries + 1) / 2, degree)
    return powers, slopes / 2


class ExplicitInverse:
    """The weights φ(t) V⁻¹, with V⁻¹ formed."""

    def __init__(self, nodes: Array, degree: int, hermite: bool) -> None:
        self._functions = Products(exponents(1, degree), _unit_interval_tables)
        matrix = vandermonde(self._functions, nodes, hermite)
        self._inverse, self.condition = np.linalg.inv(matrix), float(np.linalg.cond(matrix))

    def values(self, queries: Array) -> Array:
        return self._functions.values(queries) @ self._inverse

    def slopes(self, queries: Array) -> Array:
        return self._functions.slopes(queries) @ self._inverse
