"""One view of the manifold objects of geomstats and pymanopt. Neither is imported."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.linalg

from grass_mv.arrays import RESOLUTION_OF_SQUARES, Array, working_type
from grass_mv.errors import KindError
from grass_mv.geometry import geodesics

UserManifold: TypeAlias = Any
"""A geomstats space, a pymanopt manifold, an object with `exp` and `log`, or "euclidean"."""

ON_MANIFOLD = 1e-4
"""A point may be off its manifold by this share of its size, as with 5 printed digits."""
LINEAR_STEP = 1e-4
"""Over a step of this relative length a map is linear, and an arccos still has half its digits."""


class Manifold(Protocol):
    """The operations that interpolation needs, each with the base point first."""

    name: str
    """Tells this manifold from others, when a saved curve is loaded."""

    def exp(self, base: Array, tangent: Array, /) -> Array: ...

    def log(self, base: Array, point: Array, /) -> Array: ...

    def norm(self, base: Array, tangent: Array, /) -> float: ...

    def dist(self, base: Array, point: Array, /) -> float: ...

    def reach(self, point: Array, /) -> float:
        """Return the change of a point's entries that is as large as the point."""

    def mismatch(self, point: Array, other: Array, /) -> float:
        """Return how much the entries of two points differ, up to their representatives."""


def derives_from(manifold: object, package: str, *names: str) -> bool:
    """Tell whether `manifold` is an instance of one of a package's classes."""
    return any(
        cls.__name__ in names and cls.__module__.startswith(package + ".")
        for cls in type(manifold).__mro__
    )


def stock_class(instance: object) -> type:
    """Return the nearest class of an object that pymanopt or geomstats defines, or else its own."""
    classes = type(instance).__mro__
    stock = (x for x in classes if x.__module__.startswith(("pymanopt.", "geomstats.")))
    return next(stock, classes[0])


def overridden(instance: object) -> set[str]:
    """Return the names of the methods of its `stock_class` that an object has replaced."""
    stock = stock_class(instance)
    owners = [instance, *(x for x in type(instance).__mro__ if x not in stock.__mro__)]
    names = {name for owner in owners for name in getattr(owner, "__dict__", ())}
    return {x for x in names if not x.startswith("__") and callable(getattr(stock, x, None))}


class Subspaces:
    """The Grassmannian on orthonormal bases, scaled so that short distances are subspace errors."""

    name = "Grassmannian"
    exp = staticmethod(geodesics.exp)
    log = staticmethod(geodesics.log)

    def norm(self, base: Array, tangent: Array) -> float:
        return float(np.linalg.norm(tangent) * np.sqrt(2 / base.shape[-1]))

    def dist(self, base: Array, point: Array) -> float:
        return self.norm(base, self.log(base, point))

    def reach(self, point: Array) -> float:
        return float(np.linalg.norm(point))

    def mismatch(self, point: Array, other: Array) -> float:
        return float(np.linalg.norm(other @ (other.conj().T @ point) - point))


def _quietly(function: Callable[..., Any], *arrays: Array) -> Array:
    """Call a host on copies, and without NumPy's warnings: we check its results ourselves."""
    with np.errstate(all="ignore"):
        result = np.asarray(function(*map(np.array, arrays)))
    # A matrix logarithm may be complex in type, though the points are real.
    return result if np.iscomplexobj(arrays[0]) else result.real


class Host(ABC):
    """A user's manifold behind the `Manifold` protocol, with its known lapses mended."""

    name: str
    original: UserManifold

    @abstractmethod
    def _exp(self, base: Array, tangent: Array) -> Array: ...

    @abstractmethod
    def _log(self, base: Array, point: Array) -> Array: ...

    @abstractmethod
    def _norm(self, base: Array, tangent: Array) -> float: ...

    @abstractmethod
    def contains(self, point: Array) -> bool:
        """Tell whether `point` is on the manifold, as far as the host can say."""

    def exp(self, base: Array, tangent: Array) -> Array:
        return _quietly(self._exp, base, tangent) if tangent.any() else base.copy()

    def log(self, base: Array, point: Array) -> Array:
        try:
            tangent = _quietly(self._log, base, point)
        except NotImplementedError as error:
            raise KindError(
                "manifold has no log, which normal coordinates need. For a manifold of geomstats "
                'or pymanopt, leave coordinates on "auto". Give your own a log.'
            ) from error
        if np.array_equal(base, point):
            return np.zeros_like(tangent)
        if tangent.shape != point.shape:
            return tangent
        # Where a factor of the point has not moved, hosts form 0/0 or arccos(1 + ε).
        resting = np.abs(point - base) <= RESOLUTION_OF_SQUARES * np.abs(base).max()
        return np.where(np.isnan(tangent) & resting, point - base, tangent)

    def norm(self, base: Array, tangent: Array) -> float:
        return float(abs(_quietly(self._norm, base, tangent).item()))

    def dist(self, base: Array, point: Array) -> float:
        return self.norm(base, self.log(base, point))

    def reach(self, point: Array) -> float:
        return float(np.linalg.norm(point))

    def mismatch(self, point: Array, other: Array) -> float:
        return float(np.linalg.norm(other - point))

    @property
    def fingerprint(self) -> str:
        """What tells this manifold from others of the same `name`."""
        return self.name

    is_packed = False
    """Whether the user's points are tuples or lists of arrays, which the library holds as one."""

    def pack(self, given: Any, name: str, is_tangent: bool = False) -> Any:
        """Return one of the user's points or tangents as one array."""
        return given

    def unpack(self, array: Array, is_tangent: bool = False) -> Any:
        """Undo `pack`."""
        return array


class GeomstatsHost(Host):
    """A geomstats space, whose metric takes the base point last."""

    def __init__(self, space: UserManifold) -> None:
        if not hasattr(space, "metric"):
            raise TypeError("manifold has no metric, so no log. Call its equip_with_metric().")
        if sys.modules["geomstats.backend"].__name__.endswith("pytorch"):
            raise TypeError("grass_mv interpolates in NumPy. Set GEOMSTATS_BACKEND=numpy.")
        self.original, self._metric = space, space.metric
        self.name = f"{type(space).__name__}{space.shape} with {type(space.metric).__name__}"

    def _exp(self, base: Array, tangent: Array) -> Array:
        return self._metric.exp(tangent, base)

    def _log(self, base: Array, point: Array) -> Array:
        return self._metric.log(point, base)

    def _norm(self, base: Array, tangent: Array) -> float:
        return self._metric.norm(tangent, base)

    def contains(self, point: Array) -> bool:
        tolerance = ON_MANIFOLD * max(np.abs(point).max(), 1)
        return bool(_quietly(lambda x: self.original.belongs(x, atol=tolerance), point).all())


class PymanoptHost(Host):
    """A pymanopt manifold, or any object with `exp` and `log` in pymanopt's argument order."""

    def __init__(self, manifold: UserManifold) -> None:
        if not (hasattr(manifold, "exp") and hasattr(manifold, "log")):
            raise TypeError(
                f"manifold is a {type(manifold).__name__}, which has no exp and log. "
                "Pass a geomstats space (not its metric) or a pymanopt manifold."
            )
        self.original = manifold
        self.name = f"{type(manifold).__name__} of dimension {getattr(manifold, 'dim', 'unknown')}"

    def _exp(self, base: Array, tangent: Array) -> Array:
        return self.original.exp(base, tangent)

    def _log(self, base: Array, point: Array) -> Array:
        return self.original.log(base, point)

    def _norm(self, base: Array, tangent: Array) -> float:
        if hasattr(self.original, "norm"):
            return self.original.norm(base, tangent)
        return float(np.linalg.norm(tangent))

    def contains(self, point: Array) -> bool:
        # pymanopt has no test of membership, but a retraction by zero moves any other point.
        try:
            still = _quietly(self.original.retraction, point, np.zeros_like(point))
        except (AttributeError, NotImplementedError):
            return True
        except ValueError:
            return False
        return bool(np.linalg.norm(still - point) <= ON_MANIFOLD * np.linalg.norm(point))


class Euclidean(Host):
    """Arrays of any one shape, in the Frobenius norm. Users ask for it by its name."""

    name = original = "euclidean"

    def _exp(self, base: Array, tangent: Array) -> Array:
        return base + tangent

    def _log(self, base: Array, point: Array) -> Array:
        return point - base

    def _norm(self, base: Array, tangent: Array) -> float:
        return self.norm(base, tangent)

    def contains(self, point: Array) -> bool:
        return True

    def exp(self, base: Array, tangent: Array) -> Array:
        return self._exp(base, tangent)

    def log(self, base: Array, point: Array) -> Array:
        return np.subtract(point, base, dtype=working_type(base.dtype, point.dtype))

    def norm(self, base: Array, tangent: Array) -> float:
        # BLAS's norm does not overflow or underflow on the way, as a sum of squares does.
        return float(scipy.linalg.norm(np.asarray(tangent).ravel(), check_finite=False))


def is_euclidean(manifold: UserManifold) -> bool:
    """Tell whether the user has asked for arrays as they are."""
    if isinstance(manifold, str) and manifold.lower() != Euclidean.name:
        raise ValueError(
            f'manifold="{manifold}" is unknown. Pass "euclidean" for arrays, None for subspaces, '
            "or a manifold of geomstats or pymanopt."
        )
    return isinstance(manifold, str)


def wrap_host(manifold: UserManifold) -> Host:
    """Return the user's manifold behind the `Manifold` protocol."""
    if is_euclidean(manifold):
        return Euclidean()
    if derives_from(manifold, "geomstats", "Manifold", "ComplexManifold"):
        return GeomstatsHost(manifold)
    if derives_from(manifold, "geomstats", "Connection"):
        raise TypeError("manifold is a geomstats metric. Pass the space that it equips.")
    return PymanoptHost(manifold)
