"""How large an error `from_function` allows at each place."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.curves.estimate import nearest
from grass_mv.curves.interpolant import Interpolant
from grass_mv.distance import distance_in
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.containers import read_positive
from grass_mv.sampling.sampler import Sampler

SAFETY = 2.0
"""Sampling goes on until the estimate is this many times below the tolerance."""
DEFAULT = 1e-8
"""If neither tolerance is given, both the absolute and the relative error must reach this."""
VANISHING = 1e-3
"""A result that vanishes counts as this share of the median sample."""
LEAST_ASKED = 1e3 * EPSILON
"""The default asks for no error below this share of the samples. No fit would show it."""
SOLVERS_ROUNDING = 100
"""A solver's own rounding may be this many times that. The default then gives no warning."""


class Sizes(NamedTuple):
    """What a relative error is relative to."""

    of_nodes: Array
    """One for each node."""
    least: float
    rounding: float
    """An error below this is the rounding of the samples."""


def _diameter(sampler: Sampler, fit: Interpolant) -> float:
    """Return the largest distance from the sample that is farthest from the first."""
    nodes = fit.curve.domain.nodes
    points, farthest = [sampler.point_at(node) for node in nodes], 0
    for _ in range(2):
        distances = [distance_in(fit.space, points[farthest], x, nodes[0]) for x in points]
        farthest = int(np.argmax(distances))
    return distances[farthest]


def sizes_of(sampler: Sampler, fit: Interpolant) -> Sizes:
    """Return 1 for subspaces, the norms of arrays, and the samples' diameter on a manifold."""
    nodes, host = fit.curve.domain.nodes, fit.space.host
    if host is None:
        return Sizes(np.ones(len(nodes)), 1.0, 0.0)
    if isinstance(host, Euclidean):
        norms = np.array([sampler.norm_at(node) for node in nodes])
        usual = float(np.median(norms)) or float(norms.max()) or 1.0
        return Sizes(norms, VANISHING * usual, LEAST_ASKED * max(usual, norms.mean()))
    diameter = _diameter(sampler, fit)
    # Many metrics do not depend on the units, so a large point need not have a large rounding.
    rounding = LEAST_ASKED * (max(diameter, min(sampler.norm_at(nodes[0]), 1)) or 1.0)
    return Sizes(np.full(len(nodes), diameter), rounding, rounding)


class Tolerance(NamedTuple):
    """The user's `tol` and `rtol`."""

    absolute: float | None
    relative: float | None

    @classmethod
    def read(cls, tol: float | None, rtol: float | None) -> "Tolerance":
        return cls(
            None if tol is None else read_positive(tol, "tol"),
            None if rtol is None else read_positive(rtol, "rtol"),
        )

    @property
    def is_default(self) -> bool:
        return self.absolute is None and self.relative is None

    @property
    def name(self) -> str:
        """The argument that a message tells the user to change."""
        return "tol" if self.relative is None else "rtol"

    def in_words(self) -> str:
        if self.is_default:
            return f"tol={DEFAULT:g} or rtol={DEFAULT:g}, the defaults"
        given = zip(("tol", "rtol"), self, strict=True)
        return " and ".join(f"{name}={value:g}" for name, value in given if value)

    def allowed(self, results: Array, sizes: Sizes) -> Array:
        """Return the largest errors that are allowed in results of some sizes."""
        results = np.fmax(results, sizes.least)
        if self.is_default:
            return np.maximum(DEFAULT * np.minimum(results, 1), sizes.rounding)
        return np.maximum(self.absolute or 0, (self.relative or 0) * results)


class Goal(NamedTuple):
    """A tolerance, as it applies to one curve."""

    fit: Interpolant
    tolerance: Tolerance
    sizes: Sizes

    def allowed(self, sites: Array) -> Array:
        """Return the errors allowed at some places (q, d), by the samples around them."""
        domain = self.fit.curve.domain
        near = nearest(domain.unit_sites, domain.to_unit_box(sites), 2 * sites.shape[1])
        results = self.sizes.of_nodes[domain.sources[near]].mean(axis=1)
        return self.tolerance.allowed(results, self.sizes)

    @property
    def at_probes(self) -> Array:
        return self.allowed(self.fit.quality.estimate.probes)

    @property
    def excess(self) -> float:
        """The largest estimate over what is allowed there. It is nan if there is no estimate."""
        allowed, errors = self.at_probes, self.fit.quality.errors(self.fit.curve)
        return float(np.max([*(errors / allowed), self.fit.largest_error / allowed.max()]))

    @property
    def is_met(self) -> bool:
        """Whether a curve at which sampling has given up is good enough to need no warning."""
        is_rounding = self.fit.largest_error <= SOLVERS_ROUNDING * self.sizes.rounding
        return self.excess <= 1 or (self.tolerance.is_default and is_rounding)
