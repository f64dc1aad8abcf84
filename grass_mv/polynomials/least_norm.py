"""Interpolate scattered Hermite data, which no total degree matches in number.

Among the polynomials of a generous degree that fit the data, take the one whose Chebyshev
coefficients, weighted by decay^|k|, are smallest. It is kernel interpolation for analytic data.
"""

from functools import partial
from itertools import count
from math import comb

import numpy as np
from numpy.polynomial import chebyshev

from grass_mv.arrays import Array
from grass_mv.polynomials.collocation import Collocation, Products
from grass_mv.polynomials.protocol import exponents


def _damped_tables(queries: Array, degree: int, decay: float) -> tuple[Array, Array]:
    table, damping = chebyshev.chebvander(queries, degree), np.diag(decay ** -np.arange(degree + 1))
    return table @ damping, table[..., :-1] @ chebyshev.chebder(damping)


def generous_degree(data: int, d: int) -> int:
    """Return the lowest total degree in d variables with twice as many terms as there are data."""
    return next(degree for degree in count(1) if comb(degree + d, d) >= 2 * data)


def least_norm(nodes: Array, degree: int, hermite: bool, *, decay: float) -> Collocation:
    """Fit the interpolant of least weighted norm."""
    tables = partial(_damped_tables, decay=float(decay))
    return Collocation(Products(exponents(nodes.shape[1], degree), tables), nodes, degree, hermite)
