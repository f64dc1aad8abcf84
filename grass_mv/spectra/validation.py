"""Choose a solver and find the size of its errors, by predicting the samples' values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.methods.equation.search import TESTED_SAMPLES, tested_samples
from grass_mv.spectra.operators import Operators, Posterior
from grass_mv.spectra.solver import Decomposed, Solver
from grass_mv.spectra.spectrum import matching

COVERED = 0.9
"""Each scale is set so that the estimate covers this share of the validation errors."""
CLEARLY_BETTER = 2.0
"""A later solver must lower the validation error of an earlier one by this factor."""
EXACT_VALUE = 1e-7
"""Smaller residuals than this share of the range are rounding, and favour no solver."""
VALUE_SAFETY = 2.0
"""That of the values is then raised by this factor, since those errors are few."""


class _Test(NamedTuple):
    """A sample, and the operator at its node: from all samples, or from the others."""

    x: Array
    values: Array
    posterior: Posterior
    is_left_out: bool


def amplitude_of(operator: Operators) -> float:
    """Return how many times √(vᴴVv) the error of Av is."""
    residuals, deviations = operator.left_out(tested_samples(operator, 2 * TESTED_SAMPLES))
    return float(np.quantile(residuals / deviations, COVERED))


def _tests(operator: Operators, values: list[Array], count: int, both: bool) -> Iterator[_Test]:
    equation = operator.equation
    for node in tested_samples(operator, count):
        x = operator.nodes[node]
        yield _Test(x, values[node], operator.posterior(equation.known_without(node)), True)
        if both:
            yield _Test(x, values[node], operator.posterior(equation.known(x)), False)


def _residuals(solver: Solver, test: _Test, found: Decomposed) -> tuple[Array, Array]:
    """Return the indices of the eigenpairs that stand for a sample, and their scaled residuals."""
    chosen, given = solver.ranks(found, test.x, test.is_left_out), solver.power(test.values)
    scaled = found.values[chosen := chosen[: len(given)]]
    return chosen, np.abs(scaled - given[matching(scaled, given)])


def best_solver(solvers: list[Solver], values: list[Array]) -> Solver:
    """Return the first of some solvers of one operator, unless a later one is clearly better."""
    if len(solvers) == 1:
        return solvers[0]
    residuals: list[list[float]] = [[] for _ in solvers]
    for test in _tests(solvers[0].operator, values, TESTED_SAMPLES, both=True):
        shared: dict[tuple[complex, bool], Decomposed] = {}
        for solver, own in zip(solvers, residuals, strict=True):
            if (key := (solver.parking, solver.is_symmetric)) not in shared:
                shared[key] = solver.decompose(test.posterior, len(test.values))
            own.append(max(_residuals(solver, test, shared[key])[1].mean(), EXACT_VALUE))
    # A wrong end may fail at a few samples only, so the plain mean counts beside the geometric one.
    scores = np.sqrt(np.exp(np.log(residuals).mean(axis=1)) * np.mean(residuals, axis=1))
    return solvers[int(np.argmax(scores <= CLEARLY_BETTER * scores.min()))]


def factor_of(solver: Solver, values: list[Array]) -> float:
    """Return how many times its predicted standard deviation a value's error is."""
    shares = []
    for test in _tests(solver.operator, values, 2 * TESTED_SAMPLES, both=False):
        found = solver.decompose(test.posterior, len(test.values))
        chosen, residuals = _residuals(solver, test, found)
        shares.append(residuals / solver.select(found, chosen).deviations)
    return VALUE_SAFETY * float(np.quantile(np.concatenate(shares), COVERED))
