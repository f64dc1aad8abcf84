"""What the layout of the nodes in a box keeps the samples from showing.

Validation sees an error only where there are samples to compare. Three layouts leave room for more:

- A *switch* is a parameter with only two values, such as off and on. Nothing tests between them.
- A *sweep* varies one parameter at a time, and so hides how the parameters interact.
- Nodes on a surface, or in a part of their box, leave a *void*.
"""

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import TINY, Array
from grass_mv.curves.estimate import Gap, Interactions
from grass_mv.inputs.domain import Domain
from grass_mv.neighbours import nearest
from grass_mv.polynomials.grid import JITTER
from grass_mv.polynomials.levels import Levels
from grass_mv.samples.samples import Samples

ERROR_ACROSS_SWITCH = 0.5
"""Between the two values of a switch, the error is taken to be this share of the step across."""
NEIGHBOUR_RANK = 3
"""The spacing of scattered nodes is the median distance to their third nearest neighbour."""
VOID_DISTANCE = 1.5
"""A place lies in a void if it is this many spacings from all nodes, as few do by chance."""
ON_SURFACE = 1e-4
"""Nodes lie on a surface if they leave it by less than this share of the box."""
VOID_SHARE = 0.05
"""The nodes do not fill their box if this share of the box is void."""


def gap_of_switch(samples: Samples, axis: int, levels: Levels) -> Gap:
    """Return the range between the two values of a switch, with the error to expect there."""
    places = samples.domain.unit_sites
    off, on = np.flatnonzero(levels.labels == 0), np.flatnonzero(levels.labels == 1)
    across = on[nearest(places[on], places[off], 1)[:, 0]]
    size = ERROR_ACROSS_SWITCH * samples.steps(off, across).max()
    return Gap(axis, levels.ends[1, 0], levels.ends[0, 1], size)


def unseen_interactions(samples: Samples) -> Interactions | None:
    """Return the error that the samples cannot show, if some parameters never vary together.

    Two such parameters are taken to interact as strongly as they act alone.
    """
    places = samples.domain.unit_sites
    m, d = places.shape
    centre = np.array([_commonest(column) for column in places.T])
    is_moved = np.abs(places - centre) > JITTER
    times_moved_together = is_moved.T.astype(int) @ is_moved
    is_unseen = (times_moved_together == 0) & ~np.eye(d, dtype=bool)
    if not is_unseen.any():
        return None

    offsets = np.linalg.norm(places - centre, axis=1)
    angles = samples.angles(np.full(m, offsets.argmin()), np.arange(m))[:, 0]
    rates = angles / np.maximum(offsets, JITTER)
    rates_alone = np.array([np.median(rates[moved]) for moved in is_moved.T])
    strengths = np.sqrt(np.outer(rates_alone, rates_alone) + TINY) / 2
    return Interactions(centre, is_unseen * strengths)


def _commonest(column: Array) -> float:
    """Return the value that most entries share, up to jitter."""
    ordered = np.sort(column)
    counts = np.searchsorted(ordered, ordered + JITTER) - np.arange(len(ordered))
    return float(ordered[counts.argmax()])


def in_void(domain: Domain, probes: Array) -> Array:
    """Tell the probes that are far from all nodes, unless those are too few to be a void."""
    if probes.shape[1] == 1 or any(domain.levels):
        return np.zeros(len(probes), bool)
    tree = KDTree(domain.unit_sites)
    spacing = np.median(tree.query(domain.unit_sites, [1 + NEIGHBOUR_RANK])[0])
    is_far = tree.query(domain.to_unit_box(probes))[0] > VOID_DISTANCE * spacing
    return is_far & (is_far.mean() > VOID_SHARE)


def lies_on_surface(domain: Domain) -> bool:
    """Tell whether a quadratic vanishes at all of some scattered nodes, as it does on a sphere."""
    (m, d), places = domain.sites.shape, 2 * domain.unit_sites - 1
    if d == 1 or any(domain.levels) or m < (d + 1) * (d + 2):
        return False
    padded, (rows, columns) = np.column_stack([np.ones(m), places]), np.triu_indices(d + 1)
    sizes = np.linalg.svd(padded[:, rows] * padded[:, columns], compute_uv=False)
    return bool(sizes[-1] < ON_SURFACE * sizes[0])
