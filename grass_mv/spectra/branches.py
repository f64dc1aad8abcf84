"""Follow each mode by its shape along a path.

A step is split until every shape is found again at its end. Where two values change places, it is
split until their gap shows what happened. If the gap falls below their errors, they cross, and the
shapes from before are carried through. Otherwise they veer, and each keeps its place. So the result
depends on the spectrum, and not on the points of the path.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from grass_mv.arrays import TINY, Array
from grass_mv.geometry.jets import adjoint
from grass_mv.spectra.spectrum import Local, Spectrum

LONGEST_STEP = 0.5
"""No step is longer than this share of the samples' spacing, so that no shape turns unseen."""
MOST_SUBSTEPS = 500
"""Between two points of a path that are far outside the samples, the steps are only this many."""
SHORTEST_STEP = 1e-7
"""A step of this length in the unit box is taken, whatever it changes."""
FOUND_AGAIN = 0.9
"""A shape is found again if a mode has this share of it."""
SAME_SHAPE = 0.5
"""With less than this share, it is another mode."""
UNRESOLVED_GAP = 3.0
"""Two values meet if they are within this many estimates of the surer one."""
NARROWEST_GAP = 1e-6
"""They also meet if they are within this share of the range."""
UNKNOWN_MODE = 0.1
"""A mode whose estimate is above this share of the range is not worth splitting a step for."""
OFF_THE_STEP = 0.02
"""A step is split at least this share from its ends."""
TIE_BREAKS = 1e-2, 1e-5
"""Among modes that meet, a shape goes to the one most like it, or else keeps its place."""
WELL_POSED = 1e3
"""Old shapes replace the modes that meet only if the change of basis has a condition below this."""


class _Front(NamedTuple):
    """The modes at one place, with the shapes that are being followed in place of their vectors."""

    x: Array
    local: Local
    groups: Array
    """Modes that meet have the same number here."""
    labels: Array
    """The branch of each mode, or −1."""
    has_shape: Array
    """Whether each mode was ever apart from all others. Otherwise any mixture is as good."""


class _Tracker:
    """Steps along a path, and remembers the branches that have left the set."""

    def __init__(self, spectrum: Spectrum) -> None:
        self._spectrum, self._count = spectrum, spectrum.count
        self._lost: dict[int, Array] = {}
        self.branches = spectrum.count

    def front_at(self, x: Array) -> _Front:
        """Return the modes at a place (d,), as those at the start of a path."""
        local = self._spectrum.at(x)
        reach = UNRESOLVED_GAP * np.minimum.outer(local.errors, local.errors)
        gaps, places = np.abs(local.values[:, None] - local.values), np.arange(len(local.values))
        groups = connected_components(gaps <= np.maximum(reach, NARROWEST_GAP * self._range))[1]
        labels = np.where(places < self._count, places, -1)
        return _Front(x, local, groups, labels, np.bincount(groups)[groups] == 1)

    @property
    def _range(self) -> float:
        return self._spectrum.range

    def _match(self, old: _Front, new: _Front) -> tuple[Array, Array]:
        """Return the new place of each old shape, and how much of it is found there."""
        forth, back = adjoint(new.local.left) @ old.local.right, old.local.left
        shares = np.abs(forth.T * (adjoint(back) @ new.local.right))
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        pooled, places = shares @ (new.groups[:, None] == new.groups), np.arange(len(shares))
        scores = pooled + TIE_BREAKS[0] * shares * old.has_shape[:, None]
        scores -= TIE_BREAKS[1] * np.square(places[:, None] - places)
        targets = linear_sum_assignment(scores, maximize=True)[1]
        return targets, pooled[places, targets]

    def _split(self, old: _Front, new: _Front, targets: Array, found: Array) -> float | None:
        """Return the share of a step at which to split it, or None if it can be taken."""
        errors = np.maximum(old.local.errors, new.local.errors[targets])
        is_wanted = np.minimum(np.arange(len(targets)), targets) < self._count
        matters = is_wanted & (errors < UNKNOWN_MODE * self._range)
        if (found[matters] < FOUND_AGAIN).any():
            return 0.5
        ends = old.local.values / self._range, new.local.values[targets] / self._range
        before, after = (x[:, None] - x for x in ends)
        are_apart = [x[:, None] != x for x in (old.groups, new.groups[targets])]
        passes = ((before * after.conj()).real < 0) & are_apart[0] & are_apart[1]
        passes &= matters[:, None] & (found > FOUND_AGAIN)
        if not passes.any():
            return None
        nearest = (before[passes] / (before[passes] - after[passes])).real.min()
        return float(np.clip(nearest, OFF_THE_STEP, 1 - OFF_THE_STEP))

    def _label_for(self, shape: Array) -> int:
        """Return the branch of a mode that enters the set: one that had left it, or a new one."""
        shares = {x: abs(np.vdot(lost, shape)) ** 2 for x, lost in self._lost.items()}
        if shares and shares[label := max(shares, key=shares.__getitem__)] > SAME_SHAPE:
            del self._lost[label]
            return label
        self.branches += 1
        return self.branches - 1

    def _taken(self, old: _Front, new: _Front, targets: Array, found: Array) -> _Front:
        """Return the new modes with the branches and, where they meet, the shapes of the old."""
        sources, right, left = np.argsort(targets), new.local.right + 0j, new.local.left + 0j
        for group in np.flatnonzero(np.bincount(new.groups) > 1):
            own = new.groups == group
            turn = adjoint(left[:, own]) @ old.local.right[:, sources[own]]
            turn = turn / np.maximum(np.linalg.norm(right[:, own] @ turn, axis=0), TINY)
            if np.linalg.cond(turn) < WELL_POSED:
                right[:, own] = right[:, own] @ turn
                left[:, own] = left[:, own] @ adjoint(np.linalg.inv(turn))

        stays = (old.labels >= 0) & (targets < self._count) & (found > SAME_SHAPE / 2)
        for place in np.flatnonzero((old.labels >= 0) & ~stays):
            self._lost[int(old.labels[place])] = old.local.right[:, place]
        labels = np.where(stays, old.labels, -1)[sources]
        for place in np.flatnonzero(labels[: self._count] < 0):
            labels[place] = self._label_for(right[:, place])
        has_shape = new.has_shape | (old.has_shape & (found > SAME_SHAPE))[sources]
        local = new.local._replace(right=right, left=left)
        return _Front(new.x, local, new.groups, labels, has_shape)

    def follow(self, front: _Front, x: Array) -> _Front:
        """Return the modes at a place (d,) that is near to those of a front."""
        ahead = [self.front_at(x)]
        while ahead:
            match, step = self._match(front, ahead[-1]), ahead[-1].x - front.x
            share = self._split(front, ahead[-1], *match)
            if share is None or np.linalg.norm(step) < SHORTEST_STEP:
                front = self._taken(front, ahead.pop(), *match)
            else:
                ahead.append(self.front_at(front.x + share * step))
        return front


def follow_branches(spectrum: Spectrum, places: Array) -> Array:
    """Return where each branch stands at some places (q, d) in the unit box."""
    if not len(places):
        return np.zeros((0, spectrum.count), int)
    tracker, (m, d) = _Tracker(spectrum), spectrum.nodes.shape
    front = tracker.front_at(places[0])
    labels = [front.labels]
    for start, end in pairwise(places):
        steps = np.ceil(np.linalg.norm(end - start) * m ** (1 / d) / LONGEST_STEP)
        for x in np.linspace(start, end, int(np.clip(steps, 1, MOST_SUBSTEPS)) + 1)[1:]:
            front = tracker.follow(front, x)
        labels.append(front.labels)

    table = np.full((len(places), tracker.branches), -1)
    own = np.array([x[: spectrum.count] for x in labels])
    np.put_along_axis(table, own, np.arange(spectrum.count)[None], axis=1)
    return table
