"""A curve with what is known of its quality, and the error that follows at any parameter value."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.curve import Curve
from grass_mv.curves.estimate import Estimate, ceiling_of
from grass_mv.curves.evaluator import Evaluator, restored, stored
from grass_mv.inputs.samples import Space
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import Contents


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

    def errors(self, curve: Evaluator) -> Array:
        """Return the errors at the probes."""
        return np.minimum(self.estimate.at_probes(curve.domain), self.ceiling)


class Interpolant(NamedTuple):
    """A curve, the space that its points are in, and what was found out on the way."""

    curve: Evaluator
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

    def state(self, extrapolate: bool) -> Contents:
        """Return the stored form."""
        quality = self.quality
        figures = quality.max_angle, quality.noise, quality.point_size, quality.estimate.floor
        members = quality.estimate.state() | {
            "worst": quality.worst,
            "jumps": quality.jumps,
            "geometric_condition": quality.condition,
            "neighbour_angles": quality.neighbour_angles,
            "figures": np.array([*figures, *(quality.figures or ())]),
        }
        return stored(self.curve, self.space, extrapolate, members)

    @classmethod
    def from_state(cls, contents: Contents) -> "Interpolant":
        """Undo `state`."""
        curve, space = restored(contents)
        domain, (m, d) = curve.domain, curve.domain.sites.shape
        max_angle, noise, point_size, floor, *figures = contents.array(
            "figures", "f", None
        ).tolist()
        expect(curve.may_have_poles or "amplification" not in contents.members, "estimates")
        quality = Quality(
            Estimate.from_state(contents, domain, floor),
            ceiling_of(space.form is not None),
            contents.numbers("worst", 2, domain.nodes.shape[1], kinds="f"),
            contents.indices("jumps", m, None, 2),
            contents.array("geometric_condition", "f", len(domain.nodes)),
            max_angle,
            contents.array("neighbour_angles", "f", (m - 1) * (d == 1), None),
            noise,
            point_size,
            (figures[0], figures[1]) if figures else None,
        )
        return cls(curve, space, quality)


@np.errstate(all="ignore")
def errors_and_sizes(curve: Evaluator, quality: Quality, queries: Array) -> tuple[Array, Array]:
    """Return `expected_errors`, and the norms of the results if a model knows them, or else nan."""
    domain, estimate, size = curve.domain, quality.estimate, quality.point_size
    gains = sizes = np.full(len(queries), np.nan)
    if estimate.amplification is not None:
        gains, sizes = curve.amplification(queries)
    errors = estimate.at(domain, domain.to_sites(queries), size, np.isnan(quality.noise), gains)
    errors[domain.leaves_constant_axis(queries)] = np.inf
    return np.minimum(errors, quality.ceiling), sizes * size


def expected_errors(curve: Evaluator, quality: Quality, queries: Array) -> Array:
    """Return the error expected at queries (q, d) in the user's units."""
    return errors_and_sizes(curve, quality, queries)[0]
