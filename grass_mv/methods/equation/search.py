"""Choose the lengths, the directions and the nugget of an equation, by leaving samples out."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.hyperparameters import coordinate_search
from grass_mv.polynomials.kernels import RadialKernel


class Equations(Protocol):
    """A frozen dataclass with an unknown operator: one for solutions, or one for a spectrum."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def kernel(self) -> RadialKernel: ...
    @property
    def nodes(self) -> Array: ...
    @property
    def nugget(self) -> float: ...
    @property
    def tails(self) -> Array: ...
    def truncated(self: "Model", rank: int) -> "Model": ...
    def residuals(self, tested: Array) -> Array: ...


Model = TypeVar("Model", bound=Equations)

FIRST_LENGTH = 0.7
"""The search for the lengths starts from this share of the box."""
FIRST_NUGGET = 1e-14
"""With a smaller nugget than this, the rounding of G decides."""
TESTED_SAMPLES = 20
"""Each choice of hyperparameters is validated on this many samples."""
LENGTHS = 0.04, 40.0
"""A shorter length joins no two samples, and along a longer one nothing changes."""
AS_GOOD = 1.1
"""Fewer directions, or a larger nugget, are taken if their residuals are within this factor."""
DROPPED_FIRST, DROPPED_LAST = 1e-4, 1e-2
"""Directions that hold less than these shares of the residuals are dropped, before and after the
lengths are sought."""
NUGGET_FACTOR = 30.0
"""The nugget is raised by this factor at a time. A large one takes noise, and lessens jitter."""
NOISIEST_NUGGET = 1e-2
"""This nugget stands for noise of a tenth."""


def tested_samples(model: Model, count: int = TESTED_SAMPLES) -> Array:
    """Return the samples on which a model is validated."""
    return np.random.default_rng(0).permutation(len(model.nodes))[:count]


@dataclass(frozen=True, eq=False)
class Trial(Generic[Model]):
    """A model, and the geometric mean of its residuals at samples that were left out."""

    model: Model
    error: float

    @classmethod
    def of(cls, model: Model) -> "Trial[Model]":
        residuals = np.clip(model.residuals(tested_samples(model)), EPSILON, 1 / EPSILON)
        return cls(model, float(np.exp(np.log(residuals).mean())))


def stretched(best: Trial[Model], axes: Array) -> Trial[Model]:
    """Double the lengths of some axes, or else halve them, for as long as that pays."""
    start = np.log(best.model.kernel.lengths)

    def trial(logs: Array) -> tuple[float, Trial[Model]]:
        kernel = best.model.kernel._replace(lengths=np.exp(logs))
        found = best if logs is start else Trial.of(replace(best.model, kernel=kernel))
        return np.log(found.error), found

    return coordinate_search(trial, [start], [np.log(2) * axes], np.log(LENGTHS)[:, None])


def _without_faint_directions(best: Trial[Model], share: float, slack: float) -> Trial[Model]:
    """Drop the last directions, which hold less than a share of the error, if that does no harm."""
    tails = best.model.tails
    if (rank := max(int((tails > share * best.error).sum()), 1)) == len(tails):
        return best
    trial = Trial.of(best.model.truncated(rank))
    return trial if trial.error <= slack * best.error else best


def _with_larger_nugget(best: Trial[Model], slack: float) -> Trial[Model]:
    """Raise the nugget until that costs accuracy."""
    least = best.error
    while (nugget := NUGGET_FACTOR * best.model.nugget) <= NOISIEST_NUGGET:
        if not (trial := Trial.of(replace(best.model, nugget=nugget))).error <= slack * least:
            break
        best, least = trial, min(least, trial.error)
    return best


def refined(best: Trial[Model], may_ease: bool = True) -> Trial[Model]:
    """Return the best hyperparameters near some that have one length for all axes.

    Unless it `may_ease`, fewer directions and a larger nugget must predict better, as on noise.
    """
    d, slack = len(best.model.kernel.lengths), AS_GOOD if may_ease else 1 / AS_GOOD
    best = _without_faint_directions(best, DROPPED_FIRST, slack)
    for axes in np.eye(d, dtype=bool) if d > 1 else ():
        best = stretched(best, axes)
    return _with_larger_nugget(_without_faint_directions(best, DROPPED_LAST, slack), slack)
