"""The seam between choosing a method and the two ways of holding samples.

`span_survey` holds tall bases and works through p×p matrices. `explicit_survey` holds any points
and works through a `Chart`. Choosing sees only what is on this page.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.coordinates.protocol import Chart, SpanChart, label
from grass_mv.curves.curve import Patch
from grass_mv.curves.piece import Frame
from grass_mv.errors import ChartError
from grass_mv.inputs.domain import Domain


@dataclass(frozen=True)
class View:
    """Small stand-ins for the coordinates of *entries*: samples, each seen from a reference."""

    values: Array
    """Linear in the coordinates and their derivatives, shape (entries, c, features)."""
    inside: Array
    """Whether the chart holds the sample."""
    measure: Callable[[Array, Array], Array]
    """Maps changes (i, l, features) of values, near the entries (i, j), to errors (i, l)."""
    tears: Callable[[], Array]
    """Tells each entry that does not continue the one before, having left the chart on the way."""

    @np.errstate(all="ignore")
    def errors(self, weights: Array, near: Array, entries: Array | None = None) -> Array:
        """Return the errors (i, l) on the manifold that are combinations of the coordinates.

        Parameters
        ----------
        weights : (i, l, k·c)
            Each combination is the difference of two interpolants.
        near : (i, j)
            The entries that they are evaluated near.
        entries : (i, k), optional
            Those that they combine. Default: all.
        """
        count, levels, k = weights.shape
        errors, features = np.empty((count, levels)), self.values.shape[-1]
        gathered = 0 if entries is None else k
        for part in sized_batches(count, 2 * self.values[0, 0].nbytes * (levels + gathered)):
            if entries is None:
                changes = weights[part].reshape(-1, k) @ self.values.reshape(k, features)
            else:
                changes = weights[part] @ self.values[entries[part]].reshape(-1, k, features)
            errors[part] = self.measure(changes.reshape(-1, levels, features), near[part])
        return np.where(np.isnan(errors), np.inf, errors)


class Survey(ABC):
    """The samples while a method is chosen."""

    domain: Domain
    hermite: bool
    charts: list[Chart | SpanChart]
    """Those to choose from, the fastest first and the most tolerant last."""
    of_subspaces: bool
    point_size: float = 1.0
    """The error that is as large as a point itself. Every threshold on errors is a share of it."""
    is_shared: bool = False
    """Whether all its large work runs on our own threads, so that BLAS needs none."""
    entry_bytes: int
    """What one entry of a view takes."""

    @property
    def strict(self) -> bool:
        """Whether a sample outside a chart is an error, because there is no other chart."""
        return len(self.charts) == 1

    @abstractmethod
    def view(self, frame: Frame, references: Array, sites: Array) -> View:
        """Look at each of `sites` in the frame's chart around its own entry of `references`."""

    @abstractmethod
    def angles(self, left: Array, right: Array) -> Array:
        """Return the principal angles (pairs, p), largest first, or a host's distances."""

    @abstractmethod
    def features(self, sites: Array) -> Array:
        """Return real numbers (sites, features) that are smooth functions of the points alone."""

    @abstractmethod
    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        """Return ‖U₁⁻¹‖_F and the largest angle to the reference, for entries as in `view`."""

    @abstractmethod
    def turns(self, frame: Frame, references: Array, sites: Array) -> Array:
        """Return the unitary Ω for which a sample U comes back from the chart as UΩ."""

    @abstractmethod
    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        """Return what a curve keeps of the samples. They may be overwritten, so this comes last."""

    @abstractmethod
    def _scale_jets(self, factors: Array) -> None:
        """Multiply each site's point and velocities by `factors` (sites, c)."""

    @abstractmethod
    def _drop_velocities(self) -> None: ...

    def move_to(self, domain: Domain) -> None:
        """Change from a linear scale to that of `domain`. Velocities follow by the chain rule."""
        if self.hermite and domain.logarithmic.any():
            rates = domain.rates(domain.positions)
            self._scale_jets(np.column_stack([np.ones(len(rates)), rates]))
        self.domain = domain

    def without_velocities(self) -> "Survey":
        """Return a survey of the points alone."""
        other = copy(self)
        other.hermite = False
        other._drop_velocities()
        return other

    def view_from(self, frame: Frame, sites: Array) -> View:
        """Look at some sites from the frame's reference."""
        return self.view(frame, np.full(len(sites), frame.reference), sites)

    def whole_view(self, frame: Frame) -> View:
        """Look at all sites from the frame's reference."""
        return self.view_from(frame, np.arange(len(self.domain.sites)))

    def frame(self, chart: Chart | SpanChart, reference: int, anchors: int) -> Frame:
        """Place a chart. If it is anchored to rows, these must suit `anchors` samples."""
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
