"""Frequency sweeps: the errors beside the standard tools, the calls of f, and the speed.

Each rival gets the setting that the truth itself picks.
"""

import warnings
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from itertools import product
from time import perf_counter

import numpy as np
from pymor.core.logger import set_log_levels
from pymor.reductors.loewner import LoewnerReductor
from scipy import sparse
from scipy.interpolate import AAA

from grass_mv import ManifoldInterpolator
from integration_tests.benchmarks.fields import best_of, ours, parametric_aaa
from integration_tests.benchmarks.measure import Result, best_times
from tests.support import relative_errors
from tests.sweeps import BAND, QUERIES, Structure, line, plate, with_noise

SENSORS = plate().at([20, 100, 170, 230])
CASES = {
    "plate, four sensors, 60": (SENSORS, 60, 0),
    "plate, one sensor, 90": (plate().at([100]), 90, 0),
    "the same, noise of 1e-4, 200": (plate().at([100]), 200, 1e-4),
    "a lossy line, 70": (lambda s: line(s)[..., None], 70, 0),
}
RESPONSES = {"one load": plate(), "three loads": plate(3), "one sensor": plate().at([100])}
fit = partial(ManifoldInterpolator, manifold="euclidean")


def scipy_aaa(nodes, values, queries):
    """Each entry gets a fit of its own, with or without the mirror images."""
    s, entries = nodes[:, 0], values.reshape(len(nodes), -1).T
    for rtol in 1e-3, 3e-4, 1e-4, 1e-8, 1e-13:
        yield np.transpose([AAA(s, y, rtol=rtol)(queries[:, 0]) for y in entries])
        mirrored = [AAA(np.r_[s, -s], np.r_[y, y.conj()], rtol=rtol) for y in entries]
        yield np.transpose([ratio(queries[:, 0]) for ratio in mirrored])


def loewner(nodes, values, queries):
    set_log_levels({"pymor": "ERROR"})
    for conjugate, tolerance in product((False, True), (1e-3, 1e-4, 1e-5, 1e-8, 1e-12, 1e-14)):
        with suppress(np.linalg.LinAlgError, ValueError, AssertionError):
            reductor = LoewnerReductor(1j * nodes[:, 0], values, conjugate=conjugate)
            yield reductor.reduce(tol=tolerance).transfer_function.freq_resp(queries[:, 0])


def vector_fitting(nodes, values, queries):
    """scikit-rf takes a square matrix, so the entries fill its first column."""
    if not find_spec("skrf"):
        return
    from skrf import Frequency, Network
    from skrf.vectorFitting import VectorFitting

    ports = values.shape[1]
    matrices = np.repeat(values, ports, axis=2)
    network = Network(frequency=Frequency.from_f(nodes[:, 0], unit="Hz"), s=matrices)
    for pairs in 12, 20, 27, 30, 33, 36, 42:
        with suppress(np.linalg.LinAlgError, ValueError):
            model = VectorFitting(network)
            model.vector_fit(n_poles_real=0, n_poles_cmplx=pairs, enforce_dc=False)
            yield np.transpose(
                [model.get_model_response(i, 0, queries[:, 0]) for i in range(ports)]
            )


METHODS = {
    "grass_mv": ours,
    "AAA": scipy_aaa,
    "pyMOR's Loewner": loewner,
    "pyMOR's AAA": parametric_aaa,
    "vector fitting": vector_fitting,
}


def errors():
    yield "median / largest relative error" + "; vector fitting needs scikit-rf" * (
        not find_spec("skrf")
    )
    for case, (model, m, noise) in CASES.items():
        nodes, truth = np.linspace(*BAND, m), model(QUERIES)
        arguments = nodes[:, None], with_noise(model(nodes), noise), QUERIES[:, None]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cells = [f"{name} {best_of(f(*arguments), truth)}" for name, f in METHODS.items()]
        yield f"{case:30} {';  '.join(cells)}"


def sampling():
    for (case, model), rtol, workers in product(RESPONSES.items(), (1e-2, 1e-6), (None, 4)):
        start = perf_counter()
        curve = ManifoldInterpolator.from_function(
            model, BAND, rtol=rtol, workers=workers, manifold="euclidean"
        )
        seconds, calls = perf_counter() - start, len(curve.nodes)
        worst = relative_errors(curve(QUERIES), model(QUERIES)).max()
        yield (
            f"{case:12} rtol={rtol:g} workers={workers}: {calls} calls, error {worst:.0e}, "
            f"{1e3 * seconds / calls:.0f} ms between calls"
        )


def _ratio(case, quantity, job, peer, detail=""):
    mine, other = best_times(job, peer, rounds=3, seconds=1)
    return Result(
        case, quantity, mine / other, f"{1e3 * mine:.3g} against {1e3 * other:.3g} ms{detail}"
    )


def speed():
    functions = {
        "sensor": lambda s: plate().at([100])(s)[:, 0, 0],
        "tanh": lambda s: np.tanh(4 * s - 30),
    }
    for (name, f), m in product(functions.items(), (200, 2000)):
        nodes = np.linspace(*BAND, m)
        jobs = partial(fit, nodes, f(nodes), polynomial="rational"), partial(AAA, nodes, f(nodes))
        mine, other = (np.abs(job()(QUERIES) - f(QUERIES)).max() for job in jobs)
        yield _ratio(
            f"{name}, {m} samples", "fit, over AAA's", *jobs, f"; errors {mine:.0e}, {other:.0e}"
        )

    nodes, observed = np.linspace(*BAND, 40), {}
    for n, noise in (500, 0), (50_000, 0), (50_000, 1e-6):
        samples = with_noise(Structure.random(modes=20, shape=(n, 1))(nodes), noise)
        curve = fit(nodes, samples, polynomial="rational")
        observed[n, noise] = partial(curve.observe(sparse.eye(4, n)), QUERIES)
        graph = n > 500 and fit(nodes, samples, coordinates="smoothest", polynomial="kernel")
        for label, s in (("one query", 7.7), ("100 queries", QUERIES[:100])) if graph else ():
            jobs = partial(curve, s), partial(graph, s)
            yield _ratio(f"n = {n}, noise {noise:g}", f"{label}, over a graph's", *jobs)
    yield _ratio("observe", "n = 50000, over n = 500", observed[50_000, 0], observed[500, 0])


def run():
    yield from errors()
    yield from sampling()
    yield from speed()
