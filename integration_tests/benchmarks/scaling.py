"""Growth with ten times the rows, samples, columns or parameters, under a cap on memory."""

import resource

import numpy as np
from scipy.linalg import cholesky

from grass_mv import ManifoldInterpolator
from integration_tests.benchmarks.measure import Result, best_times, traced
from tests.problems import bases, fading, inside, sobol
from tests.support import errors, random_matrix

CAP = 4 * 2**30
"""On the address space. Beyond it, a fit fails with a MemoryError."""


def job(n=2000, p=5, m=40, d=1, velocities=False, noise=0.0):
    nodes = np.linspace(0, 1, m)[:, None] if d == 1 else np.random.default_rng(0).random((m, d))
    (start, sine, square), rates = random_matrix(0, 3, n, p), 2 * 0.6 ** np.arange(d)
    phases, heights = (nodes @ rates)[:, None, None], nodes[:, :1, None]
    points, slopes = start + np.sin(phases) * sine / 2 + heights**2 * square / 2, None
    if velocities:
        slopes = np.stack([rate * np.cos(phases) * sine / 2 for rate in rates], axis=1)
        slopes[:, 0] += heights * square
    if noise:
        points += noise * random_matrix(1, *points.shape)
    return lambda: ManifoldInterpolator(nodes, points, slopes, smooth=noise > 0)(inside(nodes, 20))


GROWTHS = {
    "rows, 2e4 to 2e5": ({"n": 20_000}, {"n": 200_000}),
    "samples on a line, 100 to 1000": ({"m": 100}, {"m": 1000}),
    "smoothed samples, 300 to 3000": tuple({"n": 200, "m": m, "noise": 1e-3} for m in (300, 3000)),
    "columns, 10 to 100": ({"p": 10}, {"p": 100}),
    "parameters, 3 to 30": ({"m": 200, "d": 3}, {"m": 200, "d": 30}),
    "scattered samples, 300 to 3000": tuple({"n": 200, "m": m, "d": 2} for m in (300, 3000)),
    "with velocities, 100 to 1000": tuple(
        {"n": 200, "m": m, "d": 2, "velocities": True} for m in (100, 1000)
    ),
}


def beside_one_factorisation(m=900, d=6):
    """Time a scattered fit beside the one step that it cannot avoid: a Cholesky of order mp."""
    nodes = sobol(d, m)
    points, queries = bases(fading, nodes), inside(nodes)
    order = m * points.shape[-1]
    matrix = np.eye(order) + 1 / order
    fit, factorisation = best_times(
        lambda: ManifoldInterpolator(nodes, points), lambda: cholesky(matrix), rounds=3
    )
    worst = errors(ManifoldInterpolator(nodes, points)(queries), bases(fading, queries)).max()
    case, detail = f"{m} scattered in {d} parameters", f"{fit:.2g} s, largest error {worst:.1e}"
    return Result(case, "fit over one Cholesky", fit / factorisation, detail)


def run():
    yield beside_one_factorisation()
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (CAP, limits[1]))
    try:
        for case, sizes in GROWTHS.items():
            jobs = [job(**size) for size in sizes]
            (first, second), (low, high) = best_times(*jobs, rounds=1), (traced(x)[2] for x in jobs)
            yield Result(case, "growth of time", second / first, f"to {second:.2g} s")
            yield Result(case, "growth of peak", high / low, f"to {high / 1e6:.0f} MB")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
