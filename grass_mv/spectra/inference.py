"""Infer which end of a spectrum the samples hold, from two kinds of evidence and from their order.

1. Modes enter and leave a set only at its open end, and there they also mix most with the modes
   outside. So the last modes *leak* most out of the span of the next sample.
2. On the directions that a sample lacks, the operator has no Ritz value ahead of the sample's.

Each gives odds for an end. All odds here are decimal logarithms, and so they add. How well an end
predicts the samples is no evidence: a window does well wherever it keeps the best known modes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import RESOLUTION_OF_SQUARES, Array
from grass_mv.caching import cached_property
from grass_mv.geometry.jets import adjoint
from grass_mv.methods.equation.search import tested_samples
from grass_mv.neighbours import neighbour_pairs
from grass_mv.spectra.ends import End
from grass_mv.spectra.solver import SPARE_MODES, Solver
from grass_mv.spectra.spectrum import matching

DECISIVE = 1.0
"""Odds of ten to one decide between two ends."""
OVERRULES_ORDER = 1.5
"""The end that the samples list first is kept, unless another has these odds against it."""
SORTED_BY_HAND = 2.0
"""No solver sorts complex values by rising size or frequency, so that order has these odds."""
UNUSUAL = -1.0
"""These are the odds of a window, and of real values of both signs that were chosen by size."""
ODDS_PER_ERROR = {True: 3.0, False: 1.0}
"""A Ritz value that is one error ahead has these odds: more if Hermitian, as it is then a bound."""
LEAKAGE_FLOOR = 0.01
"""Leakage below this share of the mean counts as none, as a mode may be constant by symmetry."""
EXCHANGED = 0.5
"""A mode that leaks by more than this has left the set."""


class _Outside(NamedTuple):
    """A sample, and the Ritz values at its node on the best known directions that it lacks."""

    x: Array
    sample: Array
    values: Array
    errors: Array


def _outside(solver: Solver, node: int, sample: Array) -> _Outside:
    operator, lacking = solver.operator, slice(len(sample), len(sample) + SPARE_MODES)
    posterior = operator.posterior(operator.equation.known(x := operator.nodes[node]))
    scaled, vectors = np.linalg.eig(solver.matrix(posterior)[lacking, lacking])
    scaled = scaled.real if solver.has_real_values else scaled.astype(complex)
    deviations = np.sqrt(posterior.variances[lacking] @ np.abs(vectors) ** 2)
    errors = solver.amplitude * deviations * np.linalg.norm(np.linalg.pinv(vectors), axis=1)
    values, sides = solver.power.inverse(scaled), np.sign(sample.imag)
    if solver.power.name == "square" and (sides == sides[0]).all():
        # Both roots have the same square. The user has kept those on one side of the real axis.
        values = np.where(sides[0] * values.imag < 0, -values, values)
    return _Outside(x, sample, values, solver.power.errors(scaled, errors))


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the samples show of the ends that they could be at."""

    nodes: Array
    samples: list[Array]
    modes: list[Array]
    """Their unit columns, in one orthonormal basis."""
    tie: float
    """Values that differ by less than this are equal."""
    solver: Solver
    """Its end is not used."""
    solved: list[Array]
    """The samples that its operator has."""

    @cached_property
    def _leaks(self) -> list[Array]:
        """‖(I − P) u‖² for each mode u: the largest over the projectors P of its neighbours."""
        bases = [np.linalg.qr(modes)[0] for modes in self.modes]
        leaks = [np.zeros(len(values)) for values in self.samples]
        pairs = neighbour_pairs(self.nodes)
        for own, other in np.vstack([pairs, pairs[:, ::-1]]):
            lost = self.modes[own] - bases[other] @ (adjoint(bases[other]) @ self.modes[own])
            leaks[own] = np.maximum(leaks[own], np.linalg.norm(lost, axis=0) ** 2)
        return leaks

    @cached_property
    def _outsides(self) -> list[_Outside]:
        tested = tested_samples(self.solver.operator)
        return [_outside(self.solver, node, self.solved[node]) for node in tested]

    def _leakage_odds(self, end: End) -> float:
        """Compare the leakage of the last third of the modes with that of the first."""
        thirds = []
        for x, values, leaks in zip(self.nodes, self.samples, self._leaks, strict=True):
            in_order, third = leaks[end.indices(values, x)], (len(values) + 2) // 3
            thirds.append([in_order[:third].mean(), in_order[-third:].mean()])
        means = np.mean(thirds, axis=0)
        first, last = means + LEAKAGE_FLOOR * np.mean(thirds) + RESOLUTION_OF_SQUARES
        return float(np.log10(last / first))

    def _ritz_odds(self, end: End) -> float:
        """Weigh by how many of its errors a Ritz value is ahead, in the median sample."""
        if end.window:  # It follows the samples, and so leaves no room ahead of them.
            return 0
        leads = [
            ((end.keys(sample, x).min() - end.keys(values, x)) / errors).max(initial=0)
            for x, sample, values, errors in self._outsides
        ]
        return -ODDS_PER_ERROR[self.solver.is_symmetric] * float(np.median(leads))

    def odds(self, end: End) -> float:
        """Return the odds that the modes and the operator give an end."""
        return self._leakage_odds(end) + self._ritz_odds(end)

    def rules_out(self, end: End) -> bool:
        """Tell whether more speaks against an end than leakage, which a moving mode has too."""
        has_exchange = max(leaks.max() for leaks in self._leaks) > EXCHANGED
        return (self.odds(end) if has_exchange else self._ritz_odds(end)) <= -DECISIVE

    def is_listed_first(self, end: End) -> bool:
        """Tell whether all samples come in the order of an end."""
        return not end.window and all(end.order.holds_for(x, self.tie) for x in self.samples)

    def keep_same_values(self, end: End, other: End, count: int) -> bool:
        """Tell whether two ends take the same `count` values from every sample."""
        for x, values in zip(self.nodes, self.samples, strict=True):
            own, others = (values[each.indices(values, x)[:count]] for each in (end, other))
            if np.abs(own - others[matching(own, others)]).max() > self.tie:
                return False
        return True


class EndChoice(NamedTuple):
    """The end that is taken, and the others that the evidence speaks for."""

    end: End
    alike: list[End]
    """These return the same values at the nodes, so validation may choose among them."""
    alternatives: list[End]
    """These return other values."""
    is_named: bool = False


def infer_end(evidence: Evidence, ends: list[End], count: int) -> EndChoice:
    """Choose among some ends, of which the first is the most common."""
    is_real = np.isrealobj(evidence.samples[0])
    listed = [end for end in ends if evidence.is_listed_first(end)]
    by_hand = [end for end in listed if end.order.key != "real" and not is_real]

    def prior(end: End) -> float:
        if end.window or (is_real and end.order.key == "size"):
            return UNUSUAL
        return SORTED_BY_HAND * (end.which in [x.which for x in by_hand if not x.order.descends])

    # Whoever sorts values by their size or frequency has chosen them by that, at one end or other.
    keys = {end.order.key for end in by_hand or ends}
    considered = [end for end in ends if end.order.key in keys or end.window]
    odds = {end.which: evidence.odds(end) + prior(end) for end in considered}
    default = (by_hand or listed or ends)[0]
    best = max(considered, key=lambda end: odds[end.which])
    if not (best.window or odds[best.which] >= odds[default.which] + OVERRULES_ORDER):
        best = default

    possible = [end for end in considered if odds[end.which] > odds[best.which] - DECISIVE]
    possible += [] if evidence.rules_out(default) else [default]
    alternatives = [end for end in possible if not evidence.keep_same_values(best, end, count)]
    supported = [end for end in ends if not end.window and evidence.odds(end) >= DECISIVE]
    alike = [x for x in supported if x is not best and evidence.keep_same_values(best, x, count)]
    if best.window and default in possible and default not in alternatives:
        # Between the nodes, a window can lose the first value. So it has to predict better.
        return EndChoice(default, [best], alternatives)
    return EndChoice(best, alike, alternatives)


def check_end(evidence: Evidence, ends: list[End], count: int, named: End) -> EndChoice:
    """Take the end that the user has named. It is doubted only if the samples contradict it."""
    # Beside sigma, modes enter and leave at both ends, so leakage says nothing.
    if named.is_one_sided or not evidence.rules_out(named) or evidence.odds(named) > -DECISIVE:
        return EndChoice(named, [], [], is_named=True)
    inferred = infer_end(evidence, ends, count).end
    return EndChoice(named, [], [inferred] * (inferred.order != named.order), is_named=True)
