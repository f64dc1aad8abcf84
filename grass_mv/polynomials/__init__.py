"""Stage II: weights for interpolation in a linear space. One basis per file."""

from typing import Any, NamedTuple

from grass_mv.polynomials.arnoldi import Arnoldi
from grass_mv.polynomials.monomial import monomial
from grass_mv.polynomials.rbf import RadialBasis
from grass_mv.polynomials.surrogate import surrogate


class Entry(NamedTuple):
    """A basis, and the data that it takes."""

    basis: Any
    lagrange: bool
    hermite: bool


POLYNOMIALS = {
    "monomial": Entry(monomial, lagrange=True, hermite=True),
    "v+a": Entry(Arnoldi, lagrange=True, hermite=False),
    "cv+a": Entry(Arnoldi, lagrange=False, hermite=True),
    "cv+a-surrogate": Entry(surrogate, lagrange=False, hermite=True),
    "rbf": Entry(RadialBasis, lagrange=True, hermite=False),
}
