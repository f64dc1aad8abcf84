"""The paper's method, for any chart and any weights: Y(s) = Σⱼ wⱼ(s) Uⱼ Pⱼ.

A `Formula` has one set of weights for all samples, and `Stencils` have one for each interval of a
line. A refit changes the weights alone, as a chart tells nothing about the samples in it.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import DOUBLE, TEMPORARIES, Array, sized_batches
from grass_mv.curves.curve import Curve, build_curve, groups
from grass_mv.curves.evaluator import Frame
from grass_mv.curves.piece import Gauge, Piece, as_samples, continuous_gauge, merged, windows
from grass_mv.geometry.jets import polar_factor
from grass_mv.inputs.domain import Domain
from grass_mv.methods.model import CALL, Fit, Model
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.protocol import highest_degree
from grass_mv.polynomials.recipes import Kernel, Polynomial, Recipe, Spline
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import TIE, lagrange_weights, stencil_starts
from grass_mv.samples.samples import Samples, View

SHARED_TURN = 0.75
"""The intervals that share a chart should span this angle, over which a chart distorts little."""
WIDEST_TURN = 1.3
"""The intervals that share a chart never span more than this angle, to stay clear of its edge."""
SHORTEST_RUN = 7
"""A chart should serve this many intervals, or the charts would repeat too many samples."""
LONGEST_RUN = 48
"""A chart serves at most this many intervals, or its table of inner products would be large."""
HOST_RUN = 5
"""A chart of another manifold serves this many intervals, since no distance there counts as far."""
POLE_SCAN = 12
"""Each pass of the scan for dips looks at this many places in a range."""
POLE_DIP = 3.0
"""A determinant nearly vanishes if it is this many times smaller than at the nodes beside it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Piecewise(Fit):
    """A fit that becomes a `Curve`."""

    cells: Array | None = None
    """With breaks, or with a jump in a box, these are the `Curve.cells`."""

    @abstractmethod
    def pieces(self) -> list[Piece]:
        """Return the pieces that cover the domain."""

    def conditions(self) -> tuple[Array, float]:
        domain = self.samples.domain
        used: dict[Frame, set[int]] = {}
        for piece in self.pieces():
            used.setdefault(piece.frame, set()).update(piece.samples)
        frames = [frame for frame, sites in used.items() for _ in sites]
        sites = np.concatenate([sorted(sites) for sites in used.values()])

        conditions, max_angle = np.full(len(domain.nodes), np.nan), 0.0
        for batch in _by_chart(self.samples, frames, sites):
            found, angles = self.samples.conditions(batch.frame, batch.references, batch.sites)
            np.fmax.at(conditions, domain.sources[batch.sites], found)
            max_angle = max(max_angle, angles[np.isfinite(angles)].max(initial=0))
        return np.fmax(conditions, conditions[domain.twins]), float(max_angle)

    def bind(self) -> Curve:
        samples, pieces = self.samples, self.pieces()
        gauge = _gauge(samples, pieces) if self.cells is None or samples.domain.breaks else None
        patches = samples.patches(windows(pieces))
        return build_curve(samples.domain, samples.hermite, pieces, patches, gauge, self.cells)


class _Batch(NamedTuple):
    """Some of a list of (frame, site) pairs, which are all in one chart."""

    places: Array
    frame: Frame
    references: Array
    sites: Array


def _by_chart(samples: Samples, frames: list[Frame], sites: Array) -> Iterator[_Batch]:
    references = np.array([frame.reference for frame in frames])
    kinds: dict[Frame, list[int]] = {}
    for place, frame in enumerate(frames):
        kinds.setdefault(frame.at(0), []).append(place)
    for kind, places in kinds.items():
        for part in sized_batches(len(places), samples.jet_size * samples.points[0].nbytes):
            mine = np.array(places[part])
            yield _Batch(mine, kind, references[mine], sites[mine])


def _gauge(samples: Samples, pieces: list[Piece]) -> Gauge | None:
    """Return the factors that keep the basis continuous, where pieces meet and across a period."""
    domain, frames = samples.domain, {piece.frame for piece in pieces}
    periodic = domain.sites.shape[1] == 1 and bool(domain.periods.any())
    # The smoothest basis is the same whatever the reference.
    all_smoothest = len({x.name for x in frames}) == 1 and not pieces[0].frame.has_edge
    if not samples.are_subspaces or ((len(frames) == 1 or all_smoothest) and not periodic):
        return None
    ends = np.array([(piece.first, piece.last) for piece in pieces]).ravel()
    batches = list(_by_chart(samples, [piece.frame for piece in pieces for _ in range(2)], ends))
    turns = np.concatenate([samples.turns(x.frame, x.references, x.sites) for x in batches])
    turns = turns[np.argsort(np.concatenate([x.places for x in batches]))]
    lasts, firsts = ends[1:-1:2], ends[2::2]
    if len(apart := np.flatnonzero(lasts != firsts)):  # At a break, each side has its own basis.
        overlaps = samples.overlaps(firsts[apart], lasts[apart])[:, 0]
        turns[2 * apart + 1] = polar_factor(overlaps) @ turns[2 * apart + 1]
    return continuous_gauge(turns[::2], turns[1::2], periodic)


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedSum(Piecewise, Model):
    """The weights of a recipe on the sites `used`, in the chart of a frame."""

    frame: Frame
    recipe: Recipe
    view: View
    used: Array

    @property
    def interpolates(self) -> bool:
        # Another basis may be ill-conditioned, and a foreign chart may not lead back exactly.
        is_exact = isinstance(self.recipe, Kernel) and not self.recipe.smooth
        return (is_exact or self.is_lagrange) and not self.samples.chart_cost

    @property
    def is_lagrange(self) -> bool:
        """Whether the weights are those of the interpolating polynomial on a line."""
        plain = Polynomial(default_polynomial(self.samples.hermite))
        return self.recipe == plain and len(self.samples.domain.varying) == 1

    def _cost_of_sum(self, terms: int) -> float:
        samples = self.samples
        return CALL + samples.chart_cost + samples.jet_size * terms * (samples.entries + terms)


@dataclass(frozen=True, eq=False, kw_only=True)
class Formula(WeightedSum):
    """One set of weights for the whole domain."""

    weights: Scaled | None
    """A refit of the interpolating polynomial has none, as Lagrange's formula is faster."""

    @property
    def query_cost(self) -> float:
        return self._cost_of_sum(len(self.used))

    def weights_at(self, sites: Array) -> Array:
        """Return the weights (q, m·c) of all samples at places (q, d) on the domain's scales."""
        samples = self.samples
        if self.weights:
            own = self.weights.values(sites)
        else:
            nodes = samples.domain.sites[self.used].T
            own = lagrange_weights(nodes, np.zeros(len(sites), int), sites[:, 0], samples.hermite)
        return self.on_all_sites(own)

    def on_all_sites(self, weights: Array) -> Array:
        """Return weights of the sites that are used as weights of all sites."""
        m, c = len(self.samples.members), self.samples.jet_size
        if len(self.used) == m:
            return weights
        everywhere = np.zeros((len(weights), m, c))
        everywhere[:, self.used] = weights.reshape(len(weights), -1, c)
        return everywhere.reshape(len(weights), -1)

    def predict(self, places: Array) -> Array:
        sites = self.samples.domain.to_sites(places)
        parts = sized_batches(len(sites), TEMPORARIES * DOUBLE * self.samples.data)
        return np.concatenate([self.view.points(self.weights_at(sites[x])) for x in parts])

    def refit(self, kept: Array) -> "Formula":
        used = self.used[kept[self.used]]
        if self.is_lagrange:
            return replace(self, used=used, weights=None)
        nodes, hermite = self.samples.domain.sites[used], self.samples.hermite
        return replace(self, used=used, weights=_with_lower_degree(self.recipe, nodes, hermite))

    def pieces(self) -> list[Piece]:
        domain = self.samples.domain
        first, last = (
            domain.edges[[0, -1]] if len(domain.varying) == 1 else (0, len(domain.sites) - 1)
        )
        samples = as_samples(self.used.tolist())
        return [Piece(int(first), int(last), samples, self.frame, self.recipe)]


def narrow_dips(domain: Domain, log_determinants: Callable[[Array], Array]) -> Array:
    """Return the places on a line where a function of sites (q, 1) dips far within an interval."""
    edges, shares = domain.sites[domain.edges, 0], np.linspace(0, 1, POLE_SCAN + 1)
    at_edges = log_determinants(edges[:, None])
    lows, widths, at_ends = edges[:-1], np.diff(edges), np.minimum(at_edges[:-1], at_edges[1:])
    for zoom in range(3):
        x = lows[:, None] + widths[:, None] * shares
        found = log_determinants(x.reshape(-1, 1)).reshape(x.shape)
        best = x[np.arange(len(x)), found.argmin(axis=1)]
        dips = found.min(axis=1) < at_ends - (np.log(POLE_DIP) if zoom else 0)
        best, at_ends, widths = best[dips], at_ends[dips], 2 / POLE_SCAN * widths[dips]
        if not len(lows := best - widths / 2):
            break
    return domain.in_box(best[:, None])


def _with_lower_degree(recipe: Recipe, nodes: Array, hermite: bool) -> Scaled:
    """Return the weights of a recipe, or of the highest lower degree that some nodes determine."""
    if isinstance(recipe, Polynomial | Spline) and recipe.degree:
        m, d = nodes.shape
        for degree in range(min(recipe.degree, highest_degree(m * (1 + d * hermite), d)), -1, -1):
            with suppress(ValueError):
                return replace(recipe, degree=degree).fit(nodes, hermite)
    return recipe.fit(nodes, hermite)


def checked_view(
    samples: Samples, frame: Frame, references: Array, sites: Array, needed: Array, strict: bool
) -> View:
    """Return `Samples.view`, or raise if the chart does not hold the entries that are `needed`.

    Unless it is `strict`, a chart holds all samples. At a right angle it then takes any logarithm.
    """
    view = samples.view(frame, references, sites)
    if not strict:
        return replace(view, inside=np.ones_like(view.inside))
    if (needed & ~view.inside).any():
        window, column = np.argwhere(needed & ~view.inside)[0]
        raise samples.outside(frame, references[window], sites[window, column])
    return view


def view_of_all(samples: Samples, frame: Frame, strict: bool) -> View:
    """Return the `checked_view` of all sites from the frame's reference."""
    sites = np.arange(len(samples.members))[None]
    return checked_view(samples, frame, np.array([frame.reference]), sites, sites >= 0, strict)


def fit_formula(samples: Samples, frame: Frame, recipe: Recipe, strict: bool) -> Formula:
    """Return the weights of a recipe on all samples."""
    return Formula(
        samples=samples,
        frame=frame,
        recipe=recipe,
        view=view_of_all(samples, frame, strict),
        used=np.arange(len(samples.members)),
        weights=recipe.fit(samples.domain.sites, samples.hermite),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Stencils(WeightedSum):
    """In each interval of a line, the weights of the `size` nearest samples."""

    size: int
    references: Array
    """The reference of each window of the view."""
    firsts: Array
    """The first site of each window."""
    window_of: Array
    """The window of each interval."""

    @property
    def query_cost(self) -> float:
        return self._cost_of_sum(self.size)

    def predict(self, places: Array) -> Array:
        domain, used, width = self.samples.domain, self.used, self.view.inside.shape[1]
        x, nodes = domain.to_sites(places)[:, 0], domain.sites[used, 0]
        left = np.searchsorted(nodes[1:-1], x, side="right")
        # An interval of a refit takes the chart at its middle, so that both its ends are in reach.
        middles = (used[left] + used[left + 1]) // 2 - domain.edges[0]
        which = self.window_of[np.clip(middles, 0, len(self.window_of) - 1)]
        size, firsts = min(self.size, len(used)), self.firsts[which]
        starts = stencil_starts(nodes, left, size)
        # A refit's stencil reaches further out, but must stay within its window.
        lowest, stop = np.searchsorted(used, firsts), np.searchsorted(used, firsts + width)
        if (stop - lowest).min() < size:
            raise ValueError("Too few samples are left in a window.")
        starts = np.clip(starts, lowest, stop - size)

        points, c = [], self.samples.jet_size
        for part in sized_batches(len(x), TEMPORARIES * (self.samples.points[0].nbytes + width)):
            columns = used[starts[part, None] + np.arange(size)] - firsts[part, None]
            weights = np.zeros((len(columns), width, c))
            own = self._weights(nodes, starts[part], size, x[part]).reshape(-1, size, c)
            weights[np.arange(len(columns))[:, None], columns] = own
            points.append(self.view.points(weights.reshape(len(columns), -1), which[part]))
        return np.concatenate(points)

    def _weights(self, nodes: Array, starts: Array, size: int, x: Array) -> Array:
        """Return the weights (q, size·c) of the stencils that start at these nodes."""
        hermite = self.samples.hermite
        distinct, which = np.unique(starts, return_inverse=True)
        stencils = nodes[distinct[:, None] + np.arange(size)]
        if self.is_lagrange:
            return lagrange_weights(stencils, which, x, hermite)
        weights = np.empty((len(x), size * self.samples.jet_size))
        for index, mine in groups(which):
            weights[mine] = self.recipe.fit(stencils[index, :, None], hermite).values(x[mine, None])
        return weights

    def refit(self, kept: Array) -> "Stencils":
        return replace(self, used=np.flatnonzero(kept))

    def pieces(self) -> list[Piece]:
        domain, frames = self.samples.domain, [self.frame.at(x) for x in self.references.tolist()]
        starts = stencil_starts(domain.sites[:, 0], domain.edges[:-1], self.size)
        rows = zip(pairwise(domain.edges.tolist()), starts.tolist(), self.window_of, strict=True)
        return merged(
            [
                Piece(*ends, range(start, start + self.size), frames[window], self.recipe)
                for ends, start, window in rows
            ]
        )


def shared_references(samples: Samples, frame: Frame) -> Array:
    """Cut the intervals into runs that share a chart, and return each interval's reference."""
    intervals = samples.domain.edges[:-1]
    if frame.anchors:  # The rows of such a chart suit a few samples only.
        return intervals
    # The cost of an interval is the share of one run that it takes up.
    is_host = samples.chart_cost and not samples.has_angles
    costs = np.full(len(intervals), 1 / (HOST_RUN if is_host else LONGEST_RUN))
    if samples.has_angles and frame.has_edge:
        steps = samples.angles(intervals, intervals + 1)[:, 0]
        costs = np.maximum(
            np.clip(steps / SHARED_TURN, costs, 1 / SHORTEST_RUN), steps / WIDEST_TURN
        )

    # All runs get the same cost.
    count = np.ceil(costs.sum() - TIE)
    runs = np.floor((np.cumsum(costs) - costs / 2) * count / costs.sum()).astype(int)
    first, stop = np.searchsorted(runs, runs), np.searchsorted(runs, runs, side="right")
    middle_is_a_site = (stop - first) % 2 == 0
    return intervals[(first + stop - 1) // 2] + middle_is_a_site


def fit_stencils(
    samples: Samples, frame: Frame, recipe: Recipe, size: int, references: Array, strict: bool
) -> Stencils:
    """Return stencils of one size, each in the chart around its entry of `references`."""
    m, domain = len(samples.members), samples.domain
    starts = stencil_starts(domain.sites[:, 0], domain.edges[:-1], size)
    references, window_of = np.unique(references, return_inverse=True)
    lows, stops = references.copy(), references + 1
    np.minimum.at(lows, window_of, starts)
    np.maximum.at(stops, window_of, starts + size)

    margin = size // 3 + 1  # A refit replaces up to a quarter of a stencil.
    width = min(int((stops - lows).max()) + 2 * margin, m)
    firsts = np.clip((lows + stops - width) // 2, 0, m - width)
    sites = firsts[:, None] + np.arange(width)
    needed = (lows[:, None] <= sites) & (sites < stops[:, None])
    return Stencils(
        samples=samples,
        frame=frame,
        recipe=recipe,
        view=checked_view(samples, frame, references, sites, needed, strict),
        used=np.arange(m),
        size=size,
        references=references,
        firsts=firsts,
        window_of=window_of,
    )
