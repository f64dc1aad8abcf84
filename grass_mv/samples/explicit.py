"""Survey explicit points through a `Chart`: a user's own chart, or another manifold."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.caching import cached_property
from grass_mv.coordinates.derivatives import coordinate_velocity
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.coordinates.protocol import Chart, SpanChart
from grass_mv.curves.curve import Patch
from grass_mv.curves.explicit_patch import ExplicitPatch, checked_point
from grass_mv.curves.piece import Frame
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import ON_MANIFOLD, Manifold, Subspaces
from grass_mv.inputs.domain import Domain
from grass_mv.progress import tick
from grass_mv.samples.samples import Survey, View
from grass_mv.tall import sketch

SHORT_STEP = 1e-6
"""A chart is as good as linear along a step of this relative length."""
ACROSS_CUT_LOCUS = 3.0
"""Neighbours whose logarithms are this many times their distance apart are across the cut locus."""


class Seen(NamedTuple):
    """A sample in the chart around a reference."""

    coordinates: Array
    miss: float
    """The way back through the chart misses the sample by this share of its size."""


class ExplicitSurvey(Survey):
    """Points in one `Chart`. Each pair of a reference and a sample goes through the chart once.

    A sample counts as inside the chart if the way back misses it by at most `tolerance`.
    """

    def __init__(
        self,
        domain: Domain,
        jets: Array,
        manifold: Manifold,
        chart: Chart,
        tolerance: float = ON_MANIFOLD,
        point_size: float | None = None,
    ) -> None:
        jets.flags.writeable = False  # The chart is foreign code.
        self.domain = domain
        self.hermite = jets.shape[1] > 1
        self.of_subspaces = isinstance(manifold, Subspaces)
        self.has_cheap_charts = self.of_subspaces
        self.entry_bytes = jets[0].nbytes
        self._jets = jets
        self._manifold = manifold
        self._chart = chart
        self._tolerance = tolerance
        if point_size is not None:
            vars(self)["point_size"] = point_size
        self._members = list(range(len(jets)))
        """A subset of the survey shares what has been seen, under the sites' first numbers."""
        self._seen: dict[tuple[int, int], Seen | None] = {}
        self._rates: dict[tuple[int, int], list[Array]] = {}

    def charts(self, named: str | Chart | None) -> list[Chart | SpanChart]:
        return [self._chart]

    def _scale_jets(self, factors: Array) -> None:
        self._jets = np.einsum("mc,mc...->mc...", factors, self._jets)
        self._rates = {}

    def _drop_velocities(self) -> None:
        self._jets, self._rates = self._jets[:, :1], {}

    def _keep_only(self, sites: Array) -> None:
        vars(self)["point_size"] = self.point_size
        self._jets = self._jets[sites]
        self._jets.flags.writeable = False
        self._members = [self._members[site] for site in sites]

    @cached_property
    def point_size(self) -> float:  # type: ignore[override]
        """The length of a step that changes the central point by the size of the points."""
        if self.of_subspaces:
            return 1.0
        centre, m = self.domain.centre, len(self._jets)
        size = float(np.linalg.norm(self._jets[:, 0].reshape(m, -1), axis=1).max())
        neighbour = self._see(centre, centre + 1 if centre + 1 < m else centre - 1)
        if neighbour is None or not neighbour.coordinates.any():
            return size or 1.0
        direction = neighbour.coordinates / np.linalg.norm(neighbour.coordinates)
        return size * self._stretch(centre, neighbour.coordinates, direction)

    def _see(self, reference: int, site: int) -> Seen | None:
        """Return a sample's coordinates, or None unless they lead back to the sample."""
        pair = self._members[reference], self._members[site]
        if pair not in self._seen:
            tick()
            self._seen[pair] = None
            # Far samples are tried on purpose. A program's filters can make warnings raise.
            with suppress(ChartError, np.linalg.LinAlgError, Warning), np.errstate(all="ignore"):
                self._seen[pair] = self._there_and_back(reference, site)
        return self._seen[pair]

    def _there_and_back(self, reference: int, site: int) -> Seen | None:
        base, point = self._jets[reference, 0], self._jets[site, 0]
        coordinates = np.asarray(self._chart.to_coordinates(point, base))
        if not np.isfinite(coordinates).all():
            return None
        back = checked_point(self._chart, self._manifold, coordinates, base)
        size = max(self._manifold.reach(point), self._manifold.reach(base), TINY)
        miss = self._manifold.miss(point, back) / size
        return Seen(coordinates, miss) if miss <= self._tolerance else None

    def _jet(self, reference: int, site: int) -> Array | None:
        """Return a sample's coordinates and their derivatives, shape (c, ...)."""
        if (seen := self._see(reference, site)) is None:
            return None
        pair = self._members[reference], self._members[site]
        if pair not in self._rates:
            (point, *velocities), base = self._jets[site], self._jets[reference, 0]
            rate = partial(coordinate_velocity, self._chart, self._manifold, point)
            try:
                rates = [rate(velocity, base) for velocity in velocities]
            except (ChartError, np.linalg.LinAlgError):
                rates = [np.nan * seen.coordinates for _ in velocities]
            self._rates[pair] = rates
        jet = np.array([seen.coordinates, *self._rates[pair]])
        return jet if np.isfinite(jet).all() else None

    def _coordinates(self, references: Array, sites: Array) -> tuple[Array, Array]:
        """Return the entries' jets, which are zero outside the chart, and which are inside."""
        jets = [self._jet(*pair) for pair in zip(references.tolist(), sites.tolist(), strict=True)]
        blank = 0 * next((jet for jet in jets if jet is not None), self._jets[0])
        inside = np.array([jet is not None for jet in jets])
        return np.array([blank if jet is None else jet for jet in jets]), inside

    def _stretch(self, reference: int, here: Array, direction: Array) -> float:
        """Return how far the point moves when its coordinates move by `direction`."""
        base = self._jets[reference, 0]
        if isinstance(self._chart, HostNormalChart):
            return self._manifold.norm(base, direction)
        step = SHORT_STEP * max(np.abs(here).max(), np.abs(base).max())
        points = (self._chart.to_point(x, base) for x in (here, here + step * direction))
        return self._manifold.dist(*points) / step

    def view(self, frame: Frame, references: Array, sites: Array) -> View:
        jets, inside = self._coordinates(references, sites)
        seen = (self._see(*pair) for pair in zip(references.tolist(), sites.tolist(), strict=True))
        misses = np.array([x.miss if x else 0 for x in seen])

        def measure(changes: Array, near: Array) -> Array:
            # Each change is its largest entry times a direction, which the chart stretches.
            errors = np.abs(changes).max(axis=-1)
            for i, level in np.argwhere((errors > 0) & np.isfinite(errors)):
                direction = changes[i, level].reshape(jets.shape[2:]) / errors[i, level]
                entry = near[i, 0]
                errors[i, level] *= self._stretch(references[entry], jets[entry, 0], direction)
            return errors / self.point_size + misses[near].max(axis=1, keepdims=True)

        def edge_crossings() -> Array:
            crossed = np.zeros(len(sites), bool)
            if isinstance(self._chart, HostNormalChart):
                for j in np.flatnonzero((np.diff(sites) == 1) & (np.diff(references) == 0)):
                    base = self._jets[references[j], 0]
                    gap = self._manifold.norm(base, jets[j + 1, 0] - jets[j, 0])
                    distance = self._distance(sites[j], sites[j + 1])
                    crossed[j + 1] = (
                        gap > ACROSS_CUT_LOCUS * distance + SHORT_STEP * self.point_size
                    )
            return crossed

        return View(jets.reshape(*jets.shape[:2], -1), inside, measure, edge_crossings)

    def _distance(self, left: int, right: int) -> float:
        base = self._jets[left, 0]
        if not isinstance(self._chart, HostNormalChart):
            return self._manifold.dist(base, self._jets[right, 0])
        seen = self._see(int(left), int(right))
        return np.inf if seen is None else self._manifold.norm(base, seen.coordinates)

    def angles(self, left: Array, right: Array) -> Array:
        if not self.of_subspaces:
            distances = [[self._distance(*pair)] for pair in zip(left, right, strict=True)]
            return np.array(distances) / self.point_size
        overlaps = adjoint(self._jets[left, 0]) @ self._jets[right, 0]
        cosines = np.linalg.svd(overlaps, compute_uv=False)
        return np.arccos(np.minimum(cosines[:, ::-1], 1))

    def features(self, sites: Array) -> Array:
        points = self._jets[sites, 0]
        if self.of_subspaces:
            return sketch.of_projectors(points)
        host = self._manifold
        # Representatives need not vary smoothly. The points of another geometry may have no array.
        if isinstance(host, EmbeddedHost) and all(map(host.embedding.contains, points)):
            points = np.ascontiguousarray(host.embedding.lift(points))
        return points.reshape(len(sites), -1).view(float)

    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        angles = self.angles(references, sites)
        if not self.of_subspaces:
            return np.full(len(sites), np.nan), angles[:, 0]
        return np.linalg.norm(1 / np.cos(angles), axis=-1), angles[:, 0]

    def turns(self, frame: Frame, references: Array, sites: Array) -> Array:
        jets, points = self._coordinates(references, sites)[0], self._jets[:, 0]
        backs = list(map(self._chart.to_point, jets[:, 0], points[references]))
        return adjoint(points[sites]) @ np.array(backs)

    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        patches: list[Patch] = []
        for frame, window in windows.items():
            jets = self._coordinates(np.full(len(window), frame.reference), np.asarray(window))[0]
            base = self._jets[frame.reference, 0]
            patches.append(ExplicitPatch(frame, window, self._manifold, base, jets))
        return patches

    def _leaps(self, reference: int, site: int) -> bool:
        """Tell whether the chart leaves its reference by far more than a short step's length."""
        base = self._jets[reference, 0]
        try:
            step = SHORT_STEP * self._chart.to_coordinates(self._jets[site, 0], base)
            leap = np.linalg.norm(self._chart.to_point(step, base) - base)
        except ChartError:
            return False
        allowed = np.linalg.norm(step) / np.sqrt(SHORT_STEP) + ON_MANIFOLD * np.linalg.norm(base)
        return bool(leap > allowed)

    def outside(self, frame: Frame, reference: int, site: int) -> ChartError:
        if isinstance(self._chart, HostNormalChart) and self._leaps(reference, site):
            return ChartError(
                f"The host is at fault: the exp of {self._manifold.name} leaps away from "
                f"{self.domain.name(reference)} on the shortest step, so it cannot undo "
                "its log. Pass a manifold whose exp is right."
            )
        return super().outside(frame, reference, site)
