"""Decide whether an object has the geometry of its class, by what it does.

A subclass may replace any map, and a space of geomstats may have any metric. So the object is
compared with a *twin*: the same manifold as its host library makes it. Both are asked for norms,
logarithms and exponentials, at random points and at some of the user's samples. Norms that differ
by one constant factor are the same geometry in other units.
"""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, evenly
from grass_mv.embeddings.catalogue import DEFINITE_METRICS, has_metric, metric_of
from grass_mv.embeddings.definite import Definite
from grass_mv.embeddings.flat import Flat
from grass_mv.embeddings.hosts import EmbeddedHost, ProductHost, host_by_class, product_host
from grass_mv.embeddings.low_rank import Shapes
from grass_mv.embeddings.own_geometry import ObjectMaps, OwnGeometryHost
from grass_mv.embeddings.protocol import Embedding
from grass_mv.errors import KindError
from grass_mv.geometry.manifolds import (
    Euclidean,
    GeomstatsHost,
    Host,
    UserManifold,
    overridden,
    stock_class,
)

RANDOM_STEPS = 0.1, 0.3, 0.6
"""Random pairs of points lie these shares of their size apart, where every stock `log` works."""
LONG_STEPS = 30.0, 1e3, 1e6
"""A vector space is also tried on steps this long, over which a torus wraps around."""
SAMPLE_PAIRS = 8
"""This many pairs of samples are compared too, and as many of those that lie farthest apart."""
SAME_NORM = 1e-3
"""Norms agree if their ratios vary by less than this share. An estimate could not tell more."""
SAME_MAP = 1e-5
"""Maps agree to this share of a step. An iterative `log` is no more accurate than that."""


class _Pair(NamedTuple):
    """Two points, and a tangent at the first that leads towards the second."""

    base: Array
    point: Array
    tangent: Array


def _random_pairs(embedding: Embedding) -> list[_Pair]:
    random, pairs = np.random.default_rng(0), []

    def draw() -> Array:
        real, imaginary = random.standard_normal((2, *embedding.array_shape))
        return real + 1j * imaginary if embedding.is_complex else real

    for share in RANDOM_STEPS + LONG_STEPS * isinstance(embedding, Flat):
        base = embedding.nearest(draw())
        array, step = embedding.lift(base), draw()
        step *= share / embedding.lengths(array, step)
        point = embedding.nearest(array + step)
        pairs.append(_Pair(base, point, embedding.tangent(array, step)))
    return pairs


def _sample_pairs(embedding: Embedding, points: Sequence[Array]) -> list[_Pair]:
    """Return pairs of consecutive samples. A map that wraps around shows in the longest steps."""
    gaps = [np.linalg.norm(np.subtract(*pair)) for pair in itertools.pairwise(points)]
    chosen = np.union1d(evenly(len(gaps), SAMPLE_PAIRS), np.argsort(gaps)[-SAMPLE_PAIRS:])
    pairs = []
    for index in chosen.astype(int):
        base, point = (np.asarray(x, np.result_type(x, float)) for x in points[index : index + 2])
        if 0 < gaps[index] < np.inf and embedding.contains(base) and embedding.contains(point):
            step = embedding.lift(point) - embedding.lift(base)
            base = embedding.nearest(embedding.lift(base))
            pairs.append(_Pair(base, point, embedding.tangent(embedding.lift(base), step)))
    return pairs


def _twin(known: EmbeddedHost) -> Host:
    """Return the manifold with none of the user's methods, and with the metric that is known."""
    manifold, is_geomstats = known.original, isinstance(known.plain, GeomstatsHost)
    if is_geomstats and isinstance(known.embedding, Flat):
        return Euclidean()  # The stock metric would form an n×n identity.
    twin: Any = object.__new__(stock_class(manifold))
    replaced = overridden(manifold)
    vars(twin).update({name: x for name, x in vars(manifold).items() if name not in replaced})
    if hasattr(twin, "rotations"):  # Equipping a space of poses equips these too.
        twin.rotations = copy(twin.rotations)
    if is_geomstats:
        is_listed = has_metric(manifold, *DEFINITE_METRICS) and type(known.embedding) is Definite
        twin.equip_with_metric(stock_class(metric_of(manifold)) if is_listed else None)
    if isinstance(known.embedding, Shapes):
        twin = twin.equip_with_group_action("rotations").equip_with_quotient()
    return ObjectMaps(twin, host_by_class(twin), replaced & {"exp"})


def _outcome(function: Callable[..., Any], *arrays: Array) -> Any:
    """Return what a map gives, or nan where it fails. The user's code may raise anything."""
    with suppress(Exception):
        return function(*arrays)
    return np.nan


def _norm_factor(own: Host, twin: Host, pairs: list[_Pair]) -> float | None:
    """Return the constant ratio of two norms, None if it varies, or nan if `own` is no norm."""
    found, stock = (
        np.array([_outcome(host.norm, base, tangent) for base, _, tangent in pairs])
        for host in (own, twin)
    )
    ratios = (found / stock)[stock > 0]  # Some stock metrics have no norm to compare with.
    if np.isnan(ratios).any():  # An indefinite norm measures no error.
        return np.nan
    if not len(ratios):
        return 1.0
    factor = float(np.median(ratios))
    return factor if factor > 0 and np.ptp(ratios) <= SAME_NORM * factor else None


def _maps_agree(own: Host, twin: Host, embedding: Embedding, pair: _Pair) -> bool:
    """Tell whether two hosts give the same `log` and `exp`, or fail alike."""
    base, point, tangent = pair
    logs = [_outcome(host.log, base, point) for host in (own, twin)]
    ends = [_outcome(lambda x=host: embedding.lift(x.exp(base, tangent))) for host in (own, twin)]
    return all(
        np.shape(found) == np.shape(stock)
        and np.allclose(found, stock, 0, SAME_MAP * np.linalg.norm(tangent), equal_nan=True)
        for found, stock in (logs, ends)
    )


def _has_log(host: Host, point: Array) -> bool:
    try:
        host.log(point, point)
    except KindError:
        return False
    except Exception:  # It has a log, if none that works here.
        return True
    return True


def _is_customised(manifold: UserManifold, twin: Host) -> bool:
    """Tell whether an object runs any code that its twin does not."""
    if (metric := metric_of(manifold)) is None:
        return bool(overridden(manifold))
    has_other_metric = stock_class(metric) is not type(metric_of(twin.original))
    return bool(overridden(manifold) or overridden(metric) or has_other_metric)


@np.errstate(all="ignore")
def _by_behaviour(known: EmbeddedHost, points: Sequence[Array]) -> EmbeddedHost:
    """Return the known host if the object behaves like its twin, and else one of its own."""
    manifold, embedding = known.original, known.embedding
    if not (isinstance(known.plain, GeomstatsHost) or overridden(manifold)):
        return known
    own, twin = ObjectMaps(manifold, known, overridden(manifold)), _twin(known)
    is_customised = _is_customised(manifold, twin)
    pairs = _random_pairs(embedding) + _sample_pairs(embedding, points if is_customised else ())

    # Minkowski's norm is positive on most random tangents, though not on all.
    factor = np.nan if has_metric(manifold, "MinkowskiMetric") else _norm_factor(own, twin, pairs)
    may_differ = is_customised or factor is None
    if may_differ and not all(_maps_agree(own, twin, embedding, pair) for pair in pairs):
        return OwnGeometryHost(known, own, own, _has_log(own, pairs[0].base))
    if factor is None:
        return OwnGeometryHost(known, known, own, known.has_sound_log)
    if np.isnan(factor):
        known.has_sound_log = False
    else:
        known.scale = factor
    return known


def _product(known: ProductHost, points: Sequence[Array]) -> Host:
    """Recognise each factor. A factor in other units changes the geometry of the whole."""
    parts = [known.embedding.split(np.asarray(point)) for point in points]
    factors = [read_host(x.original, [y[i] for y in parts]) for i, x in enumerate(known.factors)]
    whole = product_host(known.plain, factors)
    if not isinstance(whole, ProductHost):
        return whole
    if (recognised := _by_behaviour(known, points)).has_own_geometry:
        return recognised
    if all(not x.has_own_geometry and abs(x.scale - 1) <= SAME_NORM for x in whole.factors):
        return recognised
    return OwnGeometryHost(known, whole, whole, whole.has_sound_log)


def read_host(manifold: UserManifold, points: Sequence[Array] = ()) -> Host:
    """Return the user's manifold, with the embedding of its class as far as that serves it."""
    known = host_by_class(manifold)
    if not isinstance(known, EmbeddedHost):
        return known
    embedding = known.embedding
    if not all(
        x.shape == embedding.shape and (embedding.is_complex or np.isrealobj(x)) for x in points
    ):  # These points are either wrong, or those of a subclass with its own maps.
        return known.plain if "log" in overridden(manifold) else known
    if isinstance(known, ProductHost):
        return _product(known, points)
    return _by_behaviour(known, points)
