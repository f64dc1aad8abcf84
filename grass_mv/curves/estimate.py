"""The error expected at any parameter value, from the errors that are stored at some probes.

A place takes the largest error of the probes around it. That falls towards a node which the curve
passes through, and grows where the place is further from all nodes than those probes are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import EPSILON, TINY, Array, Tall
from grass_mv.inputs.domain import Domain
from grass_mv.neighbours import nearest
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import Contents

FARTHEST_APART = float(np.sqrt(2))
"""No two subspaces have a larger error than this."""
AT_A_NODE = 4 * EPSILON
"""Even at a node, rounding leaves this error, relative to the size of a point."""
EDGE_OF_GAP = 0.1
"""The error in a gap rises to its full size within this share of the gap's width."""
NEAR_PROBES = 4
"""In a box, this many probes speak for a place. On a line, that of its interval does."""
TOWARDS_NODES = 0.25
"""Near a node, an error falls only like the distance to this power, as the node may be noisy."""
LOWEST_ORDER = 3
"""Away from the nodes, an error grows like a power of the distance: this one, or its digits."""


def ceiling_of(subspaces: bool) -> float:
    """Return the largest error that is possible. On another manifold, none is known."""
    return FARTHEST_APART if subspaces else np.inf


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


def _near_probes(
    domain: Domain, probes: Array, errors: Array, sites: Array
) -> tuple[Array, Array, Array]:
    """Return the probes (q, k) around some places, and how far both are from the nearest node."""
    if sites.shape[1] == 1:
        edges = domain.sites[domain.edges, 0]
        before, after = (np.searchsorted(edges[1:-1], sites, side) for side in ("left", "right"))
        near = np.where(errors[before] < errors[after], before, after)  # They differ at a node.
        lows, highs = edges[near], edges[near + 1]
        return near, (highs - lows) / 2, np.minimum(abs(sites - lows), abs(sites - highs))
    nodes, (probes, places) = KDTree(domain.unit_sites), map(domain.to_unit_box, (probes, sites))
    near = nearest(probes, places, NEAR_PROBES)
    return near, nodes.query(probes)[0][near], nodes.query(places)[0][:, None]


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
    amplification: Array | None = None
    """For a curve that can have poles, each error holds where the curve amplifies it this much."""

    def in_units(self, size: float) -> "Estimate":
        """Return the estimate for points of some size, if this one is relative."""
        sweeps = self.interactions
        return replace(
            self,
            errors=self.errors * size,
            floor=self.floor * size,
            interactions=sweeps and replace(sweeps, strengths=sweeps.strengths * size),
            gaps=tuple(gap._replace(size=gap.size * size) for gap in self.gaps),
        )

    def at_probes(self, domain: Domain) -> Array:
        """Return the errors, with what the layout of the nodes hides."""
        if self.interactions is None and not self.gaps:
            return self.errors
        return np.maximum(self.errors, self.hidden(domain, self.probes))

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

    def at(self, domain: Domain, sites: Array, size: float, fades: bool, gains: Array) -> Array:
        """Return the errors at places (q, d), for points of some `size`.

        `gains` is the curve's amplification there, and `fades` whether it meets its samples.
        """
        near, theirs, own = _near_probes(domain, self.probes, self.errors, sites)
        errors = self.errors[near]
        digits = np.fmax(-np.log10(errors.max(axis=1) / size + EPSILON), LOWEST_ORDER)
        if self.amplification is not None:
            errors = errors * np.nan_to_num(gains[:, None] / self.amplification[near], nan=1)
        if fades:
            errors = errors * np.minimum(own / (theirs + TINY), 1) ** TOWARDS_NODES

        farthest = theirs.max(axis=1)
        spacing = farthest if sites.shape[1] == 1 else np.median(theirs)
        growth = (
            np.maximum((own[:, 0] + 2 * spacing) / (farthest + 2 * spacing + TINY), 1) ** digits
        )
        return np.maximum(
            errors.max(axis=1) * growth, np.maximum(self.hidden(domain, sites), self.floor)
        )

    def state(self) -> dict[str, Tall]:
        """Return its arrays. The floor is stored among the curve's figures."""
        sweeps = self.interactions
        return {
            "probes": self.probes,
            "estimates": self.errors,
            "interactions": sweeps and np.vstack([sweeps.centre, sweeps.strengths]),
            "gaps": np.array(self.gaps) if self.gaps else None,
            "amplification": self.amplification,
        }

    @classmethod
    def from_state(cls, contents: Contents, domain: Domain, floor: float) -> "Estimate":
        """Undo `state`."""
        d, members = len(domain.varying), contents.members
        probes = contents.numbers("probes", len(domain.edges) - 1 if d == 1 else None, d, kinds="f")
        sweeps = contents.optional("interactions", d + 1, d, kinds="f")
        gaps = contents.array("gaps", "f", None, 4).tolist() if "gaps" in members else []
        expect(all(axis in range(d) and low < high for axis, low, high, _ in gaps), "gaps")
        return cls(
            probes,
            contents.array("estimates", "f", len(probes)),
            floor,
            None if sweeps is None else Interactions(sweeps[0], strengths=sweeps[1:]),
            tuple(Gap(int(axis), *rest) for axis, *rest in gaps),
            contents.array("amplification", "f", len(probes))
            if "amplification" in members
            else None,
        )
