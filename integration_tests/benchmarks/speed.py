"""Fit and evaluation beside the peer, and beside the one matrix product that any method needs."""

import warnings

import numpy as np

from grass_mv import AccuracyWarning, ManifoldInterpolator
from grass_mv.arrays import batches
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from grass_mv.reporting.diagnostics import summarize
from integration_tests import models
from integration_tests.benchmarks.measure import Peer, Result, best_times, speedup


def orthonormal_samples(n, p, nodes, complex_=False):
    """Return Example 1 as the peer needs it: orthonormal bases, with their velocities."""
    points, velocities = Transcendental(n, p, complex_=complex_).sample(nodes)
    bases, triangles = np.linalg.qr(points)
    return bases, velocities @ np.linalg.inv(triangles)


def beside_peer(case, nodes, bases, count, targets=(None,) * 3, velocities=None, **options):
    def fit():
        return ManifoldInterpolator(nodes, bases, velocities, **options)

    curve, peer, queries = fit(), Peer(nodes, bases), np.linspace(0.01, 0.99, count)
    yield f"{case}: {summarize(curve.diagnostics.pieces)}"
    yield speedup(
        case, "evaluate, times the peer", lambda: curve(queries), lambda: peer(queries), targets[0]
    )
    if targets[0]:
        weights, table = np.ones((count, len(nodes))), bases.reshape(len(nodes), -1)
        ours, limit = best_times(lambda: curve(queries), lambda: weights @ table, rounds=5)
        detail = f"{1e3 * ours:.3g} against {1e3 * limit:.3g} ms"
        yield Result(case, "evaluate, time over the limit", ours / limit, "≤", 2.5, detail)
    yield speedup(
        case, "one query, times the peer", lambda: curve(0.3), lambda: peer(0.3), targets[1]
    )
    yield speedup(case, "fit, times the peer", fit, lambda: Peer(nodes, bases), targets[2])


def bare_products(case, nodes, bases, count):
    """Time the large products of evaluating and fitting alone, without any small work."""
    m, n, p = bases.shape
    weights, table, factor = np.ones((count, m)), bases.reshape(m, -1), np.eye(p)
    columns = np.hstack(bases)

    def evaluate():
        out = np.empty((count, n, p))
        for part in batches(count, 25):
            np.matmul((weights[part] @ table).reshape(-1, n, p), factor, out=out[part])

    bare, limit = best_times(evaluate, lambda: weights @ table)
    yield Result(case, "two bare products over the limit", bare / limit)
    yield speedup(
        case,
        "bare fit products, times the peer",
        lambda: (columns.T @ columns, bases @ factor),
        lambda: Peer(nodes, bases),
    )


def defaults():
    for n, p, m, count, target in [(1000, 10, 18, 200, 12), (100_000, 20, 12, 20, 20)]:
        nodes = chebyshev_nodes(m)
        bases, _ = orthonormal_samples(n, p, nodes)
        case = f"Gr({n}, {p}), {m} nodes"
        yield from beside_peer(case, nodes, bases, count, (target, 5, 4))
        if n == 1000:  # This is the case that misses its targets.
            yield from bare_products(case, nodes, bases, count)


def variants():
    for n, p, m, count in [(1000, 10, 18, 200), (100_000, 20, 12, 20)]:
        nodes, case = chebyshev_nodes(m), f"Gr({n}, {p}), "
        bases, velocities = orthonormal_samples(n, p, nodes)
        yield from beside_peer(case + "Hermite", nodes, bases, count, velocities=velocities)
        yield from beside_peer(case + "normal", nodes, bases, count, coordinates="normal")
        yield from beside_peer(case + "MV", nodes, bases, count, coordinates="mv-householder")
        if n == 1000:  # The complex peer is too slow to wait for on the large case.
            yield from beside_peer(
                case + "complex", nodes, orthonormal_samples(n, p, nodes, True)[0], count
            )
        nodes = np.linspace(0, 1, 40)
        yield from beside_peer(
            case + "40 equispaced", nodes, orthonormal_samples(n, p, nodes)[0], count
        )


def anemometer():
    if reason := models.missing("anemometer"):
        print("Skipped:", reason)
        return
    nodes = np.linspace(0, 1, 25)
    bases = np.array([models.anemometer(v, 10) for v in nodes])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        ours, peer = best_times(
            lambda: ManifoldInterpolator(nodes, bases), lambda: Peer(nodes, bases)
        )
    detail = f"{1e3 * ours:.3g} against {1e3 * peer:.3g} ms"
    yield Result(
        "anemometer, p = 10, 25 nodes", "fit, time over the peer", ours / peer, "≤", 3, detail
    )


def run():
    yield from defaults()
    yield from variants()
    yield from anemometer()
