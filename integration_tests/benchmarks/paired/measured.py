"""Cases like the files that people have: measured sweeps, known causes of error, and breaks."""

import numpy as np

from integration_tests.benchmarks import causes, poles, rough_spectra
from integration_tests.benchmarks.paired import cases
from integration_tests.benchmarks.paired.cases import ARRAYS, QUERIES, Case
from tests.support import distances


def _in_units_of_its_size(case):
    size = np.median(distances(0, case.truth))
    velocities = None if case.velocities is None else case.velocities / size
    return case._replace(points=case.points / size, velocities=velocities, truth=case.truth / size)


def measured_sweeps(seed, index):
    sweep, queries = poles.draw(seed, index), 1 + 9 * QUERIES
    options, truth = ARRAYS | {"smooth": sweep.smooth}, sweep.response(queries)
    case = Case(sweep.name, sweep.nodes, sweep.samples, None, options, queries, truth, distances)
    return _in_units_of_its_size(case)


def one_cause(seed, index):
    cause, arguments, options, exact = causes.draw(seed, index)
    nodes, random = arguments[0], np.random.default_rng([seed, index, 1])
    queries = nodes.min(axis=0) + random.random((200, nodes.shape[1])) * np.ptp(nodes, axis=0)
    if cause == "surface":
        queries /= np.linalg.norm(queries, axis=1, keepdims=True)
        options = options | {"extrapolate": True}
    truth, queries = exact(queries), queries.squeeze()
    case = Case(f"{cause}, {nodes.shape}", *arguments, options, queries, truth)
    if "manifold" not in options:
        return case
    return _in_units_of_its_size(case._replace(distance=distances))


def named_breaks(seed, index):
    """A drawn curve is passed at another speed after each break, and after some it jumps ahead."""
    random = np.random.default_rng([seed, index])
    are_arrays, legs = bool(random.integers(2)), int(random.integers(2, 5))
    label = random.choice(["runge", "odd", "front", "waves", "chirp"])
    curve = cases.CURVES[label](random)
    breaks = (np.arange(1, legs) + random.uniform(-0.3, 0.3, legs - 1)) / legs
    ends, reached = np.r_[0, breaks, 1], np.r_[0, np.cumsum(random.uniform(0.3, 1, legs))]
    leaps = random.choice([0, 0.3], legs - 1)

    def point(s):
        along = np.interp(s, ends, reached) + leaps @ (s >= breaks)
        return curve(along / (reached[-1] + leaps.sum()))

    nodes = np.linspace(0, 1, legs * int(random.integers(8, 16)))
    if random.integers(2):
        nodes[np.abs(nodes[:, None] - breaks).argmin(axis=0)] = breaks
    points, truth = (np.array([point(s) for s in x]) for x in (nodes, QUERIES))
    name = f"{label}, {legs} legs, {np.count_nonzero(leaps)} jumps, {nodes.shape}"
    case = Case(name, nodes, points, None, {"breaks": breaks}, QUERIES, truth)
    if not are_arrays:
        return case
    return _in_units_of_its_size(case._replace(options=case.options | ARRAYS, distance=distances))


def spectra(seed, index):
    """The corners of a path are not named."""
    return rough_spectra.draw(seed, index)._replace(corners=None)


def band_paths(seed, index):
    return rough_spectra.band_path(np.random.default_rng([seed, index]))


GROUPS = {measured_sweeps: 3, one_cause: 5, named_breaks: 3, spectra: 11, band_paths: 2}
"""Each group has this many cases in a tenth of the benchmark."""
