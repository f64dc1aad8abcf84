"""Log each step of the choice on the logger "grass_mv", at DEBUG and in the user's units."""

import logging

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.piece import Frame
from grass_mv.inputs.domain import Domain
from grass_mv.samples.samples import Survey
from grass_mv.selection.attempts import Attempt, Attempts
from grass_mv.selection.candidates import LARGEST_SLACK, ROUNDING, TYPICAL_SLACK, Candidate

LOGGER = logging.getLogger("grass_mv")


def _is_on() -> bool:
    return LOGGER.isEnabledFor(logging.DEBUG)


def _place(domain: Domain, site: Array) -> str:
    """Write a place (d,) as the user's parameter values."""
    values = [f"{value:.4g}" for value in domain.in_box(site[None])[0]]
    return values[0] if len(values) == 1 else f"({', '.join(values)})"


def start(survey: Survey) -> None:
    """Log what the choice is about."""
    if _is_on():
        LOGGER.debug(
            "Choosing a method for %d samples%s; scale: %s.",
            len(np.unique(survey.domain.sources)),
            " with velocities" if survey.hermite else "",
            ", ".join(survey.domain.scale_names),
        )


def skipped(method: str, frame: Frame, reason: str) -> None:
    """Log a method that was not tried in a frame."""
    if _is_on():
        LOGGER.debug("Skipped %s (%s): %s.", method, frame.label, reason)


def tried(survey: Survey, attempt: Attempt) -> None:
    """Log the estimate that a candidate would report."""
    if not _is_on():
        return
    errors = attempt.candidate.cautious * survey.sizes(attempt.candidate.probes)
    worst = _place(survey.domain, attempt.candidate.probes[errors.argmax()])
    if not np.isfinite(errors.max()):
        LOGGER.debug("Tried %s: no estimate near s = %s.", attempt.name, worst)
        return
    errors = np.minimum(errors, survey.ceiling)
    LOGGER.debug(
        "Tried %s: estimate %.1e near s = %s, median %.1e.",
        attempt.name,
        errors.max(),
        worst,
        np.median(errors),
    )


def _why_lost(loser: Candidate, winner: Candidate, shares: Array | None) -> str:
    if not np.isfinite(loser.largest):
        return "it has no estimate"
    largest = loser.largest / max(winner.largest, TINY)
    if largest > LARGEST_SLACK and loser.largest > ROUNDING:
        return f"its largest error is likely {largest:.2g} times the winner's"
    typical = loser.typical(shares) / max(winner.typical(shares), TINY)
    if typical > TYPICAL_SLACK and loser.typical(shares) > ROUNDING:
        return f"its median error is likely {typical:.2g} times the winner's"
    return "it is not clearly better than the winner"


def verdicts(attempts: Attempts, winner: Attempt, shares: Array | None) -> None:
    """Log why each candidate lost, and which one won."""
    if not _is_on():
        return
    for other in attempts:
        if other is not winner:
            reason = _why_lost(other.candidate, winner.candidate, shares)
            LOGGER.debug("Lost: %s, as %s.", other.name, reason)
    LOGGER.debug("Chose %s.", winner.name)


def refitted(count: int, excess: float) -> None:
    """Log how the refits of the winner did on the samples that were held out."""
    LOGGER.debug(
        "Refitted it without %d samples, which it missed by up to %.2g times what it expected.",
        count,
        excess,
    )


def chose_scales(domain: Domain) -> None:
    """Log the scales that won, where several were searched."""
    LOGGER.debug("Chose the scale: %s.", ", ".join(domain.scale_names))


def started_way(name: str, ways: int) -> None:
    """Log the way that the next lines are about, if there are several."""
    if ways > 1:
        LOGGER.debug("Interpolating %s.", name)


def skipped_way(name: str, reason: str) -> None:
    """Log a way that was not tried, or has found no fit."""
    LOGGER.debug("Not interpolating %s: %s.", name, reason.rstrip("."))


def chose_way(name: str, ways: int) -> None:
    """Log the way that has won, if there are several."""
    if ways > 1:
        LOGGER.debug("Chose to interpolate %s.", name)
