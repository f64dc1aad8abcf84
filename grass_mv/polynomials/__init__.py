"""Stage II: weights for interpolation in a linear space. One basis per file."""

from typing import NamedTuple

from grass_mv.polynomials.arnoldi import Arnoldi
from grass_mv.polynomials.monomial import monomial
from grass_mv.polynomials.protocol import Basis
from grass_mv.polynomials.surrogate import surrogate


class Entry(NamedTuple):
    """A basis, and the data that it takes."""

    basis: Basis | None
    """The basis is None for radial functions, which need more hyperparameters than a degree."""
    lagrange: bool
    hermite: bool


POLYNOMIALS = {
    "monomial": Entry(monomial, lagrange=True, hermite=True),
    "v+a": Entry(Arnoldi, lagrange=True, hermite=False),
    "cv+a": Entry(Arnoldi, lagrange=False, hermite=True),
    "cv+a-surrogate": Entry(surrogate, lagrange=False, hermite=True),
    "rbf": Entry(None, lagrange=True, hermite=False),
    "kernel": Entry(None, lagrange=True, hermite=True),
}
RADIAL_NAMES = tuple(name for name, entry in POLYNOMIALS.items() if entry.basis is None)


def default_polynomial(hermite: bool) -> str:
    """Return the paper's basis for this kind of data."""
    return "cv+a" if hermite else "v+a"
