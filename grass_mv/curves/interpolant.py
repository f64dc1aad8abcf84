"""A curve with what is known of its quality, and the error that follows at any parameter value."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.curves.curve import Curve, groups
from grass_mv.curves.estimate import Estimate, nearest
from grass_mv.curves.evaluator import ModelCurve
from grass_mv.curves.ratio_patch import RatioPatch
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import Space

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


def _nearness_to_pole(curve: Curve, sites: Array) -> Array:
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


def may_have_poles(curve: AnyCurve) -> bool:
    """Tell whether a curve is a quotient, other than plain entries over their summed weights."""
    if isinstance(curve, ModelCurve):
        return True
    patch = curve.patches[0]
    return isinstance(patch, RatioPatch) and patch.frame.label not in ("local", "normal")


@np.errstate(all="ignore")
def amplification(curve: AnyCurve, queries: Array) -> tuple[Array, Array]:
    """Return `ModelCurve.amplification`, for any curve that may have poles."""
    if isinstance(curve, ModelCurve):
        return curve.amplification(queries)
    # Towards a pole, both the result and its relative error grow.
    nearness = _nearness_to_pole(curve, curve.domain.to_sites(queries))
    return np.maximum(nearness, 1) ** 2, np.full(len(queries), np.nan)


@np.errstate(all="ignore")
def errors_and_sizes(curve: AnyCurve, quality: Quality, queries: Array) -> tuple[Array, Array]:
    """Return `expected_errors`, and the norms of the results if a model knows them, or else nan."""
    domain, estimate, size = curve.domain, quality.estimate, quality.point_size
    gains = sizes = np.full(len(queries), np.nan)
    if estimate.amplification is not None:
        gains, sizes = amplification(curve, queries)
    errors = estimate.at(domain, domain.to_sites(queries), size, np.isnan(quality.noise), gains)
    errors[domain.leaves_constant_axis(queries)] = np.inf
    return np.minimum(errors, quality.ceiling), sizes * size


def expected_errors(curve: AnyCurve, quality: Quality, queries: Array) -> Array:
    """Return the error expected at queries (q, d) in the user's units."""
    return errors_and_sizes(curve, quality, queries)[0]
