"""Choose the best of some candidates, and estimate its error.

All candidates are fitted, the cheapest first, and race on a few folds. The best get all folds, and
the least `Validation.score` wins. The estimate is what the winner's refits show or, if larger, its
distance to a runner-up, less what that one's own refits explain.
"""

import logging
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import ROUNDING_LEVEL, ROUNDINGS_OF_SAMPLES, Array
from grass_mv.caching import cached_property
from grass_mv.methods.model import CALL, Candidate, Fit, Model
from grass_mv.selection.folds import Folds
from grass_mv.selection.validation import Validation, refits, validate

LOGGER = logging.getLogger("grass_mv")

BUDGET = 3e10
"""After the first, the candidates may take this many operations together, or a few seconds."""
PASSES_OVER_SAMPLES = 64
"""Many or wide samples make every candidate costly. So the budget is at least that of measuring
each sample this many times, which is enough for local polynomials up to a high order."""
FINALISTS = 4
"""This many candidates get all folds."""
RUNNERS_UP, OUTCLASSED = 2, 30.0
"""The winner is compared with this many finalists, unless they are this many times as bad."""
VETO = 30.0
"""A candidate comes last if its largest change is this many times the least of all."""
TIE_MARGIN = 1.1
"""A later candidate must be up to this many times as accurate, so that rounding decides no tie."""
PER_TENFOLD_COST = 3.0
"""A candidate whose queries cost ten times as much must be this many times as accurate."""
NOISE_SCREENING, PEAK_OF_NOISE = 1e8, 5.0
"""A candidate that costs more than the screening for noise must have more to remove than noise,
whose largest change is within this factor of a typical one."""


class Selection(NamedTuple):
    """The winner, and its validation with the estimate as `errors`."""

    fit: Fit
    validation: Validation


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate that has been fitted. Each validation is run when it is first needed."""

    name: str
    model: Model
    folds: Folds
    handicap: float = 0.0
    _raced: list[Model | None] = field(default_factory=list)

    @cached_property
    def race(self) -> Validation:
        model, folds = self.model, self.folds.for_race
        self._raced.extend(refits(model, folds.kept))
        points = model.predict(folds.probes)
        return self._logged("some", validate(model, self._raced, folds, folds.probes, points))

    @cached_property
    def points(self) -> Array:
        return self.model.predict(self.folds.probes)

    @cached_property
    def final(self) -> Validation:
        model, folds, probes, points = self.model, self.folds, self.folds.probes, self.points
        if len(poles := model.poles()):
            probes, points = np.r_[probes, poles], np.r_[points, model.predict(poles)]
        refitted = chain(self._raced, refits(model, folds.kept[len(self._raced) :]))
        return self._logged("all", validate(model, refitted, folds, probes, points))

    def _logged(self, folds: str, found: Validation) -> Validation:
        message = "Tried %s on %s folds: typical change %.1e, largest %.1e."
        LOGGER.debug(message, self.name, folds, np.exp(found.score()), found.peak)
        return found


def _ranked(trials: list[Trial], validations: list[Validation], floor: float) -> list[Trial]:
    """Return some trials, the best first."""
    scores = [found.score(floor) + x.handicap for x, found in zip(trials, validations, strict=True)]
    peaks = np.array([found.log_peak(floor) for found in validations])
    return [trials[i] for i in np.lexsort((scores, peaks > peaks.min() + np.log(VETO)))]


def _could_gain(candidate: Candidate, leader: Trial, rounding: float) -> bool:
    """Tell whether the leader is above rounding, the candidate's own floor, and the noise."""

    def is_above(level: float) -> bool:
        return not (leader.race.peak <= level and leader.final.peak <= level)

    if not is_above(max(candidate.floor, rounding)):
        return False
    if candidate.cost > NOISE_SCREENING and leader.folds.is_limited_by_noise:
        return is_above(PEAK_OF_NOISE * np.exp(leader.race.score()))
    return True


def _race(candidates: list[Candidate], folds: Folds, rounding: float, floor: float) -> list[Trial]:
    """Return the finalists. Candidates run while the budget lasts and they could gain."""
    leaders: list[Trial] = []
    failures, one_pass = [], len(folds.samples.members) * (CALL + folds.samples.point_cost)
    budget = max(BUDGET, PASSES_OVER_SAMPLES * one_pass)
    for place, candidate in enumerate(sorted(candidates, key=lambda candidate: candidate.cost)):
        if leaders and candidate.cost > budget:
            LOGGER.debug("Skipped %s: it is beyond the budget.", candidate.name)
            continue
        if leaders and not _could_gain(candidate, leaders[0], rounding):
            LOGGER.debug("Skipped %s: it could not gain.", candidate.name)
            continue
        budget -= candidate.cost if leaders else 0
        try:
            model = candidate.fit()
        except ValueError as failure:
            LOGGER.debug("Skipped %s: %s", candidate.name, failure)
            failures.append(failure)
            continue
        handicap = np.log(PER_TENFOLD_COST) * np.log10(model.query_cost)
        handicap += np.log(TIE_MARGIN) * place / (place + 1)
        leaders.append(Trial(candidate.name, model, folds, handicap))
        if len(leaders) > 1:
            leaders = _ranked(leaders, [x.race for x in leaders], floor)[:FINALISTS]
    if not leaders:
        raise failures[0]
    return leaders


def _is_close(found: Validation, best: Validation, floor: float) -> bool:
    has_spike = best.log_peak(floor) > found.log_peak(floor) + np.log(VETO)
    return has_spike or found.score(floor) < best.score(floor) + np.log(OUTCLASSED)


def _final(finalists: list[Trial], floor: float) -> list[Trial]:
    """Return the winner, and then the other finalists that were close to the best in the race."""
    ranked = finalists[:1]
    for trial in finalists[1:]:
        if _is_close(trial.race, ranked[0].final, floor):
            ranked = _ranked([*ranked, trial], [x.final for x in [*ranked, trial]], floor)
    return ranked


def _unexplained(winner: Trial, other: Trial, if_untested: float) -> Array:
    """Return how far another fit is from the winner at the probes, less twice its own error."""
    explained = 2 * np.nan_to_num(other.final.errors[: len(winner.points)], nan=if_untested)
    excess = winner.model.samples.distance(winner.points, other.points) - explained
    return np.where(excess > 0, excess, np.nan)


def _rounding(folds: Folds) -> float:
    return max(ROUNDING_LEVEL, ROUNDINGS_OF_SAMPLES * folds.samples.rounding)


@np.errstate(all="ignore")
def rank(candidates: list[Candidate], folds: Folds) -> list[Trial]:
    """Return the best of some candidates, and then its runners-up."""
    floor = _rounding(folds) / ROUNDINGS_OF_SAMPLES
    ranked = _final(
        _race([x for x in candidates if x.may_win], folds, _rounding(folds), floor), floor
    )
    LOGGER.debug("Chose %s.", ranked[0].name)
    return ranked


@np.errstate(all="ignore")
def select(candidates: list[Candidate], folds: Folds) -> Selection:
    """Return the best of some candidates, with its estimate."""
    (winner, *runners_up), floor = rank(candidates, folds), _rounding(folds) / ROUNDINGS_OF_SAMPLES
    close = [x for x in runners_up if _is_close(x.final, winner.final, floor)]
    others = [(x, np.inf) for x in close[:RUNNERS_UP]]
    others += [(Trial(x.name, x.fit(), folds), 0) for x in candidates if not x.may_win]
    errors, shared = winner.final.errors.copy(), slice(len(folds.probes))
    for other, if_untested in others:
        errors[shared] = np.fmax(errors[shared], _unexplained(winner, other, if_untested))
    return Selection(winner.model, winner.final._replace(errors=errors))
