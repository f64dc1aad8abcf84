"""Evaluate through a `Chart` on explicit points: a user's own chart, or another manifold."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.derivatives import point_velocity
from grass_mv.coordinates.protocol import Chart, label
from grass_mv.curves.piece import Frame
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import Manifold, Subspaces

CHART_ORTHOGONALITY = 1e-6
"""The bases from a user's chart must be this orthonormal, as they are in single precision."""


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


@dataclass(frozen=True, eq=False)
class ExplicitPatch:
    """The curve chart⁻¹(Σⱼ wⱼ(s) xⱼ)."""

    frame: Frame
    sites: range
    manifold: Manifold
    reference: Array
    """The point that the chart is placed at."""
    coordinates: Array
    """The coordinates of the sites, with their derivatives, have shape (k, c, ...)."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.reference.shape

    @property
    def dtype(self) -> np.dtype:
        return self.reference.dtype

    def evaluate(self, weights: Array, gauges: Array | None, out: Array, where: Array) -> None:
        """See `SpanPatch.evaluate`."""
        chart, reference = cast(Chart, self.frame.chart), self.reference
        data = self.coordinates.reshape(-1, *self.coordinates.shape[2:])
        extent = np.abs(self.coordinates[:, 0]).max(axis=0)
        for i, place in enumerate(where):
            used = weights[i].any(axis=0)
            here, *slopes = np.tensordot(weights[i][:, used], data[used], 1)
            result = [
                point_velocity(chart, self.manifold, here, x, reference, extent) for x in slopes
            ]
            result = result or [checked_point(chart, self.manifold, here, reference)]
            out[place] = result if gauges is None else np.array(result) @ gauges[i]
