"""A fitted method on the tall data.

Every built-in method returns Σⱼ Xⱼ Cⱼ(s), with tall terms Xⱼ and small matrices Cⱼ. Its `Evaluator`
supplies the coefficients, and a `Patch` holds the terms and does all work on their rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, batches, is_lazy, new_result
from grass_mv.caching import cached_property
from grass_mv.coordinates.protocol import Chart, SpanChart, has_edge, label
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import Space
from grass_mv.storage.contents import Contents, State, space_fields


@dataclass(frozen=True)
class Frame:
    """A chart, placed at a reference sample. Neighbouring pieces share a frame where they can."""

    chart: Chart | SpanChart = field(compare=False)
    reference: int
    name: str
    """The name tells the charts of one fit apart, which need not be comparable themselves."""
    anchors: int = 0
    """The rows of a chart that is anchored to rows must suit this many samples. Otherwise 0."""

    @property
    def has_edge(self) -> bool:
        """Whether the coordinates depend on the reference, and fail far from the reference."""
        return has_edge(self.chart)

    @property
    def label(self) -> str:
        """The name by which the user knows the chart."""
        return label(self.chart)

    def at(self, reference: int) -> "Frame":
        """Return the same chart at another reference."""
        return Frame(self.chart, reference, self.name, self.anchors)


class Slot(NamedTuple):
    """Where a patch lies in a file."""

    chart: Any
    """The name of a built-in chart, or the user's own."""
    reference: int
    sites: range
    place: slice
    """The member "data" holds its sites here."""

    def frame(self, chart: Chart | SpanChart, index: int) -> Frame:
        return Frame(chart, self.reference, str(index))


@dataclass(frozen=True, eq=False)
class Patch(ABC):
    """The terms of a run of sites in one frame."""

    frame: Frame
    sites: range
    stack: Tall

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of one result."""

    @property
    def dtype(self) -> np.dtype:
        return self.stack.dtype

    @abstractmethod
    def evaluate(self, weights: Array, gauges: Array | None, out: Array, where: Array) -> None:
        """Write points (q, 1, ...) or velocities (q, e − 1, ...), times `gauges`, to `out`.

        `weights` (q, e, terms) are those of the terms and, if e > 1, their derivatives.
        `where` (q,) are the places of the queries in `out`.
        """

    def evaluate_lazily(self, weights: Array, gauges: Array | None) -> Tall:
        """Return the jets (q, e, ...) of `evaluate`, as a Dask array that has read nothing."""
        raise NotImplementedError

    def point(self, weights: Array, start: int, gauge: Array | None) -> Array | None:
        """Return one point, for the `weights` of the terms from the site `start` on.

        For a single query, the bookkeeping of `evaluate` takes as long as its products. This skips
        it, or returns None where the chart or the data need more.
        """
        return None

    @cached_property
    def _flat(self) -> Array:
        """The terms (sides, terms, entries), with complex entries as pairs of real ones."""
        sides, k, c = self.stack.shape[:3]
        return self.stack.reshape(sides, k * c, -1).view(float)


def offsets_of(patches: Sequence[Patch]) -> list[int]:
    """Return where each patch's sites start, if all stand one after the other."""
    return np.cumsum([0, *(len(patch.sites) for patch in patches[:-1])]).tolist()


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
