"""Let a rational function place the samples of arrays along one parameter, where it wins.

A ratio gains two or more digits from one well-placed sample, so rounds that double the nodes waste
most calls. The guide takes one at a time, where the ratio's estimate is farthest above what is
allowed. Between calls it fits that ratio alone, which takes a small part of a contest's time.

Until the ratio has won a contest, the guide only puts the nodes of a round in order, and ends the
round as soon as the ratio wins. So where it never wins, the nodes are those of plain bisection.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.interpolant import Interpolant
from grass_mv.curves.rational import RationalCurve
from grass_mv.distance import distance_in
from grass_mv.errors import ChartError
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.sampling.sampler import Sampler
from grass_mv.sampling.tolerance import Goal
from grass_mv.selection.rational import RationalFit, fit_rational

FORESEEN = 2
"""The ratio is confirmed once it has foreseen this many samples in a row, at its worst places."""
LEG = 1.5
"""The ratio must win a new contest when the samples have grown by this factor."""
STILL_LEFT = 0.7
"""Such a leg must lower the mean logarithm of the excess to this share, or by 1. Noise does not."""
PROMISING = 1e-3
"""A ratio whose median estimate is below this share of the results is worth a contest."""
SAMPLES_PER_STEP = 40
"""One more node is taken between two fits for every this many samples, as fits grow slow."""
LOOKS_PER_DOUBLING = 8
"""A ratio that has not won yet is fitted this many times while the samples double."""
AT_A_JUMP = 2.0**-10
"""A ratio that asks for a node in an interval this much narrower than usual has met a jump."""
OFF_THE_ENDS = 1e-3
"""A new node is at least this share of its interval from both ends."""


class _Look(NamedTuple):
    """A ratio on the samples so far, and the worst place in each of their intervals."""

    ratio: RationalFit
    edges: Array
    places: Array
    excesses: Array
    """The estimate at each of those places, over the error that is allowed there."""


class Guide:
    """Follows the rational function of some samples, for as long as that pays."""

    def __init__(self, sampler: Sampler, budget: int) -> None:
        self._sampler, self._budget = sampler, budget
        self._has_failed = False
        self._foreseen = 0
        self._strictness = 1.0

    @property
    def is_confirmed(self) -> bool:
        return self._foreseen >= FORESEEN

    def _can_guide(self, fit: Interpolant) -> bool:
        is_sweep = isinstance(fit.space.host, Euclidean) and fit.curve.domain.nodes.shape[1] == 1
        return is_sweep and not self._has_failed and len(self._sampler) < self._budget

    def leads(self, fit: Interpolant) -> bool:
        """Tell whether the next samples are the guide's to place."""
        return isinstance(fit.curve, RationalCurve) and self._can_guide(fit)

    def _look(self, goal: Goal) -> _Look:
        curve = goal.fit.curve
        domain, samples = self._sampler.arrays(curve.domain.scales)
        images = curve.model.has_images if isinstance(curve, RationalCurve) else None
        ratio = fit_rational(domain, samples, smooth=True, images=images)
        places, owners, errors, results = ratio.scan
        allowed = goal.tolerance.allowed(samples.spread * results, goal.sizes)
        excesses = np.nan_to_num(self._strictness * samples.spread * errors / allowed, nan=np.inf)
        edges = domain.positions[domain.edges, 0]
        shares = (places - edges[owners]) / np.diff(edges)[owners]
        excesses[np.minimum(shares, 1 - shares) < OFF_THE_ENDS] = 0
        order = np.lexsort((excesses, owners))
        worst = order[np.r_[np.diff(owners[order]) > 0, True]]
        return _Look(ratio, edges, places[worst], excesses[worst])

    def _step(self, samples_per_step: int) -> int:
        """Return how many nodes to take before the next fit."""
        m = len(self._sampler)
        return min(max(self._sampler.width, m // samples_per_step), self._budget - m)

    def _test(self, goal: Goal, look: _Look, nodes: Array) -> None:
        """Count the new samples that the ratio has foreseen, those at its worst places last."""
        predictions = np.asarray(look.ratio.build().evaluate(nodes, False)[:, 0])
        for node, prediction in zip(nodes[::-1], predictions[::-1], strict=True):
            miss = distance_in(goal.fit.space, self._sampler.point_at(node), prediction, node)
            allowed = goal.tolerance.allowed(np.array(self._sampler.norm_at(node)), goal.sizes)
            self._foreseen = self._foreseen + 1 if miss <= allowed else 0

    def follow(self, goal: Goal) -> None:
        """Sample until the ratio is confirmed within its goal, or must win another contest."""
        if self.is_confirmed:  # The contest has raised the estimate above the guide's own.
            self._strictness *= 2
            self._foreseen -= 1
        last, look = LEG * len(self._sampler), self._look(goal)
        before = _remaining(look)
        while len(self._sampler) < self._budget:
            if self.is_confirmed and look.excesses.max() <= 1:
                return
            if len(self._sampler) >= last:
                self._has_failed = _remaining(look) > max(STILL_LEFT * before, before - 1)
                self._foreseen = 0
                return
            worst = np.argsort(-look.excesses, kind="stable")[: self._step(SAMPLES_PER_STEP)]
            widths = np.diff(look.edges)
            if widths[worst[0]] < AT_A_JUMP * np.median(widths):
                self._has_failed, self._foreseen = True, 0
                return
            self._sampler.run(nodes := look.places[worst, None])
            self._test(goal, look, nodes)
            look = self._look(goal)

    def run_round(self, goal: Goal, nodes: Array) -> None:
        """Sample the nodes (count, d) of a round, unless the ratio wins on some of them."""
        estimate, self._foreseen = goal.fit.quality.estimate, 0
        is_resolved = np.median(estimate.errors) < PROMISING * goal.fit.quality.point_size
        may_win = self._can_guide(goal.fit) and self._sampler.allows_ratio and not is_resolved
        contested = len(self._sampler)
        while may_win and len(nodes) > (step := self._step(LOOKS_PER_DOUBLING)):
            try:
                look = self._look(goal)
            except ChartError:
                break
            _, _, errors, results = look.ratio.scan
            if len(self._sampler) > contested and np.median(errors / (results + TINY)) < PROMISING:
                if self.leads(self._sampler.fit()[0]):
                    return
                break
            owners = np.searchsorted(look.edges[1:-1], nodes[:, 0])
            nodes = nodes[np.argsort(-look.excesses[owners], kind="stable")]
            self._sampler.run(nodes[:step])
            nodes = nodes[step:]
        self._sampler.run(nodes)


def _remaining(look: _Look) -> float:
    """Return the mean logarithm of the excess, where there is any."""
    return float(np.log(np.clip(look.excesses, 1, 1 / TINY)).mean())
