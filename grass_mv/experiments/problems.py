"""Curves of subspaces with known values and derivatives."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import solve_banded

from grass_mv.arrays import Array


def chebyshev_nodes(m: int, low: float = 0.0, high: float = 1.0) -> Array:
    """Return the paper's nodes: the m extrema of a Chebyshev polynomial, with both ends."""
    return low + (high - low) * (1 - np.cos(np.pi * np.arange(m) / (m - 1))) / 2


class Problem(ABC):
    """A basis Y(t) that is not orthonormal, and its derivative."""

    @abstractmethod
    def __call__(self, t: float) -> Array:
        """Return Y(t), shape (n, p)."""

    @abstractmethod
    def velocity(self, t: float) -> Array:
        """Return Y′(t)."""

    def sample(self, nodes: Array) -> tuple[Array, Array]:
        """Return Y and Y′ at m nodes, each (m, n, p)."""
        return np.array([self(t) for t in nodes]), np.array([self.velocity(t) for t in nodes])


class Transcendental(Problem):
    """Examples 1 and 2: Y₀ + sin(3t) Y₁ + cos(3t) Y₂ + exp(t) Y₃, with uniform random Yᵢ."""

    def __init__(self, n: int = 1000, p: int = 10, seed: int = 0, complex_: bool = False) -> None:
        random = np.random.default_rng(seed)
        self._terms: Array = random.random((4, n, p))
        if complex_:
            self._terms = self._terms + 1j * random.random((4, n, p))

    def __call__(self, t: float) -> Array:
        return np.tensordot([1, np.sin(3 * t), np.cos(3 * t), np.exp(t)], self._terms, 1)

    def velocity(self, t: float) -> Array:
        return np.tensordot([0, 3 * np.cos(3 * t), -3 * np.sin(3 * t), np.exp(t)], self._terms, 1)


class Helmholtz(Problem):
    """Example 3: the solutions of −u″ − k²u = fⱼ on [0, 1] with u = 0 at both ends.

    The parameter is the wavenumber k. The sources are Gaussians of width 0.02 at j / (p + 1).
    """

    def __init__(self, n: int = 500, p: int = 8) -> None:
        grid, centres = np.arange(1, n + 1) / (n + 1), np.arange(1, p + 1) / (p + 1)
        self._sources = np.exp(-(((grid[:, None] - centres) / 0.02) ** 2) / 2)
        self._laplacian = np.outer([-1.0, 2.0, -1.0], np.full(n, (n + 1.0) ** 2))

    def _solve(self, k: float, load: Array) -> Array:
        return solve_banded((1, 1), self._laplacian - np.array([[0], [k * k], [0]]), load)

    def __call__(self, t: float) -> Array:
        return self._solve(t, self._sources)

    def velocity(self, t: float) -> Array:
        return self._solve(t, 2 * t * self(t))


class Rotation(Problem):
    """A subspace that turns by `angle` over [0, 1], and wobbles off the geodesic as it goes."""

    def __init__(
        self, n: int = 200, p: int = 4, angle: float = 3 * np.pi, wobble: float = 0.3
    ) -> None:
        frame = np.linalg.qr(np.random.default_rng(0).standard_normal((n, 3 * p)))[0]
        self._start, self._across, side = np.split(frame, 3, axis=1)
        self._side, self._rates = wobble * side, angle * np.linspace(1, 0.4, p)

    def __call__(self, t: float) -> Array:
        turn = self._rates * t
        return self._start * np.cos(turn) + self._across * np.sin(turn) + self._side * np.sin(5 * t)

    def velocity(self, t: float) -> Array:
        turn = self._rates * t
        along = self._across * np.cos(turn) - self._start * np.sin(turn)
        return along * self._rates + 5 * self._side * np.cos(5 * t)
