"""The smoothest equation of `equations` as a way to interpolate arrays."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, evenly
from grass_mv.curves.equation import EquationCurve, stored_by_columns
from grass_mv.curves.estimate import Estimate
from grass_mv.equations.kernel import Gaussian
from grass_mv.equations.settings import (
    FIRST_LENGTH,
    FIRST_NUGGET,
    Trial,
    amplitude_and_miss,
    refined,
    stretched,
)
from grass_mv.equations.solutions import Solutions
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import adjoint, squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.options import MOST_SCATTERED, Options
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.plain_survey import PlainSurvey
from grass_mv.selection.box.layout import gaps_of_switches, unseen_interactions
from grass_mv.selection.contender import Contender, HeldOut, ModelFit
from grass_mv.selection.kernel.validation import probes_of
from grass_mv.selection.scales import scales_to_search
from grass_mv.tall import chunks, sketch

ROWS_PER_COLUMN = 4
"""A sketch with this many rows for each column keeps all lengths in their span to a half."""
MOST_DIRECTIONS = 300
"""The equation has at most this order, at which a query takes tens of milliseconds."""
LEAST_DIRECTION = 1e-10
"""A direction with less than this share of the samples is far below the nugget's root."""
FAR_OFF_CENTRE = 2.0
"""The mean is taken out if it is this many times as large as what varies. Else it costs digits."""
SEARCHED_COLUMNS = 600
"""The settings are chosen on about this many columns at most."""
HOPELESS = 10.0
"""Lengths for each axis do not make up for misses that are this many times another way's errors."""
MOST_PROBES = 160
"""In a box, the estimate is taken at this many places. Each costs as much as three queries."""
REFIT_TESTS = 16
"""A refit predicts at most this many of the samples that it has not seen."""
SHARE_OF_NOISE = 0.8
"""On noisy samples, about this share of a miss is the noise of the sample that was left out."""


class _Span(NamedTuple):
    """The samples in the coordinates of their joint span. See `EquationCurve` for the fields."""

    jets: Array
    mixtures: Array
    is_centred: bool


def _span(stack: Tall, rates: Array, unit: float) -> _Span:
    """Compress a stack, whose velocities the `rates` (m, d) take to the axes of the unit box."""
    _, m, c, n, k = stack.shape
    height = min(ROWS_PER_COLUMN * m * c * k, sketch.PERIOD)
    rows = chunks.total(sketch.summarize, stack, n, height, False, offset=True)[0][0] / unit
    factors = np.column_stack([np.ones(m), rates])[:, :c, None]
    columns = rows.reshape(-1, m, c, k) * factors
    mean = columns[:, :, 0].mean(axis=1, keepdims=True)
    variation = np.linalg.norm(columns[:, :, 0] - mean, axis=(0, 2)).max()
    if is_centred := bool(np.linalg.norm(mean) > FAR_OFF_CENTRE * variation):
        columns[:, :, 0] -= mean

    # Peaks must not decide which directions are kept.
    norms = np.linalg.norm(columns, axis=0)
    norms = np.maximum(norms, np.median(norms[:, 0]) or 1)
    left, sizes, right = np.linalg.svd((columns / norms).reshape(len(rows), -1), False)
    r = int(np.clip(np.count_nonzero(sizes > LEAST_DIRECTION * sizes[0]), 1, MOST_DIRECTIONS))
    jets = np.moveaxis(np.tensordot(adjoint(left[:, :r]), columns, 1), 0, 2)
    mixtures = (adjoint(right[:r]) / np.where(sizes[:r], sizes[:r], np.inf)).reshape(m, c, k, r)
    mixtures = mixtures * (factors / norms)[..., None]
    if is_centred:
        mixtures[:, 0] -= mixtures[:, 0].mean(axis=0)
    return _Span(np.ascontiguousarray(jets), mixtures, is_centred)


@dataclass(frozen=True, eq=False, kw_only=True)
class EquationFit(ModelFit):
    """An equation that has been learnt from the sketches of some arrays."""

    sites: Array
    """The model has the samples of these sites."""
    span: _Span
    model: Solutions
    amplitude: float
    """An error is this many times what the model claims."""

    def refit(self, kept: Array, held: Array) -> list[HeldOut]:
        sources = self.domain.twins[self.domain.sources]
        is_kept = ~np.isin(sources[self.sites], sources[held])
        held = held[evenly(len(held), REFIT_TESTS)]
        own = (sources[held, None] == sources[self.sites]).argmax(axis=1)
        points, claims = self.model.of_samples(is_kept).with_claims(self.model.nodes[own])
        differences = -self.span.jets[own, 0]
        differences[:, : points.shape[1]] += points
        sizes, lacking = self.samples.sample_magnitudes[held], np.full(len(held), np.inf)
        misses = np.sqrt(squared_norm(differences))
        return [HeldOut(held, misses / sizes, self.amplitude * claims / sizes, lacking)]

    def build(self) -> EquationCurve:
        stack, (m, c, r, k) = _stack_of(self.samples, self.sites), self.model.jets.shape
        return EquationCurve(
            domain=self.domain,
            hermite=c > 1,
            as_matrix=self.samples.as_matrix,
            stack=stored_by_columns(stack.reshape(1, m * c, 1, -1, k), overwrite=True),
            factors=self.amplitude * self.factors,
            model=self.model,
            mixtures=np.ascontiguousarray(self.span.mixtures[..., :r]),
            is_centred=self.span.is_centred,
            meets_samples=not self.smooth,
        )


def _stack_of(samples: ArraySamples, sites: Array) -> Tall:
    return samples.stack if len(sites) == len(samples.jets) else samples.stack[:, sites]


def count_columns(domain: Domain, samples: ArraySamples) -> int:
    """Return the fewest columns that an equation of these samples can have."""
    return len(domain.nodes) * samples.jets.shape[1]


def _first_trials(
    domain: Domain, samples: ArraySamples, sites: Array
) -> list[tuple[Trial[Solutions], _Span]]:
    """Try one length for all axes, with the arrays as one column and, if they have more, those."""
    d, rates = len(domain.varying), domain.unit_rates(domain.positions[sites])
    kernel = Gaussian(np.full(d, FIRST_LENGTH), domain.periods[domain.varying] > 0)
    forms, found = [samples.as_one_column()], []
    if 1 < samples.columns <= MOST_SCATTERED // count_columns(domain, samples):
        forms.append(samples)
    for form in forms:
        span = _span(_stack_of(form, sites), rates, samples.spread)
        m, c, _, k = span.jets.shape
        searched = np.random.default_rng(0).permutation(m)[
            : max(SEARCHED_COLUMNS // (c * k), 2 * d)
        ]
        model = Solutions(kernel, domain.unit_sites[sites], span.jets, FIRST_NUGGET)
        found.append((Trial.of(model.of_samples(np.sort(searched))), span))
    return found


def _best_model(
    domain: Domain, samples: ArraySamples, sites: Array, to_beat: float
) -> tuple[Solutions, _Span]:
    trial, span = min(_first_trials(domain, samples, sites), key=lambda pair: pair[0].miss)
    trial = stretched(trial, np.ones(len(domain.varying), bool))
    # Errors fall fast with the number of samples, of which the search may have had only some.
    if trial.miss > HOPELESS * to_beat * (len(sites) / len(trial.model.nodes)) ** 2:
        raise ChartError("it predicts the samples far worse than an earlier way")
    model = refined(trial).model
    if len(model.nodes) < len(sites):
        jets = span.jets[:, :, : model.jets.shape[2]]
        model = replace(model, nodes=domain.unit_sites[sites], jets=jets)
    return model, span


@np.errstate(all="ignore")
def _estimate(survey: PlainSurvey, model: Solutions, amplitude: float) -> Estimate:
    """Return the errors at the probes, relative to the samples or, at a peak, to the result."""
    probes = probes_of(survey)
    probes = probes[:MOST_PROBES] if probes.shape[1] > 1 else probes
    points, claims = model.with_claims(survey.domain.to_unit_box(probes))
    sizes = survey.sizes(probes) / survey.point_size
    peaks = np.fmax(np.sqrt(squared_norm(points)) / (sizes + model.weight), 1)
    return Estimate(
        probes,
        amplitude * claims / (sizes * peaks**2) * (1 if len(model.nodes) > 2 else np.nan),
        peaks=peaks,
        interactions=unseen_interactions(survey) if probes.shape[1] > 1 else None,
        gaps=tuple(gaps_of_switches(survey)),
    )


def fit_equation(
    domain: Domain, samples: ArraySamples, options: Options, leader: Contender | None
) -> EquationFit:
    """Return the contender, on the scales of the best way so far if there is one."""
    if (count := count_columns(domain, samples)) > MOST_SCATTERED:
        raise ChartError(f"{count} columns are more than its limit of {MOST_SCATTERED}")
    survey = PlainSurvey(domain, samples.as_one_column())
    domain = leader.domain if leader else scales_to_search(survey, options.scales, None)[0]
    survey.move_to(domain)
    to_beat = np.inf
    if leader:
        sizes = leader.survey.sizes(leader.estimate.probes) / samples.spread
        to_beat = float(np.median(leader.estimate.relative * sizes))
    sites = domain.own_sites(options.smooth)
    model, span = _best_model(domain, samples, sites, to_beat)
    return _contender(survey, samples, sites, span, model, options.smooth)


def fit_equation_like(domain: Domain, samples: ArraySamples, like: Solutions) -> EquationFit:
    """Return the contender that has the kernel, the nugget and the columns of another model."""
    survey = PlainSurvey(domain.on_scales([None] * len(domain.scales)), samples.as_one_column())
    survey.move_to(domain)
    form, sites = (
        samples if like.jets.shape[-1] > 1 else samples.as_one_column(),
        domain.own_sites(),
    )
    span = _span(_stack_of(form, sites), domain.unit_rates(domain.positions[sites]), samples.spread)
    model = replace(like, nodes=domain.unit_sites[sites], jets=span.jets)
    return _contender(survey, samples, sites, span, model, smooth=False)


def _contender(
    survey: PlainSurvey,
    samples: ArraySamples,
    sites: Array,
    span: _Span,
    model: Solutions,
    smooth: bool,
) -> EquationFit:
    amplitude, miss = amplitude_and_miss(model)
    estimate = _estimate(survey, model, amplitude)
    return EquationFit(
        survey=survey,
        domain=survey.domain,
        estimate=estimate,
        jumps=np.zeros((0, 2), int),
        noise=SHARE_OF_NOISE * miss if smooth else np.nan,
        samples=samples,
        sites=sites,
        span=span,
        model=model,
        amplitude=amplitude,
        own_errors=estimate.errors,
        smooth=smooth,
    )
