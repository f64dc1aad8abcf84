"""How often the error estimate holds, and how the defaults compare with the classical methods."""

from itertools import product
from typing import NamedTuple

import numpy as np

from grass_mv import ChartError, ManifoldInterpolator, subspace_error
from grass_mv.experiments.problems import chebyshev_nodes
from integration_tests.benchmarks import families
from tests.support import unwarned

EQUAL = 1e-12
"""Errors below this level count as equal."""
QUERIES = np.linspace(0.001, 0.999, 211)


def node_sets(m, random):
    inner = np.arange(1, m - 1)
    return {
        "chebyshev": chebyshev_nodes(m),
        "equispaced": np.linspace(0, 1, m),
        "jittered": np.r_[0, (inner + random.uniform(-0.4, 0.4, m - 2)) / (m - 1), 1],
        "random": np.r_[0, np.sort(random.random(m - 2)), 1],
        "graded": np.linspace(0, 1, m) ** 2,
    }


class Case(NamedTuple):
    name: tuple
    error: float
    estimate: float
    covered: float
    """The share of queries whose error is within ten times their own estimate."""
    caution: float
    """The median of those estimates over the errors."""
    worst_ratio: float = np.nan
    median_ratio: float = np.nan
    behind: float = np.nan
    """The largest error over that of the best option which a user could have named."""
    at_worst: float = np.nan
    """The largest error over the estimate at its own query."""
    is_narrow: bool = False
    """Whether it has a peak that is narrower than the spacing of its nodes."""


def judge(name, curve, queries, errors, *ratios):
    estimates, errors = curve.error_estimate(queries), np.maximum(errors, 1e-15)
    covered = np.mean(errors <= np.maximum(10 * estimates, 1e-12))
    return Case(
        name,
        errors.max(),
        curve.diagnostics.error_estimate,
        covered,
        np.median(estimates / errors),
        *ratios,
        at_worst=errors.max() / estimates[errors.argmax()] if errors.max() > EQUAL else 0,
    )


def _errors(queries, truth, *arguments, **options):
    try:
        curve = ManifoldInterpolator(*arguments, **options)
        return subspace_error(curve(queries), list(truth)), curve
    except ChartError:
        return np.full(len(queries), np.inf), None


def blurred(points, velocities, noise, hermite, random):
    """Add noise relative to the orthonormal basis, so that it is an error of about that size."""
    data, triangles = [points, velocities][: 1 + hermite], np.linalg.qr(points)[1]
    blurs = [random.standard_normal(x.shape) for x in (points, velocities)]
    scale = noise / np.sqrt(points.shape[1])
    noisy = [
        x + scale * np.einsum("m...p,mpq->m...q", blur, triangles)
        for x, blur in zip(data, blurs, strict=False)
    ]
    return noisy[0], noisy[1] if hermite else None


def behind_named(errors, queries, truth, nodes, points, velocities=None, **options):
    """Return the defaults' largest error over the least that a named option gives."""
    named = [{"coordinates": "smoothest"}, {"polynomial": "kernel"}]
    if np.any(np.min(nodes, axis=0) > 0) and "period" not in options:
        logarithms = np.where(np.min(nodes, axis=0) > 0, "log", "linear").tolist()
        named += [{"scale": "linear"}, {"scale": logarithms}]
    rivals = [_errors(queries, truth, nodes, points, velocities, **options | x)[0] for x in named]
    if np.ndim(nodes) == 1:
        geodesics = {"coordinates": "normal", "stencil": 2, "smooth": False}
        rivals.append(_errors(queries, truth, nodes, points, **options | geodesics)[0])
    return max(errors.max(), EQUAL) / max(min(map(np.max, rivals)), EQUAL)


def run_case(name, problem, nodes, random):
    (*_, noise, hermite), queries = name, QUERIES
    truth = np.array([problem(s) for s in queries])
    points, velocities = blurred(*sampled(problem, nodes, hermite), noise, hermite, random)
    errors, curve = _errors(queries, truth, nodes, points, velocities)
    classical = [
        _errors(queries, truth, nodes, points, coordinates="normal", stencil=2)[0],
        _errors(queries, truth, nodes, points, velocities, coordinates="normal", stencil="all")[0],
    ]
    # Below 1e-13, ratios compare rounding errors.
    ratios = [f(errors) / max(min(map(f, classical)), 1e-13) for f in (np.max, np.median)]
    behind = behind_named(errors, queries, truth, nodes, points, velocities)
    case = judge(name, curve, queries, errors, *ratios, behind)
    return case._replace(is_narrow=families.is_narrower_than_spacing(problem, nodes))


def draw_line(label, random):
    """Return a case's name, its curve and its nodes. The name ends with its noise and `hermite`."""
    problem, m = families.FAMILIES[label](random), families.node_count(random)
    sets = node_sets(m, random)
    kind, noise = str(random.choice(list(sets))), float(random.choice([0, 1e-8, 1e-3]))
    hermite = bool(random.random() < 0.5) and label not in families.WITHOUT_VELOCITY
    return (label, kind, m, noise, hermite), problem, sets[kind]


def sampled(problem, nodes, hermite):
    """Return the points, and the velocities or else zeros."""
    points = np.array([problem(s) for s in nodes])
    return points, np.array([problem.velocity(s) for s in nodes]) if hermite else 0 * points


def all_cases(labels, each, seed):
    """Return `each` cases of some families."""
    cases = []
    with unwarned():
        for label, index in product(labels, range(each)):
            random = np.random.default_rng([seed, list(families.FAMILIES).index(label), index])
            cases.append(run_case(*draw_line(label, random), random))
    return cases


def summary(cases):
    """Return (criterion, share of the cases that meet it, the worst ratio)."""
    figures = np.array([case[1:-1] for case in cases]).T
    error, estimate, _, caution, worst, median, behind, at_worst = figures
    optimism = np.where(error < 1e-12, 0, error / estimate)
    pessimism = estimate / np.maximum(error, 1e-14)
    criteria = [
        ("error ≤ 10 × estimate, or below 1e-12", optimism, 10),
        ("estimate ≤ 100 × error", pessimism, 100),
        ("median estimate at a query ≤ 30 × its error", caution, 30),
        ("largest error ≤ 2 × the better classical one", worst, 2),
        ("median error ≤ 1.5 × the better classical one", median, 1.5),
        ("largest error ≤ 3 × the best named option's", behind, 3),
        ("largest error ≤ 10 × the estimate at its query", at_worst, 10),
    ]
    return [(text, np.mean(ratio <= bound), ratio.max()) for text, ratio, bound in criteria]


def report(cases):
    """Yield the figures of some cases. Those whose peak may leave no trace stand apart."""
    yield from _figures([case for case in cases if not case.is_narrow])
    if narrow := [case for case in cases if case.is_narrow]:
        yield "With a peak that is narrower than the spacing:"
        yield from (f"  {line}" for line in _figures(narrow))


def _figures(cases):
    yield (
        "error at a query ≤ 10 × its estimate: "
        f"{np.mean([x.covered for x in cases]):.1%} of queries"
    )
    for text, share, worst in summary(cases):
        if not np.isnan(worst):
            yield f"{text:48} {share:7.1%} of {len(cases)} cases; worst ratio {worst:.3g}"


def by_family(cases):
    for label in dict.fromkeys(case.name[0] for case in cases):
        own = [case for case in cases if case.name[0] == label]
        (_, honest, worst), *_ = summary(own)
        covered = np.mean([case.covered for case in own])
        yield f"  {label:22}{covered:7.1%} of queries,{honest:7.1%} of cases; worst {worst:.3g}"


def run():
    for title, labels in ("Familiar", families.TUNED_KINDS), ("Other", families.FRESH_KINDS):
        yield f"{title} kinds of curve:"
        cases = all_cases(labels, each=80, seed=1)
        yield from report(cases)
        yield from by_family(cases)
