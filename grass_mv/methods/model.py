"""What a method offers to the selection, which knows nothing else about it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.evaluator import Evaluator
from grass_mv.samples.samples import Samples

CALL = 1e5
"""Costs are counts of operations. The Python around one small fit or query takes this many."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """A method that has been fitted to the small matrices of some samples."""

    samples: Samples

    @abstractmethod
    def bind(self) -> Evaluator:
        """Return the curve on the tall data. Call this last: it may overwrite them."""

    def conditions(self) -> tuple[Array, float]:
        """Return the worst ‖U₁⁻¹‖_F of each node, and the largest angle to any reference."""
        return np.full(len(self.samples.domain.nodes), np.nan), np.nan

    def roots(self, low: float, high: float) -> Array | None:
        """Return the complex s above a range at which the fit is singular, if it knows them."""
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Fit):
    """A fit that can be cross-validated."""

    @property
    @abstractmethod
    def query_cost(self) -> float:
        """The operations of one query of its curve."""

    @property
    @abstractmethod
    def interpolates(self) -> bool:
        """Whether it is sure to meet its samples. Otherwise the selection measures the misfit."""

    @abstractmethod
    def predict(self, places: Array) -> Array:
        """Return the small points at places (q, d) in the user's units."""

    @abstractmethod
    def refit(self, kept: Array) -> "Model":
        """Return the fit to the sites that a mask keeps, with the same hyperparameters.

        It serves only to `predict`. It may lower a degree, or raise a `ValueError`.
        """

    def poles(self) -> Array:
        """Return places (count, d) at which a denominator nearly vanishes."""
        return self.samples.domain.nodes[:0]


class Candidate(NamedTuple):
    """A method in a chart, on a scale, with or without smoothing."""

    name: str
    fit: Callable[[], Model]
    """It raises a `ValueError`, such as a `ChartError`, if the samples allow no such fit."""
    cost: float
    """The operations of its fit and its refits."""
    floor: float = 0.0
    """Its own rounding keeps its validation errors above this level."""
    may_win: bool = True
    """If not, it only checks a method that the user has named."""
