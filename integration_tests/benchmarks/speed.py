"""Fit and evaluation beside the peers."""

import numpy as np

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Rotation, Transcendental, chebyshev_nodes
from grass_mv.reporting.diagnostics import summarize
from integration_tests import models
from integration_tests.benchmarks.measure import Geodesics, Peer, ScatteredPeer, best_times
from tests.problems import bases, inside, sobol
from tests.support import Surface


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
    if reason := models.missing("anemometer"):
        yield f"Skipped: {reason}"
