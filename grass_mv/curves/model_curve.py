"""A curve of arrays that is no weighted sum of its samples, and knows its own error anywhere."""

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
    factors: Array
    """Around each probe, the error in the user's units is this many times the model's own."""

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
    def own_errors(self, queries: Array) -> tuple[Array, Array]:
        """Return the model's own estimate at the user's queries (q, d), and its results' norms.

        Both are in the model's units. The norms are nan where it does not know them.
        """
