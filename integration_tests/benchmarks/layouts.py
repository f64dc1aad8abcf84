"""How often the error estimate holds on the kinds of input that mislead it most."""

import numpy as np

from grass_mv import ManifoldInterpolator, subspace_error
from integration_tests.benchmarks.calibration import behind_named, judge, report
from tests.kinds import KINDS
from tests.support import unwarned


def run_case(draw, seed):
    kind = draw(np.random.default_rng(seed))
    samples, truth = (kind.nodes, kind.points()), kind.truth()
    with unwarned():
        curve = ManifoldInterpolator(*samples, **kind.options)
        errors = subspace_error(list(curve(kind.queries)), list(truth))
        behind = behind_named(errors, kind.queries, truth, *samples, **kind.options)
    # The queries avoid voids and gaps on purpose, so the estimate is the largest at the queries.
    estimate = curve.error_estimate(kind.queries).max()
    case = judge((draw.__name__, seed), curve, kind.queries, errors)
    return case._replace(estimate=estimate, behind=behind)


def all_cases(seeds):
    return [run_case(draw, seed) for draw in KINDS for seed in seeds]


def run():
    # The rules were chosen on the seeds below 10.
    yield from report(all_cases(range(100, 110)))
