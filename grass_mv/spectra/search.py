"""Choose the scales, the power and the hyperparameters of an operator, by leaving samples out."""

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
    Trial,
    refined,
    stretched,
    tested_samples,
)
from grass_mv.neighbours import farthest_points
from grass_mv.spectra.operators import Operators
from grass_mv.spectra.readings import Reading

SEARCHED_PAIRS = 1000
"""The hyperparameters are chosen on about this many eigenpairs at most."""
PLAINER = 1.5
"""A later scale or power must lower the validation error of an earlier one by this factor."""
LIFTING_COST = 3.0
"""[u; λu] must gain this factor more, as it doubles the order and leaves room for false modes."""
LEARNT = 5e-6
"""A sample that is predicted to this share of the range adds nothing above the rounding of G."""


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
