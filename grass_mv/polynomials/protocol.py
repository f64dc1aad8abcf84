"""What a polynomial basis must offer. It knows nothing of manifolds."""

from itertools import combinations_with_replacement, count
from math import comb
from typing import Protocol

import numpy as np

from grass_mv.arrays import Array


class Weights(Protocol):
    """A fit to given nodes, as the weights wⱼ(s) of the interpolant Σⱼ wⱼ(s) yⱼ.

    The data yⱼ are ordered by node. For Hermite data, the value at a node is followed by its d
    partial derivatives, so there are k = m (1 + d) of them instead of k = m.
    """

    @property
    def condition(self) -> float:
        """The condition number of the basis at the nodes."""

    def values(self, queries: Array, /) -> Array:
        """Return the real weights (q, k) at queries (q, d)."""

    def slopes(self, queries: Array, /) -> Array:
        """Return the partial derivatives (q, d, k) of the weights."""


class Basis(Protocol):
    """A family of functions to fit with. A class with this constructor is one."""

    def __call__(self, nodes: Array, degree: int, hermite: bool, /) -> Weights:
        """Fit total degree `degree` to nodes (m, d) that are scaled to [−1, 1]."""


def exponents(d: int, degree: int) -> Array:
    """Return the exponents (count, d) of all monomials up to a total degree, lowest first."""
    if d == 1:
        return np.arange(degree + 1)[:, None]
    factors = (c for k in range(degree + 1) for c in combinations_with_replacement(range(d), k))
    return np.array([[axes.count(axis) for axis in range(d)] for axes in factors])


def highest_degree(terms: float, d: int) -> int:
    """Return the highest total degree in d variables that has at most so many terms."""
    return next(degree for degree in count() if comb(degree + 1 + d, d) > terms)


def identity_rows(places: Array, size: int) -> Array:
    """Return some rows of the identity matrix of this size."""
    return (places[:, None] == np.arange(size)).astype(float)


def undetermined(degree: int) -> ValueError:
    """Return the error for nodes on which the basis is linearly dependent."""
    return ValueError(
        f"The nodes do not determine a polynomial of degree {degree}. Choose a lower degree."
    )
