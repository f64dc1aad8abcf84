"""The seam between choosing a method and the ways of holding samples.

`span_survey` holds tall bases and works through p×p matrices. `plain_survey` and `graph_survey`
hold arrays. `explicit_survey` holds any points and works through a `Chart`.
The choice of method sees only what is on this page.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.coordinates.protocol import Chart, SpanChart, label
from grass_mv.curves.curve import Patch
from grass_mv.curves.estimate import ceiling_of, nearest
from grass_mv.curves.piece import Frame
from grass_mv.errors import ChartError
from grass_mv.inputs.domain import Domain
from grass_mv.polynomials.protocol import identity_rows
from grass_mv.polynomials.scaled import Scaled

Measure = Callable[[Array, Array], Array]
"""A map from changes (i, l, features) of some values, near entries (i, j), to errors (i, l)."""


@dataclass(frozen=True)
class View:
    """Small sketches of the coordinates of *entries*: samples, each seen from a reference.

    All errors of a view are relative: they are shares of `Survey.point_size`.
    """

    values: Array
    """The sketches (entries, c, features) are linear in the coordinates and their derivatives."""
    inside: Array
    """Whether the chart holds each entry."""
    measure: Measure
    edge_crossings: Callable[[], Array]
    """A function that marks each entry to which the path from the last one leaves the chart."""
    is_projective: bool = False
    """Whether a multiple of some coordinates is the same point, so that weights need no sum."""

    @np.errstate(all="ignore")
    def normalised(self, weights: Array) -> Array:
        """Return weights (q, k·c) for the same points, whose differences `errors` can measure.

        In a projective view, weights that have shrunk would seem to be nearer to every sample.
        """
        if not self.is_projective:
            return weights
        return weights / weights[:, :: self.values.shape[1]].sum(axis=1, keepdims=True)

    @np.errstate(all="ignore")
    def errors(self, weights: Array, near: Array, entries: Array | None = None) -> Array:
        """Return the errors (i, l) on the manifold that are combinations of the coordinates.

        Parameters
        ----------
        weights : (i, l, k·c)
            Each row is the difference of the weights of two interpolants at one place.
        near : (i, j)
            The entries that lie near that place.
        entries : (i, k), optional
            The entries that the weights combine. Default: all.
        """
        count, levels, k = weights.shape
        features = self.values.shape[-1]
        errors = np.empty((count, levels))
        # Real weights act on real and imaginary parts alike, at half the cost of a complex product.
        parts = np.ascontiguousarray(self.values).view(float)
        rows_each = levels if entries is None else levels + k
        for part in sized_batches(count, 2 * self.values[0, 0].nbytes * rows_each):
            if entries is None:
                changes = weights[part].reshape(-1, k) @ parts.reshape(k, -1)
            else:
                changes = weights[part] @ parts[entries[part]].reshape(-1, k, parts.shape[-1])
            changes = changes.view(self.values.dtype).reshape(-1, levels, features)
            errors[part] = self.measure(changes, near[part])
        return np.where(np.isnan(errors), np.inf, errors)


class Survey(ABC):
    """The samples while a method is chosen."""

    domain: Domain
    hermite: bool
    of_subspaces: bool
    point_size: float = 1.0
    """An error of this size is as large as a point itself. A survey's figures are shares of it."""
    has_cheap_charts: bool = True
    """Whether a chart is known to hold far-off samples, and costs little for each."""
    real_entries: float = np.inf
    """An array has this many real numbers. Other points count as having many."""
    entry_bytes: int
    """The memory that one entry of a view takes."""

    @property
    def gives_subspaces(self) -> bool:
        """Whether the user's points are subspaces, and are not only embedded as such."""
        return self.of_subspaces

    @property
    def ceiling(self) -> float:
        """The largest error that is possible."""
        return ceiling_of(self.gives_subspaces)

    @abstractmethod
    def charts(self, named: str | Chart | None) -> list[Chart | SpanChart]:
        """Return the charts to choose from. The last is the one for joining two samples."""

    @abstractmethod
    def view(self, frame: Frame, references: Array, sites: Array) -> View:
        """Look at each of `sites` in the frame's chart around its own entry of `references`."""

    @abstractmethod
    def angles(self, left: Array, right: Array) -> Array:
        """Return the principal angles (pairs, p), largest first, or else (pairs, 1) distances."""

    @abstractmethod
    def features(self, sites: Array) -> Array:
        """Return real numbers (sites, features) that are smooth functions of the points alone."""

    @abstractmethod
    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        """Return ‖U₁⁻¹‖_F and the largest angle to the reference, for entries as in `view`."""

    def turns(self, frame: Frame, references: Array, sites: Array) -> Array:
        """Return the unitary Ω for which a subspace's basis U comes back from the chart as UΩ."""
        raise NotImplementedError

    @abstractmethod
    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        """Return what a curve keeps of the samples. Call this last: it may overwrite them."""

    @abstractmethod
    def _keep_only(self, sites: Array) -> None:
        """Forget the other sites, without changing any array in place or copying a tall one."""

    @abstractmethod
    def _scale_jets(self, factors: Array) -> None:
        """Multiply each site's point and velocities by `factors` (sites, c)."""

    @abstractmethod
    def _drop_velocities(self) -> None:
        """Forget the velocities, without changing any array in place."""

    def move_to(self, domain: Domain) -> None:
        """Change to the scales of `domain`. Velocities follow by the chain rule."""
        if self.hermite and domain.scales != self.domain.scales:
            rates = domain.rates(domain.positions) / self.domain.rates(domain.positions)
            self._scale_jets(np.column_stack([np.ones(len(rates)), rates]))
        self.domain = domain

    def without_velocities(self) -> "Survey":
        """Return a survey of the points alone."""
        other = copy(self)
        other.hermite = False
        other._drop_velocities()
        return other

    def subset(self, sites: Array, domain: Domain | None = None) -> "Survey":
        """Return a survey of some sites, which serves to choose a method but builds no patches."""
        other = copy(self)
        other._keep_only(sites)
        other.domain = self.domain.of_sites(sites) if domain is None else domain
        return other

    def distances(self, left: Array, right: Array) -> Array:
        """Return the distances (pairs,) between samples, in the measure of the errors."""
        angles = self.angles(left, right)
        return (
            np.sqrt(2 * np.mean(np.sin(angles) ** 2, axis=1)) if self.of_subspaces else angles[:, 0]
        )

    def sizes(self, places: Array) -> Array:
        """Return what a relative error of 1 is in the user's units, at some places (q, d)."""
        return np.full(len(places), self.point_size)

    def view_from(self, frame: Frame, sites: Array) -> View:
        """Look at some sites from the frame's reference."""
        return self.view(frame, np.full(len(sites), frame.reference), sites)

    def whole_view(self, frame: Frame) -> View:
        """Look at all sites from the frame's reference."""
        return self.view_from(frame, np.arange(len(self.domain.sites)))

    def disagreement(self, view: View, first: Scaled, second: Scaled, queries: Array) -> Array:
        """Return the errors at queries (q, d) between two sets of weights on a whole view."""
        near = nearest(self.domain.unit_sites, self.domain.to_unit_box(queries), 1)
        distances = np.empty(len(queries))
        for part in sized_batches(len(queries), first.query_bytes):
            one, other = (view.normalised(x.values(queries[part])) for x in (first, second))
            difference = one - other
            distances[part] = view.errors(difference[:, None], near[part])[:, 0]
        return distances

    def misses(self, frame: Frame, samples: Array, weights: Array, sites: Array) -> Array:
        """Return the errors (q,) at `sites` of the fit with `weights` (q, k·c) on k `samples`."""
        view = self.view_from(frame, np.concatenate([samples, sites]))
        own = len(samples) + np.arange(len(sites))
        differences = -identity_rows(own * view.values.shape[1], view.values[..., 0].size)
        differences[:, : weights.shape[1]] = view.normalised(weights)
        errors = view.errors(differences[:, None], own[:, None])[:, 0]
        return np.where(view.inside[own], errors, np.nan)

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
