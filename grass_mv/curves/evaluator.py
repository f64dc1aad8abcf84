"""A curve of arrays that is no weighted sum of its samples."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from grass_mv.arrays import Array, Tall
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.matrices import AsMatrix


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelCurve(ABC):
    """Tall terms, and a small model that says how to combine them. It is used as a `Curve` is."""

    coordinates: ClassVar[str] = "local"
    polynomial: ClassVar[str]
    """With these names, the constructor gives the same way."""

    domain: Domain
    hermite: bool
    as_matrix: AsMatrix
    stack: Tall
    """The tall terms have shape (1, terms, 1, n, k)."""

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.stack, np.ndarray)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.as_matrix.shape

    @property
    def dtype(self) -> np.dtype:
        return self.stack.dtype

    @property
    @abstractmethod
    def degree(self) -> int:
        """What the diagnostics call its degree."""

    @abstractmethod
    def evaluate(self, queries: Array, velocity: bool, out: Array | None = None) -> Tall:
        """See `Curve.evaluate`."""

    @abstractmethod
    def point(self, query: Array) -> Array | None:
        """See `Curve.point`."""

    @abstractmethod
    def amplification(self, queries: Array) -> tuple[Array, Array]:
        """Return what its error is in proportion to at queries (q, d), and its results' norms.

        The norms are shares of the points' size, or nan where it does not know them.
        """
