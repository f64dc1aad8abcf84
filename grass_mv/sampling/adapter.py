"""The one adapter between the loop of `from_function` and what it fits: a curve or a spectrum."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall
from grass_mv.inputs.domain import Domain
from grass_mv.sampling.choice import Chooser, Forecast
from grass_mv.sampling.sampler import Sampler


class InterimFit(NamedTuple):
    """A fit of the samples so far."""

    fit: Any
    chooser: Chooser
    causes: frozenset[str] = frozenset()
    """What its warning would blame, such as "velocities" or "jump"."""
    is_provisional: bool = False
    """Whether it has skipped the model selection, and so cannot be the result."""

    @property
    def forecast(self) -> Forecast:
        return self.chooser.forecast


class Adapter(ABC):
    """Curves, or spectra."""

    options: dict[str, Any]
    known_options: tuple[str, ...]
    data_per_node: int = 1
    """A point counts as one, and so does each of its velocities."""
    batch_share: float
    """A round adds this share of the samples, where nothing else decides."""

    @abstractmethod
    def read(self, result: Any, name: str) -> list[Tall]:
        """Check the form of a result of f, and return its arrays."""

    @abstractmethod
    def check_options(self, first_nodes: Array) -> None:
        """Refuse options that do not suit the first round."""

    @abstractmethod
    def read_earlier(self, samples: Any, box: Domain) -> tuple[Array, list[Any]]:
        """Return the nodes (m, d) of the user's samples, and what f would have returned there."""

    @abstractmethod
    def so_far(self, nodes: Array, results: list[Any]) -> tuple[Any, ...]:
        """Return some results as the first three arguments of the constructor."""

    @abstractmethod
    def fit(self, sampler: Sampler, nodes: Array) -> InterimFit:
        """Fit the samples at some nodes, as the constructor does."""

    def unsampled_peak(self, sampler: Sampler, interim: InterimFit) -> Array:
        """Return a node (1, d) at a peak whose tails the samples show, or else none."""
        return sampler.nodes[:0]

    def refit(self, sampler: Sampler, last: InterimFit) -> InterimFit | None:
        """Fit all samples with the hyperparameters of the last fit, if that saves time."""
        return None

    def to_follow(self, sampler: Sampler, interim: InterimFit) -> InterimFit:
        """Return the fit that should choose the next nodes. It need not be the best one."""
        return interim

    @abstractmethod
    def predict(self, interim: InterimFit, nodes: Array) -> list[Tall]:
        """Return what the first array of f's result is expected to be at some nodes."""

    @abstractmethod
    def distance(self, interim: InterimFit, first: Tall, second: Tall, node: Array) -> float:
        """Return the error between two such arrays."""

    @abstractmethod
    def warning(self, sampler: Sampler, interim: InterimFit, reason: str) -> str:
        """Return the warning for the last fit, which may be empty, given why sampling stopped."""

    @abstractmethod
    def shortfall(self, interim: InterimFit, reason: str) -> str:
        """Put the worst estimate beside the tolerance, in its terms, unless that is met."""

    def residuals(self, sampler: Sampler, interim: InterimFit, nodes: Array) -> Array:
        """Return how far a fit is from the samples at some nodes (count, d)."""
        try:
            predictions = self.predict(interim, nodes)
        except (ValueError, ArithmeticError):  # It may have a pole there.
            return np.full(len(nodes), np.inf)
        return np.array(
            [
                self.distance(interim, sampler.arrays_at(node)[0], prediction, node)
                for node, prediction in zip(nodes, predictions, strict=True)
            ]
        )
