"""Interpolate scattered data, which no total degree matches in number.

Among the polynomials of a generous degree that fit the data, take the one whose Chebyshev
coefficients, weighted by decay^|k|, are smallest. It is kernel interpolation for analytic data,
but it factorises the kernel's square root, so it can reach rounding where the Gaussian stalls.
"""

from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from grass_mv.arrays import Array
from grass_mv.polynomials.collocation import Collocation, Products
from grass_mv.polynomials.protocol import exponents, highest_degree


def damped_tables(queries: Array, degree: int, decay: float) -> tuple[Array, Array]:
    table, damping = chebyshev.chebvander(queries, degree), np.diag(decay ** -np.arange(degree + 1))
    return table @ damping, table[..., :-1] @ chebyshev.chebder(damping)


def generous_degree(data: int, d: int) -> int:
    """Return the lowest total degree in d variables with twice as many terms as there are data."""
    return highest_degree(2 * data - 1, d) + 1


def least_norm(nodes: Array, degree: int, hermite: bool, *, decay: float) -> Collocation:
    """Fit the interpolant of least weighted norm."""
    tables = partial(damped_tables, decay=float(decay))
    return Collocation(Products(exponents(nodes.shape[1], degree), tables), nodes, degree, hermite)
