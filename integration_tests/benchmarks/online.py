"""The online stage: reduced operators beside projecting, and arrays beside bases."""

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from integration_tests.benchmarks.measure import Result, best_times, speedup
from tests import problems
from tests.support import random_matrix


def model(n, **options):
    nodes, problem = chebyshev_nodes(12), Transcendental(n, 10)
    curve = ManifoldInterpolator(nodes, [problem(t) for t in nodes], **options)
    stiffness = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), format="csr")
    return curve, stiffness, curve.reduce(stiffness)


def plume_stage(side):
    """Time the plume's four terms. A finer mesh gets the same modes, so that only n differs."""
    nodes, queries = problems.sobol(2, 100), np.random.default_rng(0).uniform(0.05, 0.95, (50, 2))
    bases, matrices, loads = map(np.array, zip(*map(problems.plume_model, nodes), strict=True))
    refine = CubicSpline(np.linspace(0, 1, 24), np.eye(24))(np.linspace(0, 1, side))
    bases = np.einsum(
        "ai,bj,mijp->mabp", refine, refine, bases.reshape(100, 24, 24, 6), optimize=True
    )
    curve = ManifoldInterpolator(nodes, bases.reshape(100, -1, 6))
    terms, case = problems.plume_terms(side), f"plume, n = {side**2}"
    reduced, carried = curve.reduce(terms), curve.carry({"K": matrices, "f": loads})

    def project(s):
        basis = curve(s)
        return [basis.T @ (term @ basis if term.ndim == 2 else term) for term in terms.values()]

    # An online stage is a loop of queries, so each contender runs one.
    loops = [lambda f=f: [f(s) for s in queries] for f in (project, curve, reduced, carried)]
    by_hand, basis, *singles = np.array(best_times(*loops)) / len(queries)
    batches = best_times(lambda: reduced(queries), lambda: carried(queries))
    yield Result(
        case, "reduce: time over projecting", singles[0] / by_hand, f"1/{by_hand / singles[0]:.3g}"
    )
    yield Result(
        case, "carry: time over curve(s)", singles[1] / basis, f"{1e3 * singles[1]:.2g} ms"
    )
    for name, single, batch in zip(("reduce", "carry"), singles, batches, strict=True):
        yield Result(case, f"{name}: gain of a batch", single * len(queries) / batch)


def tall_arrays(n, k, nodes):
    """Time arrays beside bases of the same size."""
    terms, poles = random_matrix(0, 4, n, k), np.linspace(1.3, 3, n)[:, None]
    points = np.array(
        [
            np.tensordot([1, np.sin(3 * u[0]), u[-1] ** 2], terms[:3], 1)
            + terms[3] / (poles - u[0])
            for u in nodes
        ]
    )
    fits = [
        lambda x=x: ManifoldInterpolator(nodes, points, manifold=x) for x in ("euclidean", None)
    ]
    curves, queries = [fit() for fit in fits], problems.inside(nodes, 20).squeeze()
    jobs = {
        "fit": fits,
        "one query": [lambda x=x: x(queries[0]) for x in curves],
        "many queries": [lambda x=x: x(queries) for x in curves],
    }
    for name, pair in jobs.items():
        arrays, bases = best_times(*pair)
        yield Result(f"{n}×{k}, {len(nodes)} samples", f"{name}: array over basis", arrays / bases)


def run():
    yield from plume_stage(24)
    yield from plume_stage(316)
    yield from tall_arrays(100_000, 8, np.linspace(0, 1, 20)[:, None])
    yield from tall_arrays(100_000, 3, problems.sobol(2, 60))
    curve, stiffness, reduced = model(100_000)

    def project():
        basis = curve(0.3)
        return basis.T @ (stiffness @ basis)

    yield speedup(
        "reduce, n = 1e5, p = 10", "one query, times projecting", lambda: reduced(0.3), project
    )
    # The same chart for both, so that only n differs.
    small, large = (model(n, coordinates="mv-householder")[2] for n in (10_000, 1_000_000))
    at_small, at_large = best_times(lambda: small(0.3), lambda: large(0.3))
    yield Result("reduce, p = 10", "one query, n = 1e6 over n = 1e4", at_large / at_small)
