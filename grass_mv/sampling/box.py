"""Place samples in a box, where the error estimate is largest."""

from itertools import product

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import Array
from grass_mv.curves.interpolant import expected_errors
from grass_mv.inputs.domain import Domain
from grass_mv.sampling.history import History
from grass_mv.sampling.interval import LOUDEST_NOISE, NOT_SMOOTH, PLATEAU
from grass_mv.sampling.tolerance import Goal
from grass_mv.selection.kernel.likelihood import spread_subset

PLACES = 2000
"""New nodes are chosen from this many random places."""
FEW_CORNERS = 3
"""Up to this many parameters, the first round has every corner. Beyond, two opposite ones."""
FIRST_FOR_EACH = 4
"""The first round has this many nodes for each term of a linear function, to show curvature."""
OFF_FACES = 0.05
"""The first nodes keep this far from the faces, where spreading out would put them all."""
ROUND_SHARE = 0.12
"""Each round adds this share of the samples: little is wasted, and the fits are not too many."""
SMALLEST_ROUND = 4
"""Each round adds at least this many samples, which can be computed side by side."""


def _places(domain: Domain, seed: int) -> Array:
    """Return places in the unit box, denser towards the faces, where errors are largest."""
    shares = np.random.default_rng(seed).random((PLACES, len(domain.varying)))
    return np.where(domain.periods[domain.varying], shares, np.sin(np.pi / 2 * shares) ** 2)


def nodes_at(domain: Domain, unit_sites: Array) -> Array:
    """Return the nodes (count, d) at some places in the unit box."""
    nodes = domain.in_box(domain.from_unit_box(unit_sites))
    # The corners must be exact, for the curve to cover the box.
    for end, corner in enumerate(domain.box[:, domain.varying]):
        nodes[:, domain.varying] = np.where(unit_sites == end, corner, nodes[:, domain.varying])
    return nodes


class Greedy:
    """Proposes nodes, and remembers how the error has fallen."""

    def __init__(self, d: int) -> None:
        self.first_size = FIRST_FOR_EACH * (d + 1)
        self._history = History()

    @staticmethod
    def first_nodes(domain: Domain, size: int) -> Array:
        """Return corners of the box of `domain`, and nodes that are spread out between them."""
        d = len(domain.varying)
        others = product((0, 1), repeat=d) if d <= FEW_CORNERS else []
        corners = np.array([np.zeros(d), np.ones(d), *others])
        corners *= domain.periods[domain.varying] == 0
        corners = corners[np.sort(np.unique(corners, axis=0, return_index=True)[1])][:size]
        inner = np.random.default_rng(0).uniform(OFF_FACES, 1 - OFF_FACES, (PLACES, d))
        places = np.concatenate([corners, inner])
        return nodes_at(domain, places[spread_subset(places, size, first=range(len(corners)))])

    def restart(self, is_blind: bool) -> None:
        """Forget how the error has fallen, because the estimates so far have proved wrong."""
        self._history = History()

    def propose(self, goal: Goal, room: int) -> Array | str:
        """Return up to `room` new nodes (count, d), or why more would not help."""
        fit = goal.fit
        domain, m = fit.curve.domain, len(fit.curve.domain.nodes)
        largest = fit.largest_error
        if self._history.has_stalled(m, largest):
            if len(fit.quality.jumps):
                return NOT_SMOOTH
            if largest < LOUDEST_NOISE * fit.quality.point_size:
                return PLATEAU
        places = _places(domain, seed=m)
        gaps = KDTree(domain.unit_sites).query(places)[0]
        errors = expected_errors(fit.curve, fit.quality, nodes_at(domain, places))
        allowed = goal.allowed(domain.from_unit_box(places))
        # Where the estimate is unknown or at its ceiling, the distance to the nodes decides.
        scores = np.nan_to_num(errors, nan=1, posinf=1) * np.sqrt(gaps) * (allowed.min() / allowed)
        chosen = []
        for _ in range(min(max(int(ROUND_SHARE * m), SMALLEST_ROUND), room)):
            chosen.append(int(scores.argmax()))
            # A new node will mend the error around it, about as far as the next node is.
            distances = np.linalg.norm(places - places[chosen[-1]], axis=1)
            scores *= np.minimum(distances / (2 * gaps[chosen[-1]]), 1) ** 2
        return nodes_at(domain, places[chosen])
