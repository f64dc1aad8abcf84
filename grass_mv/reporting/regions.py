"""Find the regions where an estimate is large, and put the worst few into words."""

from functools import partial

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from grass_mv.arrays import Array
from grass_mv.curves.estimate import Estimate
from grass_mv.inputs.domain import Domain, as_region
from grass_mv.neighbours import neighbour_pairs
from grass_mv.reporting.diagnostics import describe, list_of

MOST_REGIONS = 3
"""A warning names at most this many regions."""
ROOM_FOR_REGIONS = 120
"""A warning names a further region only while all of them take at most this many characters."""
BOX_DIGITS = 3
"""The corners of a box are written with this many digits, unless they need more to differ."""


def _joined(regions: list[Array]) -> list[Array]:
    """Replace boxes that overlap by their hull, which takes the place of the earlier one."""
    for later, box in enumerate(regions):
        for earlier, other in enumerate(regions[:later]):
            if (box[0] < other[1]).all() and (other[0] < box[1]).all():
                rest = regions[:later] + regions[later + 1 :]
                rest[earlier] = np.array([np.minimum(box, other)[0], np.maximum(box, other)[1]])
                return _joined(rest)
    return regions


def regions_of(domain: Domain, estimate: Estimate, chosen: Array) -> list[Array]:
    """Return the corners (2, d) of each connected set of the `chosen` probes, the worst first."""
    count = len(chosen)
    if estimate.probes.shape[1] == 1:
        left, right = np.arange(count - 1), np.arange(1, count)
    else:
        left, right = neighbour_pairs(domain.to_unit_box(estimate.probes)).T
    linked = chosen[left] & chosen[right]
    links = coo_matrix((np.ones(linked.sum()), (left[linked], right[linked])), (count, count))
    _, labels = connected_components(links)

    worst_first = [x for x in np.argsort(-estimate.errors, kind="stable") if chosen[x]]
    in_order = dict.fromkeys(labels[worst_first])
    regions = [domain.region_around(estimate.probes[labels == label]) for label in in_order]
    return regions if estimate.probes.shape[1] == 1 else _joined(regions)


def corners_at(domain: Domain, query: Array) -> Array:
    """Return `Domain.region_around` for one query (d,) in the user's units."""
    return domain.region_around(domain.to_sites(query[None]))


def in_words(regions: list[Array]) -> str:
    """Name the first few of some regions, and count the others."""
    in_short = describe if regions[0].shape[1] == 1 else partial(describe, fewest_digits=BOX_DIGITS)
    names = [in_short(as_region(corners)) for corners in regions]
    lengths = np.cumsum([len(name) for name in names[:MOST_REGIONS]])
    return list_of(names, max(int((lengths <= ROOM_FOR_REGIONS).sum()), 1))
