"""Fit and evaluation beside the peers."""

from itertools import islice

import numpy as np

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Rotation, Transcendental, chebyshev_nodes
from grass_mv.reporting.diagnostics import summarize
from integration_tests import models
from integration_tests.benchmarks.measure import Geodesics, Peer, ScatteredPeer, best_times
from tests.problems import bases, inside, sobol
from tests.support import Surface, random_matrix

EQUISPACED_SWEEPS = 6
"""The first cases are the sweeps on which batches are tuned."""


def beside(case, peers, nodes, points, count):
    """Return how many times as fast as each peer we are. Single queries come in random order."""
    makers = [ManifoldInterpolator, *peers]
    curves, many = [make(nodes, points) for make in makers], np.sort(inside(nodes, count), axis=0)
    singles = list(inside(nodes, max(count // 4, 10), seed=1))
    jobs = {
        "one query": [lambda x=x: [x(s) for s in singles] for x in curves],
        "many": [lambda x=x: x(many) for x in curves],
        "fit": [lambda x=x: x(nodes, points) for x in makers],
    }
    cells = []
    for name, contenders in jobs.items():
        ours, *theirs = best_times(*contenders)
        cells.append(f"{name} " + " / ".join(f"{x / ours:.3g}" for x in theirs))
    return f"{case:36} {';  '.join(cells)}  [{summarize(curves[0].diagnostics.pieces)}]"


def bare_loop(points, weights, factors):
    """Return (Σⱼ wⱼ Yⱼ) B for given weights (q, m) and factors (q, p, p), as a batch must."""
    (m, n, p), q = points.shape, len(weights)
    out, height = np.empty((q, n, p)), max(2**17 // (q * p), 512)
    for start in range(0, n, height):
        sums = weights @ points[:, start : start + height].reshape(m, -1)
        np.matmul(sums.reshape(q, -1, p), factors, out=out[:, start : start + height])
    return out


def beside_the_limit(case, nodes, points, count):
    """Return the time of a batch over that of the bare loop on as many terms as a query uses."""
    curve, many = ManifoldInterpolator(nodes, points), np.sort(inside(nodes, count), axis=0)
    terms, p = curve.diagnostics.pieces[0].stencil, points.shape[-1]
    weights, factors = random_matrix(0, count, terms), random_matrix(1, count, p, p)
    ours, limit = best_times(
        lambda: curve(many), lambda: bare_loop(points[:terms], weights, factors)
    )
    return f"{case:36} many take {ours / limit:.2f} times as long as the bare loop"


def cases():
    """Yield each case's name, its peers, its nodes and samples, and a number of queries."""
    for n, p, m, count in (1000, 10, 36, 200), (30_000, 16, 27, 20), (8000, 56, 23, 20):
        for wobble in 0.05, 0.3:
            nodes, name = np.linspace(0, 1, m), f"Gr({n}, {p}), {m} even, wobble {wobble}"
            yield name, [Peer, Geodesics], nodes, bases(Rotation(n, p, 5, wobble), nodes), count
    for n, p, m, count in (1000, 10, 18, 200), (100_000, 20, 12, 20):
        nodes, name = chebyshev_nodes(m), f"Gr({n}, {p}), {m} Chebyshev"
        yield name, [Peer], nodes, bases(Transcendental(n, p), nodes), count
    nodes, name = sobol(2, 100), "Gr(10000, 4), 100 scattered"
    yield name, [ScatteredPeer], nodes, bases(Surface(10_000, 4), nodes), 100
    nodes = np.linspace(0, 1, 20)
    yield "Gr(4000, 200), 20 even", [Peer], nodes, bases(Rotation(4000, 200, 5), nodes), 4
    if not models.missing("anemometer"):
        nodes = np.linspace(0, 1, 25)
        points = np.array([models.anemometer(v, 10) for v in nodes])
        yield "anemometer, p = 10, 25 even", [Peer, Geodesics], nodes, points, 20


def run():
    yield "times as fast as the peer / as geodesics"
    for case in cases():
        yield beside(*case)
    for name, _, *sweep in islice(cases(), EQUISPACED_SWEEPS):
        yield beside_the_limit(name, *sweep)
    if reason := models.missing("anemometer"):
        yield f"Skipped: {reason}"
