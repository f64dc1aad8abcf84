"""Tell whether smoothing pays. Where samples change in bursts, it takes the bursts for noise."""

import numpy as np

from grass_mv.arrays import TINY, Array, evenly
from grass_mv.selection.contender import Contender
from grass_mv.selection.kernel.settings import LOUD_MISSES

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


@np.errstate(all="ignore")
def smoothing_pays(contender: Contender) -> bool:
    """Compare a smoothing fit with the plainest interpolation, on the samples it was tested on."""
    tested, sites = contender.held_out, contender.domain.sites
    if tested is None or not len(tested.sites) or len(np.unique(sites, axis=0)) < len(sites):
        return True
    chosen = evenly(len(tested.sites), SITES_COMPARED)
    if not np.median(ours := tested.misses[chosen]) > LOUD_MISSES:
        return True
    plain = np.array([_miss_by_neighbours(contender, site) for site in tested.sites[chosen]])
    return not np.linalg.norm(ours) > WORTH_SMOOTHING * np.linalg.norm(plain)
