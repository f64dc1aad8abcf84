"""The rational function of `ratios` as a method for arrays over one parameter."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grass_mv.arrays import TEMPORARIES, Array, Tall, sized_batches
from grass_mv.caching import cached_property
from grass_mv.errors import ChartError
from grass_mv.inputs.domain import Domain
from grass_mv.methods.model import CALL, Model
from grass_mv.methods.rational.aaa import fit_ratio, refit_ratio
from grass_mv.methods.rational.barycentric import Axis, Ratio
from grass_mv.methods.rational.curve import RationalCurve, cubic_weights, tall_terms
from grass_mv.methods.rational.model import RationalModel
from grass_mv.methods.rational.poles import beside_poles, confirmed_poles
from grass_mv.methods.rational.sweep import Sweep
from grass_mv.samples.arrays import ArraySamples
from grass_mv.tall import chunks, row_blocks

MET_EVERYWHERE = 1e-13
"""A rational function whose relative residuals are all below this has left only rounding over."""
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
    axis, places = domain.varying[0], _places(domain)
    nodes = domain.positions[domain.edges[: places.max() + 1], axis]
    if len(nodes) < len(places):
        jets = row_blocks.weighted_sums(jets[None], None, _averaging(places, jets.shape[1]))[0]
    period = domain.periods[axis]
    return Sweep(Axis(float(period or np.ptp(nodes)), bool(period)), nodes, jets)


@dataclass(frozen=True, eq=False, kw_only=True)
class RationalFit(Model):
    """A rational function of s itself. The scale of the samples only places its probes."""

    samples: ArraySamples
    sweep: Sweep
    """The samples that it is fitted to, without their mirror images."""
    model: RationalModel
    ratio: Ratio
    """That of `model`, or of a refit."""
    smooth: bool

    @property
    def query_cost(self) -> float:
        return CALL + (len(self.ratio.denominators) + 2) * self.samples.entries

    @property
    def interpolates(self) -> bool:
        return not self.smooth

    @cached_property
    def _leftovers(self) -> Array:
        """The residuals (m·c, r, k) of the points and velocities."""
        nodes, jets = self.sweep.nodes, self.sweep.jets
        fitted = self.ratio.jets(nodes) if self.samples.hermite else self.ratio(nodes)[:, None]
        return (jets - fitted).reshape(-1, *jets.shape[2:])

    def predict(self, places: Array) -> Array:
        s, sweep = places[:, self.samples.domain.varying[0]], self.sweep
        parts = sized_batches(len(s), TEMPORARIES * self.ratio.support.nodes.nbytes)
        points = np.concatenate([self.ratio(s[part]) for part in parts])
        if not self.smooth:
            used, weights = cubic_weights(sweep.axis, sweep.nodes, s, self.samples.hermite, False)
            points += np.einsum("qj,qjrk->qrk", weights, self._leftovers[used])
        return points.reshape(len(s), -1, 1)

    def refit(self, kept: Array) -> "RationalFit":
        left_out = _places(self.samples.domain)[~kept]
        sweep = self.sweep.of_samples(np.setdiff1d(np.arange(len(self.sweep.nodes)), left_out))
        sources, is_image = (x[: len(self.ratio.denominators)] for x in self.model.origins)
        with_images = sweep.with_images() if self.model.has_images else sweep
        ratio = refit_ratio(with_images, self.sweep.nodes[sources[~is_image]], self.model.level)
        return replace(self, sweep=sweep, ratio=ratio)

    def poles(self) -> Array:
        domain = self.samples.domain
        found = beside_poles(self.ratio, domain.positions[domain.edges, domain.varying[0]])
        places = np.tile(domain.box[0], (len(found), 1))
        places[:, domain.varying[0]] = found
        return places

    def _confirmed_poles(self) -> Array:
        domain, places = self.samples.domain, _places(self.samples.domain)
        is_inner = (places > 0) & (places < places.max())
        masks = [~is_inner | (places % POLE_FOLDS != x) for x in range(POLE_FOLDS)]
        refits = [self.refit(kept).ratio for kept in masks if not kept.all()]
        ends = domain.positions[domain.edges, domain.varying[0]]
        return confirmed_poles(self.ratio, refits, self.sweep, ends).astype(complex)

    def _distinct_stack(self) -> Tall:
        """Return the tall samples with one at each place, in as many columns as the model has."""
        stack, places = self.samples.arrays.stack, _places(self.samples.domain)
        _, _, c, n, k = stack.shape
        if (m := len(self.sweep.nodes)) < len(places):
            means = partial(row_blocks.weighted_sums, factors=None, weights=_averaging(places, c))
            stack = chunks.map_rows(means, stack, (1, m, c, n, k))
        return stack.reshape(1, m, c, -1, self.model.jets.shape[-1])

    def bind(self) -> RationalCurve:
        stack, terms = self._distinct_stack(), len(self.ratio.denominators)
        _, m, c, n, k = stack.shape
        is_met = c == 1 and (self.model.misses / self.sweep.sizes).max() <= MET_EVERYWHERE
        with_leftovers = not (self.smooth or is_met)
        kernel = partial(tall_terms, model=self.model, with_leftovers=with_leftovers)
        return RationalCurve(
            domain=self.samples.domain,
            hermite=c > 1,
            as_matrix=self.samples.arrays.as_matrix,
            stack=chunks.map_rows(kernel, stack, (1, terms + m * c * with_leftovers, 1, n, k)),
            model=replace(self.model, confirmed=self._confirmed_poles()),
        )


def may_mirror(samples: ArraySamples) -> bool:
    """Tell whether the samples have mirror images X(−s) = conj X(s) that are no samples yet."""
    return np.iscomplexobj(samples.points) and len(sweep_of(samples).with_images().imaged) > 0


def fit_rational(samples: ArraySamples, smooth: bool, mirrored: bool) -> RationalFit:
    """Return the rational function of the samples and, if `mirrored`, of their mirror images."""
    with_columns = sweep_of(samples)
    # Dependent columns make every denominator singular, but one long column has a number there.
    for sweep in [with_columns, with_columns.as_one_column()][: samples.arrays.columns]:
        model = fit_ratio(sweep.with_images() if mirrored else sweep)
        if np.isfinite(model.misses).all():
            return RationalFit(
                samples=samples, sweep=sweep, model=model, ratio=model.ratio, smooth=smooth
            )
    raise ChartError('No rational function fits these samples. Leave polynomial on "auto".')
