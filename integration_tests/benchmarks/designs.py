"""A plate over frequency and design: the equation's errors beside its rivals', and its cost."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grass_mv import ManifoldInterpolator
from integration_tests.benchmarks.fields import (
    best_of,
    ours,
    parametric_aaa,
    pod_and_kriging,
    radial,
)
from integration_tests.benchmarks.measure import Result, best_times, traced
from tests.problems import sobol
from tests.support import grid

QUERIES = np.random.default_rng(99).uniform(0.05, 0.95, (60, 2))
fit = partial(ManifoldInterpolator, manifold="euclidean")


def system(u, side=16):
    """Return the operator and the load, for a frequency and the density of a heavy spot."""
    line = np.arange(1, side + 1) / (side + 1)
    x, y = grid(line, line).T
    second = (side + 1) ** 2 * sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    stiffness, omega = sparse.kronsum(second, second, "csc"), 3 + 12 * u[0]
    mass = sparse.diags(1 + u[1] * np.exp(-((x - 0.35) ** 2 + (y - 0.6) ** 2) / 0.06), format="csc")
    operator = (1 + 3e-4j * omega) * stiffness + (0.05j * omega - omega**2) * mass
    return operator, np.exp(-((x - 0.3) ** 2 + (y - 0.2) ** 2) / 0.004) + 0j


def solutions(places):
    return np.array([splu(operator).solve(load) for operator, load in map(system, places)])


def galerkin(nodes, values, queries):
    """Project the true matrices onto the span of the samples."""
    basis = np.linalg.svd(values.T, full_matrices=False)[0]
    left = basis.conj().T
    yield [basis @ np.linalg.solve(left @ (a @ basis), left @ b) for a, b in map(system, queries)]


def graph(nodes, values, queries):
    yield fit(nodes, values, coordinates="smoothest")(queries)


METHODS = {
    "grass_mv": ours,
    "its graph": graph,
    "tuned kernel": radial,
    "pyMOR's AAA": parametric_aaa,
    "PODI": pod_and_kriging,
    "Galerkin": galerkin,
}


def errors():
    truth = solutions(QUERIES)
    for case, nodes in {
        "100 Sobol": sobol(2, 100),
        "40×7": grid(np.linspace(0, 1, 40), np.linspace(0, 1, 7)),
    }.items():
        values = solutions(nodes)
        cells = (
            f"{name} {best_of(f(nodes, values, QUERIES), truth)}" for name, f in METHODS.items()
        )
        yield f"{case:12} {';  '.join(cells)}"


def _ratio(case, quantity, job, peer):
    mine, other = best_times(job, peer, seconds=0.5)
    return Result(case, quantity, mine / other, f"{1e3 * mine:.3g} against {1e3 * other:.3g} ms")


def cost():
    nodes, u = sobol(2, 100), QUERIES[0]
    small = fit(nodes, solutions(nodes))
    for side in 8, 16, 32:
        operator, load = system(u, side)
        solve = partial(lambda a, b: splu(a).solve(b), operator, load)
        yield _ratio(f"n = {side**2}", "one query, over a sparse solve", partial(small, u), solve)

    tall = np.tile(solutions(nodes), 400)
    curve, _, peak = traced(partial(fit, nodes, tall))
    case, weights = f"n = {tall.shape[1]}", np.ones(len(tall), complex)
    yield Result(case, "peak memory, over the input", peak / tall.nbytes)
    yield _ratio(case, "one query, over one product", partial(curve, u), lambda: weights @ tall)
    outputs = (partial(x.observe(sparse.eye(4, len(x(u)))), u) for x in (curve, small))
    yield _ratio(case, "observe, over n = 256", *outputs)


def run():
    yield "median / largest relative error"
    yield from errors()
    yield from cost()
