"""The rational function as a method for arrays: its candidates, its fit and its refits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grass_mv.arrays import ROUNDING_LEVEL, TEMPORARIES, Array, Tall, sized_batches
from grass_mv.caching import cached_property
from grass_mv.errors import ChartError
from grass_mv.inputs.domain import Domain
from grass_mv.methods.model import CALL, Candidate, Model
from grass_mv.methods.rational.aaa import Approximant, aaa, refit_near
from grass_mv.methods.rational.barycentric import RationalFunction, cubic_weights
from grass_mv.methods.rational.curve import (
    RationalCurve,
    axis_and_nodes,
    rational_patch,
    tall_terms,
)
from grass_mv.methods.rational.loewner import Loewner, Sweep
from grass_mv.methods.rational.poles import beside_poles, confirmed_poles, roots_in, unsampled_peaks
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.task import Task
from grass_mv.tall import chunks, row_blocks

POLE_FOLDS = 10
"""Each refit that tests the poles leaves out one sample in this many."""


def _places(domain: Domain) -> Array:
    """Return for each site the index of its place in one period, counting repeated nodes once."""
    own = domain.nodes[domain.twins, domain.varying[0]][domain.sources]
    firsts = domain.edges[: len(np.unique(own))]
    order = np.argsort(own[firsts])
    return order[np.searchsorted(own[firsts][order], own)]


def _averaging(places: Array, c: int) -> Array:
    """Return the weights (places, c, sites·c) that take the mean jet at each place."""
    means = (np.arange(places.max() + 1)[:, None] == places) / np.bincount(places)[:, None]
    return np.kron(means, np.eye(c)).reshape(len(means), c, -1)


def sweep_of(samples: ArraySamples) -> Sweep:
    """Return the sweep of the sketches, with one sample at each place."""
    domain, jets = samples.domain, samples.arrays.jets[:, : samples.jet_size]
    places, (axis, nodes) = _places(domain), axis_and_nodes(domain)
    if len(nodes) < len(places):
        jets = row_blocks.weighted_sums(jets[None], None, _averaging(places, jets.shape[1]))[0]
    return Sweep(axis, nodes, jets)


def _function(sweep: Sweep, step: Approximant) -> RationalFunction:
    numerators = step.support.numerators(sweep.jets[step.members], step.weights)
    return RationalFunction(step.support, numerators, step.weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class RationalFit(Model):
    """A rational function of s itself. The scale of the samples only places its probes."""

    samples: ArraySamples
    sweep: Sweep
    """The samples that it is fitted to, without their mirror images."""
    has_images: bool
    step: Approximant
    """That of the fit to all samples."""
    function: RationalFunction
    """That of `step`, or of a refit."""
    smooth: bool

    @property
    def query_cost(self) -> float:
        return CALL + (len(self.function.denominators) + 2) * self.samples.entries

    @property
    def interpolates(self) -> bool:
        return not self.smooth

    @cached_property
    def _residuals(self) -> Array:
        """The residuals (m·c, r, k) of the points and velocities."""
        nodes, jets = self.sweep.nodes, self.sweep.jets
        fitted = (
            self.function.jets(nodes) if self.samples.hermite else self.function(nodes)[:, None]
        )
        return (jets - fitted).reshape(-1, *jets.shape[2:])

    def predict(self, places: Array) -> Array:
        s, sweep = places[:, self.samples.domain.varying[0]], self.sweep
        parts = sized_batches(len(s), TEMPORARIES * self.function.support.nodes.nbytes)
        points = np.concatenate([self.function(s[part]) for part in parts])
        if not self.smooth:
            used, weights = cubic_weights(sweep.axis, sweep.nodes, s, self.samples.hermite, False)
            points += np.einsum("qj,qjrk->qrk", weights, self._residuals[used])
        return points.reshape(len(s), -1, 1)

    def refit(self, kept: Array) -> "RationalFit":
        left_out = _places(self.samples.domain)[~kept]
        sweep = self.sweep.of_samples(np.setdiff1d(np.arange(len(self.sweep.nodes)), left_out))
        with_images = sweep.with_images() if self.has_images else sweep
        support = self.step.support.nodes[self.step.members < len(self.sweep.nodes)]
        step = refit_near(Loewner(with_images), support, self.step.score)
        return replace(self, sweep=sweep, function=_function(with_images, step))

    def poles(self) -> Array:
        return beside_poles(self.function, self.samples.domain)

    def roots(self, low: float, high: float) -> Array:
        return roots_in(self.function, low, high)

    def _confirmed_poles(self) -> Array:
        domain, places = self.samples.domain, _places(self.samples.domain)
        is_inner = (places > 0) & (places < places.max())
        masks = [~is_inner | (places % POLE_FOLDS != x) for x in range(POLE_FOLDS)]
        refits = [self.refit(kept).function for kept in masks if not kept.all()]
        ends = domain.positions[domain.edges, domain.varying[0]]
        return confirmed_poles(self.function, refits, self.sweep, ends).astype(complex)

    def _distinct_stack(self) -> Tall:
        """Return the tall samples with one at each place, in as many columns as the model has."""
        stack, places = self.samples.arrays.stack, _places(self.samples.domain)
        _, _, c, n, k = stack.shape
        if (m := len(self.sweep.nodes)) < len(places):
            means = partial(row_blocks.weighted_sums, factors=None, weights=_averaging(places, c))
            stack = chunks.map_rows(means, stack, (1, m, c, n, k))
        return stack.reshape(1, m, c, -1, self.sweep.jets.shape[-1])

    def bind(self) -> RationalCurve:
        (support, _, weights), sweep, domain = self.function, self.sweep, self.samples.domain
        stack, poles = self._distinct_stack(), self._confirmed_poles()
        _, m, c, n, k = stack.shape
        is_met = c == 1 and (sweep.residuals(self.function) / sweep.sizes).max() <= ROUNDING_LEVEL
        corrected = not (self.smooth or is_met)
        sources = (sweep.with_images() if self.has_images else sweep).sources[self.step.members]
        shape = 1, len(weights) + m * c * corrected, 1, n, k
        kernel = partial(
            tall_terms,
            support=support,
            weights=weights,
            sources=sources,
            nodes=sweep.nodes,
            corrected=corrected,
        )
        ends = domain.box[:, domain.varying[0]]
        return RationalCurve(
            domain=domain,
            hermite=c > 1,
            patches=rational_patch(
                chunks.map_rows(kernel, stack, shape), self.samples.arrays.as_matrix, weights
            ),
            small=self.function,
            confirmed=poles,
            unsampled_peaks=unsampled_peaks(self.function, sweep, poles, *ends),
            fit_again=partial(fit_rational, smooth=False, mirrored=self.has_images),
        )


def fit_rational(samples: ArraySamples, smooth: bool, mirrored: bool) -> RationalFit:
    """Return the rational function of the samples and, if `mirrored`, of their mirror images."""
    with_columns = sweep_of(samples)
    # Dependent columns make every denominator singular, but one long column has a number there.
    for sweep in [with_columns, with_columns.as_one_column()][: samples.arrays.columns]:
        whole = sweep.with_images() if mirrored else sweep
        function = _function(whole, step := aaa(Loewner(whole)))
        if np.isfinite(sweep.residuals(function)).all():
            return RationalFit(
                samples=samples,
                sweep=sweep,
                has_images=mirrored,
                step=step,
                function=function,
                smooth=smooth,
            )
    raise ChartError('No rational function fits these samples. Leave polynomial on "auto".')


def rational_functions(task: Task) -> Iterator[Candidate]:
    """Yield the rational function if it is named or, by default, for solutions along a line."""
    samples, options = task.arrays, task.options
    is_free = task.may_have_poles and len(task.domain.varying) == 1
    if samples is None or not (options.polynomial == "rational" or is_free):
        return
    # A real system has the mirror images X(−s) = conj X(s), unless those are samples already.
    may_mirror = np.iscomplexobj(samples.points) and len(sweep_of(samples).with_images().imaged) > 0
    for mirrored in [False, True][: 1 + may_mirror]:
        fit = partial(fit_rational, samples, options.smooth, mirrored)
        cost = (200 + 6 * len(samples.members) + mirrored) * CALL
        yield Candidate("rational function" + ", mirrored" * mirrored, fit, cost)
