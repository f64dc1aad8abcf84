"""Spectra in the one selection: a learnt operator competes with plain interpolation of the values.

All candidates are measured on the values that the user asks for, in the order of the results.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial.distance import cdist

from grass_mv.arrays import Array
from grass_mv.curves.evaluator import Evaluator
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.options import Options
from grass_mv.inputs.samples import Space
from grass_mv.methods.model import CALL, Candidate, Model
from grass_mv.methods.weighted_sums.candidates import WeightedSums
from grass_mv.samples.arrays import ArraySamples, read_arrays
from grass_mv.samples.task import Task
from grass_mv.selection.binding import bound
from grass_mv.selection.choice import Choice, choose
from grass_mv.spectra.spectrum import Spectrum

EIGENSOLVE = 1e7
"""One query of an operator takes about this many operations, which limits the probes."""
FEWEST_FOR_CURVATURE = 3
"""A refit to fewer samples cannot show that an operator follows the values better than a line."""
CLEAR_MATCH = 0.5
"""Values are followed by their modes only if each has this share of one in the next sample."""


def values_task(domain: Domain, values: Array, rounding: float, scales: tuple) -> Task:
    """Return the task of interpolating a row of values for each node, as they are."""
    arrays = read_arrays(domain, [values], domain.sources, rounding, exactly=True)
    # Without one of three samples, a parabola is a line. So no refit could tell that it is better.
    stencil = 3 if domain.sites.shape == (3, 1) else None
    options = Options(coordinates="local", stencil=stencil, scales=scales)
    return Task(domain, options, None, None, ArraySamples.of(domain, arrays))


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorFit(Model):
    """A spectrum's operator."""

    spectrum: Spectrum
    sites: Array
    """The site of each sample that the operator has."""

    @property
    def query_cost(self) -> float:
        """Modes come from an operator whichever candidate wins, so its values cost little more."""
        return CALL / 4

    @property
    def interpolates(self) -> bool:
        return True

    def predict(self, places: Array) -> Array:
        found = [self.spectrum.learnt_values(x) for x in self.spectrum.domain.unit_places(places)]
        return np.reshape(found, (len(places), self.spectrum.count, 1)) / self.samples.point_size

    def refit(self, kept: Array) -> "OperatorFit":
        solver = self.spectrum.solver
        solver = solver.of(solver.operator.of_samples(np.flatnonzero(kept[self.sites])))
        spectrum = replace(self.spectrum, solver=solver)
        return replace(self, spectrum=spectrum, sites=self.sites[kept[self.sites]])

    def bind(self) -> Evaluator:
        raise TypeError("An operator is evaluated by its spectrum.")


@dataclass(frozen=True, eq=False, kw_only=True)
class MatchedFit(Model):
    """A fit of values that follow their modes through crossings. Its predictions are sorted."""

    spectrum: Spectrum
    inner: Model

    @property
    def query_cost(self) -> float:
        return self.inner.query_cost

    @property
    def interpolates(self) -> bool:
        return self.inner.interpolates

    def predict(self, places: Array) -> Array:
        values = self.inner.predict(places)[..., 0] * self.inner.samples.point_size
        wanted = self.spectrum.wanted_among(np.nan_to_num(values), places)
        return np.take_along_axis(values, wanted, axis=1)[..., None] / self.samples.point_size

    def refit(self, kept: Array) -> "MatchedFit":
        return replace(self, inner=self.inner.refit(kept))

    def bind(self) -> Evaluator:
        return self.inner.bind()


def _matched(domain: Domain, values: list[Array], modes: list[Array]) -> Array | None:
    """Return the values (m, p) in columns that follow the modes, if they clearly can."""
    if len(set(map(len, values))) > 1:
        return None
    places = domain.unit_places(domain.nodes)
    tree = minimum_spanning_tree(cdist(places, places))
    order, parents = breadth_first_order(tree, 0, directed=False)
    columns = np.tile(np.arange(len(values[0])), (len(values), 1))
    for node in order[1:]:
        shares = np.abs(adjoint(modes[parents[node]][:, columns[parents[node]]]) @ modes[node]) ** 2
        rows, columns[node] = linear_sum_assignment(shares, maximize=True)
        if np.median(shares[rows, columns[node]]) < CLEAR_MATCH:
            return None
    return np.take_along_axis(np.array(values), columns, axis=1)


def _matched_candidates(task: Task, spectrum: Spectrum, matched: Array) -> Iterator[Candidate]:
    def fit(inner: Callable[[], Model]) -> Model:
        return MatchedFit(samples=task.samples, spectrum=spectrum, inner=inner())

    own = values_task(task.domain, matched, task.samples.rounding, task.options.scales)
    for candidate in WeightedSums(own.samples, task.options, "matched values"):
        yield candidate._replace(fit=partial(fit, candidate.fit))


def best_spectrum(
    domain: Domain,
    operators: list[tuple[Spectrum, Array]],
    values: list[Array],
    modes: list[Array],
    rounding: float,
    scales: tuple,
) -> tuple[Spectrum, Choice | None]:
    """Return the winner among some operators, each with its sites, and the plain methods.

    `values` and the small `modes` are those of each node. If a sample has fewer values than are
    asked for, nothing but an operator can serve.
    """
    first = operators[0][0]
    if min(map(len, values)) < first.count:
        return first, None
    nodes = zip(values, domain.nodes, strict=True)
    wanted = np.array([x[first.wanted_among(x[None], s[None])[0]] for x, s in nodes])
    task, also = values_task(domain, wanted, rounding, scales), []
    if len(first.samples) > FEWEST_FOR_CURVATURE:
        for index, (spectrum, sites) in enumerate(operators):
            fit = partial(OperatorFit, samples=task.samples, spectrum=spectrum, sites=sites)
            also.append(Candidate(f"operator {index}", fit, cost=0))
    if len(first.samples) >= FEWEST_FOR_CURVATURE:
        matched = _matched(domain, values, modes)
        if matched is not None and np.ptp(first.wanted_among(matched, domain.nodes), axis=0).any():
            also += _matched_candidates(task, first, matched)

    choice = choose(task, also=also, probe_cost=EIGENSOLVE)
    if isinstance(choice.fit, OperatorFit):
        return choice.fit.spectrum, choice
    plain = bound(choice, Space(None, None, Euclidean()))
    return replace(first, plain=plain, is_matched=isinstance(choice.fit, MatchedFit)), choice
