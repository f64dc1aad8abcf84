"""Choose a kernel by cross-validation, and the smoothest basis with it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array, sized_batches
from grass_mv.coordinates import smoothest
from grass_mv.curves.piece import Frame
from grass_mv.polynomials.collocation import vandermonde
from grass_mv.polynomials.profiles import KERNELS
from grass_mv.polynomials.radial import Radial
from grass_mv.polynomials.recipes import Kernel
from grass_mv.polynomials.scaled import Scaled
from grass_mv.progress import tick
from grass_mv.samples.span_survey import SpanSurvey
from grass_mv.samples.survey import Survey, View
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.likelihood import (
    LARGEST_NUGGET,
    LEAST_NUGGET,
    MOST_SAMPLES,
    likeliest,
    scaled,
    spread_subset,
)
from grass_mv.selection.rivals import Fitted, gaps_between
from grass_mv.selection.validation import CAUTION, LeftOut, Validator
from grass_mv.tall import chunks, row_blocks
from grass_mv.tall.threads import one_blas_thread

STRETCH, NUGGET_STEP = 1.5, 10.0
"""The steps of the search. Coordinates are smoother than projectors, so lengths mostly grow."""
MOST_STEPS, LAST_STEPS = 4, 2
"""The most steps along each setting, and along the lengths once a subset has found the rest."""
GAIN = 0.03
"""A step must lower the mean log error by this, so that rounding decides nothing."""
SMOOTH_DATA = 1e-5
"""Where the Gaussian predicts this well, the rougher profiles cannot win."""
SAFER_NUGGET = 100
"""The factor by which a nugget grows until the matrices can be factorised."""
ROUGHNESS_ORDER, ROUGHNESS_BYTES = 2400, 2**24
"""The largest order of M, and the memory that it may take beyond that of the samples."""
LARGE_ORDER = 800
"""From this order of M on, its solves take most of a fit."""
FULL_SEARCH = 800
"""Up to this many data, the search sees them all. Beyond, all are used to settle its last steps."""


class Trial(NamedTuple):
    """A kernel in a chart, and its mean log error on samples that were left out."""

    score: float
    recipe: Kernel
    frame: Frame


Framer = Callable[[Scaled], Frame]
"""Returns the chart to use with some weights."""


class _Search:
    """Tries settings on some sites, and keeps the best with what is needed to judge it."""

    def __init__(self, survey: Survey, sites: Array, framer: Framer) -> None:
        self.validator, self._framer = Validator(survey, sites), framer
        self._tried: dict[Kernel, float] = {}
        self.trials: list[Trial] = []
        """The best first."""
        self.best: tuple[Fitted, LeftOut] | None = None

    def score(self, recipe: Kernel) -> float:
        """Return the score of a setting, with the least nugget from its own on that works."""
        if recipe not in self._tried:
            self._tried[recipe], safer = np.inf, recipe
            while safer.nugget <= LARGEST_NUGGET and self._tried[recipe] == np.inf:
                with suppress(np.linalg.LinAlgError):
                    self._tried[recipe] = self._try(safer)
                safer = replace(safer, nugget=SAFER_NUGGET * safer.nugget)
        return self._tried[recipe]

    def _try(self, recipe: Kernel) -> float:
        tick()
        survey, sites = self.validator.survey, self.validator.sites
        weights = self.validator.fit(recipe)
        frame = self._framer(weights)
        view = survey.view_from(frame, sites)
        left_out = self.validator.leave_out(weights)
        errors = np.clip(
            self.validator.errors(view, left_out) / survey.point_size, EPSILON, 1 / EPSILON
        )
        if frame.factors is not None and not view.inside.all():
            raise np.linalg.LinAlgError("The smoothest basis has lost rank.")
        trial = Trial(float(np.log(errors).mean()), recipe, frame)
        if not self.trials or trial.score < self.trials[0].score - GAIN:
            self.trials, self.best = [trial, *self.trials], (Fitted(weights, view), left_out)
        else:
            self.trials[1:] = sorted([*self.trials[1:], trial], key=lambda x: x.score)
        return trial.score

    def walk(
        self, start: Kernel, change: Callable[[Kernel, int], Kernel], steps: int = MOST_STEPS
    ) -> Kernel:
        """Step up from `start` while that pays or, if the first step does not, down."""
        for direction in 1, -1:
            here = start
            for _ in range(steps):
                if self.score(change(here, direction)) >= self.score(here) - GAIN:
                    break
                here = change(here, direction)
            if here != start:
                break
        return here


def _stretched(recipe: Kernel, steps: int) -> Kernel:
    # Rounded, so that a step up and down again finds the setting that was tried.
    lengths = (float(f"{x * STRETCH**steps:.12g}") for x in recipe.lengths)
    return replace(recipe, lengths=tuple(lengths))


def _blurred(recipe: Kernel, steps: int) -> Kernel:
    nugget = np.clip(recipe.nugget * NUGGET_STEP**steps, LEAST_NUGGET, LARGEST_NUGGET)
    return replace(recipe, nugget=float(nugget))


@one_blas_thread
def _explore(search: _Search, smooth: bool) -> None:
    """Start each profile from the likeliest settings for the projectors, and walk from there."""
    survey, sites = search.validator.survey, search.validator.sites
    nodes = scaled(survey.domain.sites[sites])
    subset = spread_subset(nodes, MOST_SAMPLES)
    features = survey.features(sites[subset])
    for profile in KERNELS:
        lengths, nugget, _ = likeliest(profile, nodes[subset], features)
        start = Kernel(profile, tuple(lengths.tolist()), nugget if smooth else LEAST_NUGGET, smooth)
        found = search.walk(_stretched(start, 1), _stretched)
        if smooth:
            search.walk(search.walk(found, _blurred), _stretched)
        elif nugget > SAFER_NUGGET * LEAST_NUGGET:
            # Noisy samples are better met by Shepard's weights.
            search.score(replace(start, nugget=nugget))
        if search.trials and search.trials[0].score < np.log(SMOOTH_DATA):
            break


def _least_rough(survey: SpanSurvey, sites: Array, reference: int) -> Framer:
    """Return what finds the smoothest basis of some sites for a kernel."""
    grams, (_, m, c, _, p) = survey.grams(sites, sites), survey.stack.shape
    unit = survey.domain.unit_sites
    centre = int(np.linalg.norm(unit[sites] - unit[reference], axis=1).argmin())
    start = transported = None
    if unit.shape[1] == 1 and not np.iscomplexobj(grams):
        order = np.argsort(sites)
        steps = grams[order[:-1], order[1:], 0, 0]
        transported = smoothest.parallel(steps, 0)[np.argsort(order)]

    def framer(weights: Scaled) -> Frame:
        nonlocal start
        assert isinstance(weights.fit, Radial)
        precision = weights.fit.precision() * np.outer(weights.jet_scales, weights.jet_scales)
        precision = precision.reshape(len(sites), c, -1, c)
        factors = np.zeros((m, c, p, p), grams.dtype)
        factors[sites] = smoothest.least_rough(grams, precision, centre, start, transported)
        # A basis that starts from its rival's is less of a check on it, so only large ones do.
        start = factors[sites] if len(sites) * c * p > LARGE_ORDER else None
        return Frame(smoothest.SMOOTHEST, reference, "least rough", factors=factors)

    return framer


def _extended(survey: SpanSurvey, sites: Array, trial: Trial) -> Frame:
    """Return the smoothest basis of all sites, from the basis Ŷ(s) that was found on `sites`.

    Each sample takes the projection Yⱼ = UⱼUⱼᴴŶ(sⱼ), which is as smooth as Ŷ and the subspace are.
    """
    nodes, (m, c) = survey.domain.sites, survey.stack.shape[1:3]
    # Shepard's weights would meet the samples, but are not smooth to high order.
    guide = replace(trial.recipe, smooth=True).fit(nodes[sites], survey.hermite)
    parts = sized_batches(m, c * guide.query_bytes)
    rows = [vandermonde(guide, nodes[part], survey.hermite) for part in parts]
    weights = np.concatenate(rows).reshape(m, c, -1)
    assert trial.frame.factors is not None
    known = trial.frame.factors[sites]
    factors = chunks.total(row_blocks.projections, survey.stack, sites, known, weights)
    return replace(trial.frame, factors=factors)


def affordable_samples(survey: SpanSurvey) -> int:
    """Return how many samples the roughness matrix M may couple."""
    _, _, c, _, p = survey.stack.shape
    room = (survey.stack.nbytes + ROUGHNESS_BYTES) / survey.stack.dtype.itemsize
    order = int(min(ROUGHNESS_ORDER, np.sqrt(room)))
    return max(order // (c * p), 2 * survey.domain.sites.shape[1])


def _subset(survey: Survey, size: int) -> Array:
    """Return well spread sites that have the same bounding box as all, and so the same lengths."""
    sites = survey.domain.sites
    ends = np.r_[sites.argmin(axis=0), sites.argmax(axis=0)]
    return spread_subset(survey.domain.unit_sites, size, ends.tolist())


def kernel_candidate(survey: Survey, frame: Frame, smooth: bool) -> tuple[Candidate, View] | None:
    """Return the best kernel fit to all samples, and its view; None if no setting works.

    If the frame's chart is the smoothest basis, its factors are found along with the kernel.
    """
    (m, d), everyone = survey.domain.sites.shape, np.arange(len(survey.domain.sites))
    size = FULL_SEARCH // (1 + d * survey.hermite)
    if frame.chart is smoothest.SMOOTHEST:
        assert isinstance(survey, SpanSurvey)
        sites = _subset(survey, min(size, affordable_samples(survey)))
        search = _Search(survey, sites, _least_rough(survey, sites, frame.reference))
    else:
        search = _Search(survey, _subset(survey, size), lambda _: frame)
    _explore(search, smooth)
    if search.trials and len(search.validator.sites) < m:
        start = search.trials[0]
        if isinstance(survey, SpanSurvey) and start.frame.factors is not None:
            frame = _extended(survey, search.validator.sites, start)
        search = _Search(survey, everyone, lambda _: frame)
        if m <= size:
            _explore(search, smooth)
        search.walk(start.recipe, _stretched, LAST_STEPS)
    return _judged(search) if search.trials else None


def _judged(search: _Search) -> tuple[Candidate, View]:
    """Return the best trial of a search on all samples as a candidate, and its view."""
    assert search.best
    validator, survey = search.validator, search.validator.survey
    (best, *others), (fitted, left_out) = search.trials, search.best
    weights, view = fitted
    candidate = validator.candidate(best.recipe, weights, best.frame, view, left_out)
    if not others:
        return candidate, view
    # Leaving out sees nothing where no sample is. There, compare with the runner-up.
    rival, rival_frame = validator.fit(others[0].recipe), others[0].frame
    if isinstance(survey, SpanSurvey) and best.frame.factors is not None:
        rival_view = view if rival_frame is best.frame else survey.whole_view(rival_frame)
        gaps = gaps_between(survey, fitted, Fitted(rival, rival_view), candidate.probes)
    else:
        gaps = validator.disagreement(view, weights, rival, candidate.probes)
    likely = np.maximum(candidate.likely, gaps)
    return replace(candidate, likely=likely, cautious=CAUTION * likely), view
