"""CV+A, approach 2: take the recurrence from a surrogate grid, and solve the stacked system."""

from itertools import product

import numpy as np

from grass_mv.arrays import Array
from grass_mv.polynomials.arnoldi import arnoldi
from grass_mv.polynomials.collocation import Collocation


def surrogate(nodes: Array, degree: int, hermite: bool) -> Collocation:
    """Fit in the basis that Arnoldi makes orthonormal on a Chebyshev grid."""
    line = np.polynomial.chebyshev.chebpts1(degree + 1)
    grid = np.array(list(product(line, repeat=nodes.shape[1])))
    _, recurrence = arnoldi(grid, degree, hermite=False)
    return Collocation(recurrence, nodes, degree, hermite)
