"""Arrays as subspaces: their graphs.

An n×k matrix X is the span of [X − C; αI]. Any basis [Y_top; Y_bottom] of that span gives it back:

    X = C + α Y_top Y_bottom⁻¹.

A resonance is a pole of X, but no pole of its graph. So interpolating the graphs gives a rational
function with a matrix as its denominator, on any nodes and in any number of parameters. The
*weight* α and the *centre* C do not appear in it. They only steer the choice of the denominator.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.caching import cached_property
from grass_mv.curves.evaluator import Frame, Patch
from grass_mv.geometry.jets import inverse_or_nan, product, squared_norm
from grass_mv.inputs.samples import small_stack
from grass_mv.samples.arrays import FAR_OFF_CENTRE, Arrays, ArraySamples, InArrays
from grass_mv.samples.bases import read_bases
from grass_mv.samples.spans import PROJECTIVE_CHARTS, SpanSamples


class Graph(NamedTuple):
    """The pair of maps for one centre (n, k) and one weight."""

    centre: Array
    weight: float

    def bases(self, jets: Array) -> Array:
        """Return the jets (m, c, n + k, k) of the graphs of the jets (m, c, n, k)."""
        m, c, _, k = jets.shape
        bases = np.concatenate([jets, np.zeros((m, c, k, k))], axis=2)
        bases[:, 0, :-k] -= self.centre
        bases[:, 0, -k:] = self.weight * np.eye(k)
        return bases

    def denominators(self, bases: Array) -> Array:
        """Return the matrices T (..., k, k) for which some bases are [X − C; αI] T."""
        return bases[..., -bases.shape[-1] :, :] / self.weight

    def arrays(self, bases: Array) -> Array:
        """Return X (..., n, k) for bases of any graphs, and NaN at a pole."""
        inverses = inverse_or_nan(self.denominators(bases))
        return self.centre + bases[..., : -bases.shape[-1], :] @ inverses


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
