"""Tell when noise sets the error along one parameter, so that no other method can gain.

A divided difference whose weights have the norm one falls fast with its order where the samples are
smooth. On white noise it has the size of that noise, whatever its order.
"""

import numpy as np

from grass_mv.arrays import Array, evenly
from grass_mv.samples.samples import Survey

DIFFERENCE_ORDERS = 6, 10
"""Differences of these orders are compared. At the lower one, a slow curve has dropped out."""
UNDIMINISHED = 0.7
"""Noise keeps this share from one order to the other. A wave of 3 samples does not."""
DIFFERENCES = 32
"""The median over this many differences is steady to about a fifth, even for single numbers."""
FEWEST_SAMPLES = 40
"""Fewer samples give too few differences that do not overlap, and are quick to fit anyway."""
FAINT_NOISE = 0.1
"""An error above this share of the points' size may be a change that the samples do not resolve."""
EVEN_NOISE = 20
"""Noise is everywhere. An error above this many times the median has another cause."""


def _difference(survey: Survey, order: int) -> float:
    """Return the median size of the divided differences of one order."""
    nodes = survey.domain.unit_sites[:, 0]
    windows = evenly(len(nodes) - order, DIFFERENCES)[:, None] + np.arange(order + 1)
    places = nodes[windows] / np.ptp(nodes[windows], axis=1, keepdims=True)
    weights = 1 / np.prod(places[:, :, None] - places[:, None] + np.eye(order + 1), axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    features = survey.features(windows.ravel()).reshape(*windows.shape, -1)
    return float(np.median(np.linalg.norm(weights[:, None] @ features, axis=-1)))


@np.errstate(all="ignore")
def is_limited_by_noise(survey: Survey, errors: Array) -> bool:
    """Tell whether noise explains the relative `errors` of an interpolant in all its intervals."""
    m, d = survey.domain.sites.shape
    typical = np.median(errors)
    if d > 1 or m < FEWEST_SAMPLES or typical > FAINT_NOISE or errors.max() > EVEN_NOISE * typical:
        return False
    lower, higher = (_difference(survey, order) for order in DIFFERENCE_ORDERS)
    return higher > UNDIMINISHED * lower
