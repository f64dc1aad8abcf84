"""Tell whether smoothing pays. Where samples change in bursts, it takes the bursts for noise."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from grass_mv.arrays import TINY, Array, evenly
from grass_mv.errors import ChartError
from grass_mv.selection.contender import Contender
from grass_mv.selection.holdout import folds
from grass_mv.selection.kernel.settings import LOUD_MISSES
from grass_mv.selection.methods import fit_weights
from grass_mv.selection.refit import misses_of
from grass_mv.selection.weighted_sums import WeightedSums

WORTH_SMOOTHING = 0.92
"""Its misses must be below this share of the neighbours'. On pure noise they are about 0.82."""
SITES_COMPARED = 100
"""At most this many held-out samples are compared."""


def _miss_by_neighbours(contender: Contender, site: int) -> float:
    """Predict a sample from those around it: on a line, by the geodesic between the two."""
    survey, places = contender.survey, contender.domain.unit_sites
    distances = np.linalg.norm(places - places[site], axis=1)
    near: Array = np.argsort(distances)[1 : 2 * places.shape[1] + 1]
    near = site + np.array([-1, 1]) if places.shape[1] == 1 else near
    weights = np.zeros((1, len(near), 1 + places.shape[1] * survey.hermite))
    weights[0, :, 0] = 1 / (distances[near] + TINY)
    frame = survey.frame(survey.charts(None)[-1], int(near[0]), len(near))
    return survey.misses(
        frame, near, weights.reshape(1, -1) / weights.sum(), np.array([site])
    ).item()


def _held_out_misses(contender: Contender) -> tuple[Array, Array]:
    """Return some sites, and the misses there of smoothing fits that have not seen them."""
    assert contender.held_out
    sites, misses, *_ = contender.held_out
    is_untested = not len(sites) and contender.noise > LOUD_MISSES
    if not (is_untested and isinstance(contender, WeightedSums)):
        return sites, misses
    # Neither the sides of a jump nor very many samples have been refitted as a whole.
    survey, options = contender.survey, replace(contender.search.options, scales=())
    for kept, held in folds(survey):
        if len(sites) < SITES_COMPARED:
            with suppress(ChartError):
                again = fit_weights(survey.subset(kept), options.for_sites(kept)).winner.candidate
                misses = np.r_[misses, misses_of(survey, again, kept, held)]
                sites = np.r_[sites, held]
    return sites, misses


@np.errstate(all="ignore")
def smoothing_pays(contender: Contender) -> bool:
    """Compare a smoothing fit with the plainest interpolation, on samples that were held out."""
    if len(np.unique(contender.domain.sites, axis=0)) < len(contender.domain.sites):
        return True  # Repeated nodes cannot be interpolated.
    sites, misses = _held_out_misses(contender)
    chosen = evenly(len(sites), SITES_COMPARED)
    if not (len(sites) and np.median(misses[chosen]) > LOUD_MISSES):
        return True
    plain = [_miss_by_neighbours(contender, site) for site in sites[chosen]]
    return not np.linalg.norm(misses[chosen]) > WORTH_SMOOTHING * np.linalg.norm(plain)
