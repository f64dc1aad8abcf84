"""The error expected at any parameter value, from the errors expected at some probes.

Between and beyond the probes, an error is taken to follow the *spread* Σⱼ |wⱼ(s)| ‖s − sⱼ‖ of the
weights. For a polynomial through all nodes that is a multiple of the node polynomial, as the true
error is. For any interpolant it vanishes at the nodes, and grows where the weights extrapolate.
Where the nodes do not fill their box, a kernel's own *uncertainty* takes the place of the spread.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from grass_mv.arrays import EPSILON, TINY, Array, sized_batches
from grass_mv.inputs.domain import Domain
from grass_mv.polynomials.radial import Radial
from grass_mv.polynomials.scaled import Scaled

FARTHEST_APART = float(np.sqrt(2))
"""No two subspaces have a larger error than this."""
AT_A_NODE = 4 * EPSILON
"""Even at a node, rounding leaves this error, relative to the size of a point."""
EDGE_OF_GAP = 0.1
"""The error in a gap rises to its full size within this share of the gap's width."""


def ceiling_of(subspaces: bool) -> float:
    """Return the largest error that is possible. On another manifold, none is known."""
    return FARTHEST_APART if subspaces else np.inf


def spread_of(weights: Array, queries: Array, nodes: Array) -> Array:
    """Return the spread of `weights` (q, m·c) at queries (q, d), for nodes (m, d) in a unit box."""
    on_values = np.abs(weights[:, :: weights.shape[1] // len(nodes)])
    return (on_values * cdist(queries, nodes)).sum(axis=1)


@np.errstate(all="ignore")
def spread(weights: Scaled, domain: Domain, queries: Array) -> Array:
    """Return the spread at queries (q, d), which are in the units of the sites."""
    result, nodes = np.empty(len(queries)), domain.to_unit_box(weights.nodes)
    for part in sized_batches(len(queries), weights.query_bytes):
        mine = queries[part]
        result[part] = spread_of(weights.values(mine), domain.to_unit_box(mine), nodes)
    return np.nan_to_num(result, nan=np.inf, posinf=np.inf)


def uncertainty(weights: Scaled, domain: Domain, queries: Array) -> Array:
    """Return a kernel's power function at queries (q, d). Unlike the spread, it shows a void."""
    kernel = cast(Radial, weights.fit)
    parts = sized_batches(len(queries), weights.query_bytes)
    return np.concatenate([np.zeros(0), *(kernel.power(weights.scale(queries[x])) for x in parts)])


@np.errstate(all="ignore")
def carry(errors: Array, spreads: Array, new_spreads: Array, fading: float) -> Array:
    """Return what `errors` at places with these `spreads` become at places with the new ones.

    They grow with the spread, but fall only like its power `fading`, because their noise stays.
    """
    ratios = new_spreads / np.maximum(spreads, TINY)
    return errors * np.maximum(ratios, ratios**fading)


@np.errstate(over="ignore")
def growth_at_pole(nearness: Array) -> Array:
    """Return the factor on the error of a ratio. Towards a pole, both it and its share grow."""
    return np.maximum(nearness, nearness**2)


def nearest(known: Array, queries: Array, count: int) -> Array:
    """Return the indices (q, count or fewer) of the `known` points nearest each query."""
    return KDTree(known).query(queries, range(1, min(count, len(known)) + 1))[1]


@dataclass(frozen=True)
class Interactions:
    """The error of a sweep that varies some parameters only one at a time: Σ strengthₐᵦ |δₐ δᵦ|."""

    centre: Array
    """The sweeps cross at this place in the unit box."""
    strengths: Array
    """The strengths have shape (d, d), and are zero for a pair that was varied together."""

    def __call__(self, unit_sites: Array) -> Array:
        offsets = np.abs(unit_sites - self.centre)
        return ((offsets @ self.strengths) * offsets).sum(axis=1)


class Gap(NamedTuple):
    """A range of one axis that no sample lies in, and in which the points may do anything."""

    axis: int
    low: float
    high: float
    size: float
    """The error in the range may be this large."""

    def __call__(self, sites: Array) -> Array:
        shares = (sites[:, self.axis] - self.low) / (self.high - self.low)
        return self.size * np.clip(np.minimum(shares, 1 - shares) / EDGE_OF_GAP, 0, 1)


@dataclass(frozen=True)
class Estimate:
    """The errors expected at some probes, and those that the layout of the nodes hides."""

    probes: Array
    """The probes (count, d) are in the units of the sites. On a line, they halve the intervals."""
    errors: Array
    """The errors are all nan if the samples are too few to tell."""
    floor: float = AT_A_NODE
    interactions: Interactions | None = None
    gaps: tuple[Gap, ...] = ()
    near_nodes: float | None = None
    """If the nodes do not fill their box, this is the usual error near them. Otherwise None."""
    peaks: Array | None = None
    """For a ratio, this is the largest `RatioPatch.nearness_to_pole` around each probe."""

    @property
    def relative(self) -> Array:
        """The errors at the probes as they grow towards a pole, beside the points that grow too."""
        return self.errors if self.peaks is None else self.errors * np.maximum(self.peaks, 1)

    def in_units(self, size: float, sizes_at_probes: Array) -> "Estimate":
        """Return the estimate for points of some size, if this one is relative."""
        sweeps = self.interactions
        return replace(
            self,
            errors=self.errors * sizes_at_probes,
            floor=self.floor * size,
            interactions=sweeps and replace(sweeps, strengths=sweeps.strengths * size),
            gaps=tuple(gap._replace(size=gap.size * size) for gap in self.gaps),
            near_nodes=self.near_nodes and self.near_nodes * size,
        )

    def at_probes(self, domain: Domain) -> Array:
        """Return the errors, with what the layout of the nodes hides."""
        errors = self.errors if self.peaks is None else self.errors * growth_at_pole(self.peaks)
        if self.interactions is None and not self.gaps:
            return errors
        return np.fmax(errors, self.hidden(domain, self.probes))

    def largest(self, domain: Domain) -> float:
        """Return the largest error that is expected anywhere in the box."""
        sizes = (gap.size for gap in self.gaps)
        return float(np.max([self.at_probes(domain).max(), self.floor, *sizes]))

    def hidden(self, domain: Domain, sites: Array) -> Array:
        """Return the error at some places (q, d) that leaves no trace in the samples."""
        errors = [np.zeros(len(sites)), *(gap(sites) for gap in self.gaps)]
        if self.interactions is not None:
            errors.append(self.interactions(domain.to_unit_box(sites)))
        return np.max(errors, axis=0)
