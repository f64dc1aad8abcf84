"""Fit one case with the `grass_mv` of this process, and measure it through public names alone."""

import pickle
import warnings
from inspect import signature
from itertools import islice
from time import process_time

import numpy as np
from scipy.sparse import diags

from grass_mv import AccuracyWarning, ManifoldInterpolator, ModeInterpolator
from integration_tests.benchmarks import rough_spectra, speed
from integration_tests.benchmarks.measure import best_times, traced
from integration_tests.benchmarks.paired import measured
from integration_tests.benchmarks.paired.cases import GROUPS, draw
from integration_tests.benchmarks.paired.table import EQUAL, Outcome
from tests.problems import inside
from tests.support import distances, unwarned

TRACED = 8
"""Tracing memory slows a fit, so it is done in a second one, for one in this many cases."""
OVERSHOOT = 2.0
"""A result is at a made-up pole if it is this many times as far from the mean as any true one."""


def _offered(kind, options):
    """Leave out the options that this revision lacks, as its users had to."""
    return {name: x for name, x in options.items() if name in signature(kind).parameters}


def _of_spectrum(group, case):
    options = _offered(ModeInterpolator, {"breaks": case.corners})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        start = process_time()
        spectrum = ModeInterpolator(case.nodes, case.values, case.modes, **options)
        seconds = process_time() - start
    errors = np.abs(spectrum.values(case.queries) - case.truth).max(axis=1)
    estimates = spectrum.error_estimate(case.queries).max(axis=1)
    return _outcome(group, case.name, errors, estimates, caught)._replace(seconds=seconds)


def _outcome(group, name, errors, estimates, caught):
    holds = errors <= np.maximum(10 * estimates, EQUAL)
    return Outcome(
        group,
        name,
        largest=errors.max(),
        median=np.median(errors),
        held=holds.mean(),
        held_at_worst=holds[errors.argmax()],
        caution=np.median(np.maximum(estimates, 1e-15) / np.maximum(errors, 1e-15)),
        warned=any(x.category is AccuracyWarning for x in caught),
    )


def outcome(seed, index):
    """Return the outcome of a case of `cases`."""
    group, case = draw(seed, index)
    return _of_curve("narrow peaks" if case.is_narrow else group, case, index % TRACED == 0)


def measured_outcome(name, seed, index):
    """Return the outcome of a case of a named group of `measured`."""
    group, case = name.replace("_", " "), getattr(measured, name)(seed, index)
    if isinstance(case, rough_spectra.Case):
        return _of_spectrum(group, case)
    return _of_curve(group, case, index % TRACED == 0)


def jobs(seed, count):
    """Return the calls of a benchmark with `count` cases of `cases`, and its other groups."""
    calls = [("outcome", seed, index) for index in range(count)]
    for group, share in measured.GROUPS.items():
        indices = range(share * count // sum(GROUPS.values()))
        calls += [("measured_outcome", group.__name__, seed, index) for index in indices]
    return calls


def _of_curve(group, case, is_traced):
    options = _offered(ManifoldInterpolator, case.options)

    def fit():
        return ManifoldInterpolator(case.nodes, case.points, case.velocities, **options)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        start = process_time()
        try:
            curve = fit()
        except ValueError as error:
            return Outcome(group, f"{case.name}: {error}")
        seconds = process_time() - start
        memory = traced(fit)[2] if is_traced else np.nan
        found = np.asarray(curve(case.queries))
        estimates = curve.error_estimate(case.queries)
        (estimating,) = best_times(lambda: curve.error_estimate(case.queries), rounds=1, seconds=0)

    errors = case.distance(found, case.truth)
    centre = np.broadcast_to(case.truth.mean(axis=0), case.truth.shape)
    overshoot = distances(found, centre).max() / distances(case.truth, centre).max()
    return _outcome(group, case.name, errors, estimates, caught)._replace(
        has_spike=group == "rough arrays" and overshoot > OVERSHOOT,
        seconds=seconds,
        memory=memory,
        file_size=len(pickle.dumps(curve)),
        estimating=estimating,
    )


def times_of_speed(index):
    """Return the name of a case of the benchmark `speed`, and the seconds of what a user does."""
    name, _, nodes, points, count = next(islice(speed.cases(), index, None), [None] * 5)
    if name is None:
        return None
    with unwarned():
        curve, many = ManifoldInterpolator(nodes, points), np.sort(inside(nodes, count), axis=0)
        reduced = curve.reduce(diags(np.linspace(1, 2, points.shape[1])))
        jobs = {
            "fit": lambda: ManifoldInterpolator(nodes, points),
            "many": lambda: curve(many),
            "one query": lambda: [curve(s) for s in many[:10]],
            "reduced": lambda: [reduced(s) for s in many[:10]],
        }
        return name, {key: best_times(job, rounds=2, seconds=0.5)[0] for key, job in jobs.items()}
