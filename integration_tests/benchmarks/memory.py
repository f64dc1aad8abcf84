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


def fit_and_evaluate(n, p, nodes):
    bases, _ = orthonormal_samples(n, p, nodes)
    return lambda: ManifoldInterpolator(nodes, bases)(QUERIES)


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
    for case, sizes in growths.items():
        jobs = [fit_and_evaluate(*size) for size in sizes]
        # Several runs in a row: a virtual machine is slow to hand out memory that lay unused.
        times = best_times(*jobs, rounds=3, seconds=4)
        costs = {"time": times, "peak": [traced(job)[2] for job in jobs]}
        for name, (small, large) in costs.items():
            yield Result(
                f"ten times the {case}", f"fit and evaluate, growth of {name}", large / small
            )
