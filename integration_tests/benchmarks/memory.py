"""Memory beside the input and the output, and growth with ten times the rows or the samples."""

import tracemalloc

import numpy as np

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import chebyshev_nodes
from integration_tests.benchmarks.measure import Result, best_times, traced
from integration_tests.benchmarks.speed import orthonormal_samples

QUERIES = np.linspace(0, 1, 20)


def most_held(nodes, bases):
    """Return the most bytes that a curve holds while single queries fill its cache of pieces."""

    def job():
        curve, held = ManifoldInterpolator(nodes, bases), []
        for node in nodes:
            curve(node)
            held.append(tracemalloc.get_traced_memory()[0])
        return max(held)

    return traced(job)[0]


def footprint(case, nodes, bases, one_piece):
    curve, _, peak = traced(lambda: ManifoldInterpolator(nodes, bases))
    if one_piece:
        yield Result(case, "fit, peak over the input", peak / bases.nbytes, "≤", 1.5)
    else:
        held = most_held(nodes, bases)
        yield Result(case, "held after use, over the input", held / bases.nbytes, "≤", 3)
    queries = np.linspace(0, 1, 200 if bases.shape[1] <= 1000 else 20)
    result, _, peak = traced(lambda: curve(queries))
    yield Result(case, "evaluate, peak over the output", peak / result.nbytes, "≤", 1.2)


def cost(n, p, nodes):
    bases, _ = orthonormal_samples(n, p, nodes)

    def job():
        return ManifoldInterpolator(nodes, bases)(QUERIES)

    return np.array([best_times(job, rounds=2)[0], traced(job)[2]])


def run():
    for n, p, m in (1000, 10, 18), (100_000, 20, 12):
        for name, nodes in ("Chebyshev", chebyshev_nodes(m)), ("equispaced", np.linspace(0, 1, 40)):
            case = f"Gr({n}, {p}), {len(nodes)} {name}"
            yield from footprint(
                case, nodes, orthonormal_samples(n, p, nodes)[0], name == "Chebyshev"
            )
    growths = {
        "rows, 3e4 to 3e5": [(n, 10, chebyshev_nodes(12)) for n in (30_000, 300_000)],
        "samples, 100 to 1000": [(2000, 5, np.linspace(0, 1, m)) for m in (100, 1000)],
    }
    for case, (small, large) in growths.items():
        time, memory = cost(*large) / cost(*small)
        yield Result(f"ten times the {case}", "fit and evaluate, growth of time", time)
        yield Result(f"ten times the {case}", "fit and evaluate, growth of peak", memory)
