"""Interpolate through a `Chart` on explicit points: a user's own chart, or another manifold."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.derivatives import coordinate_velocity, point_velocity
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.coordinates.protocol import Chart
from grass_mv.curves.piece import Plan
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import Manifold, Subspaces
from grass_mv.inputs.domain import Nodes
from grass_mv.inputs.options import label
from grass_mv.polynomials.scaled import Scaled


@dataclass(frozen=True)
class ExplicitPatch:
    """The curve chart⁻¹(Σⱼ wⱼ(s) xⱼ). See `protocols.Patch`."""

    chart: Chart
    manifold: Manifold
    weights: Scaled
    reference: Array
    coordinates: Array
    spans: Array
    """The extent of the stencil along each parameter."""

    def evaluate(
        self, queries: Array, velocity: bool, gauge: Array | None, out: Array, where: Array | None
    ) -> None:
        weights = self.weights.values(queries)
        slopes = self.weights.slopes(queries) if velocity else weights
        for i in range(len(queries)):
            here = np.tensordot(weights[i], self.coordinates, 1)
            if velocity:
                rates = zip(np.tensordot(slopes[i], self.coordinates, 1), self.spans, strict=True)
                result = np.array([self._velocity(here, rate, span) for rate, span in rates])
            else:
                result = np.asarray(self.chart.to_point(here, self.reference))[None]
                self._check(result[0])
            out[i if where is None else where[i]] = result if gauge is None else result @ gauge

    def _velocity(self, here: Array, rate: Array, span: float) -> Array:
        return point_velocity(self.chart, self.manifold, here, rate, self.reference, span)

    def _check(self, point: Array) -> None:
        if isinstance(self.manifold, Subspaces) and not (
            point.shape == self.reference.shape
            and np.allclose(adjoint(point) @ point, np.eye(point.shape[1]), rtol=0, atol=1e-6)
        ):
            raise ValueError(f"{label(self.chart)}.to_point must return an orthonormal n×p basis.")


@dataclass(frozen=True)
class ExplicitSource:
    """The points themselves. See `protocols.Source`."""

    data: Array
    """Each point and its velocities, shape (m, c, ...)."""
    nodes: Array
    manifold: Manifold

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[2:]

    def coordinates(self, chart: Chart, origin: int, sample: int) -> Array:
        """Return the coordinates of a sample and their derivatives, shape (c, ...)."""
        reference, (point, *velocities) = self.data[origin, 0], self.data[sample]
        jet = [np.asarray(chart.to_coordinates(point, reference))]
        jet += [coordinate_velocity(chart, self.manifold, point, v, reference) for v in velocities]
        if not np.isfinite(jet).all():
            raise ChartError("The coordinates are not finite.")
        return np.array(jet)

    def patch(self, plan: Plan, index: int, weights: Scaled) -> ExplicitPatch:
        _, _, start, stop, origin, kind, _ = plan.pieces[index].tolist()
        chart, spans = plan.charts[kind], np.ptp(self.nodes[start:stop], axis=0)
        jets = np.concatenate([self.coordinates(chart, origin, j) for j in range(start, stop)])
        return ExplicitPatch(chart, self.manifold, weights, self.data[origin, 0], jets, spans)


class ExplicitView:
    """The coordinates themselves, flattened. See `protocols.View`."""

    def __init__(
        self, source: ExplicitSource, chart: Chart, origins: Array, members: Array
    ) -> None:
        self._chart, self._manifold, self._references = (
            chart,
            source.manifold,
            source.data[origins, 0],
        )
        found = {}
        for place, sample in np.ndenumerate(members):
            try:
                with warnings.catch_warnings():
                    # Far samples are tried on purpose. Poor coordinates show in the estimate.
                    warnings.simplefilter("ignore")
                    found[place] = source.coordinates(chart, int(origins[place[0]]), sample)
            except (ChartError, np.linalg.LinAlgError):
                continue
        model = next(iter(found.values()), source.data[0])
        self.inside = np.zeros(members.shape, bool)
        self._jets = np.zeros((*members.shape, *model.shape), np.result_type(model, source.data))
        for place, jet in found.items():
            self._jets[place], self.inside[place] = jet, True
        self.values = self._jets.reshape(*self._jets.shape[:3], -1)

    def errors(self, differences: Array, near: Array) -> Array:
        errors = np.zeros(differences.shape[:2])
        for i, level in np.ndindex(errors.shape):
            own = i % len(self._jets)
            change = differences[i, level].reshape(self._jets.shape[3:])
            size = np.abs(change).max()
            if not size < np.inf:
                errors[i, level] = np.inf
            elif size > 0:
                errors[i, level] = size * self._stretch(own, near[i, 0], change / size)
        return errors

    def _stretch(self, own: int, member: int, direction: Array) -> float:
        """Return how far the point moves for a unit step of its coordinates."""
        reference = self._references[own]
        if isinstance(self._chart, HostNormalChart):
            return self._manifold.norm(reference, direction)
        here = self._jets[own, member, 0]
        step = 1e-6 * max(np.abs(here).max(), 1)
        points = (self._chart.to_point(x, reference) for x in (here, here + step * direction))
        return self._manifold.dist(*points) / step


class ExplicitSurvey:
    """Points in one `Chart`. See `protocols.Survey`."""

    strict = True
    charts: Sequence[Any]

    def __init__(
        self, nodes: Nodes, jets: Array, manifold: Manifold, chart: Chart, centre: int
    ) -> None:
        jets.flags.writeable = False  # The chart is foreign code.
        self.nodes, self.charts, self.centre = nodes, [chart], centre
        self.hermite = jets.shape[1] > 1
        self._source = ExplicitSource(jets, nodes.values, manifold)
        self._points, self._subspaces = jets[:, 0], isinstance(manifold, Subspaces)

    def view(self, chart: Any, origins: Array, members: Array, whole: bool) -> ExplicitView:
        return ExplicitView(self._source, chart, origins, members)

    def unbroken(self, view: ExplicitView, origins: Array, members: Array) -> Array:
        return view.inside

    def _angles(self, origin: int, sample: int) -> Array:
        """Return the principal angles or, on another manifold, the distance."""
        base, point = self._points[origin], self._points[sample]
        if self._subspaces:
            cosines = np.linalg.svd(adjoint(base) @ point, compute_uv=False)
            return np.arccos(np.minimum(cosines[::-1], 1))
        manifold = self._source.manifold
        try:
            return np.array(
                [manifold.norm(base, HostNormalChart(manifold).to_coordinates(point, base))]
            )
        except ChartError:
            return np.array([np.inf])

    def neighbour_angles(self) -> Array:
        return np.array([self._angles(j, j + 1) for j in range(len(self._points) - 1)])

    def conditions(self, chart: Any, origins: Array, members: Array) -> tuple[Array, Array]:
        pairs = zip(origins, members, strict=True)
        angles = np.array([[self._angles(origin, j) for j in stencil] for origin, stencil in pairs])
        if not self._subspaces:
            return np.full(members.shape, np.nan), angles[..., 0]
        return np.linalg.norm(1 / np.cos(angles), axis=-1), angles[..., 0]

    def finish(self, plan: Plan) -> tuple[ExplicitSource, Array | None]:
        if not self._subspaces or len(plan.pieces) == 1:
            return self._source, None
        ends = plan.pieces[["origin", "first", "last"]].tolist()
        turns = [[self._turn(origin, j) for j in nodes] for origin, *nodes in ends]
        return self._source, np.array(turns)

    def _turn(self, origin: int, sample: int) -> Array:
        chart, reference, point = self.charts[0], self._points[origin], self._points[sample]
        return adjoint(point) @ chart.to_point(chart.to_coordinates(point, reference), reference)
