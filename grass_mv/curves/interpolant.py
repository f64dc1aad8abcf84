"""A curve with what is known of its quality, and the error that follows at any parameter value."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import Array, sized_batches
from grass_mv.curves.curve import Curve, groups
from grass_mv.curves.estimate import (
    FARTHEST_APART,
    Estimate,
    carry,
    growth_at_pole,
    nearest,
    spread,
    uncertainty,
)
from grass_mv.curves.model_curve import ModelCurve
from grass_mv.curves.ratio_patch import RatioPatch
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import Space

TOWARDS_NODES = 0.25
"""Near a node, an error fades like the spread to this power. Noise does not fade at all."""
NEAR_PROBES = 3
"""With several parameters, a query takes the mean of what this many probes suggest."""
ON_A_NODE = 0.1
"""A probe is on a node if it is nearer than this share of the probes' usual distance to one."""

AnyCurve = Curve | ModelCurve


@dataclass(frozen=True)
class Quality:
    """The facts that a curve keeps for its reports."""

    estimate: Estimate
    ceiling: float
    """The largest error that is possible."""
    worst: Array
    """The corners (2, d) of the region with the largest estimate."""
    jumps: Array
    """The pairs of neighbouring sites (count, 2) between which the samples are discontinuous."""
    condition: Array
    """The geometric condition ‖U₁⁻¹‖_F of each sorted node is the worst over its charts."""
    max_angle: float
    neighbour_angles: Array
    """With one parameter, the principal angles between consecutive sites, shape (sites − 1, p)."""
    noise: float = np.nan
    """The estimated noise of a sample; nan unless `smooth=True`."""
    point_size: float = 1.0
    """The error that is as large as a point itself."""
    figures: tuple[float, float] | None = None
    """Files of format version 1 bring their basis condition and their Lebesgue constant."""

    def errors(self, curve: AnyCurve) -> Array:
        """Return the errors at the probes."""
        return np.minimum(self.estimate.at_probes(curve.domain), self.ceiling)


class Interpolant(NamedTuple):
    """A curve, the space that its points are in, and what was found out on the way."""

    curve: AnyCurve
    space: Space
    quality: Quality

    @property
    def sums(self) -> Curve:
        """The curve, where it is known to be of weighted sums, as all curves of subspaces are."""
        return cast(Curve, self.curve)

    @property
    def largest_error(self) -> float:
        """The estimate for the whole curve."""
        return float(
            np.minimum(self.quality.estimate.largest(self.curve.domain), self.quality.ceiling)
        )


def region_around(domain: Domain, estimate: Estimate, probes: Array) -> Array:
    """Return the corners (2, d) of the intervals of some probes, or of a box with their sites."""
    places = estimate.probes[probes]
    if places.shape[1] == 1:
        return domain.hull(domain.edges[np.r_[probes, probes + 1]])
    near = nearest(domain.unit_sites, domain.to_unit_box(places), 2 * places.shape[1])
    points = np.vstack([domain.hull(near.ravel()), domain.in_box(places)])
    return np.array([points.min(axis=0), points.max(axis=0)])


def _sources(domain: Domain, estimate: Estimate, sites: Array) -> Array:
    """Return the probes (q, count) that speak for each place."""
    if sites.shape[1] > 1:
        probes = domain.to_unit_box(estimate.probes)
        # At a node the spread vanishes, so a probe on one cannot say how the error grows from it.
        distances = KDTree(domain.unit_sites).query(probes)[0]
        useful = np.flatnonzero(distances >= ON_A_NODE * np.median(distances))
        return useful[nearest(probes[useful], domain.to_unit_box(sites), NEAR_PROBES)]
    return np.searchsorted(domain.sites[domain.edges[1:-1], 0], sites, side="right")


def _carried(curve: Curve, estimate: Estimate, sites: Array) -> Array:
    """Return the errors at the probes, carried to some places by the spread of the weights."""
    errors, sources = np.empty(len(sites)), _sources(curve.domain, estimate, sites)
    measure, fading = (spread, TOWARDS_NODES) if estimate.near_nodes is None else (uncertainty, 1)
    for index, places in groups(curve.owners(sites)):
        weights, mine = curve.weights(index), sources[places]
        used, inverse = np.unique(mine, return_inverse=True)
        known = measure(weights, curve.domain, estimate.probes[used])[inverse.reshape(mine.shape)]
        new = measure(weights, curve.domain, sites[places])[:, None]
        errors[places] = carry(estimate.errors[mine], known, new, fading).mean(axis=1)
    return errors


def nearness_to_pole(curve: Curve, sites: Array) -> Array:
    """Return `RatioPatch.nearness_to_pole` at some places (q, d), for a curve of arrays."""
    domain, nearness = curve.domain, np.empty(len(sites))
    for index, places in groups(curve.owners(sites)):
        patch, weights = (
            cast(RatioPatch, curve.patches[curve.patch_of[index]]),
            curve.weights(index),
        )
        samples, here = np.asarray(curve.pieces[index].samples), sites[places]
        if sites.shape[1] == 1:
            right = np.searchsorted(domain.sites[samples, 0], here, side="right")
            near = np.clip(right, 1, len(samples) - 1) + np.array([-1, 0])
        else:
            near = nearest(domain.unit_sites[samples], domain.to_unit_box(here), 2 * here.shape[1])
        for part in sized_batches(len(places), weights.query_bytes):
            found = patch.nearness_to_pole(weights.values(here[part]), samples, samples[near[part]])
            nearness[places[part]] = found
    return nearness


def _faded(curve: Curve, sites: Array) -> Array:
    """Return the relative error that shows in weights whose sum has fallen below one.

    A kernel's weights fade away from the nodes, and their spread with them, so that cannot tell.
    """
    totals = np.empty(len(sites))
    for index, places in groups(curve.owners(sites)):
        weights = curve.weights(index)
        totals[places] = weights.values(sites[places])[:, :: weights.jet_size].sum(axis=1)
    return np.nan_to_num(np.clip(1 - totals, 0, 1) ** 2)


def _errors_of_sums(curve: Curve, quality: Quality, sites: Array) -> Array:
    domain, estimate = curve.domain, quality.estimate
    errors, clipped = _carried(curve, estimate, sites), np.clip(sites, *domain.site_box)
    beyond = np.linalg.norm(domain.to_unit_box(sites) - domain.to_unit_box(clipped), axis=1)
    outside = beyond > 0
    errors[~outside] = np.minimum(errors[~outside], estimate.errors.max())
    if estimate.peaks is not None:
        errors *= growth_at_pole(nearness_to_pole(curve, sites))
    faded = _faded(curve, sites[outside]) * quality.point_size * FARTHEST_APART
    errors[outside] = np.maximum(errors[outside], faded)
    # A spline goes on straight, where the truth goes on bending.
    return errors * np.sqrt(1 + beyond * len(domain.sites) ** (1 / sites.shape[1]))


@np.errstate(all="ignore")
def errors_and_sizes(curve: AnyCurve, quality: Quality, queries: Array) -> tuple[Array, Array]:
    """Return `expected_errors`, and the norms of the results if a model knows them, or else nan."""
    domain, estimate, sites = curve.domain, quality.estimate, curve.domain.to_sites(queries)
    if isinstance(curve, ModelCurve):
        errors, sizes = curve.own_errors(queries)
        errors = errors * curve.factors[_sources(domain, estimate, sites)].mean(axis=1)
    else:
        errors, sizes = _errors_of_sums(curve, quality, sites), np.full(len(sites), np.nan)
    errors = np.maximum(errors, np.maximum(estimate.hidden(domain, sites), estimate.floor))
    errors[domain.leaves_constant_axis(queries)] = np.inf
    return np.minimum(errors, quality.ceiling), sizes * quality.point_size


def expected_errors(curve: AnyCurve, quality: Quality, queries: Array) -> Array:
    """Return the error expected at queries (q, d) in the user's units."""
    return errors_and_sizes(curve, quality, queries)[0]
