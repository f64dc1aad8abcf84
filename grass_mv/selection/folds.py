"""Which samples each refit leaves out, and the probes at which it is compared with the full fit.

Both depend on no method, so all candidates get the same test.
"""

from dataclasses import dataclass, replace
from itertools import product, zip_longest

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from grass_mv.arrays import Array, evenly
from grass_mv.caching import cached_property
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.options import Options
from grass_mv.neighbours import nearest, neighbour_pairs
from grass_mv.polynomials.grid import JITTER
from grass_mv.samples.samples import Samples
from grass_mv.selection.screening import Findings

FOLDS = 10
"""A refit leaves out one sample in this many."""
FEWER_FOLDS, MANY_SAMPLES = 4, 400
"""With so many samples, each refit is costly, and this many folds decide the same."""
RACE_FOLDS = 3
"""All candidates get this many folds."""
DOUBLE_FOLD_SHARE = 0.03
"""What a refit without a pair of samples changes counts by this share."""
TWIN = 1e-2
"""A node is the twin of one that is this many times as far off as its other neighbours."""
SHARES_OF_INTERVAL = 0.2, 0.5, 0.8
"""A line has probes at these shares of each interval or, if they are costly, at the middle one."""
PROBES_IN_BOX = 64, 256
"""A box has one random probe for each sample, within these bounds, and half as many by nodes."""
MOST_CORNERS = 32
"""A box also has a probe at each corner, where errors are largest, up to this many."""
PROBE_BUDGET = 2e8
"""The probes of one fit may take this many operations, unless they would be too few."""
FEWEST_PROBES = 8
"""A race has at least this many probes."""


@dataclass(frozen=True, eq=False)
class Folds:
    """The test of some samples."""

    findings: Findings
    smooth: bool
    kept: Array
    """Whether each fold keeps each site, shape (folds, sites). The first few are spread evenly."""
    shares: Array
    """What each fold changes counts by this share."""
    probes: Array
    """Places (count, d) in the user's units."""
    raced: Array
    """The probes that serve in a race."""
    probe_cost: float

    @property
    def samples(self) -> Samples:
        return self.findings.samples

    @property
    def is_limited_by_noise(self) -> bool:
        """On a line, nothing passes through noisy samples much better than a local polynomial."""
        return not self.smooth and len(self.samples.domain.varying) == 1 and self.findings.is_noisy

    @cached_property
    def _left_out(self) -> Array:
        """The sites in the box that some fold with a full share leaves out."""
        always_kept = self.kept[self.shares == 1].all(axis=0)
        return np.intersect1d(np.flatnonzero(~always_kept), self.samples.domain.inner)

    def _around(self, probes: Array, sites: Array) -> Array:
        """Return the 2d of some sites around each probe, as places in `sites`."""
        domain = self.samples.domain
        nodes, places = map(domain.in_grid_steps, (domain.sites[sites], domain.to_sites(probes)))
        if places.shape[1] > 1:
            return nearest(nodes, places, 2 * places.shape[1])
        after = np.searchsorted(nodes[:, 0], places)
        return np.clip(after + np.array([-1, 0]), 0, len(sites) - 1)

    @cached_property
    def tested_sites(self) -> Array:
        """The sites whose residuals are taken."""
        left_out = self._left_out
        return (
            left_out[np.unique(self._around(self.probes, left_out))] if len(left_out) else left_out
        )

    def near(self, probes: Array) -> Array:
        """Tell the probes (folds, q) that each fold tests. A fit moves most near what it lacks."""
        if not len(self._left_out):
            return np.zeros((0, len(probes)), bool)
        near = ~self.kept[:, self._left_out[self._around(probes, self._left_out)]].all(axis=2)
        return near | (self.shares < 1)[:, None]

    def beside(self, probes: Array, values: Array) -> Array:
        """Return for each probe the root mean square of values at the `tested_sites` around it."""
        if not len(values):
            return np.full(len(probes), np.nan)
        return np.sqrt(np.mean(values[self._around(probes, self.tested_sites)] ** 2, axis=1))

    @cached_property
    def for_race(self) -> "Folds":
        """The first few folds, with the probes that they test."""
        count = max(RACE_FOLDS, sum(map(bool, self.samples.domain.levels)))
        count, probes = min(count, int((self.shares == 1).sum())), self.probes[self.raced]
        probes = probes[self.near(probes)[:count].any(axis=0)] if len(self.kept) > count else probes
        affordable = max(int(PROBE_BUDGET / FOLDS / self.probe_cost), FEWEST_PROBES)
        return replace(
            self,
            kept=self.kept[:count],
            shares=self.shares[:count],
            probes=probes[evenly(len(probes), affordable)],
        )


def _twin_groups(domain: Domain) -> Array:
    """Label the sites that would give each other away: repeated or near nodes, and their copies."""
    places, labels = np.unique(domain.unit_sites, axis=0, return_inverse=True)
    labels, (count, d) = labels.ravel(), places.shape
    distances, others = KDTree(places).query(places, [2, min(2 * d + 2, count)])
    twins = np.flatnonzero(distances[:, 0] < TWIN * distances[:, 1])
    first, sources = np.unique(domain.sources, return_index=True, return_inverse=True)[1:]
    links = np.r_[twins, labels], np.r_[others[twins, 0], labels[first][sources]]
    groups = connected_components(coo_matrix((np.ones(len(links[0])), links), (count, count)))[1]
    return groups[labels]


def _race_folds_first(count: int) -> Array:
    """Return the numbers of some folds, of which the first `RACE_FOLDS` are evenly spread."""
    first = (np.arange(RACE_FOLDS) * 2 + 1) * count // (2 * RACE_FOLDS)
    return np.array(list(dict.fromkeys([*first[[1, 0, 2]], *range(count)]))[:count], int)


def _level_folds(findings: Findings, count: int) -> list[Array]:
    """Leave out whole inner levels of a grid. The others on its level would give a sample away."""
    domain, of_axes = findings.samples.domain, []
    for axis, levels in findings.graded_axes.items():
        low, high = domain.site_box[:, axis]
        inner = np.flatnonzero((low < levels.ends[0]) & (levels.ends[1] < high))
        share = min(max(count // len(findings.graded_axes), FEWER_FOLDS), len(inner))
        of_axes.append([np.isin(levels.labels, inner[x::share]) for x in _race_folds_first(share)])
    return [fold for turn in zip_longest(*of_axes) for fold in turn if fold is not None]


def _left_out(findings: Findings) -> Array:
    """Return whether each fold leaves out each site."""
    domain = findings.samples.domain
    (m, d), sites = domain.sites.shape, domain.sites
    count = FOLDS if m <= MANY_SAMPLES else FEWER_FOLDS
    folds = _level_folds(findings, count)
    is_corner = ((sites == sites.min(axis=0)) | (sites == sites.max(axis=0))).all(axis=1)
    if not all(domain.levels):
        groups = _twin_groups(domain)
        free = groups[domain.inner[~is_corner[domain.inner]]]
        order = free[np.sort(np.unique(free, return_index=True)[1])]
        order = order if d == 1 else np.random.default_rng(0).permutation(order)
        count = min(count, len(order))
        folds += [np.isin(groups, order[x::count]) & ~is_corner for x in _race_folds_first(count)]
    # Without a corner, a refit must extrapolate. But a method may meet a wrong one by a spike.
    if (is_doubted := is_corner & np.isin(np.arange(m), findings.outliers)).any():
        folds.append(is_doubted)
    return np.array(folds, bool).reshape(-1, m)


def _probes_on_line(domain: Domain, affordable: int) -> tuple[Array, Array]:
    edges = domain.sites[domain.edges, 0]
    shares = np.array(SHARES_OF_INTERVAL)
    shares = shares if len(shares) * len(edges) <= affordable else shares[1:2]
    places = (edges[:-1, None] + shares * np.diff(edges)[:, None]).reshape(-1, 1)
    return places, np.arange(len(shares) // 2, len(places), len(shares))


def _probes_in_box(findings: Findings, affordable: int) -> tuple[Array, Array]:
    domain, random = findings.samples.domain, np.random.default_rng(0)
    nodes = domain.unit_sites[domain.inner]
    m, d = nodes.shape
    if 2**d <= MOST_CORNERS:
        corners = np.array(list(product((0, 1), repeat=d)))
    else:
        corners = random.integers(2, size=(MOST_CORNERS, d))
    count = max(min(int(np.clip(m, *PROBES_IN_BOX)), affordable), 2 * FEWEST_PROBES)
    # Errors are largest towards the faces. Where the nodes leave a hole, some probes stay by them.
    inner = np.sin(np.pi / 2 * random.random((count, d))) ** 2
    between = nodes[random.permutation(neighbour_pairs(nodes))[: count // 2]].mean(axis=1)
    places = findings.on_switch_values(
        domain.from_unit_box(np.concatenate([corners, inner, between]))
    )
    gaps = KDTree(domain.unit_sites).query(domain.to_unit_box(places))[0]
    places = places[gaps > JITTER * gaps.max()]
    return places, np.arange(0, len(places), 2)


def folds_of(findings: Findings, options: Options, probe_cost: float = 0) -> Folds:
    """Return the test of some samples, if a probe costs that much more than measuring it."""
    samples, domain = findings.samples, findings.samples.domain
    probe_cost += samples.point_cost
    affordable = int(PROBE_BUDGET / probe_cost)
    if len(domain.varying) > 1:
        places, raced = _probes_in_box(findings, affordable)
    else:
        places, raced = _probes_on_line(
            domain, min(affordable, len(SHARES_OF_INTERVAL) * MANY_SAMPLES)
        )
        # With smoothing, each probe costs a solve with all samples, but the error varies slowly.
        if options.smooth and len(places) > len(SHARES_OF_INTERVAL) * MANY_SAMPLES:
            places, raced = places[evenly(len(places), MANY_SAMPLES)], np.arange(MANY_SAMPLES)
    left_out = _left_out(findings)
    shares = np.ones(len(left_out))
    # By symmetry, a polynomial can predict any one of its samples, but not two.
    lacks_one_datum = len(left_out) > 1 and left_out.sum(axis=1).min() * samples.jet_size == 1
    if lacks_one_datum and len(domain.varying) == 1:
        left_out = np.vstack([left_out, left_out[0] | np.roll(left_out[0], -2)])
        shares = np.r_[shares, DOUBLE_FOLD_SHARE]
    return Folds(
        findings, options.smooth, ~left_out, shares, domain.in_box(places), raced, probe_cost
    )
