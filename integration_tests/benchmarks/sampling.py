"""The calls that `from_function` makes, beside the fixed nodes that reach the same error."""

import warnings
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from grass_mv import ManifoldInterpolator, ModeInterpolator
from grass_mv.experiments.problems import Helmholtz, Rotation, Transcendental, chebyshev_nodes
from integration_tests.benchmarks.designs import system
from tests import eigenproblems, problems
from tests.eigenproblems import by_index, solved, true_values
from tests.problems import sobol
from tests.support import errors, relative_errors
from tests.sweeps import BAND, plate

LINE, SQUARE, ARRAYS = (0, 1), [(0, 1)] * 2, {"manifold": "euclidean"}
MOST_FIXED = 600


class Case(NamedTuple):
    f: object
    interval: object
    rtol: float
    options: dict = {}  # noqa: RUF012
    kind: type = ManifoldInterpolator

    def places(self, shares):
        low, high = np.transpose(self.interval)
        return low + (high - low) * shares

    def error(self, fitted):
        """Return the largest relative error at 200 random queries."""
        shape = 200, *np.shape(self.interval)[:-1]
        queries = self.places(np.random.default_rng(99).random(shape))
        if self.kind is ModeInterpolator:
            truth = true_values(self.f, queries)
            return np.abs(fitted.values(queries) - truth).max() / np.ptp(truth)
        measure = relative_errors if self.options else errors
        return measure(fitted(queries), np.array([self.f(s) for s in queries])).max()

    def on(self, nodes):
        if self.kind is ModeInterpolator:
            return ModeInterpolator(*solved(self.f, nodes), extrapolate=True)
        points = [self.f(s) for s in nodes]
        return ManifoldInterpolator(nodes, points, extrapolate=True, **self.options)

    def fixed_nodes_for(self, error):
        """Return about how many Chebyshev or Sobol nodes reach an error."""
        count = 8
        while count <= MOST_FIXED:
            shares = chebyshev_nodes(count) if np.ndim(self.interval) == 1 else sobol(2, count)
            if self.error(self.on(self.places(shares))) <= error:
                return count
            count = int(1.2 * count + 1)
        return f"over {MOST_FIXED}"


def plate_with_density(u):
    operator, load = system(u)
    return splu(operator).solve(load)


def front(t):
    return np.array([[1], [np.tanh(200 * (t - 0.3))], [t]])


MEMBRANE = by_index(lambda u: eigenproblems.membrane(u, 18), 0, 8)
CASES = {
    "Example 1": Case(Transcendental(), LINE, 1e-8),
    "Example 3": Case(Helmholtz(), (10, 20), 1e-8),
    "a turn by 3π": Case(Rotation(), LINE, 1e-8),
    "Helmholtz on [10, 60], which is noisy": Case(Helmholtz(), (10, 60), 1e-8),
    "a front": Case(front, LINE, 1e-6),
    "turn, two parameters": Case(problems.turn, SQUARE, 1e-4),
    "a plate's sweep": Case(plate(), BAND, 1e-6, ARRAYS),
    "a plate with a density": Case(plate_with_density, SQUARE, 1e-3, ARRAYS),
    "a membrane's 8 modes": Case(MEMBRANE, SQUARE, 1e-3, kind=ModeInterpolator),
}


def by_function():
    for name, case in CASES.items():
        inside = []

        def timed(s, f=case.f, inside=inside):
            start, result = perf_counter(), f(s)
            inside.append(perf_counter() - start)
            return result

        start = perf_counter()
        fitted = case.kind.from_function(timed, case.interval, rtol=case.rtol, **case.options)
        outside, error = perf_counter() - start - sum(inside), case.error(fitted)
        yield (
            f"{name:38} rtol={case.rtol:g}: {len(inside)} calls, error {error:.0e}, "
            f"{outside:.1f} s outside f; fixed nodes: {case.fixed_nodes_for(error)}"
        )


def with_velocities():
    for name, case in CASES.items():
        if hasattr(f := case.f, "velocity") and not case.options:
            curve = ManifoldInterpolator.from_function(
                lambda t, f=f: (f(t), f.velocity(t)), case.interval, with_velocity=True
            )
            calls, error = len(curve.nodes), case.error(curve)
            yield f"{name:38} with velocities: {calls} calls, error {error:.0e}"


def on_a_queue(seed=0):
    """Submit batches of 8, of which a tenth is lost, until the estimate meets the tolerance."""
    case, random = CASES["a plate with a density"], np.random.default_rng(seed)
    nodes, calls, checks = sobol(2, 16), 16, sobol(2, 256, 1)
    while calls < 200:
        curve = case.on(nodes)
        if (curve.error_estimate(checks) < case.rtol * np.linalg.norm(curve(checks), axis=1)).all():
            break
        batch, calls = curve.suggest(8, bounds=SQUARE), calls + 8
        nodes = np.r_[nodes, batch[random.random(8) > 0.1]]
    return f"batches of 8, a tenth lost: {calls} calls, error {case.error(curve):.0e}"


def with_failures(centre=(0.6, 0.5)):
    def fragile(u):
        if np.linalg.norm(u - centre) < 0.1:
            raise RuntimeError("The solver diverged.")
        return plate_with_density(u)

    curve = ManifoldInterpolator.from_function(
        fragile, SQUARE, rtol=1e-3, skip_failures=True, **ARRAYS
    )
    queries = np.random.default_rng(99).random((200, 2))
    queries = queries[np.linalg.norm(queries - centre, axis=1) >= 0.1]
    error = relative_errors(curve(queries), [fragile(u) for u in queries]).max()
    return (
        f"failures in a disc: {len(curve.nodes)} samples and {len(curve.failed)} failures, "
        f"error outside it {error:.0e}"
    )


def choosing():
    for name, case in CASES.items():
        shares = chebyshev_nodes(30) if np.ndim(case.interval) == 1 else sobol(2, 60)
        nodes = case.places(shares)
        results = dict(zip(map(bytes, nodes[:, None]), map(case.f, nodes), strict=True))
        known = case._replace(f=lambda s, results=results: results[bytes(np.array([s]))])
        start, fitted = perf_counter(), known.on(nodes)
        middle, _ = perf_counter(), fitted.suggest()
        yield f"{name:38} suggest takes {(perf_counter() - middle) / (middle - start):.2f} of a fit"


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield from by_function()
        yield from with_velocities()
        yield on_a_queue()
        yield with_failures()
        yield from choosing()
