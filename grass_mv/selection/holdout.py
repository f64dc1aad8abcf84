"""The samples that a fit is tested on. They depend on the nodes alone, so all ways get the same.

An estimate comes from the fit that it judges: the same scale, kernel and basis. When those are
wrong, it is wrong with them. So the fit is made twice more, each time without every fifth inner
sample, and must predict those.
"""

from collections.abc import Iterator

import numpy as np

from grass_mv.arrays import Array
from grass_mv.samples.samples import Survey
from grass_mv.selection.box.layout import graded_axes, switches
from grass_mv.selection.contender import Contender, HeldOut

STRIDE = 5
"""A fold holds out every fifth inner sample, or every fifth inner level of an axis."""
FOLD_STARTS = 1, 3
"""The two folds start at these inner samples, so that together they are evenly spread."""
FEWEST_LEVELS = 4
"""An axis needs this many levels to spare one, and still show how it bends."""


def _every_fifth(inner: Array, start: int) -> Array:
    """Return one fold of some inner samples or levels. Of a few, the two folds take the ends."""
    if len(inner) > FOLD_STARTS[-1]:
        return inner[start::STRIDE]
    return inner[:1] if start == FOLD_STARTS[0] else inner[1:][-1:]


def _fold(survey: Survey, start: int) -> Array:
    """Tell the sites that one fold holds out. The copies of a node go with it."""
    domain = survey.domain
    is_held = np.zeros(len(domain.sites), bool)
    if graded := graded_axes(survey):
        # A single sample would be given away by the others on its level.
        for axis, levels in graded.items():
            if len(levels.values) >= FEWEST_LEVELS:
                low, high = domain.site_box[:, axis]
                inner = np.flatnonzero((low < levels.ends[0]) & (levels.ends[1] < high))
                is_held |= np.isin(levels.labels, _every_fifth(inner, start))
    else:
        places, labels = np.unique(domain.sites, axis=0, return_inverse=True)
        is_inner = _is_inner(survey, places)
        is_held = np.isin(labels.ravel(), _every_fifth(np.flatnonzero(is_inner), start))
    return np.isin(domain.sources, domain.sources[is_held])


def _is_inner(survey: Survey, places: Array) -> Array:
    """Tell the places that are strictly inside the box, on each axis that is no switch."""
    low, high = survey.domain.site_box
    is_inside = (low < places) & (places < high)
    is_inside[:, list(switches(survey))] = True
    return is_inside.all(axis=1)


def folds(survey: Survey) -> Iterator[tuple[Array, Array]]:
    """Yield the sites that each fold keeps, and those that it must predict."""
    for start in FOLD_STARTS:
        is_held = _fold(survey, start)
        if len(held := np.intersect1d(np.flatnonzero(is_held), survey.domain.inner)):
            yield np.flatnonzero(~is_held), held


@np.errstate(all="ignore")
def hold_out(contender: Contender) -> HeldOut:
    """Return how a contender does on the samples of both folds, when it has not seen them."""
    return HeldOut.joined([x for fold in folds(contender.survey) for x in contender.refit(*fold)])
