"""Powers of the scaled parameter: the Vandermonde and confluent Vandermonde matrices."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.polynomials.collocation import Collocation, Products
from grass_mv.polynomials.protocol import exponents


def power_tables(queries: Array, degree: int) -> tuple[Array, Array]:
    """Return sᵏ and k sᵏ⁻¹ for k up to `degree`, on a new last axis."""
    k = np.arange(degree + 1)
    powers = queries[..., None] ** k
    return powers, k * powers[..., np.maximum(k - 1, 0)]


def monomial(nodes: Array, degree: int, hermite: bool) -> Collocation:
    """Fit in the monomial basis."""
    functions = Products(exponents(nodes.shape[1], degree), power_tables)
    return Collocation(functions, nodes, degree, hermite)
