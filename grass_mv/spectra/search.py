"""Choose an operator's scales, power, hyperparameters and solver, by leaving samples out."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.inputs.domain import Domain
from grass_mv.methods.equation.core import gaussian_prior
from grass_mv.methods.equation.search import (
    FIRST_LENGTH,
    FIRST_NUGGET,
    TESTED_SAMPLES,
    Trial,
    refined,
    stretched,
    tested_samples,
)
from grass_mv.neighbours import farthest_points
from grass_mv.spectra.operators import Operators, Posterior
from grass_mv.spectra.readings import Reading
from grass_mv.spectra.solver import Decomposed, Solver
from grass_mv.spectra.spectrum import matching

SEARCHED_PAIRS = 1000
"""The hyperparameters are chosen on about this many eigenpairs at most."""
PLAINER = 1.5
"""A later scale or power must lower the validation error of an earlier one by this factor."""
LIFTING_COST = 3.0
"""[u; λu] must gain this factor more, as it doubles the order and leaves room for false modes."""
LEARNT = 5e-6
"""A sample that is predicted to this share of the range adds nothing above the rounding of G."""
COVERED = 0.9
"""Each estimate is scaled so that it covers this share of the validation errors."""
CLEARLY_BETTER = 2.0
"""A later solver must lower the validation error of an earlier one by this factor."""
EXACT_VALUE = 1e-7
"""Smaller residuals than this share of the range are rounding, and favour no solver."""
VALUE_SAFETY = 2.0
"""The estimate of the values is raised by this factor, as it rests on few validation errors."""


class Learnt(NamedTuple):
    """An operator, with the scales and the reading that it is for."""

    domain: Domain
    reading: Reading
    operator: Operators
    used: Array
    """The samples that the operator has."""
    everything: Operators
    """All samples. Their covariance is never factorised."""


def _score(learnt: Learnt, values: list[Array]) -> float:
    """Return the mean logarithm of the residuals, in the units of the user's values."""
    tested, power = tested_samples(learnt.operator), learnt.reading.power
    scaled = power(np.concatenate([values[index] for index in learnt.used[tested]]))
    residuals = power.errors(scaled, learnt.operator.residuals(tested))
    return float(np.log(residuals * LIFTING_COST**learnt.reading.is_lifted + TINY).mean())


def _first_try(domain: Domain, sites: Array, reading: Reading, counts: list[int]) -> Learnt:
    """Return the operator with the best length that all axes share."""
    nodes, d = domain.unit_sites[sites], len(domain.varying)
    kernel = gaussian_prior(domain, np.full(d, FIRST_LENGTH))
    owners = np.repeat(np.arange(len(sites)), counts)
    everything = Operators(kernel, nodes, owners, reading.columns, reading.images, FIRST_NUGGET)
    used = farthest_points(nodes, max(int(SEARCHED_PAIRS / np.mean(counts)), 4 * (d + 1)))
    best = stretched(Trial.of(everything.of_samples(used)), np.ones(d, bool))
    return Learnt(domain, reading, best.model, used, everything)


def _completed(learnt: Learnt) -> Learnt:
    """Add the samples with the largest residuals, until it predicts all the others."""
    operator, used, rank = learnt.operator, learnt.used, learnt.operator.rank
    everything = replace(learnt.everything, kernel=operator.kernel, nugget=operator.nugget)
    everything = everything.truncated(rank)
    while len(unused := np.setdiff1d(np.arange(len(everything.nodes)), used)):
        residuals = operator.residuals_on(everything.of_samples(unused))
        if not len(unmet := unused[residuals > LEARNT]):
            break
        # Past half of the samples, one more factorisation would cost more than all of them.
        if len(unused) > len(used):
            unused = unmet[farthest_points(everything.nodes[unmet], len(used))]
        used = np.union1d(used, unused)
        operator = everything.of_samples(used)
    return learnt._replace(operator=operator, used=used)


def learn(
    domains: list[Domain], sites: Array, readings: list[Reading], values: list[Array]
) -> tuple[Learnt, Learnt]:
    """Return the best operator for the values at some sites: as it was searched, and complete."""
    best, least = None, np.inf
    for domain, reading in product(domains, readings):
        learnt = _first_try(domain, sites, reading, [len(x) for x in values])
        if not (score := _score(learnt, values)) >= least - np.log(PLAINER) or not best:
            best, least = learnt, score
    assert best
    # What costs nothing on some of the samples may cost digits on all of them.
    is_whole = len(best.used) == len(sites)
    best = best._replace(operator=refined(Trial.of(best.operator), may_ease=is_whole).model)
    return best, _completed(best)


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
