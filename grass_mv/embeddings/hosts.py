"""A host's manifold together with its embedding, with points that are each one array."""

import sys
from typing import Any

import numpy as np

from grass_mv.arrays import Array
from grass_mv.embeddings.angular import PoseVectors, RotationVectors, SphereAngles
from grass_mv.embeddings.catalogue import embedding_of, has_sound_log
from grass_mv.embeddings.definite import Semidefinite
from grass_mv.embeddings.low_rank import FixedRank, Spans
from grass_mv.embeddings.orthonormal import Angles, Frames, Group, Poses, unitary_log
from grass_mv.embeddings.products import Product
from grass_mv.embeddings.protocol import Embedding
from grass_mv.geometry import geodesics
from grass_mv.geometry.jets import adjoint, polar_factor
from grass_mv.geometry.manifolds import LINEAR_STEP, Host, UserManifold, derives_from, wrap_host


class EmbeddedHost(Host):
    """A manifold of the catalogue. Its checks compare classes, and do not depend on the origin."""

    has_own_geometry = False
    """Whether the user's object differs from its class, as `own_geometry` describes."""
    scale = 1.0
    """The object's distances are this many times those of its class."""

    def __init__(self, plain: Host, embedding: Embedding) -> None:
        self.plain, self.embedding = plain, embedding
        self.name, self.original = plain.name, plain.original
        self.has_sound_log = has_sound_log(self.original)

    @property
    def fingerprint(self) -> str:
        return f"{self.name}, points {self.embedding.shape}"

    def _exp(self, base: Array, tangent: Array) -> Array:
        point = self.plain.exp(base, tangent)
        return self.embedding.nearest(point) if isinstance(self.embedding, Semidefinite) else point

    def _log(self, base: Array, point: Array) -> Array:
        return self.plain.log(base, point)

    def _norm(self, base: Array, tangent: Array) -> float:
        if self.has_sound_log:
            return self.plain.norm(base, tangent)
        array, slope = self.embedding.lift(base), self.embedding.slope(base, tangent)
        return self.scale * float(self.embedding.lengths(array, slope))

    def dist(self, base: Array, point: Array) -> float:
        base, point = (np.asarray(x, np.result_type(x, float)) for x in (base, point))
        distance = self.embedding.distance(base, point)
        if not self.has_sound_log:
            return self.scale * distance
        if distance < LINEAR_STEP:
            return self.norm(base, self.embedding.difference(base, point))
        # At an antipode the host has no answer, or a wrong one.
        found = super().dist(base, point)
        return found if 0 < found < np.inf else self.scale * distance

    def contains(self, point: Array) -> bool:
        with np.errstate(all="ignore"):
            return self.embedding.contains(point)

    def reach(self, point: Array) -> float:
        return self.embedding.reach(point)

    def mismatch(self, point: Array, other: Array) -> float:
        return min(super().mismatch(point, other), self.embedding.distance(point, other))


class _CircleHost(EmbeddedHost):
    """pymanopt's `ComplexCircle`, whose `exp` drops the imaginary part."""

    def _exp(self, base: Array, tangent: Array) -> Array:
        return base * np.exp(1j * (tangent / base).imag)

    def _log(self, base: Array, point: Array) -> Array:
        return 1j * base * np.angle(point / base)


class _AnglesHost(EmbeddedHost):
    """Points that are angles. geomstats' maps fail at a half turn, and on spheres everywhere."""

    def _exp(self, base: Array, tangent: Array) -> Array:
        return self.embedding.nearest(self.embedding.lift(self.embedding.moved(base, tangent)))

    def _log(self, base: Array, point: Array) -> Array:
        return self.embedding.difference(base, point)

    def _norm(self, base: Array, tangent: Array) -> float:
        array, slope = self.embedding.lift(base), self.embedding.slope(base, tangent)
        return self.scale * float(self.embedding.lengths(array, slope))


class _GroupHost(EmbeddedHost):
    """Rotations in pymanopt. Both hosts' `log` calls SciPy's `logm`, which is slow, and warns."""

    def _log(self, base: Array, point: Array) -> Array:
        return unitary_log(adjoint(base) @ point)


class _RotationsHost(_GroupHost):
    """Rotations in geomstats, whose tangents lie at the base point."""

    def _log(self, base: Array, point: Array) -> Array:
        return base @ super()._log(base, point)


class _PosesHost(_RotationsHost):
    """Rigid motions, whose rotation and shift move apart."""

    def _log(self, base: Array, point: Array) -> Array:
        tangent = point - base
        tangent[:-1, :-1] = super()._log(base[:-1, :-1], point[:-1, :-1])
        return tangent


class _SpansHost(EmbeddedHost):
    """A Grassmannian in a product, with our own maps, which stay accurate at small angles."""

    def _exp(self, base: Array, tangent: Array) -> Array:
        return geodesics.exp(polar_factor(base), tangent)

    def _log(self, base: Array, point: Array) -> Array:
        return geodesics.log(polar_factor(base), polar_factor(point))


def _checked_parts(given: Any, shapes: list[tuple[int, ...]], name: str) -> list[Array]:
    parts = [np.asarray(part) for part in given]
    if [part.shape for part in parts] != shapes:
        raise ValueError(
            f"{name} has parts of the shapes {[part.shape for part in parts]}, but manifold needs "
            f"{shapes}."
        )
    return parts


def _is_packed(given: Any, host: EmbeddedHost) -> bool:
    return (
        isinstance(given, np.ndarray)
        and given.dtype != object
        and given.shape == host.embedding.shape
    )


class _FixedRankHost(EmbeddedHost):
    """Points are (u, s, vt), and tangents (Up, M, Vp)."""

    embedding: FixedRank
    is_packed = True

    def pack(self, given: Any, name: str, is_tangent: bool = False) -> Array:
        if _is_packed(given, self):
            return given
        m, n, k = self.original._m, self.original._n, self.original._k
        if is_tangent:
            return np.vstack(_checked_parts(given, [(m, k), (k, k), (n, k)], name))
        left, values, right = _checked_parts(given, [(m, k), (k,), (k, n)], name)
        return np.vstack([left, np.diag(values), right.T])

    def unpack(self, array: Array, is_tangent: bool = False) -> Any:
        # pymanopt's own tuples can be added and scaled, which its optimisers rely on.
        module = sys.modules["pymanopt.manifolds.fixed_rank"]
        left, core, right = self.embedding.parts(array)
        if is_tangent:
            return module._FixedRankTangentVector(left, core, right)
        return module._FixedRankPoint(left, np.diag(core).copy(), right.T)


class ProductHost(EmbeddedHost):
    """Points are lists of the factors' points. Those of one shape and kind are one array."""

    embedding: Product

    def __init__(self, plain: Host, factors: list[EmbeddedHost]) -> None:
        kinds = {(host.embedding.shape, host.embedding.is_complex) for host in factors}
        self.is_packed = len(kinds) > 1 or any(host.is_packed for host in factors)
        super().__init__(plain, Product([x.embedding for x in factors], not self.is_packed))
        self.factors = factors
        self.has_sound_log = all(host.has_sound_log for host in factors)

    @property
    def fingerprint(self) -> str:
        return " x ".join(f"({host.fingerprint})" for host in self.factors)

    def _each(self, method: str, *points: Array) -> list[Any]:
        parts = zip(self.factors, *map(self.embedding.split, points), strict=True)
        return [getattr(host, method)(*own) for host, *own in parts]

    def _exp(self, base: Array, tangent: Array) -> Array:
        return self.embedding.join(self._each("exp", base, tangent))

    def _log(self, base: Array, point: Array) -> Array:
        return self.embedding.join(self._each("log", base, point))

    def _norm(self, base: Array, tangent: Array) -> float:
        return float(np.linalg.norm(self._each("norm", base, tangent)))

    def dist(self, base: Array, point: Array) -> float:
        return float(np.linalg.norm(self._each("dist", base, point)))

    def contains(self, point: Array) -> bool:
        return all(self._each("contains", point))

    def pack(self, given: Any, name: str, is_tangent: bool = False) -> Array:
        if _is_packed(given, self):
            return given
        if len(given) != len(self.factors):
            raise ValueError(
                f"{name} has {len(given)} parts, but manifold has {len(self.factors)} factors."
            )
        parts = [
            host.pack(part, name, is_tangent)
            for host, part in zip(self.factors, given, strict=True)
        ]
        shapes = [host.embedding.shape for host in self.factors]
        return self.embedding.join(_checked_parts(parts, shapes, name))

    def unpack(self, array: Array, is_tangent: bool = False) -> Any:
        parts = zip(self.factors, self.embedding.split(array), strict=True)
        unpacked = [host.unpack(part, is_tangent) for host, part in parts]
        return (
            sys.modules["pymanopt.manifolds.product"]._ProductTangentVector(unpacked)
            if is_tangent
            else unpacked
        )


def product_host(plain: Host, factors: list[Host]) -> Host:
    """Return a product with its embedding, if each of its factors has one."""
    embedded = [factor for factor in factors if isinstance(factor, EmbeddedHost)]
    return ProductHost(plain, embedded) if embedded == factors else plain


def host_by_class(manifold: UserManifold) -> Host:
    """Return a manifold as its class describes it. `recognition` checks that against the object."""
    plain = wrap_host(manifold)
    if derives_from(manifold, "pymanopt", "Product"):
        return product_host(plain, [host_by_class(factor) for factor in manifold.manifolds])

    embedding = embedding_of(manifold)
    if embedding is None:
        return plain
    if derives_from(manifold, "pymanopt", "ComplexCircle"):
        return _CircleHost(plain, embedding)
    if type(embedding) is Frames and embedding.is_special:
        return _RotationsHost(plain, embedding)
    kinds: dict[type, type[EmbeddedHost]] = {
        **dict.fromkeys((Angles, RotationVectors, PoseVectors, SphereAngles), _AnglesHost),
        Group: _GroupHost,
        Poses: _PosesHost,
        Spans: _SpansHost,
        FixedRank: _FixedRankHost,
    }
    return kinds.get(type(embedding), EmbeddedHost)(plain, embedding)


def unpacked(host: Host, arrays: Array, batch_axes: int, is_tangent: bool = False) -> Any:
    """Return points or tangents as the user has them: for a batch of tuples, in nested lists."""
    if not batch_axes:
        return host.unpack(arrays, is_tangent)
    return [unpacked(host, array, batch_axes - 1, is_tangent) for array in arrays]
