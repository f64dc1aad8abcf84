"""A spectrum along one parameter whose stretches, between breaks and jumps, are fitted apart."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.optimize import linear_sum_assignment

from grass_mv.arrays import Array, Tall
from grass_mv.caching import cached_property
from grass_mv.curves.curve import groups
from grass_mv.curves.estimate import Gap
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.domain import Domain
from grass_mv.spectra.branches import follow_branches
from grass_mv.spectra.readings import range_of
from grass_mv.spectra.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class JoinedSpectrum:
    """It has the members of a `Spectrum` that users' queries need."""

    domain: Domain
    parts: list[Spectrum]
    cuts: Array
    """Each part but the first holds from one of these values on."""
    jumps: tuple[Gap, ...]
    """The intervals in which the values jump, in the user's units."""

    @property
    def count(self) -> int:
        return self.parts[0].count

    @cached_property
    def samples(self) -> list[Array]:
        return [values for part in self.parts for values in part.samples]

    @cached_property
    def nodes(self) -> Array:
        own = [x.domain.from_sites(x.domain.from_unit_box(x.nodes)) for x in self.parts]
        return self.domain.unit_places(np.concatenate(own))

    @cached_property
    def range(self) -> float:
        return range_of(np.concatenate(self.samples))

    def owners(self, queries: Array) -> Array:
        """Return the part that each query (q, 1) falls in."""
        return np.searchsorted(self.cuts, queries[:, 0], side="right")

    def _gathered(self, queries: Array, member: Callable[[Spectrum, Array], Tall]) -> Tall:
        owned = list(groups(self.owners(queries))) or [(0, np.zeros(0, int))]
        found = np.concatenate([member(self.parts[index], queries[own]) for index, own in owned])
        return found[np.argsort(np.concatenate([own for _, own in owned]))]

    def values(self, queries: Array) -> Array:
        return self._gathered(queries, Spectrum.values)

    def velocities(self, queries: Array) -> Array:
        return self._gathered(queries, Spectrum.velocities)

    def errors(self, queries: Array) -> Array:
        in_jumps = np.max([np.zeros(len(queries)), *(gap(queries) for gap in self.jumps)], axis=0)
        return np.maximum(self._gathered(queries, Spectrum.errors), in_jumps[:, None])

    def eigenpairs(self, queries: Array) -> tuple[Array, Tall]:
        return self.values(queries), self._gathered(queries, lambda x, own: x.eigenpairs(own)[1])


AnySpectrum = Spectrum | JoinedSpectrum


def parts_of(spectrum: AnySpectrum) -> list[Spectrum]:
    """Return the stretches of a spectrum."""
    return spectrum.parts if isinstance(spectrum, JoinedSpectrum) else [spectrum]


def _waypoints(spectrum: JoinedSpectrum, path: Array) -> tuple[Array, Array]:
    """Return a path (q,) with the cuts that it crosses, and the places of its own points."""
    cuts, period = spectrum.cuts, spectrum.domain.periods[0]
    if period:
        first, last = (np.array([path.min(), path.max()]) - spectrum.domain.box[0, 0]) // period
        cuts = np.add.outer(np.arange(first, last + 1) * period, [spectrum.domain.box[0, 0], *cuts])
    points, own = [path[0]], [0]
    for end in path[1:]:
        crossed = np.sort(cuts[(min(points[-1], end) < cuts) & (cuts < max(points[-1], end))])
        points += [*(crossed if end > points[-1] else crossed[::-1]), end]
        own.append(len(points) - 1)
    return np.array(points), np.array(own)


def _joined_branches(spectrum: JoinedSpectrum, path: Array) -> Array:
    """Follow the branches through each stretch, and match their modes at each cut."""
    (points, own), count, domain = _waypoints(spectrum, path), spectrum.count, spectrum.domain
    middles = (points[1:] + points[:-1])[:, None] / 2
    within = domain.wrapped(middles)
    steps = zip(spectrum.owners(within), (middles - within)[:, 0].round(12), strict=True)

    branch_at = np.tile(np.arange(count), (len(points), 1))
    start, total, before = 0, count, None
    for (index, shift), run in groupby(steps):
        part, stop = spectrum.parts[index], start + len(list(run))
        queries = points[start : stop + 1, None] - shift
        first, last = np.asarray(part.eigenpairs(queries[[0, -1]])[1])
        names = branch_at[start].copy()
        if before is not None:
            names = names[linear_sum_assignment(np.abs(adjoint(first) @ before), maximize=True)[1]]
        labels = follow_branches(part, part.domain.unit_places(queries))
        names = np.r_[names, total : total + labels.shape[1] - count]
        rows, branches = np.nonzero(labels >= 0)
        # A point on a cut belongs to the stretch on its right.
        is_set = (rows > 0) | (before is None) | (queries[1, 0] > queries[0, 0])
        branch_at[start + rows[is_set], labels[rows, branches][is_set]] = names[branches[is_set]]
        start, total, before = stop, total + labels.shape[1] - count, last

    table = np.full((len(own), total), -1)
    np.put_along_axis(table, branch_at[own], np.arange(count)[None], axis=1)
    return table


def branches_along(spectrum: AnySpectrum, path: Array) -> Array:
    """Return where each branch stands among the values, along a path (q, d) in the user's units."""
    if isinstance(spectrum, Spectrum):
        return follow_branches(spectrum, spectrum.domain.unit_places(path))
    if len(path) < 2:
        return np.tile(np.arange(spectrum.count), (len(path), 1))
    return _joined_branches(spectrum, path[:, 0])
