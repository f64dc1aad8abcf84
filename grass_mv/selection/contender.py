"""What a way returns. The contest needs no more, so a way need not be linear in the samples."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.estimate import Estimate
from grass_mv.curves.interpolant import AnyCurve
from grass_mv.inputs.domain import Domain
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.samples import Survey


class HeldOut(NamedTuple):
    """Some sites, and how a fit without them did there."""

    sites: Array
    misses: Array
    expected: Array
    """That fit's own estimates at the sites."""
    lacking: Array
    """It lacked this many points and velocities. Infinity says that its misses bound nothing."""

    @classmethod
    def joined(cls, parts: list["HeldOut"]) -> "HeldOut":
        """Return the results of several fits as one."""
        nothing = cls(np.zeros(0, int), *np.zeros((3, 0)))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Contender(ABC):
    """A fit to all samples. It knows its error, can be made again on fewer, and becomes a curve."""

    survey: Survey
    """The samples, which give the unit of all errors and in which their causes are looked for."""
    domain: Domain
    """The sites, on the scales of this fit."""
    estimate: Estimate
    jumps: Array
    """The pairs of neighbouring sites (count, 2) between which the samples are discontinuous."""
    noise: float = np.nan
    """The estimated noise of a sample; nan unless `smooth=True`."""
    has_poles: bool = False
    rough_intervals: tuple[int, ...] = ()
    """The intervals of a line in which a kink or a root has raised the estimate."""
    held_out: HeldOut | None = None
    """The results of its test, once `estimate` has taken them in."""

    @abstractmethod
    def refit(self, kept: Array, held: Array) -> list[HeldOut]:
        """Fit again on the sites `kept`, and predict those `held`, unless that needs no test."""

    @abstractmethod
    def build(self) -> AnyCurve:
        """Return the curve. Call this last: it may overwrite the samples."""

    def miss_without(self, site: int, interval: int) -> float:
        """Fit an interval again without one of its sites. Return the miss there, in point sizes."""
        return np.inf

    def peaks(self) -> Array | None:
        """Return `Estimate.peaks`, for a fit that has to look for them."""
        return self.estimate.peaks

    def conditions(self) -> tuple[Array, float]:
        """Return the worst ‖U₁⁻¹‖_F of each node, and the largest angle to any reference."""
        return np.full(len(self.domain.nodes), np.nan), np.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelFit(Contender):
    """A fit to the sketches of some arrays, which becomes a `ModelCurve`."""

    samples: ArraySamples
    own_errors: Array
    """The errors of the estimate, before any test has raised them."""
    smooth: bool

    @property
    @np.errstate(all="ignore")
    def factors(self) -> Array:
        """See `ModelCurve.factors`."""
        raised = np.nan_to_num(self.estimate.errors / self.own_errors, nan=1, posinf=1)
        return raised * self.samples.spread
