"""Memory beside the input and the output."""

import pickle

import numpy as np

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Rotation, Transcendental, chebyshev_nodes
from integration_tests.benchmarks.measure import Result, best_times, traced
from tests.problems import bases
from tests.support import Surface, grid


def footprint(case, problem, nodes):
    points, queries = bases(problem, nodes), np.linspace(nodes[0], nodes[-1], 200)

    def fit_and_use():
        curve = ManifoldInterpolator(nodes, points)
        for node in nodes:
            curve(node)
        return curve

    curve, held, peak = traced(fit_and_use)
    yield Result(case, "fit, peak over the input", peak / points.nbytes, f"{peak / 1e6:.0f} MB")
    yield Result(case, "held after use, over the input", held / points.nbytes)
    result, _, peak = traced(lambda: curve(queries[:: 1 if points.size < 1e6 else 10]))
    yield Result(case, "evaluate, peak over the output", peak / result.nbytes)


def large_grids():
    nodes = grid(*[np.linspace(0, 1, 100)] * 2)
    curve = ManifoldInterpolator(nodes, bases(Surface(), nodes))
    yield f"diagnostics on a 100×100 grid: peak {traced(lambda: curve.diagnostics)[2] / 1e6:.0f} MB"
    nodes, operator = grid(*[np.linspace(0, 1, 32)] * 2), np.diag(np.arange(5000.0))
    points = bases(Surface(5000, 4), nodes)
    curve = ManifoldInterpolator(nodes, points)
    (seconds,) = best_times(lambda: curve.reduce(operator), rounds=1)
    size = len(pickle.dumps(curve.reduce(operator)))
    yield f"reduce on a 32×32 grid of Gr(5000, 4): {seconds:.1f} s, a pickle of {size / 1e6:.1f} MB"


def run():
    yield from footprint("Gr(1000, 10), 18 Chebyshev", Transcendental(), chebyshev_nodes(18))
    yield from footprint(
        "Gr(100000, 20), 12 Chebyshev", Transcendental(100_000, 20), chebyshev_nodes(12)
    )
    yield from footprint(
        "Gr(1000, 10), 36 even, long turn", Rotation(1000, 10, 5), np.linspace(0, 1, 36)
    )
    yield from footprint(
        "Gr(30000, 16), 40 even", Transcendental(30_000, 16), np.linspace(0, 1, 40)
    )
    yield from footprint("Gr(500, 400), 20 even", Transcendental(500, 400), np.linspace(0, 0.1, 20))
    yield from large_grids()
