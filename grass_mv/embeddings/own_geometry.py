"""An object of a known class whose geometry is its own: a subclass, or a space with another metric.

By default it goes by its own `exp`, `log` and distance. The arrays of its class serve where a chart
for them is named, or where it has no `log` that works. Their errors are then measured in its norm.
"""

from typing import Any

import numpy as np

from grass_mv.arrays import RESOLUTION_OF_SQUARES, TINY, Array
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.embeddings.protocol import Embedding, norms
from grass_mv.geometry.manifolds import LINEAR_STEP, GeomstatsHost, Host, UserManifold, wrap_host

MEASURES = "norm", "inner_product", "dist"
"""A subclass in pymanopt may state its metric by any of these. The first one it replaces counts."""


class ObjectMaps(Host):
    """Calls the maps of an object that has `replaced` some methods of a `known` host's class."""

    def __init__(self, manifold: UserManifold, known: Host, replaced: set[str]) -> None:
        self._host, self._known = wrap_host(manifold), known
        self.name, self.original = self._host.name, manifold
        is_geomstats = isinstance(self._host, GeomstatsHost)
        stated = (name for name in MEASURES if name in replaced and not is_geomstats)
        self._measure = next(stated, "norm")
        self._has_membership_test = is_geomstats or "retraction" in replaced
        # An inherited `exp` of pymanopt's may have a lapse, which the known host has mended.
        self._inherits_exp = not (is_geomstats or "exp" in replaced)

    def _unpacked(self, base: Array, tangent: Array) -> tuple[Any, Any]:
        return self._known.unpack(base), self._known.unpack(tangent, is_tangent=True)

    def _exp(self, base: Array, tangent: Array) -> Array:
        if self._inherits_exp:
            return self._known.exp(base, tangent)
        return self._known.pack(self._host._exp(*self._unpacked(base, tangent)), "exp's result")

    def _log(self, base: Array, point: Array) -> Array:
        tangent = self._host._log(*map(self._known.unpack, (base, point)))
        return self._known.pack(tangent, "log's result", is_tangent=True)

    def _norm(self, base: Array, tangent: Array) -> float:
        point, vector = self._unpacked(base, tangent)
        if self._measure == "norm":
            return self._host._norm(point, vector)
        if self._measure == "inner_product":
            return np.sqrt(np.real(self.original.inner_product(point, vector, vector)))
        time = LINEAR_STEP * (self.reach(base) or 1) / max(self.reach(tangent), TINY)
        return self.dist(base, self.exp(base, time * tangent)) / time if tangent.any() else 0.0

    def dist(self, base: Array, point: Array) -> float:
        if self._measure != "dist":
            return super().dist(base, point)
        points = (self._known.unpack(x.copy()) for x in (base, point))
        with np.errstate(all="ignore"):
            return float(self.original.dist(*points))

    def contains(self, point: Array) -> bool:
        # An inherited retraction knows nothing of this manifold. The way back from `log` will tell.
        can_tell = self._has_membership_test and not self._known.is_packed
        return not can_tell or self._host.contains(point)


class Remeasured(Embedding):
    """The arrays of a `known` embedding, with the lengths of a host's own norm."""

    is_isometric = False

    def __init__(self, known: Embedding, host: Host) -> None:
        super().__init__(known.shape, known.is_complex)
        self.array_shape, self.has_origin = known.array_shape, known.has_origin
        self._known, self._host = known, host

    def lift(self, points: Array) -> Array:
        return self._known.lift(points)

    def nearest(self, arrays: Array) -> Array:
        return self._known.nearest(arrays)

    def contains(self, point: Array) -> bool:
        return self._known.contains(point)

    def may_hold(self, array: Array) -> bool:
        return self._known.may_hold(array)

    @property
    def details(self) -> list[int]:
        return self._known.details

    def factor_arrays(self, arrays: Array) -> list[tuple[str, Embedding, Array]]:
        return self._known.factor_arrays(arrays)

    def slope(self, point: Array, tangent: Array) -> Array:
        return self._known.slope(point, tangent)

    def tangent(self, array: Array, slope: Array) -> Array:
        return self._known.tangent(array, slope)

    def difference(self, point: Array, other: Array) -> Array:
        return self._known.difference(point, other)

    def lengths(self, arrays: Array, changes: Array) -> Array:
        arrays, changes = np.broadcast_arrays(arrays, changes)
        sizes = norms(changes, self.array_shape)
        lengths = np.array(sizes)  # A change that is zero or not finite needs no norm.
        for index in map(tuple, np.argwhere((sizes > 0) & np.isfinite(sizes))):
            array = arrays[index]
            step = LINEAR_STEP * (self._known.reach(array) or sizes[index])
            point = self.nearest(array)
            other = self.nearest(array + step / sizes[index] * changes[index])
            lengths[index] *= self._host.norm(point, self.difference(point, other)) / step
        return lengths

    def size(self, arrays: Array) -> float:
        offsets = arrays - arrays.mean(axis=0)
        radius = float(self.lengths(arrays, offsets).max())
        known_radius = float(self._known.lengths(arrays, offsets).max())
        known_size = self._known.size(arrays)
        return known_size * radius / known_radius if known_size and radius else radius or known_size


class OwnGeometryHost(EmbeddedHost):
    """A manifold with the points of a `known` one, these `maps`, and the norm of a `metric`."""

    has_own_geometry = True

    def __init__(self, known: EmbeddedHost, maps: Host, metric: Host, has_sound_log: bool) -> None:
        super().__init__(known.plain, Remeasured(known.embedding, metric))
        self.known, self._maps, self._metric = known, maps, metric
        self.has_sound_log, self.is_packed = has_sound_log, known.is_packed

    @property
    def fingerprint(self) -> str:
        return self.known.fingerprint

    def pack(self, given: Any, name: str, is_tangent: bool = False) -> Any:
        return self.known.pack(given, name, is_tangent)

    def unpack(self, array: Array, is_tangent: bool = False) -> Any:
        return self.known.unpack(array, is_tangent)

    def _exp(self, base: Array, tangent: Array) -> Array:
        return self._maps.exp(base, tangent)

    def _log(self, base: Array, point: Array) -> Array:
        return self._maps.log(base, point)

    def _norm(self, base: Array, tangent: Array) -> float:
        return self._metric.norm(base, tangent)

    def dist(self, base: Array, point: Array) -> float:
        base, point = (np.asarray(x, np.result_type(x, float)) for x in (base, point))
        if self.has_sound_log and self._maps is self._metric:
            return self._maps.dist(base, point)
        is_far = self.has_sound_log and self.known.embedding.distance(base, point) > LINEAR_STEP
        return self.norm(base, (self.log if is_far else self.embedding.difference)(base, point))

    def contains(self, point: Array) -> bool:
        return self.known.contains(point) or (self.has_sound_log and self._maps.contains(point))

    def mismatch(self, point: Array, other: Array) -> float:
        mismatch = self.known.mismatch(point, other)
        if self._maps is self.known or mismatch <= RESOLUTION_OF_SQUARES * self.reach(point):
            return mismatch
        # Two representatives of one point differ in their entries, but have no distance.
        is_same = self.dist(point, other) <= RESOLUTION_OF_SQUARES * self.norm(point, other - point)
        return 0.0 if is_same else mismatch

    def reach(self, point: Array) -> float:
        return self.known.reach(point)
