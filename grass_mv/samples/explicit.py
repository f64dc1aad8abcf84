"""Explicit points in a `Chart`: a user's own chart, or the normal one of another manifold."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from grass_mv.arrays import Array
from grass_mv.caching import cached_property
from grass_mv.coordinates.host_normal import HOST_FAILURES, HostNormalChart
from grass_mv.coordinates.protocol import Chart, SpanChart
from grass_mv.curves.evaluator import Frame, Patch
from grass_mv.curves.explicit_patch import CHART_FAILURES, ExplicitPatch, chart_jet, filled
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import ON_MANIFOLD, Manifold, Subspaces
from grass_mv.inputs.domain import Domain
from grass_mv.progress import tick
from grass_mv.samples.lifted import LiftedArrays
from grass_mv.samples.samples import Samples, View
from grass_mv.samples.spans import span_distance
from grass_mv.tall import sketch

SHORT_STEP = 1e-6
"""A chart is as good as linear along a step of this relative length."""


@dataclass(frozen=True, eq=False)
class Charted:
    """The points of all sites in one chart. Each goes through it once for each reference."""

    jets: Array
    manifold: Manifold
    chart: Chart
    _seen: dict[tuple[int, int], Array | None] = field(default_factory=dict)

    def jet(self, reference: int, site: int) -> Array | None:
        """Return a sample's coordinates and their derivatives, or None outside the chart."""
        if (reference, site) not in self._seen:
            tick()
            jet, base = self.jets[site], self.jets[reference, 0]
            found = chart_jet(self.chart, self.manifold, jet, base, ON_MANIFOLD)
            self._seen[reference, site] = found
        return self._seen[reference, site]

    def coordinates(self, references: Array, sites: Array) -> tuple[Array, Array]:
        """Return the jets of some sites, which are zero outside the chart, and which are inside."""
        jets = [self.jet(*pair) for pair in zip(references.tolist(), sites.tolist(), strict=True)]
        return filled(jets, 0, self.jets[0]), np.array([jet is not None for jet in jets])

    def point(self, coordinates: Array, reference: int) -> Array:
        """Return the point with some coordinates, or NaN if there is none."""
        base = self.jets[reference, 0]
        with suppress(*CHART_FAILURES):
            if np.isfinite(coordinates).all():
                return np.asarray(self.chart.to_point(coordinates, base))
        return np.nan * base

    def distance(self, first: Array, second: Array) -> float:
        """Return the manifold's distance, or NaN where its maps fail."""
        manifold, chord = self.manifold, second - first
        if not np.isfinite(chord).all():
            return np.nan
        with suppress(*HOST_FAILURES):
            # A logarithm that goes through arccos would lose a short step to rounding.
            if np.linalg.norm(chord) <= SHORT_STEP * manifold.reach(first):
                with suppress(*HOST_FAILURES, IndexError):  # A tangent may have another form.
                    # Rounding may leave the tangent space, where an indefinite form has no root.
                    return float(np.nan_to_num(manifold.norm(first, chord)))
            return manifold.dist(first, second)
        return np.nan

    def size_at(self, centre: int) -> float:
        """Return the length of a step that changes one point by the size of the points."""
        m, base = len(self.jets), self.jets[centre, 0]
        size = float(np.linalg.norm(self.jets[:, 0].reshape(m, -1), axis=1).max())
        neighbour = self.jet(centre, centre + 1 if centre + 1 < m else centre - 1)
        if neighbour is None or not (here := neighbour[0]).any():
            return size or 1.0
        direction = here / np.linalg.norm(here)
        if isinstance(self.chart, HostNormalChart):
            return size * self.manifold.norm(base, direction)
        step = SHORT_STEP * max(np.abs(here).max(), np.abs(base).max())
        points = (self.chart.to_point(x, base) for x in (here, here + step * direction))
        return size * self.manifold.dist(*points) / step

    def leaps(self, reference: int, site: int) -> bool:
        """Tell whether the chart leaves its reference by far more than a short step's length."""
        base = self.jets[reference, 0]
        try:
            step = SHORT_STEP * self.chart.to_coordinates(self.jets[site, 0], base)
            leap = np.linalg.norm(self.chart.to_point(step, base) - base)
        except ChartError:
            return False
        allowed = np.linalg.norm(step) / np.sqrt(SHORT_STEP) + ON_MANIFOLD * np.linalg.norm(base)
        return bool(leap > allowed)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExplicitSamples(Samples):
    """Some of the sites of `charted`. A small point is a sketch, if the manifold allows one."""

    charted: Charted
    size: float
    arrays: LiftedArrays | None = None
    """The arrays of an embedded manifold, in which all its methods are compared."""

    chart_cost: ClassVar[float] = 3e5

    @property
    def point_size(self) -> float:
        return self.size

    @property
    def floor(self) -> float:
        return self.arrays.floor if self.arrays else 0.0

    @property
    def are_subspaces(self) -> bool:
        return isinstance(self.charted.manifold, Subspaces)

    @property
    def entries(self) -> int:
        return self.charted.jets[0, 0].size

    @cached_property
    def points(self) -> Array:
        return self._small(self.charted.jets[self.members, 0])

    def _small(self, points: Array) -> Array:
        if self.are_subspaces:
            q, n, p = points.shape
            rows = sketch.summarize(points[None, :, None], n, p + sketch.SPARE_ROWS, False, 0)[0]
            return np.linalg.qr(rows.reshape(1, -1, q, p).transpose(2, 0, 1, 3))[0]
        if self.arrays is None:
            return points
        is_finite = np.isfinite(points.reshape(len(points), -1)).all(axis=1)
        small = np.full(
            (len(points), *self.arrays.points.shape[1:]), np.nan, self.arrays.jets.dtype
        )
        if is_finite.any():
            small[is_finite] = self.arrays.small(self.arrays.embedding.lift(points[is_finite]))
        return small

    def distance(self, first: Array, second: Array) -> Array:
        if self.are_subspaces:
            return span_distance(first, second)
        if self.arrays:
            return self.arrays.distance(first, second)
        return np.array(list(map(self.charted.distance, first, second))) / self.size

    def angles(self, left: Array, right: Array) -> Array:
        if not self.are_subspaces:
            return np.nan_to_num(super().angles(left, right), nan=np.inf, posinf=np.inf)
        cosines = np.linalg.svd(self.overlaps(left, right)[:, 0], compute_uv=False)
        return np.arccos(np.minimum(cosines[:, ::-1], 1))

    def overlaps(self, left: Array, right: Array) -> Array:
        first, second = (self.charted.jets[self.members[x], :1] for x in (left, right))
        return adjoint(first) @ second

    def features(self, sites: Array) -> Array:
        points, host = self.charted.jets[self.members[sites], 0], self.charted.manifold
        if self.are_subspaces:
            return sketch.of_projectors(points)
        # Representatives need not vary smoothly. The points of another geometry may have no array.
        if isinstance(host, EmbeddedHost) and all(map(host.embedding.contains, points)):
            points = np.ascontiguousarray(host.embedding.lift(points))
        return points.reshape(len(sites), -1).view(float)

    def charts(self, named: str | Chart | None) -> list[Chart | SpanChart]:
        return [self.charted.chart]

    def _jets(self, references: Array, sites: Array) -> tuple[Array, Array]:
        """Return `Charted.coordinates` on the domain's scales."""
        jets, inside = self.charted.coordinates(self.members[references], self.members[sites])
        return np.einsum("mc,mc...->mc...", self.rates[sites], jets[:, : self.jet_size]), inside

    def view(self, frame: Frame, references: Array, windows: Array) -> View:
        def to_points(sums: Array, _: Array, which: Array) -> Array:
            points = map(self.charted.point, sums, self.members[references[which]])
            return self._small(np.array(list(points)))

        jets, inside = self._jets(np.repeat(references, windows.shape[1]), windows.ravel())
        coordinates = jets.reshape(len(windows), -1, *jets.shape[2:])
        return View(coordinates, inside.reshape(windows.shape), to_points)

    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        angles = self.angles(references, sites)
        if not self.are_subspaces:
            return np.full(len(sites), np.nan), angles[:, 0]
        return np.linalg.norm(1 / np.cos(angles), axis=-1), angles[:, 0]

    def turns(self, frame: Frame, references: Array, sites: Array) -> Array:
        backs = map(self.charted.point, self._jets(references, sites)[0][:, 0], references)
        return adjoint(self.charted.jets[sites, 0]) @ np.array(list(backs))

    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        patches: list[Patch] = []
        for frame, window in windows.items():
            jets = self._jets(np.full(len(window), frame.reference), np.asarray(window))[0]
            base = self.charted.jets[frame.reference, 0]
            patches.append(ExplicitPatch(frame, window, jets, self.charted.manifold, base))
        return patches

    def outside(self, frame: Frame, reference: int, site: int) -> ChartError:
        charted = self.charted
        is_normal = isinstance(charted.chart, HostNormalChart)
        if is_normal and charted.leaps(*self.members[[reference, site]]):
            return ChartError(
                f"The host is at fault: the exp of {charted.manifold.name} leaps away from "
                f"{self.domain.name(reference)} on the shortest step, so it cannot undo "
                "its log. Pass a manifold whose exp is right."
            )
        return super().outside(frame, reference, site)


def explicit_samples(
    domain: Domain,
    jets: Array,
    manifold: Manifold,
    chart: Chart,
    arrays: LiftedArrays | None = None,
) -> ExplicitSamples:
    """Return the samples for the checked points and velocities (sites, c, ...) of all sites."""
    jets.flags.writeable = False  # The chart is foreign code.
    charted, size = Charted(jets, manifold, chart), 1.0
    if not isinstance(manifold, Subspaces):
        size = arrays.point_size if arrays else charted.size_at(domain.centre)
    return ExplicitSamples(
        domain=domain,
        members=np.arange(len(jets)),
        hermite=jets.shape[1] > 1,
        charted=charted,
        size=size,
        arrays=arrays,
    )
