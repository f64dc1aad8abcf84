"""Survey arrays for plain interpolation of their entries: X(s) = Σⱼ wⱼ(s) Xⱼ / Σⱼ wⱼ(s)."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.protocol import Chart, SpanChart
from grass_mv.curves.curve import Patch
from grass_mv.curves.piece import Frame
from grass_mv.inputs.domain import Domain
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.samples import Survey, View


@dataclass(frozen=True)
class _Entries:
    """The chart in which an array is its own coordinates. It has only a name to give."""

    name: str


class PlainSurvey(Survey):
    """Arrays in the one chart that holds them all."""

    of_subspaces = False

    def __init__(self, domain: Domain, samples: ArraySamples) -> None:
        self.samples = samples
        self.members = np.arange(len(samples.jets))
        self.hermite = samples.jets.shape[1] > 1
        self.point_size = samples.point_size
        self.real_entries = samples.real_entries
        self.entry_bytes = samples.jets[0].nbytes
        self._jets = samples.jets.copy()
        self._jets[:, 0] -= samples.centre
        self.domain = domain

    def charts(self, named: str | Chart | None) -> list[Chart | SpanChart]:
        return [cast(Chart, _Entries(named if isinstance(named, str) else "local"))]

    def view(self, frame: Frame, references: Array, sites: Array) -> View:
        values = self._jets[sites].reshape(len(sites), self._jets.shape[1], -1)
        members = self.members[sites]
        magnitudes = self.samples.sample_magnitudes[members]

        def measure(changes: Array, near: Array) -> Array:
            entry = near[np.arange(len(near)), magnitudes[near].argmax(axis=1)]
            changes = changes.reshape(*changes.shape[:2], *self._jets.shape[2:])
            return self.samples.lengths(changes, members[entry])

        everywhere = np.ones(len(sites), bool)
        return View(values, everywhere, measure, lambda: ~everywhere, is_projective=True)

    def angles(self, left: Array, right: Array) -> Array:
        return self.samples.distances(self.members[left], self.members[right])[:, None]

    def features(self, sites: Array) -> Array:
        return self._jets[sites, 0].reshape(len(sites), -1).view(float)

    def sizes(self, places: Array) -> Array:
        return self.samples.sizes(self.domain, self.members, places)

    def conditions(self, frame: Frame, references: Array, sites: Array) -> tuple[Array, Array]:
        return np.full(len(sites), np.nan), self.distances(references, sites)

    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        return self.samples.patches(self.domain, windows, None)

    def _keep_only(self, sites: Array) -> None:
        self.members, self._jets = self.members[sites], self._jets[sites]

    def _scale_jets(self, factors: Array) -> None:
        self._jets = self._jets * factors[..., None, None]

    def _drop_velocities(self) -> None:
        self._jets = self._jets[:, :1]
