"""The rational function of `ratios` as a way to interpolate arrays over one parameter."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from grass_mv.arrays import EPSILON, TINY, Array, Tall
from grass_mv.curves.estimate import Estimate
from grass_mv.curves.rational import RationalCurve, tall_terms
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.polynomials.stencils import midpoints
from grass_mv.ratios.aaa import fit_ratio
from grass_mv.ratios.barycentric import Axis
from grass_mv.ratios.model import RationalModel
from grass_mv.ratios.poles import beside_poles
from grass_mv.ratios.sweep import Sweep
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.plain_survey import PlainSurvey
from grass_mv.selection.contender import HeldOut, ModelFit
from grass_mv.tall import chunks, row_blocks

MET_EVERYWHERE = 1e-13
"""A ratio that misses no sample by more than this share has left only rounding over."""
TESTED_ENOUGH = 1e-10
"""A ratio that meets ample samples this well has passed a harder test than a refit would be."""
LOOKED_AT = 400
"""The estimate is scanned at about this many places, and at one in each interval at least."""
MOST_IN_INTERVAL = 9
"""An interval is scanned at no more places than this, besides those of its poles."""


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


def sweep_of(domain: Domain, jets: Array) -> Sweep:
    """Return the sweep of the sites' sketches, with one sample at each place."""
    axis, places = domain.varying[0], _places(domain)
    nodes = domain.positions[domain.edges[: places.max() + 1], axis]
    if len(nodes) < len(places):
        jets = row_blocks.weighted_sums(jets[None], None, _averaging(places, jets.shape[1]))[0]
    period = domain.periods[axis]
    return Sweep(Axis(float(period or np.ptp(nodes)), bool(period)), nodes, jets)


def _variants(sweep: Sweep, images: bool | None) -> Iterator[Sweep]:
    may_mirror = images is not False and np.iscomplexobj(sweep.jets)
    mirrored = sweep.with_images() if may_mirror else sweep
    if not (images and len(mirrored.imaged)):
        yield sweep
    if len(mirrored.imaged):
        yield mirrored


def best_model(sweep: Sweep, images: bool | None) -> RationalModel:
    """Return the ratio with or without mirror images, or for None the better of the two."""
    models = []
    for variant in _variants(sweep, images):
        models.append(fit_ratio(variant))
        if models[-1].is_ample:  # More samples would gain nothing.
            break
    models = [model for model in models if np.isfinite(model.misses).all()]
    if not models and sweep.jets.shape[-1] > 1:
        # Dependent columns make every denominator singular.
        return best_model(sweep.as_one_column(), images)
    if not models:
        raise ChartError('No rational function fits these samples. Leave polynomial on "auto".')
    middles = midpoints(sweep.nodes)
    if len(models) == 1:
        return models[0]
    return min(
        models, key=lambda x: np.nan_to_num(np.log(x.errors(middles) + TINY).mean(), nan=np.inf)
    )


def _places_to_scan(domain: Domain, model: RationalModel) -> Array:
    axis, edges = domain.varying[0], domain.sites[domain.edges, 0]
    each = int(np.clip(LOOKED_AT // len(edges), 1, MOST_IN_INTERVAL)) | 1
    sites = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, each + 2)[1:-1]
    beside = beside_poles(model.ratio, domain.positions[domain.edges, axis])
    return np.r_[domain.from_sites(sites.reshape(-1, 1))[:, axis], beside]


@np.errstate(all="ignore")
def _estimate(survey: PlainSurvey, model: RationalModel) -> Estimate:
    """Return the largest errors in each interval, relative to the result and with its peaks."""
    domain = survey.domain
    probes = midpoints(domain.sites[domain.edges, 0])[:, None]
    places = _places_to_scan(domain, model)
    owners = np.searchsorted(domain.positions[domain.edges[1:-1], domain.varying[0]], places)
    errors, results = model.errors(places), model.ratio(places)
    magnitudes = survey.samples.magnitudes(results.reshape(len(places), -1, 1))
    relative, absolute = np.zeros((2, len(probes)))
    np.maximum.at(relative, owners, errors / np.nan_to_num(magnitudes, nan=1))
    np.maximum.at(absolute, owners, errors)
    peaks = np.fmax(
        np.nan_to_num(absolute / relative * survey.point_size / survey.sizes(probes)), 1
    )
    return Estimate(probes, relative / peaks, peaks=peaks)


@dataclass(frozen=True, eq=False, kw_only=True)
class RationalFit(ModelFit):
    """A ratio that has been fitted to the sketches of some arrays."""

    sweep: Sweep
    model: RationalModel

    @property
    def _largest_miss(self) -> float:
        return float((self.model.misses / self.sweep.sizes).max())

    def refit(self, kept: Array, held: Array) -> list[HeldOut]:
        places = _places(self.domain)
        sweep = self.sweep.of_samples(np.setdiff1d(places[kept], places[held]))
        if (self.model.is_ample and self._largest_miss <= TESTED_ENOUGH) or len(sweep.nodes) < 3:
            return []
        misses, expected = self._tested(sweep, held)
        sizes, lacking = self.samples.sample_magnitudes[held], np.full(len(held), np.inf)
        return [HeldOut(held, misses / sizes, expected / sizes, lacking)]

    def _tested(self, sweep: Sweep, held: Array) -> tuple[Array, Array]:
        """Return the misses and the estimates at some sites, of a ratio on a part of the sweep."""
        sweep = sweep if self.model.jets.shape[-1] > 1 else sweep.as_one_column()
        again = fit_ratio(sweep.with_images() if self.model.has_images else sweep)
        nodes, samples = self.sweep.nodes[_places(self.domain)[held]], self.samples.jets[held, 0]
        misses = np.sqrt(squared_norm(again.ratio(nodes).reshape(samples.shape) - samples))
        return misses, again.errors(nodes)

    def miss_without(self, site: int, interval: int) -> float:
        others = np.delete(np.arange(len(self.sweep.nodes)), _places(self.domain)[site])
        miss = self._tested(self.sweep.of_samples(others), np.array([site]))[0]
        return float(np.nan_to_num(miss.item(), nan=np.inf))

    def _distinct_stack(self) -> Tall:
        """Return the tall samples with one at each place, in as many columns as the model has."""
        stack, places = self.samples.stack, _places(self.domain)
        _, _, c, n, k = stack.shape
        if (m := len(self.sweep.nodes)) < len(places):
            means = partial(row_blocks.weighted_sums, factors=None, weights=_averaging(places, c))
            stack = chunks.map_rows(means, stack, (1, m, c, n, k))
        return stack.reshape(1, m, c, -1, self.model.jets.shape[-1])

    def build(self) -> RationalCurve:
        stack, terms = self._distinct_stack(), len(self.model.weights[0])
        _, m, c, n, k = stack.shape
        with_leftovers = not self.smooth and (c > 1 or self._largest_miss > MET_EVERYWHERE)
        kernel = partial(tall_terms, model=self.model, with_leftovers=with_leftovers)
        return RationalCurve(
            domain=self.domain,
            hermite=c > 1,
            as_matrix=self.samples.as_matrix,
            stack=chunks.map_rows(kernel, stack, (1, terms + m * c * with_leftovers, 1, n, k)),
            factors=self.factors,
            model=self.model,
        )


def fit_rational(
    domain: Domain, samples: ArraySamples, smooth: bool, images: bool | None = None
) -> RationalFit:
    """Return the contender. It is rational in s: the scale of `domain` only places its probes."""
    sweep = sweep_of(domain, samples.jets)
    survey = PlainSurvey(domain.on_scales([None] * len(domain.scales)), samples.as_one_column())
    survey.move_to(domain)
    model = best_model(sweep, images)
    estimate = _estimate(survey, model)
    return RationalFit(
        survey=survey,
        domain=domain,
        estimate=estimate,
        jumps=np.zeros((0, 2), int),
        noise=max(model.level * float(np.median(sweep.sizes)), EPSILON) if smooth else np.nan,
        samples=samples,
        sweep=sweep,
        model=model,
        own_errors=estimate.errors,
        smooth=smooth,
    )
