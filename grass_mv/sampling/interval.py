"""Place samples along one parameter.

The nodes are Chebyshev points a + (b − a) sin²(πφ/2), and refining an interval bisects it in φ.
While every interval is refined, that doubles a Chebyshev grid, and one polynomial converges at its
best rate. Once only some are, samples gather where the curve needs them. A period has no ends to
crowd, so there φ is the parameter itself.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.inputs.domain import Domain
from grass_mv.sampling.history import History
from grass_mv.sampling.tolerance import SAFETY, Goal

FIRST_NODES = 9
"""The first round has this many nodes, the fewest that show how a polynomial converges."""
FULL_ROUNDS = 16
"""Up to this many intervals, all are refined, and none is given up."""
NARROWEST_JUMP = 2.0**-10
"""A jump that is still one at this width in φ is no steep slope. More samples will not cure it."""
NARROWEST = 2.0**-40
"""No interval gets narrower than this in φ, near the resolution of double precision."""
CLEARANCE = 8
"""A new node lies at least this many roundings from its neighbours."""
FAINT = 0.01
"""An error above this share of the step itself is an unresolved feature, and not noise."""
STALLED_SHARE = 0.6
"""Noise holds the whole curve if this share of a round's bisections gain nothing."""
FEWEST_STALLED = 8
"""Fewer failed bisections than this in one round may be a local feature."""
LOUDEST_NOISE = 0.03
"""Errors above this level are not put down to noise."""
MOST_FAILURES = 2
"""An interval is given up after this many failed bisections in a row."""
ABOVE_NOISE = 10
"""An interval is given up once its error is within this factor of the noise."""
UNSPLIT = 0.6
"""A round that was cut short has yet to split the intervals above this share of the widest."""
PLATEAU, NOT_SMOOTH = "noise in f holds it on a plateau", "f is not smooth there"


def _nodes(domain: Domain, phases: Array) -> Array:
    # sin² in a form that is symmetric, and exact at the middle and the ends.
    shares = phases if domain.periods.any() else (1 + np.sin(np.pi * (phases - 0.5))) / 2
    nodes = domain.in_box(domain.from_unit_box(shares[:, None]))
    nodes[phases == 0], nodes[phases == 1] = domain.box
    return nodes


def _phases(domain: Domain) -> Array:
    shares = np.clip(domain.unit_sites[domain.edges, 0], 0, 1)
    if domain.periods.any():
        return shares
    return 2 / np.pi * np.arctan2(np.sqrt(shares), np.sqrt(1 - shares))


class Bisection:
    """Proposes nodes, and remembers where bisection has stopped paying, as it does on noise."""

    first_size = FIRST_NODES

    def __init__(self) -> None:
        self._history = History()
        self._noise = 0.0
        self._is_blind = False
        self._failures: Array = np.zeros(0, int)
        self._errors: Array = np.zeros(0)
        self._bisected: Array = np.zeros(0, int)

    @staticmethod
    def first_nodes(domain: Domain, size: int) -> Array:
        """Return the first round's nodes (size, 1) in the box of `domain`."""
        return _nodes(domain, np.linspace(0, 1, size, endpoint=not domain.periods.any()))

    def restart(self, is_blind: bool) -> None:
        """Go on after a failed confirmation. If the nodes were blind to a feature, refine all."""
        self._bisected, self._is_blind = self._bisected[:0], is_blind
        self._history = History()

    def _record(self, errors: Array, steps: Array, point_size: float) -> None:
        """Take in a new curve, whose intervals are the old ones with the bisected ones halved."""
        failures, bisected = np.zeros(len(errors), int), self._bisected
        if len(bisected) and len(errors) > FULL_ROUNDS:
            left = bisected + np.arange(len(bisected))
            after = np.maximum(errors[left], errors[left + 1])
            stalled = after > self._errors[bisected] / 2
            faint = after < FAINT * (steps[left] + steps[left + 1])
            self._failures[bisected] = (self._failures[bisected] + 1) * (stalled & faint)
            failures = np.insert(self._failures, bisected, self._failures[bisected])
            if stalled.sum() >= max(FEWEST_STALLED, STALLED_SHARE * len(stalled)):
                level = float(np.median(after[stalled]))
                self._noise = max(self._noise, level if level < LOUDEST_NOISE * point_size else 0)
        self._failures, self._errors = failures, errors

    def propose(self, goal: Goal, room: int) -> Array | str:
        """Return up to `room` new nodes (count, 1), or why more would not help."""
        fit = goal.fit
        domain, quality = fit.curve.domain, fit.quality
        errors = np.nan_to_num(quality.errors(fit.curve), nan=np.inf)
        steps = quality.neighbour_angles[domain.edges[1:] - 1, 0]
        self._record(errors, steps, quality.point_size)
        is_faint = (errors < FAINT * steps).all()
        if self._history.has_stalled(len(domain.nodes), errors.max()) and is_faint:
            return PLATEAU
        phases, ends = _phases(domain), domain.positions[domain.edges, 0]
        widths = np.diff(phases)
        middles = _nodes(domain, (phases[:-1] + phases[1:]) / 2)[:, 0]
        clearance = np.minimum(middles - ends[:-1], ends[1:] - middles)
        at_jump = np.isin(domain.edges[:-1], quality.jumps[:, 0])
        narrowest = np.where(at_jump, NARROWEST_JUMP, NARROWEST)
        divisible = (clearance > CLEARANCE * np.spacing(np.abs(middles))) & (widths > narrowest)
        noisy = (self._failures >= MOST_FAILURES) | (errors <= ABOVE_NOISE * self._noise)
        wanted = divisible & (SAFETY * errors > goal.at_probes) & ~noisy
        if self._is_blind:
            wanted, self._is_blind = divisible, False
        if not wanted.any():
            return PLATEAU if noisy[errors.argmax()] else NOT_SMOOTH
        if len(errors) <= FULL_ROUNDS and not len(quality.jumps):
            wanted = divisible & (widths > UNSPLIT * widths[divisible].max())
        worst_first = np.argsort(-np.where(wanted, errors, -1), kind="stable")[: wanted.sum()]
        self._bisected = np.sort(worst_first[:room])
        return middles[self._bisected, None]
