"""What the methods and their selection may ask of the samples.

`spans` holds subspaces, `arrays` and `graphs` hold arrays, and `explicit` holds any points in a
`Chart`. Each gives its points in a *small* form, which is enough to measure distances.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from grass_mv.arrays import EPSILON, Array, sized_batches
from grass_mv.caching import cached_property
from grass_mv.coordinates.protocol import Chart, SpanChart, label
from grass_mv.curves.estimate import ceiling_of
from grass_mv.curves.evaluator import Frame, Patch
from grass_mv.errors import ChartError
from grass_mv.inputs.domain import Domain

FEWEST_FOR_POLES = 5
"""With fewer data than this, nothing could tell a true pole from a spurious one."""

SomeSamples = TypeVar("SomeSamples", bound="Samples")


def sums_in_windows(weights: Array, windows: Array, terms: Array) -> Array:
    """Return `weights[i] @ terms[windows[i]]` for real weights (q, k) and terms (w, k, ...)."""
    # Real weights act on real and imaginary parts alike, at half the cost of a complex product.
    flat = np.ascontiguousarray(terms).reshape(*terms.shape[:2], -1).view(float)
    if len(terms) == 1:
        sums = weights @ flat[0]
    else:  # The rows of each window are padded to one count, so that one product serves all.
        used, slots, counts = np.unique(windows, return_inverse=True, return_counts=True)
        rows = np.empty(len(windows), int)
        starts = np.repeat(np.cumsum(counts) - counts, counts)
        rows[np.argsort(slots, kind="stable")] = np.arange(len(windows)) - starts
        padded = np.zeros((len(used), counts.max(), weights.shape[1]))
        padded[slots, rows] = weights
        sums = (padded @ (flat if len(used) == len(flat) else flat[used]))[slots, rows]
    return sums.view(terms.dtype).reshape(len(weights), *terms.shape[2:])


@dataclass(frozen=True)
class View:
    """The small coordinates of some *windows*: runs of sites, each seen from its own reference."""

    coordinates: Array
    """Their jets have shape (windows, sites·c, ...), and are zero outside the chart."""
    inside: Array
    """Whether the chart holds each of (windows, sites)."""
    to_points: Callable[[Array, Array, Array], Array]
    """Maps sums of coordinates, with their weights and their windows, to small points."""

    def points(self, weights: Array, windows: Array | None = None) -> Array:
        """Return the small points for weights (q, sites·c). Outside the chart they are NaN."""
        windows = np.zeros(len(weights), int) if windows is None else windows
        sums = sums_in_windows(weights, windows, self.coordinates)
        points = self.to_points(sums, weights, windows)
        if not self.inside.all():
            is_used = weights.reshape(*self.inside[windows].shape, -1).any(axis=2)
            points[(is_used & ~self.inside[windows]).any(axis=1)] = np.nan
        return points


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples(ABC):
    """Some sites with their points. All distances are shares of `point_size`."""

    domain: Domain
    members: Array
    """The place of each site among all samples, whose data every subset shares."""
    hermite: bool

    chart_cost: ClassVar[float] = 0.0
    """One call of the chart's maps takes this many operations, beyond the linear algebra."""

    @property
    def jet_size(self) -> int:
        """The matrices c of each sample: its point, and a velocity for each parameter."""
        return 1 + len(self.domain.varying) * self.hermite

    @property
    def data(self) -> int:
        """The count of all points and velocities."""
        return len(self.members) * self.jet_size

    @property
    def could_show_poles(self) -> bool:
        """Whether the data are enough to tell a true pole from a spurious one."""
        return len(self.members) > 2 and self.data >= FEWEST_FOR_POLES

    @cached_property
    def rates(self) -> Array:
        """The factors (sites, c) that take jets to the domain's scales, by the chain rule."""
        rates = self.domain.rates(self.domain.positions)
        return np.column_stack([np.ones(len(rates)), rates])[:, : self.jet_size]

    @property
    def point_size(self) -> float:
        """An error of this size, in the user's units, is as large as a point itself."""
        return 1.0

    @property
    def rounding(self) -> float:
        """The rounding of the samples' entries moves a point by this much."""
        return EPSILON

    @property
    def floor(self) -> float:
        """No error is below this level, to which a metric may magnify the rounding of entries."""
        return 0.0

    @property
    def are_subspaces(self) -> bool:
        """Whether the user's points are subspaces."""
        return False

    @property
    def has_angles(self) -> bool:
        """Whether the charts are those of a Grassmannian, as they are for graphs too."""
        return self.are_subspaces

    @property
    def ceiling(self) -> float:
        """The largest error that is possible."""
        return ceiling_of(self.are_subspaces)

    @property
    @abstractmethod
    def points(self) -> Array:
        """The small point of each site."""

    @property
    @abstractmethod
    def entries(self) -> int:
        """The entries of one of the user's points."""

    @property
    def point_cost(self) -> float:
        """The operations that it takes to finish one small point, and to measure it."""
        point = np.atleast_2d(self.points[0])
        return self.chart_cost + 10 * point.size * point.shape[-1]

    @abstractmethod
    def distance(self, first: Array, second: Array) -> Array:
        """Return the distances (q,) between small points."""

    def magnitudes(self, points: Array) -> Array:
        """Return what errors at small points are relative to: 1, or more at a peak of arrays."""
        return np.ones(len(points))

    def steps(self, left: Array, right: Array) -> Array:
        """Return the distances between pairs of sites."""
        parts = sized_batches(len(left), self.points[0].nbytes)
        found = (self.distance(self.points[left[x]], self.points[right[x]]) for x in parts)
        return np.concatenate([np.zeros(0), *found])

    def angles(self, left: Array, right: Array) -> Array:
        """Return the principal angles (pairs, p), largest first, or else (pairs, 1) distances."""
        return self.steps(left, right)[:, None]

    @abstractmethod
    def features(self, sites: Array) -> Array:
        """Return real numbers (sites, features) that are smooth functions of the points alone."""

    @abstractmethod
    def charts(self, named: str | Chart | None) -> list[Chart | SpanChart]:
        """Return the charts to choose from. The last is the one for joining two samples."""

    @abstractmethod
    def view(self, frame: Frame, references: Array, windows: Array) -> View:
        """Look at each row of sites in `windows`, in a chart around its entry of `references`."""

    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        """Return ‖U₁⁻¹‖_F of each site, and its largest angle to its reference."""
        return np.full(len(sites), np.nan), self.steps(references, sites)

    def overlaps(self, left: Array, right: Array) -> Array:
        """Return the jets Uᵢᴴ(Uⱼ, U̇ⱼ) for pairs of subspaces, shape (pairs, c or 1, p, p)."""
        raise NotImplementedError

    def turns(self, frame: Frame, references: Array, sites: Array) -> Array:
        """Return the unitary Ω for which a subspace's basis U comes back from the chart as UΩ."""
        raise NotImplementedError

    @abstractmethod
    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        """Return what a curve keeps of all samples. Call this last: it may overwrite them."""

    def subset(self: SomeSamples, sites: Array, domain: Domain) -> SomeSamples:
        """Return some sites with their own domain. They serve to choose, but make no patches."""
        return replace(self, domain=domain, members=self.members[sites])

    def on_scales(self: SomeSamples, domain: Domain) -> SomeSamples:
        """Return the same samples on the scales of a domain."""
        if domain.scales == self.domain.scales:
            return self
        return replace(self, domain=replace(self.domain, scales=domain.scales))

    def without_velocities(self: SomeSamples) -> SomeSamples:
        """Return the points alone."""
        return replace(self, hermite=False)

    def frame(self, chart: Chart | SpanChart, reference: int, anchors: int) -> Frame:
        """Place a chart. If the chart is anchored to rows, they must suit `anchors` samples."""
        is_anchored = getattr(chart, "select_rows", None) is not None
        return Frame(chart, reference, label(chart), anchors if is_anchored else 0)

    def outside(self, frame: Frame, reference: int, site: int) -> ChartError:
        """Return the error for a sample that a chart does not hold."""
        remedy = getattr(frame.chart, "remedy", None) or (
            "its maps fail there, or to_point does not give the sample back. "
            "Use a smaller stencil or another chart."
        )
        return ChartError(
            f'{self.domain.name(site)} is outside the "{label(frame.chart)}" chart around '
            f"{self.domain.name(reference)}: {remedy}"
        )
