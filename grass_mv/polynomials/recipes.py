"""The ways to make weights from nodes. A recipe is a few hyperparameters, which a file can hold."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from math import comb, prod
from typing import Any, ClassVar

import numpy as np

from grass_mv.arrays import EPSILON, Array, is_number
from grass_mv.polynomials import POLYNOMIALS
from grass_mv.polynomials.grid import find_grid
from grass_mv.polynomials.kernels import KERNELS, SPLINES, RadialKernel
from grass_mv.polynomials.least_norm import generous_degree, least_norm
from grass_mv.polynomials.protocol import Basis
from grass_mv.polynomials.radial import Radial
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.tensor import Tensor

HIGHEST_DEGREE = 2000
"""At this degree the Arnoldi process takes seconds, and its cost grows like the cube."""


class Recipe(ABC):
    """A frozen dataclass of numbers, names and tuples of those. Defining one registers it."""

    kinds: ClassVar[dict[str, type["Recipe"]]] = {}
    kind: ClassVar[str]
    """The name by which files know the class."""
    basis: Any
    """The value of `polynomial` that gives such weights."""

    def __init_subclass__(cls) -> None:
        Recipe.kinds[cls.kind] = cls

    def size(self, samples: int, hermite: bool) -> tuple[int, int]:
        """Return how many of a piece's samples a query uses, and the degree."""
        return samples, getattr(self, "degree", 0)

    @abstractmethod
    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        """Return the weights for nodes (k, d)."""

    def suits(self, nodes: Array, hermite: bool) -> bool:
        """Tell whether fields from a file are valid for these nodes, before they cost memory."""
        return True


def _data(nodes: Array, hermite: bool) -> int:
    return len(nodes) * (1 + nodes.shape[1] * hermite)


def _takes(basis: str | Basis, hermite: bool) -> bool:
    if not isinstance(basis, str):
        return True
    return POLYNOMIALS[basis].hermite if hermite else POLYNOMIALS[basis].lagrange


def _resolve(basis: str | Basis) -> Basis:
    found = POLYNOMIALS[basis].basis if isinstance(basis, str) else basis
    if found is None:
        raise ValueError(f'"{basis}" is no polynomial basis')
    return found


@dataclass(frozen=True)
class Polynomial(Recipe):
    """One polynomial: the interpolant on a line or, with a `degree`, least squares."""

    kind = "polynomial"
    basis: str | Basis
    degree: int | None = None

    def size(self, samples: int, hermite: bool) -> tuple[int, int]:
        return samples, samples * (1 + hermite) - 1 if self.degree is None else self.degree

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        return Scaled(_resolve(self.basis), nodes, self.size(len(nodes), hermite)[1], hermite)

    def suits(self, nodes: Array, hermite: bool) -> bool:
        d, degree = nodes.shape[1], self.size(len(nodes), hermite)[1]
        is_in_range = is_number(degree, int, 0, HIGHEST_DEGREE)
        is_determined = is_in_range and comb(degree + d, d) <= _data(nodes, hermite)
        return is_determined and _takes(self.basis, hermite)


@dataclass(frozen=True)
class Product(Recipe):
    """A product of polynomials on a grid, with stencils of these `sizes` along the axes."""

    kind = "product"
    basis: str | Basis
    sizes: tuple[int, ...]

    def size(self, samples: int, hermite: bool) -> tuple[int, int]:
        return min(prod(self.sizes), samples), max(self.sizes) * (1 + hermite) - 1

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        tensor = partial(Tensor, basis=_resolve(self.basis), sizes=self.sizes)
        return Scaled(tensor, nodes, 0, hermite)

    def suits(self, nodes: Array, hermite: bool) -> bool:
        grid = find_grid(nodes)
        if not (grid and len(self.sizes) == len(grid.shape) > 1 and _takes(self.basis, hermite)):
            return False
        pairs = zip(self.sizes, grid.shape, strict=True)
        return all(is_number(size, int, 2, most) for size, most in pairs)


@dataclass(frozen=True)
class LeastNorm(Recipe):
    """The interpolating polynomial whose Chebyshev coefficients best follow a `decay`."""

    kind = basis = "least-norm"
    degree: int
    decay: float

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        return Scaled(partial(least_norm, decay=self.decay), nodes, self.degree, hermite)

    def suits(self, nodes: Array, hermite: bool) -> bool:
        degree = generous_degree(_data(nodes, hermite), nodes.shape[1])
        return self.degree == degree and is_number(self.decay, float, 1)


@dataclass(frozen=True)
class Spline(Recipe):
    """A polyharmonic spline, with a polynomial tail of this `degree`."""

    kind, basis = "spline", "rbf"
    profile: str
    degree: int

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        d = nodes.shape[1]
        kernel = RadialKernel(SPLINES[self.profile], np.ones(d), np.zeros(d))
        radial = partial(Radial, kernel=kernel, nugget=0.0, smooth=False)
        return Scaled(radial, nodes, self.degree, hermite)

    def suits(self, nodes: Array, hermite: bool) -> bool:
        k, d = nodes.shape
        has_tail = is_number(self.degree, int, 0, k) and comb(self.degree + d, d) <= k
        return has_tail and self.profile in SPLINES and not hermite


def in_half_widths(periods: tuple[float, ...], nodes: Array) -> Array:
    """Return periods (d,), which may be left out, for nodes that are scaled to [−1, 1]."""
    return 2 * np.array(periods) / np.ptp(nodes, axis=0) if periods else np.zeros(nodes.shape[1])


@dataclass(frozen=True)
class Kernel(Recipe):
    """A positive definite kernel, with one length for each axis of nodes scaled to [−1, 1]."""

    kind = basis = "kernel"
    profile: str
    lengths: tuple[float, ...]
    nugget: float
    smooth: bool = False
    periods: tuple[float, ...] = ()
    """A periodic kernel has each axis's period here, in the nodes' units, or 0 for none."""

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        periods = in_half_widths(self.periods, nodes) / self.lengths
        kernel = RadialKernel(KERNELS[self.profile], np.ones(len(periods)), periods)
        radial = partial(Radial, kernel=kernel, nugget=self.nugget, smooth=self.smooth)
        return Scaled(radial, nodes, -1, hermite, self.lengths)

    def suits(self, nodes: Array, hermite: bool) -> bool:
        d = nodes.shape[1]
        return (
            self.profile in KERNELS
            and type(self.smooth) is bool
            and len(self.lengths) == d
            and len(self.periods) in (0, d)
            and all(is_number(x, float, EPSILON) for x in (*self.lengths, self.nugget))
            and all(is_number(x, float, 0) for x in self.periods)
        )
