"""What was chosen for a curve: its pieces, and the charts that they are fitted in."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.protocol import Chart, SpanChart, has_edge, label
from grass_mv.coordinates.smoothest import LeastRoughChart
from grass_mv.polynomials.recipes import Recipe

Stencil = range | tuple[int, ...]
"""The sites that a piece is fitted to, in ascending order."""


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


class Piece(NamedTuple):
    """One formula: a region, the samples that it is fitted to, their chart, and their weights.

    With one parameter, the region lies between the sites `first` and `last`. With several, the
    region is the whole box. Where the sides of a jump are fitted apart, it is one of `Curve.cells`.
    """

    first: int
    last: int
    samples: Stencil
    frame: Frame
    recipe: Recipe

    @property
    def window(self) -> range:
        """The sites from the piece's first sample to its last, including any that it skips."""
        return range(self.samples[0], self.samples[-1] + 1)

    def among(self, sites: Array, count: int, prefix: str = "") -> "Piece":
        """Return a piece for some `sites` as one for all `count`, with a prefix to its frame."""
        chart, frame = self.frame.chart, self.frame
        if isinstance(chart, LeastRoughChart):
            chart = chart.among(sites, count)
        return Piece(
            int(sites[self.first]),
            int(sites[self.last]),
            as_samples(sites[np.asarray(self.samples)].tolist()),
            Frame(chart, int(sites[frame.reference]), prefix + frame.name, frame.anchors),
            self.recipe,
        )


def merged(pieces: list[Piece]) -> list[Piece]:
    """Join consecutive pieces that have the same formula."""
    joined = []
    for _, group in groupby(pieces, lambda piece: (piece.samples, piece.frame, piece.recipe)):
        run = list(group)
        joined.append(run[0]._replace(last=run[-1].last))
    return joined


def windows(pieces: list[Piece]) -> dict[Frame, range]:
    """Return the run of sites that each frame must hold for its pieces, in order of first use."""
    found: dict[Frame, range] = {}
    for piece in pieces:
        held = found.get(piece.frame, range(piece.frame.reference, piece.frame.reference + 1))
        start, stop = min(held.start, piece.window.start), max(held.stop, piece.window.stop)
        found[piece.frame] = range(start, stop)
    return found


def as_samples(sites: list[int]) -> Stencil:
    """Return ascending sites as a piece holds them: as a range, if none is skipped."""
    return range(sites[0], sites[-1] + 1) if sites[-1] - sites[0] < len(sites) else tuple(sites)
