"""`ModeInterpolator` beside the other ways to the same values: its errors, and its cost."""

from functools import partial
from time import perf_counter

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.sparse.linalg import eigsh

from grass_mv import ManifoldInterpolator, ModeInterpolator
from integration_tests.benchmarks.measure import Result, speedup
from tests import eigenproblems as problems
from tests.eigenproblems import Lattice, by_index, solved, true_values
from tests.problems import inside, sobol, strings
from tests.support import grid


def _membrane(u):
    return problems.membrane(u, 18)


def _periodic_grid(count):
    return grid(*[np.arange(count) / count] * 3)


CASES = {
    "membrane, 8 modes, 11 equispaced": (by_index(_membrane, 0, 8), np.linspace(0, 1, 11), None),
    "membrane, 8 modes, 50 Sobol": (by_index(_membrane, 0, 8), sobol(2, 50), None),
    "damped strings, 5 modes, 40 Sobol": (lambda u: strings(u, 6, 5)[::-1], sobol(2, 40), None),
    "lattice, 6 bands, 5×5×5": (by_index(Lattice(3, 8), 0, 6), _periodic_grid(5), [1] * 3),
}


def errors():
    for case, (solver, nodes, period) in CASES.items():
        nodes, values, modes = solved(solver, nodes.reshape(len(nodes), -1))
        queries = inside(nodes, 30)
        flat, truth = queries.squeeze(), true_values(solver, queries)
        found = {
            "ModeInterpolator": ModeInterpolator(nodes, values, modes, period=period).values(flat),
            "curve.modes": ManifoldInterpolator(nodes, modes, period=period).modes(values)(flat)[0],
            "sorted values": RBFInterpolator(nodes, np.array(values), kernel="cubic")(queries),
        }
        shares = {name: np.abs(x - truth) / np.ptp(truth.real) for name, x in found.items()}
        cells = (
            f"{name} {x[:, :-1].max():.0e}, {x[:, -1].max():.0e}" for name, x in shares.items()
        )
        yield f"{case:36} {';  '.join(cells)}"


def queries():
    """Time `values` beside ARPACK's shift and invert, on a matrix that is already assembled."""
    nodes, u = sobol(2, 50), np.array([0.41, 0.52])
    for side in 18, 32, 317:
        matrix = partial(problems.sparse_membrane, side=side)
        spectrum = ModeInterpolator(*solved(lambda x, at=matrix: eigsh(at(x), 8, sigma=0), nodes))
        solve = partial(eigsh, matrix(u), 8, sigma=0, return_eigenvectors=False)
        ours = partial(spectrum.values, u)
        yield speedup(f"n = {side**2}", "values, times as fast as eigsh", ours, solve, rounds=3)


def large_fit():
    nodes, values, modes = solved(by_index(Lattice(3, 8), 0, 6), _periodic_grid(11))
    start = perf_counter()
    ModeInterpolator(nodes, values, modes, period=[1] * 3)
    ours = perf_counter() - start
    ManifoldInterpolator(nodes, modes, period=[1] * 3).modes(values)
    other = perf_counter() - start - ours
    detail = f"{ours:.0f} against {other:.0f} s"
    return Result("11×11×11, 6 bands", "fit, times as fast as curve.modes", other / ours, detail)


def run():
    yield "the largest error as a share of the range: of all values but the last, and of the last"
    yield from errors()
    yield from queries()
    yield large_fit()
