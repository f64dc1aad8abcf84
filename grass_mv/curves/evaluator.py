"""A fitted method on the tall data. It gives the coefficients, and its patches do the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, batches, is_lazy, new_result
from grass_mv.caching import cached_property
from grass_mv.curves.patch import Patch
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import Space
from grass_mv.storage.contents import Contents, State, space_fields


class Job(NamedTuple):
    """Some queries in one patch."""

    patch: Patch
    weights: Array
    gauges: Array | None
    places: Array
    """The queries have these indices among all that were asked for."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluator(ABC):
    """Its results are n×p bases, arrays, or points of a host. Defining a subclass registers it."""

    kinds: ClassVar[dict[str | None, type["Evaluator"]]] = {}
    kind: ClassVar[str | None]
    """Its name in files and as `polynomial`. For weighted sums, their recipes have the names."""
    solves_at_queries: ClassVar[bool] = False
    """Whether each query takes a dense solve."""

    domain: Domain
    hermite: bool
    patches: list[Patch]
    fit_again: Callable[[Any], Any] | None = None
    """Fits further samples with the same hyperparameters, if that saves time. It is not stored."""

    def __init_subclass__(cls) -> None:
        Evaluator.kinds[cls.kind] = cls

    @abstractmethod
    def jobs(self, queries: Array, velocity: bool) -> Iterator[Job]:
        """Cut queries (q, d) into batches that each lie in one patch."""

    @abstractmethod
    def point(self, query: Array) -> Array | None:
        """Return the point at one query (1, d) by `Patch.point`, or None if that cannot."""

    @abstractmethod
    def state(self, backends: list[Any]) -> State:
        """Return what a file holds. The user's own charts and bases join the `backends`."""

    @classmethod
    @abstractmethod
    def from_state(cls, contents: Contents, domain: Domain, space: Space) -> "Evaluator":
        """Undo `state`, or refuse what is damaged."""

    @property
    def may_have_poles(self) -> bool:
        """Whether its error follows `amplification`."""
        return False

    def amplification(self, queries: Array) -> tuple[Array, Array]:
        """Return what its error is in proportion to at queries (q, d), and its results' norms.

        The norms are shares of the points' size, or nan where it does not know them.
        """
        raise NotImplementedError

    @property
    def degree(self) -> int:
        """What the diagnostics call its degree."""
        return 0

    @property
    def lengths(self) -> Array | float:
        """The lengths of its kernel, as shares of each varying axis."""
        return np.nan

    @property
    def poles(self) -> Array:
        """The resonances that it has found along one parameter."""
        return np.zeros(0, complex)

    @property
    def peaks(self) -> Array:
        """The queries (count, d) at which its error may have a narrow peak."""
        return self.domain.nodes[:0]

    @cached_property
    def is_lazy(self) -> bool:
        """Whether Dask holds the samples."""
        return is_lazy(self.patches[0].stack)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.patches[0].shape

    @property
    def dtype(self) -> np.dtype:
        return self.patches[0].dtype

    def evaluate(self, queries: Array, velocity: bool, out: Array | None = None) -> Tall:
        """Return points (q, 1, ...) or velocities (q, d, ...) at the user's queries (q, d)."""
        shape = (len(queries), queries.shape[1] if velocity else 1, *self.shape)
        if self.is_lazy:
            return self._evaluate_lazily(queries, velocity, shape)
        out = new_result(shape, self.dtype) if out is None else out
        for patch, weights, gauges, places in self.jobs(queries, velocity):
            patch.evaluate(weights, gauges, out, places)
        return out

    def _evaluate_lazily(self, queries: Array, velocity: bool, shape: tuple[int, ...]) -> Tall:
        import dask.array

        if not len(queries):
            return dask.array.empty(shape, dtype=self.dtype, chunks=-1)
        parts, order = [], []
        for patch, weights, gauges, places in self.jobs(queries, velocity):
            # A chunk of the result is no larger than the chunk of samples that it comes from.
            for part in batches(len(places), len(self.domain.sites) // weights.shape[1]):
                turns = None if gauges is None else gauges[part]
                jets = patch.evaluate_lazily(weights[part], turns)
                parts.append(jets[:, 1:] if velocity else jets)
            order.append(places)
        result, taken = dask.array.concatenate(parts), np.concatenate(order)
        return result if (np.diff(taken) > 0).all() else result[np.argsort(taken)]


def stored(curve: Evaluator, space: Space, extrapolate: bool, more: dict[str, Tall]) -> Contents:
    """Return the stored form of a curve, with some `more` arrays."""
    backends: list[Any] = []
    own, arrays = curve.state(backends)
    header = {"hermite": curve.hermite, "model": curve.kind, **space_fields(space), **own}
    objects = (
        space.host and space.host.original,
        space.inner_product and space.inner_product.function,
    )
    return Contents.of(curve.domain, extrapolate, (header, arrays | more), *objects, backends)


def restored(contents: Contents) -> tuple[Evaluator, Space]:
    """Undo `stored`."""
    if (kind := contents.header.get("model")) == "spectrum":
        raise ValueError("it holds a spectrum. Open it with ModeInterpolator.load")
    domain, space = contents.domain(), contents.space()
    return Evaluator.kinds[kind].from_state(contents, domain, space), space
