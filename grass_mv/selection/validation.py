"""The one test of all methods: fit again without each fold, and see what changes.

The *changes* of a model are its residuals at the samples left out, and how far its refits move
from the full fit at some probes.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.methods.model import Model
from grass_mv.selection.folds import Folds

RESIDUAL_SHARE = 0.5
"""Beside a sample, the error is at least this share of its residual, even if no refit moves."""


class Validation(NamedTuple):
    """How a model and its refits differ. What no fold has tested is NaN."""

    probes: Array
    """Places (count, d) in the user's units: those of the folds, then the model's poles."""
    errors: Array
    """The errors at the probes that the refits suggest."""
    magnitudes: Array
    """The `Samples.magnitudes` of the fit at the probes."""
    changes: Array
    """Each is relative to the points there, which matters at a peak of arrays."""
    peak: float
    """The largest change, also beside the model's poles."""
    tested: Array
    """The samples that were left out, as `Samples.members`."""
    residuals: Array
    """How far the refits are from the samples that they lack."""
    misfits: Array
    """How far the full fit is from those samples."""

    def log_peak(self, floor: float = EPSILON) -> float:
        return float(_logs(np.array(self.peak), floor))

    def score(self, floor: float = EPSILON) -> float:
        """Return (2 · mean(log changes) + max(log changes)) / 3, the log of a typical change."""
        return (2 * float(_logs(self.changes, floor).mean()) + self.log_peak(floor)) / 3


def _logs(changes: Array, floor: float) -> Array:
    """What is untested, or has failed, counts as huge."""
    return np.log(np.maximum(np.fmin(changes, 1 / EPSILON), floor))


def refits(model: Model, masks: Array) -> Iterator[Model | None]:
    """Yield the fit to the sites that each mask keeps, or None if they do not allow the method."""
    for kept in masks:
        try:
            yield model.refit(kept)
        except ValueError:
            yield None


@np.errstate(all="ignore")
def validate(
    model: Model, refitted: Iterable[Model | None], folds: Folds, probes: Array, points: Array
) -> Validation:
    """Compare a model, which has these points at the probes, with its refit for each fold."""
    samples, sites, q = model.samples, folds.tested_sites, len(probes)
    places = np.concatenate([probes, samples.domain.positions[sites]])
    targets = np.concatenate([points, samples.points[sites]])
    sizes = samples.magnitudes(targets)
    is_tested = np.hstack([folds.near(probes), ~folds.kept[:, sites]])

    moves, changes = np.full((2, len(places)), np.nan)
    for refit, share, own in zip(refitted, folds.shares, is_tested, strict=True):
        if refit is None:
            continue
        with suppress(ValueError):
            found = refit.predict(places[own])
            distances = share * np.fmin(samples.distance(targets[own], found), np.inf)
            refit_sizes = np.fmax(samples.magnitudes(found), 1)
            # A spike in either counts against the method, but only one in the fit is an error.
            changes[own] = np.fmax(changes[own], distances / np.minimum(sizes[own], refit_sizes))
            moves[own] = np.fmax(moves[own], distances * np.minimum(sizes[own] / refit_sizes, 1))

    moves, residuals, misfits = moves[:q], moves[q:], np.zeros(len(sites))
    if len(sites) and not model.interpolates:
        misfits = samples.distance(targets[q:], model.predict(places[q:]))
    # A fit that smooths moves by the share h of a residual, and is off by about the share √h.
    nearby_misfits = folds.beside(probes, misfits)
    errors = np.sqrt(moves * (moves + nearby_misfits))
    unexplained = np.maximum(residuals - misfits, 0)
    errors = np.fmax(errors, RESIDUAL_SHARE * folds.beside(probes, unexplained))
    changes[:q] += nearby_misfits / sizes[:q]
    regular = np.delete(changes, np.s_[len(folds.probes) : q])
    tested = samples.members[sites]
    return Validation(probes, errors, sizes[:q], regular, changes.max(), tested, residuals, misfits)
