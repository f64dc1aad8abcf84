"""The ways to make weights from nodes. A recipe is a few settings, so a file can hold it."""

from dataclasses import dataclass
from functools import partial
from math import prod
from typing import ClassVar

import numpy as np

from grass_mv.arrays import Array
from grass_mv.polynomials import POLYNOMIALS
from grass_mv.polynomials.least_norm import least_norm
from grass_mv.polynomials.metric import Metric
from grass_mv.polynomials.profiles import KERNELS, SPLINES
from grass_mv.polynomials.protocol import Basis
from grass_mv.polynomials.radial import Radial
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.tensor import Tensor


def _resolve(basis: str | Basis) -> Basis:
    found = POLYNOMIALS[basis].basis if isinstance(basis, str) else basis
    if found is None:
        raise ValueError(f'"{basis}" is no polynomial basis')
    return found


@dataclass(frozen=True)
class Polynomial:
    """One polynomial: the interpolant on a line or, with a `degree`, least squares."""

    basis: str | Basis
    degree: int | None = None

    def size(self, samples: int, hermite: bool) -> tuple[int, int]:
        """Return how many of a piece's samples a query uses, and the degree."""
        return samples, samples * (1 + hermite) - 1 if self.degree is None else self.degree

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        """Return the weights for nodes (k, d)."""
        return Scaled(_resolve(self.basis), nodes, self.size(len(nodes), hermite)[1], hermite)


@dataclass(frozen=True)
class Product:
    """A product of polynomials on a grid, with stencils of these `sizes` along the axes."""

    basis: str | Basis
    sizes: tuple[int, ...]

    def size(self, samples: int, hermite: bool) -> tuple[int, int]:
        return min(prod(self.sizes), samples), max(self.sizes) * (1 + hermite) - 1

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        tensor = partial(Tensor, basis=_resolve(self.basis), sizes=self.sizes)
        return Scaled(tensor, nodes, 0, hermite)


@dataclass(frozen=True)
class LeastNorm:
    """The interpolating polynomial whose Chebyshev coefficients best follow a `decay`."""

    basis: ClassVar[str] = "least-norm"
    degree: int
    decay: float

    def size(self, samples: int, hermite: bool) -> tuple[int, int]:
        return samples, self.degree

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        return Scaled(partial(least_norm, decay=self.decay), nodes, self.degree, hermite)


@dataclass(frozen=True)
class Spline:
    """A polyharmonic spline, with a polynomial tail of this `degree`."""

    basis: ClassVar[str] = "rbf"
    profile: str
    degree: int

    def size(self, samples: int, hermite: bool) -> tuple[int, int]:
        return samples, self.degree

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        radial = partial(Radial, profile=SPLINES[self.profile], nugget=0.0, smooth=False)
        return Scaled(radial, nodes, self.degree, hermite)


def in_half_widths(periods: tuple[float, ...], nodes: Array) -> Array:
    """Return periods (d,), which may be left out, for nodes that are scaled to [−1, 1]."""
    return 2 * np.array(periods) / np.ptp(nodes, axis=0) if periods else np.zeros(nodes.shape[1])


@dataclass(frozen=True)
class Kernel:
    """A positive definite kernel, with one length for each axis of nodes scaled to [−1, 1]."""

    basis: ClassVar[str] = "kernel"
    profile: str
    lengths: tuple[float, ...]
    nugget: float
    smooth: bool = False
    periods: tuple[float, ...] = ()
    """A periodic kernel has each axis's period here, in the nodes' units, or 0 for none."""

    def size(self, samples: int, hermite: bool) -> tuple[int, int]:
        return samples, 0

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        metric = Metric(in_half_widths(self.periods, nodes) / self.lengths)
        radial = partial(
            Radial,
            profile=KERNELS[self.profile],
            nugget=self.nugget,
            smooth=self.smooth,
            metric=metric,
        )
        return Scaled(radial, nodes, -1, hermite, self.lengths)


Recipe = Polynomial | Product | LeastNorm | Spline | Kernel
