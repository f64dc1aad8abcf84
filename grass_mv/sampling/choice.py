"""Choose the next nodes. This is the one way to do so, for `suggest` and for `from_function`.

Each place has a *need*: the error that is expected there, over the one that is allowed. A node goes
where the need is greatest, and lowers the needs around it as if its sample had come back. Where no
need is left, or the nodes leave a large hole, it explores instead: it goes far from all others.
"""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from grass_mv.arrays import EPSILON, ROUNDING_LEVEL, TINY, Array
from grass_mv.curves.curve import Curve
from grass_mv.curves.interpolant import Interpolant, errors_and_sizes
from grass_mv.inputs.containers import read_integer
from grass_mv.inputs.domain import Domain, are_same, as_given
from grass_mv.inputs.queries import read_places
from grass_mv.polynomials.recipes import Polynomial
from grass_mv.sampling.region import Region, rotation
from grass_mv.spectra.joined import AnySpectrum

VANISHING = 1e-3
"""A result that vanishes counts as this share of the median sample."""
SHARED_ERROR = 0.75
"""One polynomial is stable only on even nodes. So every place has this share of its worst error."""
PLACES_IN_BOX = 2000
"""In a box, nodes are chosen from this many places. The estimate of a sum is taken at all."""
SOLVED_PLACES = 400
"""An equation's estimate is taken at this many places, which cost less than its fit."""
SPECTRUM_PLACES = 60, 3, 400
"""A spectrum's is taken at this many, and this many more for each sample, up to the last number."""

Allowed = Callable[[Array, Array], Array]
"""Maps queries (q, d), and the sizes of the results there or nan, to the errors allowed."""
GREATEST_NEED = 1 / EPSILON**2
"""An estimate that is unknown or infinite counts as this need."""
UNSEEN = 0.5
"""A place whose estimate would cost too much has this share of the nearest need that is known."""
GAP_POWERS = {False: 0.5, True: 0.1}
"""A need counts with this power of the gap to the next node; less if the estimate is sharp."""
MENDING = {False: 2, True: 4}
"""Towards a new node, a need falls like this power of the distance; faster on a line."""
NARROWEST = 2.0**-40
"""No node comes nearer than this to another, near the resolution of double precision."""
NARROWEST_JUMP = 2.0**-10
"""A jump that is still one at this width gets no more nodes."""
SPARSEST = 4
"""The nodes leave no larger hole than a grid would, if it had this many times fewer."""
SCOUTS = 2, 8
"""Exploring looks at this many places for each node, and this many more, so it hits no middle."""
VOTERS = 8
"""This many samples and failures around a place tell whether a solve there would fail."""
VOTE_DECAY = 4
"""A vote falls like this power of the distance. So five failures reach 1.5 times as far as one."""


def _is_one_polynomial(fit: Interpolant) -> bool:
    curve = fit.curve
    is_line = isinstance(curve, Curve) and len(curve.domain.varying) == 1
    return is_line and [type(piece.recipe) for piece in fit.sums.pieces] == [Polynomial]


class Forecast(NamedTuple):
    """The errors that are expected, and those that are allowed."""

    domain: Domain
    errors: Callable[[Array], tuple[Array, Array]]
    """Returns both at queries (q, d) in the user's units."""
    size: float
    """An error of this size is as large as the results themselves."""
    is_sharp: bool
    """Whether a model knows its error at every place. Otherwise it is carried from a few probes."""
    affordable: int
    """This many queries take no longer than a fit."""
    suspects: Array
    """At these further queries (count, d) the error may peak."""
    jumps: Array
    """The pairs of sites (count, 2) between which the samples seem to jump."""

    def at(self, nodes: Array) -> tuple[Array, Array]:
        """Return `errors` at any nodes (q, d). Where the scale ends, nothing is known."""
        queries = self.domain.wrapped(nodes)
        is_shown = np.asarray((queries[:, self.domain.logarithmic] > 0).all(axis=1))
        errors, allowed = self.errors(np.where(is_shown[:, None], queries, self.domain.box[0]))
        return np.where(is_shown, errors, np.inf), allowed

    @classmethod
    def of_nothing(cls, box: Domain) -> "Forecast":
        """Return the forecast of no fit at all, which leaves only exploring."""

        def errors(queries: Array) -> tuple[Array, Array]:
            return np.zeros(len(queries)), np.ones(len(queries))

        return cls(box, errors, 1.0, False, PLACES_IN_BOX, box.nodes[:0], np.zeros((0, 2), int))

    @classmethod
    def of_curve(cls, fit: Interpolant, allowed: Allowed | None = None) -> "Forecast":
        """Without a tolerance, errors count relative to the results, down to their rounding."""
        curve, quality, domain = fit.curve, fit.quality, fit.curve.domain
        least = SHARED_ERROR * np.nan_to_num(fit.largest_error) if _is_one_polynomial(fit) else 0

        def errors(queries: Array) -> tuple[Array, Array]:
            found, sizes = errors_and_sizes(curve, quality, queries)
            found = np.maximum(found, least)
            if allowed:
                return found, allowed(queries, sizes)
            sizes = np.nan_to_num(sizes, nan=quality.point_size)
            return found, ROUNDING_LEVEL * np.maximum(sizes, VANISHING * quality.point_size)

        is_sharp = not isinstance(curve, Curve)
        affordable = SOLVED_PLACES if curve.solves_at_queries else PLACES_IN_BOX
        size, jumps = quality.point_size, quality.jumps
        return cls(domain, errors, size, is_sharp, affordable, curve.peaks, jumps)

    @classmethod
    def of_spectrum(cls, spectrum: AnySpectrum, rtol: float = ROUNDING_LEVEL) -> "Forecast":
        """The least sure value counts, relative to the range of the values."""

        def errors(queries: Array) -> tuple[Array, Array]:
            allowed = np.full(len(queries), rtol * spectrum.range)
            return spectrum.errors(queries).max(axis=1), allowed

        least, each, most = SPECTRUM_PLACES
        affordable, domain = min(least + each * len(spectrum.nodes), most), spectrum.domain
        none = domain.nodes[:0], np.zeros((0, 2), int)
        return cls(domain, errors, spectrum.range, True, affordable, *none)


def _distances(known: Array, places: Array, count: int = 1) -> Array:
    """Return the distances (q, count) to the nearest known places, and inf for any that lack."""
    return KDTree(known).query(places, range(1, count + 1))[0]


class Chooser:
    """The needs in a region, given the nodes (m, d) that have a sample and those that failed."""

    def __init__(self, forecast: Forecast, region: Region, nodes: Array, failed: Array) -> None:
        self.forecast, self.region = forecast, region
        self._nodes, self._failed = nodes, failed
        taken = region.places(nodes)
        groups = [region.scattered(PLACES_IN_BOX, start=PLACES_IN_BOX * len(nodes))]
        if region.d == 1:
            groups = region.between(taken if len(taken) else region.corners)
        suspects = np.clip(region.places(forecast.suspects), 0, 1)
        self._places = np.concatenate([region.corners, suspects, *groups])
        self._unrolled = region.unrolled(self._places)
        self._gaps = _distances(region.unrolled(taken), self._unrolled)[:, 0]

        first = len(region.corners) + len(suspects)
        self._middles = slice(first, first + len(groups[0]))
        seen = max(forecast.affordable, self._middles.stop if region.d == 1 else 0)
        expected = self._expected(seen) * (self._gaps > NARROWEST)
        self.errors, self.needs = expected * ~(self._would_fail(self._places) | self._in_jump())
        # The place with the greatest need (1, d), also if no node may go there.
        self.worst_node = region.nodes(self._places[expected[1, :seen].argmax(), None])

    @np.errstate(all="ignore")
    def _expected(self, seen: int) -> Array:
        """Return the errors and the needs, from the estimate at the first few places."""
        errors, allowed = self.forecast.at(self.region.nodes(self._places[:seen]))
        found = np.fmin([errors, errors / allowed], GREATEST_NEED)
        if len(self._places) <= seen:
            return found
        near = KDTree(self._unrolled[:seen]).query(self._unrolled[seen:])[1]
        shares = UNSEEN * np.fmin(self._gaps[seen:] / (self._gaps[near] + TINY), 1)
        return np.hstack([found, found[:, near] * shares])

    def _would_fail(self, places: Array) -> Array:
        """Tell the places at which the failures outvote the samples."""
        if not len(self._failed):
            return np.zeros(len(places), bool)
        region, votes = self.region, []
        for nodes in self._failed, self._nodes:
            near = _distances(
                region.unrolled(region.places(nodes)), region.unrolled(places), VOTERS
            )
            votes.append(((near + NARROWEST) ** -VOTE_DECAY).sum(axis=1))
        return votes[0] >= votes[1]

    def _in_jump(self) -> Array:
        """Tell the places on a line that lie within a narrow jump."""
        is_within, domain = np.zeros(len(self._places), bool), self.forecast.domain
        for pair in self.forecast.jumps if self.region.d == 1 else ():
            low, high = self.region.places(domain.positions[pair])[:, 0]
            if high - low <= NARROWEST_JUMP:
                is_within |= (low < self._places[:, 0]) & (self._places[:, 0] < high)
        return is_within

    @property
    def needy_intervals(self) -> int:
        """On a line, how many intervals have a need above one at their middle."""
        return int(np.count_nonzero(self.needs[self._middles] > 1))

    def _farthest(self, known: Array) -> tuple[Array, bool]:
        """Return a node (1, d) far from the known ones, and whether it lies in a large hole."""
        region, d = self.region, self.region.d
        count = SCOUTS[0] * len(known) + SCOUTS[1]
        scouts, shares = rotation(count, d, start=count**2), region.shares(known)
        gaps = _distances(region.unrolled(shares), region.unrolled(scouts))[:, 0]
        nodes = region.at_shares(scouts)
        is_open = ~self._would_fail(region.places(nodes))
        best = int(np.argmax(gaps * is_open if is_open.any() else gaps))
        inside = np.count_nonzero(((shares >= 0) & (shares <= 1) | region.is_periodic).all(axis=1))
        hole = np.sqrt(d) / 2 * (SPARSEST / max(int(inside), 1)) ** (1 / d)
        return nodes[best, None], bool(is_open[best] and gaps[best] > hole)

    def _lowered(self, needs: Array, gaps: Array, known: Array, node: Array) -> tuple[Array, Array]:
        """Return the needs and gaps after a node (1, d), which mends as far as the next one is."""
        region = self.region
        place, others = (region.unrolled(region.places(x)) for x in (node, known))
        reach = 2 * np.linalg.norm(others - place, axis=1).min(initial=1) + NARROWEST
        distances = np.linalg.norm(self._unrolled - place, axis=1)
        left = np.minimum(distances / reach, 1) ** MENDING[region.d == 1] * (distances > NARROWEST)
        return needs * left, np.minimum(gaps, distances)

    def take(self, count: int, pending: Array, enough: float = np.inf) -> Array:
        """Return some nodes (count, d), each as if the earlier and `pending` ones had come back.

        Once it has `enough` of them, it takes more only while some need is left.
        """
        needs, gaps, known = self.needs, self._gaps, np.concatenate([self._nodes, self._failed])
        for index in range(len(pending) + count):
            if index >= len(pending) + enough and needs.max() <= 1:
                break
            node = pending[index, None] if index < len(pending) else self._next(needs, gaps, known)
            needs, gaps = self._lowered(needs, gaps, known, node)
            known = np.concatenate([known, node])
        return known[len(self._nodes) + len(self._failed) + len(pending) :]

    def _next(self, needs: Array, gaps: Array, known: Array) -> Array:
        farthest, is_hole = self._farthest(known)
        scores = np.where(needs > 1, needs * np.fmin(gaps, 1) ** self._gap_power, 0)
        best_first = np.argsort(-scores, kind="stable")[
            : 0 if is_hole else np.count_nonzero(scores)
        ]
        for node in chain(
            (self.region.nodes(self._places[x, None]) for x in best_first), [farthest]
        ):
            if not are_same(known, node, EPSILON).all(axis=1).any():
                return node
        raise ValueError("bounds is too narrow: no node is left that differs from all the others.")

    @property
    def _gap_power(self) -> float:
        return GAP_POWERS[self.forecast.is_sharp]


def suggest(
    forecast: Forecast,
    count: object,
    pending: ArrayLike | None,
    failed: ArrayLike | None,
    bounds: ArrayLike | None,
) -> Array:
    """Return the nodes for the arguments of `ManifoldInterpolator.suggest`."""
    domain = forecast.domain
    count = read_integer(count, "count", 0, np.inf, "it is a number of nodes")
    waiting, region = read_places(domain, pending, "pending"), Region.read(bounds, domain)
    lost = np.concatenate([domain.failed, read_places(domain, failed, "failed")])
    return as_given(Chooser(forecast, region, domain.nodes, lost).take(count, waiting))
