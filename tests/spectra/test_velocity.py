"""`velocity` is the derivative of `values`, for drawn spectra of every kind."""

import numpy as np
import pytest

from grass_mv import ModeInterpolator
from tests import eigenproblems as problems
from tests.eigenproblems import Family, by_index, first_by, solved, true_values
from tests.problems import sobol
from tests.support import random_matrix, unwarned

KINDS = (
    *("lowest", "window", "sigma", "frequencies", "singular values", "mass", "mass not told"),
    *("stretched mesh", "damped", "pairs", "rotor"),
)


def drawn(kind, seed):
    """Return a solver, and the options that go with it."""
    random = np.random.default_rng(seed)
    family, skew = (
        Family(seed, coupling=random.uniform(0.05, 0.3)),
        random_matrix(seed, 24, 24) / 24,
    )

    def stiffness(u):
        return family(u) + 6 * np.eye(24)

    def mass(u):
        return np.eye(24) + (0.2 + np.ravel(u)[0]) * 5 * skew @ skew.T

    def powers(exponent):
        return lambda u: (lambda v, w: (v**exponent, w))(*by_index(stiffness, 0, 5)(u))

    solver = {
        "lowest": by_index(family, 0, 5),
        "window": by_index(family, 9, 14),
        "sigma": by_index(stiffness, 0, 5),
        "frequencies": powers(0.5),
        "singular values": powers(-8),
        "mass": by_index(stiffness, 0, 5, mass),
        "mass not told": by_index(stiffness, 0, 5, mass),
        "stretched mesh": problems.slab(random.uniform(2.4, 3.2)),
        "damped": first_by(lambda u: family(u) + 0.5j * (skew @ skew.T + skew), np.real, 5),
        "pairs": first_by(lambda u: problems.first_order(stiffness(u), skew @ skew.T), np.abs, 6),
        "rotor": problems.whirl(seed, 6),
    }[kind]
    return solver, {"mass": {"inner_product": mass}, "sigma": {"sigma": 0, "which": "LA"}}.get(
        kind, {}
    )


def slopes(f, queries, step):
    steps = step * np.eye(queries.shape[1])
    return np.stack([(f(queries + x) - f(queries - x)) / (2 * step) for x in steps], axis=1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.sweep
def test_velocity_is_as_good_as_differences_of_the_values(kind, d):
    seed = KINDS.index(kind) + 100 * d
    (solver, options), random = drawn(kind, seed), np.random.default_rng(seed)
    nodes = sobol(2, 32) if d > 1 else np.linspace(0, 1, random.integers(8, 14))[:, None]
    with unwarned():
        spectrum = ModeInterpolator(*solved(solver, nodes), extrapolate=True, **options)
    # Beside a node, the values are also being bent onto its sample.
    queries = np.vstack([random.uniform(0.05, 0.95, (6, d)), nodes[3] + 0.003])
    truth = slopes(lambda x: true_values(solver, x), queries, 1e-5)

    def error(found):
        return np.abs(found.reshape(truth.shape) - truth).max()

    of_differences = min(error(slopes(spectrum.values, queries, x)) for x in (1e-3, 1e-4))
    assert error(spectrum.velocity(queries)) <= 3 * of_differences + 1e-7 * np.abs(truth).max()
