"""One view of the manifold objects of geomstats and pymanopt. Neither is imported."""

import sys
from typing import Any, Protocol

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry import geodesics


class Manifold(Protocol):
    """The operations that interpolation needs, each with the base point first."""

    name: str
    """Tells this manifold from others, when a saved curve is loaded."""

    def exp(self, base: Array, tangent: Array, /) -> Array: ...

    def log(self, base: Array, point: Array, /) -> Array: ...

    def norm(self, base: Array, tangent: Array, /) -> float: ...

    def dist(self, base: Array, point: Array, /) -> float: ...


def derives_from(manifold: object, package: str, *names: str) -> bool:
    """Tell whether `manifold` is an instance of one of a package's classes."""
    return any(
        cls.__name__ in names and cls.__module__.startswith(package + ".")
        for cls in type(manifold).__mro__
    )


class Subspaces:
    """The Grassmannian on orthonormal bases, scaled so that short distances are subspace errors."""

    name = "Grassmannian"
    exp = staticmethod(geodesics.exp)
    log = staticmethod(geodesics.log)

    def norm(self, base: Array, tangent: Array) -> float:
        return float(np.linalg.norm(tangent) * np.sqrt(2 / base.shape[-1]))

    def dist(self, base: Array, point: Array) -> float:
        return self.norm(base, self.log(base, point))


class GeomstatsManifold:
    """A geomstats space, whose metric takes the base point last."""

    def __init__(self, space: Any) -> None:
        if not hasattr(space, "metric"):
            raise TypeError("manifold has no metric, so no log. Call its equip_with_metric().")
        if sys.modules["geomstats.backend"].__name__.endswith("pytorch"):
            raise TypeError("grass_mv computes in NumPy. Set GEOMSTATS_BACKEND=numpy.")
        self._metric = space.metric
        self.name = f"{type(space).__name__}{space.shape} with {type(space.metric).__name__}"

    def exp(self, base: Array, tangent: Array) -> Array:
        return self._metric.exp(tangent, base)

    def log(self, base: Array, point: Array) -> Array:
        return self._metric.log(point, base)

    def norm(self, base: Array, tangent: Array) -> float:
        return abs(self._metric.norm(tangent, base).item())

    def dist(self, base: Array, point: Array) -> float:
        return abs(self._metric.dist(base, point).item())


class PymanoptManifold:
    """A pymanopt manifold, or any object with `exp` and `log` in pymanopt's argument order."""

    def __init__(self, manifold: Any) -> None:
        if not (hasattr(manifold, "exp") and hasattr(manifold, "log")):
            raise TypeError(
                f"manifold is a {type(manifold).__name__}, which has no exp and log. "
                "Pass a geomstats space (not its metric) or a pymanopt manifold."
            )
        self._manifold = manifold
        self.name = f"{type(manifold).__name__} of dimension {getattr(manifold, 'dim', 'unknown')}"

    def exp(self, base: Array, tangent: Array) -> Array:
        return self._manifold.exp(base, tangent)

    def log(self, base: Array, point: Array) -> Array:
        return self._manifold.log(base, point)

    def norm(self, base: Array, tangent: Array) -> float:
        if hasattr(self._manifold, "norm"):
            return float(abs(self._manifold.norm(base, tangent)))
        return float(np.linalg.norm(tangent))

    def dist(self, base: Array, point: Array) -> float:
        try:
            return float(abs(self._manifold.dist(base, point)))
        except (AttributeError, NotImplementedError):
            return self.norm(base, self.log(base, point))


def wrap_host(manifold: Any) -> Manifold:
    """Return the user's manifold behind the `Manifold` protocol."""
    if derives_from(manifold, "geomstats", "Manifold"):
        return GeomstatsManifold(manifold)
    if derives_from(manifold, "geomstats", "Connection"):
        raise TypeError("manifold is a geomstats metric. Pass the space that it equips.")
    return PymanoptManifold(manifold)
