"""Choose a kernel by cross-validation, and the smoothest basis with it.

    Y(s) = k(s) (K + nugget·I)⁻¹ [Uⱼ Pⱼ],    Kᵢⱼ = φ(‖(sᵢ − sⱼ) / lengths‖).

The *nugget* keeps K from being singular and, with `smooth=True`, stands for the noise. Each profile
φ starts from the lengths that `likelihood` finds. It then stretches them while that lowers its
*score*: the mean log error with which each sample is predicted from the others.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.curves.piece import Frame
from grass_mv.methods.likelihood import (
    LARGEST_NUGGET,
    LEAST_NUGGET,
    MOST_SAMPLES,
    likeliest,
    scaled,
    spread_subset,
)
from grass_mv.polynomials.profiles import KERNELS
from grass_mv.polynomials.recipes import Kernel, in_half_widths
from grass_mv.progress import tick
from grass_mv.samples.samples import Survey
from grass_mv.selection.box.layout import in_void
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.kernel.adaptation import (
    Adaptation,
    FrameFinder,
    WeightsInFrame,
    adaptation_of,
)
from grass_mv.selection.kernel.validation import CAUTION, LeftOut, Validator

STRETCH = 1.5
"""One step of the search multiplies all lengths by this factor."""
NUGGET_STEP = 10.0
"""One step of the search multiplies the nugget by this factor."""
MOST_STEPS = 4
"""The search takes at most this many steps along each setting, since it starts near the best."""
LAST_STEPS = 2
"""The search on all samples takes at most this many steps from the best setting of a subset."""
GAIN = 0.03
"""A step must lower the score by this much, so that rounding decides nothing."""
GAIN_ON_NOISE = 2.0
"""With `smooth`, a step must gain only this over the number of samples. The score is then mostly
their noise, to which each spare degree of freedom adds about half their reciprocal."""
ROUGH_SAMPLES = 80
"""A rough profile cares little for its lengths, so this many samples are enough to find them."""
SMOOTH_DATA = 1e-5
"""Where the Gaussian predicts samples this well, a rougher profile cannot win."""
LOUD_MISSES = 0.03
"""A smoothing fit that usually misses by this share of a point may have smoothed too much."""
BURST_LENGTH, BURST_NUGGET = 3.0, 1e-2
"""The roughest kernel then starts again, with this many spacings as its length, and this nugget."""
SAFER_NUGGET = 100
"""A nugget grows by this factor until the matrices can be factorised."""
USUAL_MISSES = 0.9
"""The usual error near the nodes is this quantile of the misses. The rest lie at their edge."""
FULL_SEARCH = 800
"""The search sees up to this many data. Any others are used only to settle its last steps."""


class Trial(NamedTuple):
    """A kernel in a frame, and its score."""

    score: float
    recipe: Kernel
    frame: Frame


class Given(NamedTuple):
    """What is settled about a kernel before its search."""

    smooth: bool
    periods: tuple[float, ...]
    known: Kernel | None
    """This kernel is taken without a search, though its smoothest basis is found anew."""


class _Trials:
    """Tries kernels on some sites, and keeps what is needed to judge the best one."""

    def __init__(self, validator: Validator, find_frame: FrameFinder) -> None:
        self.validator = validator
        self.ranking: list[Trial] = []
        """The trials so far, with the best one first."""
        self.best: tuple[WeightsInFrame, LeftOut] | None = None
        self._find_frame = find_frame
        self._scores: dict[Kernel, float] = {}

    def score(self, recipe: Kernel) -> float:
        """Return the score of a kernel, with the least nugget from its own on that works."""
        if recipe not in self._scores:
            score, safer = np.inf, recipe
            while score == np.inf and safer.nugget <= LARGEST_NUGGET:
                with suppress(np.linalg.LinAlgError):
                    score = self._try(safer)
                safer = replace(safer, nugget=SAFER_NUGGET * safer.nugget)
            self._scores[recipe] = score
        return self._scores[recipe]

    def _is_better(self, score: float, other: float, smooth: bool) -> bool:
        gain = min(GAIN, GAIN_ON_NOISE / len(self.validator.sites)) if smooth else GAIN
        return score < other - gain

    def _try(self, recipe: Kernel) -> float:
        tick()
        validator = self.validator
        weights = validator.fit(recipe)
        frame = self._find_frame(weights)
        view = validator.survey.view_from(frame, validator.sites)
        if not (frame.has_edge or view.inside.all()):
            raise np.linalg.LinAlgError("The smoothest basis has lost rank.")

        left_out = validator.leave_out(weights, view)
        errors = np.clip(validator.errors(view, left_out), EPSILON, 1 / EPSILON)
        trial = Trial(float(np.log(errors).mean()), recipe, frame)
        if not self.ranking or self._is_better(trial.score, self.ranking[0].score, recipe.smooth):
            self.ranking.insert(0, trial)
            self.best = WeightsInFrame(weights, frame, view), left_out
        else:
            self.ranking[1:] = sorted([*self.ranking[1:], trial], key=lambda other: other.score)
        return trial.score

    def walk(
        self, start: Kernel, change: Callable[[Kernel, int], Kernel], steps: int = MOST_STEPS
    ) -> Kernel:
        """Step up from `start` while that pays or, if the first step does not, down."""
        for direction in 1, -1:
            here = start
            for _ in range(steps):
                there = change(here, direction)
                if not self._is_better(self.score(there), self.score(here), here.smooth):
                    break
                here = there
            if here != start:
                break
        return here


def _stretched(recipe: Kernel, steps: int) -> Kernel:
    # The lengths are rounded, so that a step up and down again finds the kernel that was tried.
    lengths = (float(f"{length * STRETCH**steps:.12g}") for length in recipe.lengths)
    return replace(recipe, lengths=tuple(lengths))


def _blurred(recipe: Kernel, steps: int) -> Kernel:
    nugget = np.clip(recipe.nugget * NUGGET_STEP**steps, LEAST_NUGGET, LARGEST_NUGGET)
    return replace(recipe, nugget=float(nugget))


def _explore(trials: _Trials, given: Given) -> None:
    """Start each profile from the likeliest settings for the projectors, and walk from there."""
    survey, sites = trials.validator.survey, trials.validator.sites
    nodes = scaled(survey.domain.sites[sites])
    smooth, periods = given.smooth, given.periods
    scaled_periods = in_half_widths(periods, survey.domain.sites[sites])

    for profile in KERNELS:
        subset = spread_subset(nodes, MOST_SAMPLES if profile == "gaussian" else ROUGH_SAMPLES)
        features = survey.features(sites[subset])
        lengths, nugget, _ = likeliest(profile, nodes[subset], features, scaled_periods)
        first_nugget = nugget if smooth else LEAST_NUGGET
        start = Kernel(profile, tuple(lengths.tolist()), first_nugget, smooth, periods)
        # Coordinates are smoother than projectors, so their best lengths are mostly longer.
        found = trials.walk(_stretched(start, 1), _stretched)
        if smooth:
            trials.walk(trials.walk(found, _blurred), _stretched)
        elif nugget > SAFER_NUGGET * LEAST_NUGGET:
            # Noisy samples are better met by Shepard's weights, which a large nugget calls on.
            trials.score(replace(start, nugget=nugget))
        if trials.ranking and not _may_be_rougher(trials.ranking[0], profile):
            break
    if smooth and trials.ranking and trials.ranking[0].score > np.log(LOUD_MISSES):
        # Bursts look like noise to the likelihood, so start again near to plain interpolation.
        spacing = 2 / len(nodes) ** (1 / nodes.shape[1])
        lengths_of_bursts = (BURST_LENGTH * spacing,) * nodes.shape[1]
        start = Kernel(list(KERNELS)[-1], lengths_of_bursts, BURST_NUGGET, smooth, periods)
        for moves in _stretched, _blurred, _stretched:
            start = trials.walk(start, moves)


def _may_be_rougher(best: Trial, profile: str) -> bool:
    """Tell whether the next profile could win: the last one has, and leaves room for a gain."""
    return best.recipe.profile == profile and best.score > np.log(SMOOTH_DATA)


def _subset(survey: Survey, size: int) -> Array:
    """Return well spread sites that have the same bounding box as all, and so the same lengths."""
    sites = survey.domain.sites
    ends = np.r_[sites.argmin(axis=0), sites.argmax(axis=0)]
    return spread_subset(survey.domain.unit_sites, size, ends.tolist())


def kernel_candidate(validator: Validator, frame: Frame, given: Given) -> Candidate | None:
    """Return the best kernel fit to all samples, or None if no kernel works."""
    survey = validator.survey
    m, d = survey.domain.sites.shape
    adaptation = adaptation_of(survey, frame)
    affordable = FULL_SEARCH // (1 + d * survey.hermite)
    sites = _subset(survey, min(affordable, adaptation.capacity))
    trials = _Trials(replace(validator, sites=sites), adaptation.frame_finder(sites))
    if given.known:
        trials.score(given.known)
    else:
        _explore(trials, given)

    if trials.ranking and len(sites) < m:
        start = trials.ranking[0]
        extended = adaptation.extended(start.frame, sites, start.recipe)
        trials = _Trials(validator, lambda weights: extended)
        if given.known:
            trials.score(start.recipe)
        else:
            if m <= affordable:
                _explore(trials, given)
            trials.walk(start.recipe, _stretched, LAST_STEPS)
    return _judged(trials, adaptation) if trials.ranking else None


def _judged(trials: _Trials, adaptation: Adaptation) -> Candidate:
    """Return the best of some trials on all samples as a candidate."""
    assert trials.best
    validator = trials.validator
    best, *others = trials.ranking
    fitted, left_out = trials.best
    candidate = validator.candidate(best.recipe, fitted, left_out)
    if validator.wanted is None and in_void(validator.survey.domain, candidate.probes).any():
        usual = np.quantile(validator.errors(fitted.view, left_out), USUAL_MISSES, method="lower")
        candidate = replace(candidate, near_nodes=CAUTION * float(usual))
    if not others:
        return candidate

    # Leaving samples out sees nothing where no sample is. There, the runner-up is the judge.
    runner_up = others[0]
    rival = validator.fit(runner_up.recipe)
    gaps = validator.at_probes(
        best.recipe, partial(adaptation.gaps, fitted, rival, runner_up.frame)
    )
    likely = np.maximum(candidate.likely * adaptation.rank_loss(fitted), gaps)
    raised = replace(candidate, likely=likely, cautious=CAUTION * likely)
    return replace(raised, raised_by=likely / candidate.likely)
