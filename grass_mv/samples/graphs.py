"""Arrays as the subspaces that `embeddings.graph` makes of their sketches.

The charts are those of any subspaces. The small points are the arrays again, so errors are measured
as for any other method on arrays.
"""

from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import Array
from grass_mv.caching import cached_property
from grass_mv.curves.patch import Frame, Patch
from grass_mv.embeddings.graph import Graph
from grass_mv.geometry.jets import product, squared_norm
from grass_mv.inputs.samples import small_stack
from grass_mv.samples.arrays import FAR_OFF_CENTRE, Arrays, ArraySamples, InArrays
from grass_mv.samples.bases import read_bases
from grass_mv.samples.spans import PROJECTIVE_CHARTS, SpanSamples


@dataclass(frozen=True, eq=False, kw_only=True)
class GraphSamples(InArrays, SpanSamples):
    """The graphs of some arrays."""

    graph: Graph

    @property
    def has_angles(self) -> bool:
        return True

    @cached_property
    def points(self) -> Array:
        return self.arrays.points[self.members]

    def points_of(self, sums: Array) -> Array:
        return self.graph.arrays(sums).reshape(len(sums), -1, 1)

    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        return super().conditions(frame, references, sites)[0], self.steps(references, sites)

    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        denominators = [
            product(self.graph.denominators(self.sketches[run.start : run.stop]), factors)
            for run, factors in zip(windows.values(), self.factors_in(windows), strict=True)
        ]
        return self.arrays.patches(self.rates, windows, denominators)


def graphs_of(samples: ArraySamples, arrays: Arrays, share: float) -> GraphSamples:
    """Return the graphs of some samples' `arrays`, whose weight is a share of their size."""
    points = arrays.jets[:, 0]
    largest_change = np.sqrt(squared_norm(points - arrays.centre).max())
    is_centred = (
        arrays.needs_centre or np.linalg.norm(arrays.centre) > FAR_OFF_CENTRE * largest_change
    )
    centre = arrays.centre * is_centred
    size = max(float(np.median(np.sqrt(squared_norm(points - centre)))), 1)
    graph = Graph(centre, share * size / np.sqrt(arrays.columns))

    # The bases are sketches already, and another one would mix their bottom rows in.
    jets, domain = graph.bases(arrays.jets), samples.domain
    return GraphSamples(
        domain=domain,
        members=samples.members,
        hermite=samples.hermite,
        bases=read_bases(domain, small_stack(jets, domain.name), height=jets.shape[2]),
        default_charts=PROJECTIVE_CHARTS,
        arrays=arrays,
        graph=graph,
    )
