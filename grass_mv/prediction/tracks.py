"""How the points of a sequence are kept, and turned into coordinates around the newest and back."""

from copy import deepcopy
from dataclasses import dataclass
from typing import cast

import numpy as np

from grass_mv.arrays import Array, Operator
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.distance import orthonormal_sides
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.errors import ChartError, not_positive_definite
from grass_mv.geometry import geodesics
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import ON_MANIFOLD, Host
from grass_mv.inputs.forms import Form
from grass_mv.inputs.samples import check_point

WIDEST_ANGLE = 1.3
"""An older subspace that is further from the newest is too near the cut locus to be of use."""


@dataclass
class SubspaceTrack:
    """Keeps orthonormal bases. With a dense overlap S, they are Löwdin's S^½ C.

    Between those, angles are true whatever the scale of the atomic basis. An overlap that is not
    dense is only ever multiplied, and the coefficients are kept as they are.
    """

    form: Form
    lowdin: bool
    overlap: Operator = None
    """That of the newest point, which also serves a prediction that brings none."""
    _roots: tuple[Array, Array, Array] | None = None

    def _power(self, overlap: Operator, exponent: float, basis: Array) -> Array:
        """Return S to the power ½ or −½ times `basis`, in Löwdin's frame, and else `basis`."""
        if not self.lowdin or overlap is None:
            return basis
        dense = overlap if isinstance(overlap, np.ndarray) else overlap @ np.eye(len(basis))
        roots = self._roots  # Read once, since another thread may replace it.
        if roots is None or not np.array_equal(roots[0], dense):
            values, vectors = np.linalg.eigh(dense.astype(np.result_type(dense, float)))
            if values[0] <= 0:
                raise not_positive_definite("it has an eigenvalue that is not positive")
            self._roots = roots = dense.copy(), values[:, None], vectors
        _, values, vectors = roots
        return vectors @ (values**exponent * (adjoint(vectors) @ basis))

    def keep(self, point: Array, overlap: Operator) -> Array:
        """Return a checked copy of a point, as it is kept."""
        overlap = self.overlap if overlap is None else overlap
        basis = self._power(overlap, 0.5, self.form.basis(point, "point", overlap))
        kept = orthonormal_sides(basis, None, "point")[0]
        self.overlap = overlap if hasattr(overlap, "matmat") else deepcopy(overlap)
        return kept

    def coordinates(self, points: Array) -> Array:
        """Return the logarithms around the last point: of all after the last that is too far."""
        base = points[-1]
        overlaps = adjoint(base) @ points
        factors, cosines = geodesics.log_factor(overlaps[:, None])
        near = slice(np.flatnonzero(cosines < np.cos(WIDEST_ANGLE)).max(initial=-1) + 1, None)
        tangents = (points[near] - base @ overlaps[near]) @ factors[near, 0]
        tangents[-1] = 0
        return tangents

    def unmoved(self, base: Array, overlap: Operator) -> Array:
        """Return the coordinates that the newest point's own coefficients have in `overlap`."""
        if not self.lowdin or overlap is None:
            return np.zeros_like(base)
        basis = self._power(overlap, 0.5, self._power(self.overlap, -0.5, base))
        return geodesics.log(base, np.linalg.qr(basis)[0])

    def length(self, base: Array, tangent: Array) -> float:
        """Return the error that a short step makes."""
        return float(np.sqrt(2 / base.shape[1]) * np.linalg.norm(tangent))

    def result(self, base: Array, tangent: Array, overlap: Operator) -> Array:
        """Return the point at these coordinates, in the user's form and in `overlap`."""
        overlap = self.overlap if overlap is None else overlap
        basis = self._power(overlap, -0.5, geodesics.exp(base, tangent))
        return self.form.points(orthonormal_sides(basis, overlap, "the prediction")[0])


@dataclass
class HostTrack:
    """Keeps the points of another manifold. See `SubspaceTrack` for the methods."""

    host: Host

    def keep(self, point: Array, overlap: None) -> Array:
        if not np.isfinite(point).all():
            raise ValueError("point contains NaN or infinity. Recompute it or leave it out.")
        kept = np.array(point, np.result_type(point, float))
        check_point(self.host, kept, "point")
        return kept

    def coordinates(self, points: Array) -> Array:
        base, tangents = points[-1], [np.zeros_like(points[-1])]
        for point in points[-2::-1]:
            if (tangent := self._log(base, point)) is None:
                break
            tangents.insert(0, tangent)
        return np.array(tangents)

    def _log(self, base: Array, point: Array) -> Array | None:
        chart = HostNormalChart(self.host)
        try:
            tangent = chart.to_coordinates(point, base)
            mismatch = self.host.mismatch(point, chart.to_point(tangent, base))
        except ChartError:
            return None
        size = max(self.host.reach(point), self.host.reach(base))
        return tangent if mismatch <= ON_MANIFOLD * size else None

    def length(self, base: Array, tangent: Array) -> float:
        return self.host.norm(base, tangent)

    def result(self, base: Array, tangent: Array, overlap: None) -> Array:
        return self.host.exp(base, tangent)


@dataclass
class LiftedTrack:
    """Keeps the arrays that an embedding makes of a manifold's points, and so needs no `log`."""

    host: EmbeddedHost

    def keep(self, point: Array, overlap: None) -> Array:
        return self.host.embedding.lift(HostTrack(self.host).keep(point, overlap))

    def coordinates(self, points: Array) -> Array:
        return points - points[-1]

    def length(self, base: Array, tangent: Array) -> float:
        return self.host.scale * float(self.host.embedding.lengths(base, tangent))

    def result(self, base: Array, tangent: Array, overlap: None) -> Array:
        return self.host.embedding.nearest(base + tangent)


def host_track(host: Host) -> HostTrack | LiftedTrack:
    """Return the track for a host's points, which uses its `log` if that is sound."""
    is_lifted = isinstance(host, EmbeddedHost) and not host.has_sound_log
    return LiftedTrack(cast(EmbeddedHost, host)) if is_lifted else HostTrack(host)
