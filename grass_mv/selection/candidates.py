"""A candidate is any way to cover the domain that can say its own error. One rule chooses.

A candidate's *loss* compares its largest and its median error with the best of all candidates:

    loss = max(largest / (1.5 · least largest), median / (4 · least median)).

The first candidate with a loss of at most 1 wins. If there is none, the least loss wins.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.estimate import Gap
from grass_mv.curves.piece import Frame, Piece
from grass_mv.polynomials.recipes import Recipe

ROUNDING = 5e-14
"""Largest errors below this level are rounding errors, and all count as equally good."""
NEGLIGIBLE = ROUNDING / 10
"""The level for a single interval is lower, because its error is not the largest of many."""
LARGEST_SLACK = 1.5
"""A simpler candidate wins although its largest error is this many times that of the best."""
TYPICAL_SLACK = 4.0
"""A simpler candidate wins although its median error is this many times that of the best."""
MARGIN = 1.2
"""Within one interval or axis, a later choice must be this much better than an earlier one."""
KERNEL_FLOOR = 3e-8
"""On few data, a kernel is so flat that its nugget keeps its error near this level or above."""


@dataclass(frozen=True)
class Candidate:
    """Pieces that cover the domain, and their errors at some places, the *probes*."""

    pieces: list[Piece]
    """One parameter has a piece for each interval, whose middle is a probe. A box has one piece."""
    probes: Array
    likely: Array
    """The errors to choose by."""
    cautious: Array
    """The errors to report. They are higher, because choosing favours what looks good by luck."""
    noise: float = np.nan
    """The estimated noise of a sample, which means something only if the fit smooths."""
    raised_by: Array | None = None
    """A comparison with a rival fit has raised the errors by these factors."""
    misses: dict[int, float] = field(default_factory=dict)
    """A refit without each of these sites has missed it by this much."""
    cells: Array | None = None
    """If the sides of a jump are fitted apart, piece i holds between the corners `cells[i]`."""
    gaps: tuple[Gap, ...] = ()
    """No sample tells where in these ranges a jump between two cells lies."""
    near_nodes: float | None = None
    """For nodes that do not fill their box, see `Estimate.near_nodes`."""

    @property
    def frame(self) -> Frame:
        """The frame of a candidate that has one formula for the whole domain."""
        return self.pieces[0].frame

    @property
    def recipe(self) -> Recipe:
        """The recipe of a candidate that has one formula for the whole domain."""
        return self.pieces[0].recipe

    @property
    def largest(self) -> float:
        """The largest likely error. It is infinite if some probe has no estimate."""
        return float(self.likely.max())

    def typical(self, shares: Array | None = None) -> float:
        """Return the median error over the domain, of which each probe stands for its share."""
        order = np.argsort(self.likely)
        covered = np.cumsum(np.ones(len(order)) if shares is None else shares[order])
        middle = np.searchsorted(covered, covered[-1] / 2)
        return float(self.likely[order[middle]])

    def where(self, keep: Array, other: "Candidate") -> "Candidate":
        """Return this candidate in the intervals `keep`, and `other` in the rest."""
        return combined([other, self], keep.astype(int))


def combined(candidates: list[Candidate], choices: Array) -> Candidate:
    """Return the candidate that takes interval i from `candidates[choices[i]]`."""
    intervals = np.arange(len(choices))
    return replace(
        candidates[0],
        pieces=[candidates[choice].pieces[i] for i, choice in enumerate(choices.tolist())],
        likely=np.array([x.likely for x in candidates])[choices, intervals],
        cautious=np.array([x.cautious for x in candidates])[choices, intervals],
    )


def first_good(errors: Array) -> Array:
    """Return the first row of `errors` that is within `MARGIN` of the best, for each column."""
    good_enough = np.maximum(MARGIN * errors.min(axis=0), NEGLIGIBLE)
    return np.argmax(errors <= good_enough, axis=0)


def best_in_each_interval(candidates: list[Candidate]) -> Candidate:
    """Let each interval take its best candidate or, where none has an estimate, the last."""
    errors = np.array([candidate.likely for candidate in candidates])
    has_estimate = np.isfinite(errors).any(axis=0)
    return combined(candidates, np.where(has_estimate, first_good(errors), len(errors) - 1))


def choose(candidates: list[Candidate], shares: Array | None = None) -> int:
    """Return the index of the winner, by the rule at the top of this module.

    The candidates are listed with the simplest first. If none has an estimate, the last one wins.
    """
    largest = np.array([candidate.largest for candidate in candidates])
    typical = np.array([candidate.typical(shares) for candidate in candidates])
    known = np.isfinite(largest)
    if not known.any():
        return len(candidates) - 1
    allowed_largest = max(LARGEST_SLACK * largest[known].min(), ROUNDING)
    allowed_typical = max(TYPICAL_SLACK * typical[known].min(), ROUNDING)
    losses = np.maximum(largest / allowed_largest, typical / allowed_typical)
    return int(np.argmin(np.maximum(losses, 1)))
