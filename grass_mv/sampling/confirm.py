"""Confirm an estimate at new places before sampling stops.

Nodes on a lattice can all miss a feature that repeats with them, and nodes that follow the estimate
can miss what the estimate misses. So the curve must predict a few samples at places that neither
has chosen. They come from an irrational rotation of the box, which lies on no lattice.
"""

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import Array
from grass_mv.curves.interpolant import Interpolant
from grass_mv.sampling.box import nodes_at

FEWEST_CHECKS = 3
"""An interval is confirmed at this many places, and a box at one more."""
CHECKED_SHARE = 0.1
"""A box is confirmed at one place for every ten samples, if that gives more."""
CHOICES = 8
"""Each place is the farthest from the nodes of this many, so that it does not repeat a sample."""


def _rotation(count: int, d: int, start: int) -> Array:
    """Return places (count, d) in the unit box: the multiples of the generalised golden ratios."""
    ratio = max(np.roots([1, *[0] * (d - 1), -1, -1]).real)  # The root of x^(d+1) = x + 1.
    steps = ratio ** -np.arange(1.0, d + 1)
    return np.outer(start + np.arange(count), steps) % 1


def places_to_confirm(fit: Interpolant, room: int) -> Array:
    """Return up to `room` nodes (count, d) at which to test a curve."""
    domain = fit.curve.domain
    m, d = len(domain.nodes), len(domain.varying)
    count = FEWEST_CHECKS if d == 1 else max(FEWEST_CHECKS + 1, int(CHECKED_SHARE * m))
    shares = _rotation(CHOICES * count, d, start=CHOICES * m)
    if d > 1:  # Errors are largest towards the faces of a box.
        shares = np.where(domain.periods[domain.varying], shares, np.sin(np.pi / 2 * shares) ** 2)

    # Each part of the first axis gets one place.
    parts = shares[np.argsort(shares[:, 0])].reshape(count, CHOICES, d)
    gaps = KDTree(domain.unit_sites).query(parts)[0]
    return nodes_at(domain, parts[np.arange(count), gaps.argmax(axis=1)])[:room]
