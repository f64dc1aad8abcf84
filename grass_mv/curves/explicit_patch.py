"""Evaluate through a `Chart` on explicit points: a user's own chart, or another manifold."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from grass_mv.arrays import TINY, Array, Tall
from grass_mv.coordinates.derivatives import coordinate_velocity, point_velocity
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.coordinates.protocol import Chart, label
from grass_mv.curves.evaluator import Patch, Slot, offsets_of
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import Host, Manifold, Subspaces
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import Contents, expect_manifold

CHART_ORTHOGONALITY = 1e-6
"""The bases from a user's chart must be this orthonormal, as they are in single precision."""
CHART_FAILURES = ChartError, np.linalg.LinAlgError, Warning
"""Far samples are tried on purpose, and a program's filters can make a warning raise."""


def checked_point(chart: Chart, manifold: Manifold, coordinates: Array, reference: Array) -> Array:
    """Return the point with these coordinates, or refuse what the chart made of them."""
    point = np.asarray(chart.to_point(coordinates, reference))
    if isinstance(manifold, Subspaces) and not (
        point.shape == reference.shape
        and np.allclose(
            adjoint(point) @ point, np.eye(point.shape[1]), rtol=0, atol=CHART_ORTHOGONALITY
        )
    ):
        raise ValueError(f"{label(chart)}.to_point must return an orthonormal n x p basis.")
    if not np.isfinite(point).all():
        raise ChartError(
            f'The "{label(chart)}" chart has no finite point here. Add samples nearby.'
        )
    return point


def chart_jet(
    chart: Chart, manifold: Manifold, jet: Array, reference: Array, tolerance: float
) -> Array | None:
    """Return a sample's coordinates and their derivatives, or None outside the chart.

    It is inside if the way back leads to it within the share `tolerance` of its size.
    """
    point, *velocities = jet
    with suppress(*CHART_FAILURES), np.errstate(all="ignore"):
        coordinates = np.asarray(chart.to_coordinates(point, reference))
        if not np.isfinite(coordinates).all():
            return None
        back = checked_point(chart, manifold, coordinates, reference)
        size = max(manifold.reach(point), manifold.reach(reference), TINY)
        if not manifold.mismatch(point, back) <= tolerance * size:
            return None
        rate = partial(coordinate_velocity, chart, manifold, point)
        found = np.array([coordinates, *(rate(velocity, reference) for velocity in velocities)])
        return found if np.isfinite(found).all() else None
    return None


@dataclass(frozen=True, eq=False)
class ExplicitPatch(Patch):
    """The curve chart⁻¹(Σⱼ wⱼ(s) xⱼ). Its stack has the jets of the xⱼ, of shape (k, c, ...)."""

    manifold: Manifold
    reference: Array
    """The point that the chart is placed at."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.reference.shape

    @property
    def dtype(self) -> np.dtype:
        return self.reference.dtype

    def evaluate(self, weights: Array, gauges: Array | None, out: Array, where: Array) -> None:
        chart, reference = cast(Chart, self.frame.chart), self.reference
        data = self.stack.reshape(-1, *self.stack.shape[2:])
        extent = np.abs(self.stack[:, 0]).max(axis=0)
        for i, place in enumerate(where):
            used = weights[i].any(axis=0)
            here, *slopes = np.tensordot(weights[i][:, used], data[used], 1)
            result = [
                point_velocity(chart, self.manifold, here, x, reference, extent) for x in slopes
            ]
            result = result or [checked_point(chart, self.manifold, here, reference)]
            out[place] = result if gauges is None else np.array(result) @ gauges[i]

    @staticmethod
    def state(patches: list["ExplicitPatch"]) -> tuple[dict[str, Tall], list[int]]:
        """See `SpanPatch.state`."""
        members = {
            "data": np.concatenate([patch.stack for patch in patches]),
            "references": np.array([patch.reference for patch in patches]),
        }
        return members, offsets_of(patches)

    @classmethod
    def from_state(
        cls, contents: Contents, slots: list[Slot], c: int, host: Host | None
    ) -> list[Patch]:
        """Files of format version 1 bring the "points" themselves, for lack of their chart."""
        has_points, manifold = "points" in contents.members, host or Subspaces()
        name, stored = "points" if has_points else "data", max(x.place.stop for x in slots)
        data = contents.numbers(name, stored, c, *contents.members[name].shape[2:])
        if has_points:
            bases = data[[slot.reference for slot in slots], 0]
        else:
            shape = contents.members["references"].shape[1:]
            bases = contents.numbers("references", len(slots), *shape)
            if isinstance(host, EmbeddedHost) and not host.has_own_geometry:
                expect_manifold(host.contains(bases[0]), host)

        patches: list[Patch] = []
        for index, (slot, base) in enumerate(zip(slots, bases, strict=True)):
            chart = HostNormalChart(host) if host and slot.chart == "normal" else slot.chart
            expect(not isinstance(chart, str), "charts")
            jets = data[slot.place]
            if has_points:  # Queries that need a sample outside the chart raise.
                jets = filled([chart_jet(chart, manifold, x, base, np.inf) for x in jets], np.nan)
            patches.append(cls(slot.frame(chart, index), slot.sites, jets, manifold, base))
        return patches


def filled(jets: list[Array | None], factor: float, like: Array | float = 0.0) -> Array:
    """Stack some results of `chart_jet`, with `factor` times another one for each None."""
    blank = factor * next((jet for jet in jets if jet is not None), like)
    return np.array([blank if jet is None else jet for jet in jets])
