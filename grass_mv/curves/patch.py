"""A patch holds tall terms, and turns their coefficients into results.

Every built-in method returns Σⱼ Xⱼ Cⱼ(s), with tall terms Xⱼ and small matrices Cⱼ. The method
supplies the coefficients, and the patch does all work on the rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall
from grass_mv.caching import cached_property
from grass_mv.coordinates.protocol import Chart, SpanChart, has_edge, label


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
