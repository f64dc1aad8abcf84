"""Survey arrays as the subspaces that `embeddings.graph` makes of their sketches.

All is as for any subspaces, except that errors are measured in the arrays. A change of the
coordinates Y = [X − C; αI] T changes the array by

    ΔX = (ΔY_top − (X − C) ΔT) T⁻¹.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.protocol import StageOne
from grass_mv.curves.curve import Patch
from grass_mv.curves.piece import Frame
from grass_mv.embeddings.graph import Graph
from grass_mv.geometry.jets import inverse_or_nan, product, squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import small_stack
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.samples import Measure
from grass_mv.samples.spans import RATIO_CHARTS, SpanSurvey
from grass_mv.tall import row_blocks

DWARFS = 2.0
"""A graph is centred if the central sample is this many times as large as any change from it."""


def graph_of(samples: ArraySamples, share: float) -> Graph:
    """Return the graph whose weight is a share of the size of the samples."""
    points = samples.jets[:, 0]
    largest_change = np.sqrt(squared_norm(points - samples.centre).max())
    is_centred = samples.needs_centre or np.linalg.norm(samples.centre) > DWARFS * largest_change
    centre = samples.centre * is_centred
    size = max(float(np.median(np.sqrt(squared_norm(points - centre)))), 1)
    return Graph(centre, share * size / np.sqrt(points.shape[-1]))


class GraphSurvey(SpanSurvey):
    """The graphs of some arrays."""

    default_charts = RATIO_CHARTS

    def __init__(self, domain: Domain, samples: ArraySamples, share: float) -> None:
        self.samples, self.graph = samples, graph_of(samples, share)
        self.point_size, self.real_entries = samples.point_size, samples.real_entries
        super().__init__(domain, small_stack(self.graph.bases(samples.jets), domain.name))

    @property
    def gives_subspaces(self) -> bool:
        return False

    def _summarize(self, with_gram: bool) -> None:
        # The bases are sketches already, and another one would mix their bottom rows in.
        self._sketch = self.stack[0, :, :, None].copy()
        self._gram = (
            row_blocks.cross_grams(self.stack, self.members, self.members) if with_gram else None
        )
        self.entry_bytes = self._sketch[0].nbytes

    def _measure(self, bases: Array, stage_one: StageOne, is_tangent: bool) -> Measure:
        rows, k = self._sketch.shape[-2:]
        members = self.members[bases]
        own = self.graph.denominators(self._sketch[bases, 0, 0])
        inverses = stage_one.pivots @ inverse_or_nan(own)
        gains = squared_norm(inverses).astype(np.float32)

        def measure(changes: Array, near: Array) -> Array:
            entry = near[np.arange(len(near)), gains[near].argmax(axis=1)]
            changes = changes.reshape(*changes.shape[:2], rows, k)
            arrays = self.samples.jets[members[entry], :1] - self.graph.centre
            residuals = changes[..., :-k, :] - arrays @ self.graph.denominators(changes)
            return self.samples.lengths(residuals @ inverses[entry, None], members[entry])

        return measure

    @np.errstate(all="ignore")
    def span_gaps(self, first: Array, second: Array, near: Array) -> Array:
        shape = (len(first), 1, *self._sketch.shape[-2:])
        one, other = (self.graph.arrays(sums.reshape(shape)) for sums in (first, second))
        members = self.members[near]
        # Where both have a peak between the samples, their difference is relative to that peak.
        peaks = np.minimum(*map(self.samples.magnitudes, (one, other)))[:, 0]
        peaks = np.maximum(peaks / self.samples.sample_magnitudes[members], 1)
        gaps = self.samples.lengths(one - other, members)[:, 0] / peaks
        return np.nan_to_num(gaps, nan=np.inf, posinf=np.inf)

    def distances(self, left: Array, right: Array) -> Array:
        return self.samples.distances(self.members[left], self.members[right])

    def sizes(self, places: Array) -> Array:
        return self.samples.sizes(self.domain, self.members, places)

    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        return super().conditions(frame, references, sites)[0], self.distances(references, sites)

    def denominators(self, windows: dict[Frame, range]) -> list[Array]:
        """Return the jets Tⱼ (sites, c, k, k) of each window."""
        found = []
        for frame, window in windows.items():
            sites = np.asarray(window)
            factors = self._stage_one(frame, np.full(len(sites), frame.reference), sites).factors
            found.append(product(self.graph.denominators(self._sketch[sites, :, 0]), factors))
        return found

    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        return self.samples.patches(self.domain, windows, self.denominators(windows))
