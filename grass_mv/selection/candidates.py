"""A candidate is any way to cover the domain that can say its own error. One rule chooses."""

from dataclasses import dataclass, field, replace

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.estimate import Estimate
from grass_mv.curves.piece import Frame, Piece
from grass_mv.polynomials.recipes import Recipe

ROUNDING = 5e-14
"""Errors below this share of a point's size are all as good as each other."""
NEGLIGIBLE = ROUNDING / 10
"""The same within one interval, whose error is not the largest of many."""
LARGEST_SLACK, TYPICAL_SLACK = 1.5, 4.0
"""What a simpler candidate may lose to the best, in its largest and in its median error."""
MARGIN = 1.2
"""Within one interval or axis, a later choice must be this much better than an earlier one."""
KERNEL_FLOOR = 3e-8
"""Its nugget keeps a kernel from going far below this, so it is not tried against better ones."""


@dataclass(frozen=True)
class Candidate:
    """Pieces that cover the domain, and their errors at some probes."""

    pieces: list[Piece]
    """With one parameter, one for each interval, whose middle is its probe. With several, one."""
    probes: Array
    likely: Array
    """The errors to choose by."""
    cautious: Array
    """The errors to report. Choosing favours what looks good by luck, so these are higher."""
    noise: float = np.nan
    """That of the samples, if it smooths them."""

    @property
    def frame(self) -> Frame:
        """That of a candidate with one formula for the whole domain."""
        return self.pieces[0].frame

    @property
    def recipe(self) -> Recipe:
        """That of a candidate with one formula for the whole domain."""
        return self.pieces[0].recipe

    def typical(self, shares: Array | None = None) -> float:
        """Return the median error over the domain, of which each probe stands for its share."""
        order = np.argsort(self.likely)
        covered = np.cumsum(np.ones(len(order)) if shares is None else shares[order])
        return float(self.likely[order[np.searchsorted(covered, covered[-1] / 2)]])

    def where(self, keep: Array, other: "Candidate") -> "Candidate":
        """Return this candidate in the intervals `keep`, and `other` in the rest."""
        return patchwork([other, self], keep.astype(int))


def patchwork(candidates: list[Candidate], choices: Array) -> Candidate:
    """Return the candidate that takes each interval from one of `candidates`."""
    places = np.arange(len(choices))
    return replace(
        candidates[0],
        pieces=[candidates[choice].pieces[place] for place, choice in enumerate(choices.tolist())],
        likely=np.array([x.likely for x in candidates])[choices, places],
        cautious=np.array([x.cautious for x in candidates])[choices, places],
    )


def first_good(errors: Array, unit: float) -> Array:
    """Return the first row of `errors` that is within `MARGIN` of the best, for each column."""
    good_enough = np.maximum(MARGIN * errors.min(axis=0), NEGLIGIBLE * unit)
    return np.argmax(errors <= good_enough, axis=0)


def best_in_each_interval(candidates: list[Candidate], unit: float) -> Candidate:
    """Let each interval take its own best. Where none has an estimate, it takes the last."""
    errors = np.array([candidate.likely for candidate in candidates])
    choices = np.where(np.isfinite(errors).any(axis=0), first_good(errors, unit), len(errors) - 1)
    return patchwork(candidates, choices)


def choose(candidates: list[Candidate], unit: float, shares: Array | None = None) -> Candidate:
    """Return the first candidate that loses little to the best, or else the one that loses least.

    They are listed with the simplest first: one piece before many, a fast chart before a slow one.
    """
    largest = np.array([x.likely.max() for x in candidates])
    typical = np.array([x.typical(shares) for x in candidates])
    known = np.isfinite(largest)
    if not known.any():
        return candidates[-1]
    losses = [
        errors / max(slack * errors[known].min(), ROUNDING * unit)
        for errors, slack in ((largest, LARGEST_SLACK), (typical, TYPICAL_SLACK))
    ]
    return candidates[int(np.argmin(np.maximum(np.max(losses, axis=0), 1)))]


@dataclass(frozen=True)
class Plan:
    """The outcome of choosing."""

    pieces: list[Piece]
    estimate: Estimate
    jumps: Array = field(default_factory=lambda: np.zeros((0, 2), int))
    """The pairs of neighbouring sites (count, 2) between which the samples are discontinuous."""
    neighbour_angles: Array = field(default_factory=lambda: np.zeros((0, 1)))
    """With one parameter, the principal angles between consecutive sites."""
    noise: float = np.nan
