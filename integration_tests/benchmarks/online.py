"""One query of a reduced operator, beside evaluating and projecting."""

from scipy import sparse

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from integration_tests.benchmarks.measure import Result, best_times, speedup


def model(n, **options):
    nodes, problem = chebyshev_nodes(12), Transcendental(n, 10)
    curve = ManifoldInterpolator(nodes, [problem(t) for t in nodes], **options)
    stiffness = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), format="csr")
    return curve, stiffness, curve.reduce(stiffness)


def run():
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
