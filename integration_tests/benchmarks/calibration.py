"""How often the error estimate holds, and how the defaults compare with the classical methods."""

import warnings
from itertools import count, product
from typing import NamedTuple

import numpy as np

from grass_mv import AccuracyWarning, ChartError, ManifoldInterpolator, subspace_error
from grass_mv.experiments.problems import (
    Helmholtz,
    Problem,
    Rotation,
    Transcendental,
    chebyshev_nodes,
)

EQUAL = 1e-12
"""Errors below this level count as equal."""


class Formula(Problem):
    """Y₀ + Σᵢ gᵢ(t) Yᵢ for a function g that may be called on complex t."""

    def __init__(self, g, seed, n=60, p=3):
        self.g = g
        self.terms = np.random.default_rng(seed).standard_normal((len(g(0.5)) + 1, n, p))

    def __call__(self, t):
        return self.terms[0] + np.tensordot(self.g(t), self.terms[1:], 1)

    def velocity(self, t):
        return np.tensordot(np.imag(self.g(t + 1e-30j)) * 1e30, self.terms[1:], 1)


class Stretched(Problem):
    """Another problem, with [0, 1] mapped to [low, high]."""

    def __init__(self, problem, low, high):
        self.problem, self.low, self.span = problem, low, high - low

    def __call__(self, t):
        return self.problem(self.low + self.span * t)

    def velocity(self, t):
        return self.span * self.problem.velocity(self.low + self.span * t)


class Eigenspace(Problem):
    """The lowest eigenvectors of A + tB, which turn fast where eigenvalues nearly cross."""

    def __init__(self, seed, n=30, p=3):
        noise = np.random.default_rng(seed).standard_normal((2, n, n))
        self.a, self.b = noise + noise.swapaxes(1, 2)
        self.p = p

    def __call__(self, t):
        return np.linalg.eigh(self.a + t * self.b)[1][:, : self.p]

    def velocity(self, t):
        values, vectors = np.linalg.eigh(self.a + t * self.b)
        low, high = vectors[:, : self.p], vectors[:, self.p :]
        return high @ (high.T @ self.b @ low / (values[: self.p] - values[self.p :, None]))


def _power(t, exponent):
    """Return |t|^exponent in a form that a complex step differentiates."""
    return (t * t + 1e-20) ** (exponent / 2)


def curves(seed):
    return {
        "example 1": Transcendental(80, 4, seed),
        "complex": Transcendental(40, 2, seed, complex_=True),
        "helmholtz": Stretched(Helmholtz(120, 4), 3 + seed, 9 + seed),
        "rotation": Rotation(40, 3, angle=(3 - seed / 4) * np.pi),
        "geodesic": Rotation(40, 2, angle=2 + seed / 4, wobble=0),
        "eigenspace": Eigenspace(seed),
        "runge": Formula(lambda t: [1 / (1 + 25 * (2 * t - 1) ** 2), t], seed),
        "odd": Formula(lambda t: [np.sin(4 * t - 2), (2 * t - 1) ** 3], seed),
        "front": Formula(lambda t: [np.tanh(15 * (t - 0.37)), t * t], seed),
        "layer": Formula(lambda t: [np.exp(-20 * t), np.sqrt(t + 0.01)], seed),
        "waves": Formula(lambda t: [0.2 * np.sin(17 * t), 0.3 * np.cos(9 * t)], seed),
        "kink": Formula(lambda t: [_power(t - 0.43, 1), np.sin(2 * t)], seed),
        "faint kink": Formula(lambda t: [1e-4 * _power(t - 0.61, 1.5), np.exp(t)], seed),
    }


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


def run_case(name, problem, nodes, noise, hermite, queries, truth, random):
    points, velocities = blurred(*problem.sample(nodes), noise, hermite, random)
    errors, curve = _errors(queries, truth, nodes, points, velocities)
    classical = [
        _errors(queries, truth, nodes, points, coordinates="normal", stencil=2)[0],
        _errors(queries, truth, nodes, points, velocities, coordinates="normal", stencil="all")[0],
    ]
    # Below 1e-13, ratios compare rounding errors.
    ratios = [f(errors) / max(min(map(f, classical)), 1e-13) for f in (np.max, np.median)]
    behind = behind_named(errors, queries, truth, nodes, points, velocities)
    return judge(name, curve, queries, errors, *ratios, behind)


def all_cases(seed=0, sizes=(5, 9, 14, 25, 60), noises=(0, 1e-8, 1e-3), stride=1):
    """Return every `stride`-th case."""
    places = count()
    random, queries, cases = np.random.default_rng(seed), np.linspace(0.001, 0.999, 211), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        for label, problem in curves(seed).items():
            truth = np.array([problem(s) for s in queries])
            for m, noise, hermite in product(sizes, noises, (False, True)):
                for kind, nodes in node_sets(m, random).items():
                    if next(places) % stride:
                        continue
                    name = label, kind, m, noise, hermite
                    cases.append(
                        run_case(name, problem, nodes, noise, hermite, queries, truth, random)
                    )
    return cases


def summary(cases):
    """Return (criterion, share of the cases that meet it, the worst ratio)."""
    error, estimate, _, caution, worst, median, behind = np.array([case[1:] for case in cases]).T
    optimism = np.where(error < 1e-12, 0, error / estimate)
    pessimism = estimate / np.maximum(error, 1e-14)
    criteria = [
        ("error ≤ 10 × estimate, or below 1e-12", optimism, 10),
        ("estimate ≤ 100 × error", pessimism, 100),
        ("median estimate at a query ≤ 30 × its error", caution, 30),
        ("largest error ≤ 2 × the better classical one", worst, 2),
        ("median error ≤ 1.5 × the better classical one", median, 1.5),
        ("largest error ≤ 3 × the best named option's", behind, 3),
    ]
    return [(text, np.mean(ratio <= bound), ratio.max()) for text, ratio, bound in criteria]


def report(cases):
    yield (
        "error at a query ≤ 10 × its estimate: "
        f"{np.mean([x.covered for x in cases]):.1%} of queries"
    )
    for text, share, worst in summary(cases):
        if not np.isnan(worst):
            yield f"{text:48} {share:7.1%} of {len(cases)} cases; worst ratio {worst:.3g}"


def run():
    # The constants of the estimate were chosen on the seed 0.
    yield from report(all_cases(seed=3))
