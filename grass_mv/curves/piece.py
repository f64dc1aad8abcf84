"""What was chosen for a curve: its pieces, and the charts that they are fitted in."""

from dataclasses import dataclass, field
from typing import NamedTuple

from grass_mv.arrays import Array
from grass_mv.coordinates.protocol import Chart, SpanChart
from grass_mv.polynomials.recipes import Recipe

Stencil = range | tuple[int, ...]
"""Sites, in ascending order."""


@dataclass(frozen=True)
class Frame:
    """A chart, placed at a reference sample. Neighbouring pieces share one where they can."""

    chart: Chart | SpanChart = field(compare=False)
    reference: int
    name: str
    """Tells apart the charts of one fit, and the kinds of smoothest basis among them."""
    anchors: int = 0
    """If the chart is anchored to rows, how many samples around the reference they must suit."""
    factors: Array | None = field(default=None, compare=False)
    """The jets Pⱼ of all sites, for the smoothest basis, where they follow from no reference."""

    def at(self, reference: int) -> "Frame":
        """Return the same chart at another reference."""
        return Frame(self.chart, reference, self.name, self.anchors, self.factors)


class Piece(NamedTuple):
    """One formula: a region, the samples that it is fitted to, their chart, and their weights."""

    first: int
    last: int
    """With one parameter, the sites at the ends of its region. With several, it has the box."""
    samples: Stencil
    frame: Frame
    recipe: Recipe

    @property
    def window(self) -> range:
        """The sites from its first sample to its last, of which it may skip some."""
        return range(self.samples[0], self.samples[-1] + 1)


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
