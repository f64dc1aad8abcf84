"""The smoothest equation as a method for arrays: its candidates, its fit and its refits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.options import MOST_SCATTERED
from grass_mv.methods.equation.core import MOST_DIRECTIONS, gaussian_prior
from grass_mv.methods.equation.curve import EquationCurve, equation_patch
from grass_mv.methods.equation.search import FIRST_LENGTH, FIRST_NUGGET, Trial, refined, stretched
from grass_mv.methods.equation.solutions import Solutions
from grass_mv.methods.model import CALL, Candidate, Model
from grass_mv.samples.arrays import FAR_OFF_CENTRE, Arrays, ArraySamples
from grass_mv.samples.task import Task
from grass_mv.tall import chunks, sketch

ROWS_PER_COLUMN = 4
"""A sketch with this many rows for each column keeps all lengths in their span to a half."""
LEAST_DIRECTION = 1e-10
"""A direction with less than this share of the samples is far below the nugget's root."""
SEARCHED_COLUMNS = 600
"""The hyperparameters are chosen on about this many columns at most."""
DENSE_SPEEDUP = 8
"""An operation in a dense factorisation takes this many times less time than one in a sum."""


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
class EquationFit(Model):
    """An equation that has been learnt from the arrays of some sites."""

    samples: ArraySamples
    sites: Array
    span: _Span
    model: Solutions
    smooth: bool

    @property
    def query_cost(self) -> float:
        m, c, r, k = self.model.jets.shape
        columns = m * c * k
        solving = 2 * columns * r * (columns + r) + r**3
        return 3 * CALL + solving / DENSE_SPEEDUP + columns * self.samples.entries

    @property
    def interpolates(self) -> bool:
        return not self.smooth

    def predict(self, places: Array) -> Array:
        domain, (_, c, r, k) = self.samples.domain, self.model.jets.shape
        jets = self.samples.arrays.jets[self.sites, :c].reshape(len(self.sites), c, -1, k)
        directions = np.tensordot(jets, self.span.mixtures[..., :r], ((0, 1, 3), (0, 1, 2)))
        points = directions @ self.model.points(domain.unit_places(places))
        points += self.span.is_centred * jets[:, 0].mean(axis=0)
        return points.reshape(len(places), -1, 1)

    def refit(self, kept: Array) -> "EquationFit":
        return replace(self, model=self.model.of_samples(kept[self.sites]))

    def bind(self) -> EquationCurve:
        arrays, (m, c, r, k) = self.samples.arrays, self.model.jets.shape
        stack = _stack_of(arrays, self.sites).reshape(1, m * c, 1, -1, k)
        return EquationCurve(
            domain=self.samples.domain,
            hermite=c > 1,
            patches=equation_patch(stack, arrays.as_matrix, overwrite=True),
            fit_again=partial(_fit_like, like=self.model),
            model=self.model,
            mixtures=np.ascontiguousarray(self.span.mixtures[..., :r]),
            is_centred=self.span.is_centred,
            meets_samples=not self.smooth,
        )


def _stack_of(arrays: Arrays, sites: Array) -> Tall:
    return arrays.stack if len(sites) == len(arrays.jets) else arrays.stack[:, sites]


def _span_of(samples: ArraySamples, sites: Array, with_columns: bool) -> _Span:
    domain, arrays = samples.domain, samples.arrays
    stack = _stack_of(arrays if with_columns else arrays.as_one_column(), sites)
    rates = domain.unit_rates(domain.positions[sites])
    return _span(stack[:, :, : samples.jet_size], rates, arrays.variation)


def fit_equation(samples: ArraySamples, smooth: bool) -> EquationFit:
    """Return the equation of the arrays as one column or, if that predicts better, as several."""
    domain, k = samples.domain, samples.arrays.columns
    sites, d = domain.own_sites(smooth), len(domain.varying)
    kernel = gaussian_prior(domain, np.full(d, FIRST_LENGTH))
    nodes, shuffled = domain.unit_sites[sites], np.random.default_rng(0).permutation(len(sites))

    def first_trial(span: _Span) -> tuple[Trial[Solutions], _Span]:
        _, c, _, columns = span.jets.shape
        some = np.sort(shuffled[: max(SEARCHED_COLUMNS // (c * columns), 2 * d)])
        return Trial.of(Solutions(kernel, nodes[some], span.jets[some], FIRST_NUGGET)), span

    has_columns = 1 < k <= MOST_SCATTERED // (len(sites) * samples.jet_size)
    trials = [first_trial(_span_of(samples, sites, x)) for x in {False, has_columns}]
    trial, span = min(trials, key=lambda pair: pair[0].error)
    best = refined(stretched(trial, np.ones(d, bool))).model
    model = replace(best, nodes=nodes, jets=span.jets[:, :, : best.jets.shape[2]])
    return EquationFit(samples=samples, sites=sites, span=span, model=model, smooth=smooth)


def _fit_like(samples: ArraySamples, like: Solutions) -> EquationFit:
    """Return the equation with the hyperparameters and the columns of another one."""
    sites = samples.domain.own_sites()
    span = _span_of(samples, sites, with_columns=like.jets.shape[-1] > 1)
    model = replace(like, nodes=samples.domain.unit_sites[sites], jets=span.jets)
    return EquationFit(samples=samples, sites=sites, span=span, model=model, smooth=False)


def equations(task: Task) -> Iterator[Candidate]:
    """Yield the equation if it is named or, by default, for solutions over several parameters."""
    samples, options = task.arrays, task.options
    if samples is None:
        return
    is_free = task.may_have_poles and len(samples.domain.varying) > 1
    if options.polynomial == "equation" or (is_free and samples.data <= MOST_SCATTERED):
        # Nothing else follows resonances over several parameters, so no budget may skip it.
        name = f"equation ({', '.join(samples.domain.scale_names)})"
        yield Candidate(name, partial(fit_equation, samples, options.smooth), cost=0)
