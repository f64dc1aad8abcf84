"""How often the estimate of each eigenvalue holds, on freshly drawn problems."""

import warnings

import numpy as np

from grass_mv import ModeInterpolator
from tests import eigenproblems as problems
from tests.eigenproblems import Family, by_index, first_by, solved, true_values
from tests.problems import sobol
from tests.support import grid, random_matrix

CASES = 240


def _frequencies(family, count):
    def solver(u):
        squares, modes = by_index(family, 0, count)(u)
        return np.sqrt(squares + 6), modes

    return solver


def _solver(kind, seed, random):
    """Return a solver, a solver that gives at least as many values everywhere, and options."""
    family, count = Family(seed, coupling=10 ** random.uniform(-2, -0.5)), random.integers(2, 8)
    skew, stiffness = random_matrix(seed, 24, 24) / 24, lambda u: family(u) + 6 * np.eye(24)

    def mass(u):
        return np.eye(24) + (0.2 + u[0]) * 5 * skew @ skew.T

    if kind == "cutoff":
        return problems.below(family, count + 2.0), by_index(family, 0, 24), {}
    if kind == "POD":
        width = random.uniform(0.7, 2)
        solver, full = (problems.pod(lambda u: problems.pulse(u, width), x) for x in (1e-3, 0))
        return solver, full, {}
    solver = {
        "lowest": by_index(family, 0, count),
        "highest": by_index(Family(seed, complex_=True), 24 - count, 24),
        "window": by_index(family, 8, 8 + count),
        "frequencies": _frequencies(family, count),
        "mass": by_index(stiffness, 0, count, mass),
        "damped": first_by(lambda u: family(u) + 0.5j * (skew @ skew.T + skew), np.real, count),
        "pairs": first_by(
            lambda u: problems.first_order(stiffness(u), skew @ skew.T), np.abs, 2 * count
        ),
        "membrane": by_index(lambda u: problems.membrane(u * (0.5 + seed % 7 / 10)), 0, count),
    }[kind]
    return solver, solver, {"inner_product": lambda s: mass(np.ravel(s))} if kind == "mass" else {}


KINDS = "lowest highest window cutoff frequencies mass damped pairs membrane POD".split()  # noqa: SIM905


def trial(seed):
    """Return the kind, the errors and the estimates as shares of the range, and any warning."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    solver, full, options = _solver(kind, seed, random)
    m = int(random.integers(6, 16))
    layouts = [
        np.linspace(0, 1, m)[:, None],
        np.r_[0, np.sort(random.random(m)), 1][:, None],
        sobol(2, 3 * m),
        grid(*[np.linspace(0, 1, 2 + m // 3)] * 2),
    ]
    nodes = layouts[random.integers(2 if kind == "POD" else 4)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spectrum = ModeInterpolator(*solved(solver, nodes), **options)
    queries = random.uniform(nodes.min(axis=0), nodes.max(axis=0), (30, nodes.shape[1]))
    found = spectrum.values(queries).reshape(30, -1)
    truth = true_values(full, queries, found.shape[1])
    size = np.hypot(np.ptp(truth.real), np.ptp(truth.imag))
    estimates = spectrum.error_estimate(queries).reshape(found.shape)
    return kind, np.abs(found - truth) / size, estimates / size, caught and str(caught[-1].message)


def run(seeds=range(1000, 1000 + CASES)):
    trials = [trial(seed) for seed in seeds]
    for kind in [*KINDS, None]:
        own = [x for x in trials if kind in (None, x[0])]
        ratios = [errors / estimates for _, errors, estimates, _ in own]
        worst = np.concatenate([x.max(axis=1) for x in ratios])
        every = np.concatenate([x.ravel() for x in ratios])
        silent = sum(errors.max() > 3e-2 and not warning for _, errors, _, warning in own)
        needless = sum(errors.max() < 1e-4 and bool(warning) for _, errors, _, warning in own)
        yield (
            f"{kind or 'all':12} all values within ten estimates at {np.mean(worst <= 10):.1%} of "
            f"the queries; median error / estimate {np.median(every):.2f}; of {len(own)} cases, "
            f"{silent} are wrong by 3e-2 in silence, and {needless} warn at errors below 1e-4"
        )
