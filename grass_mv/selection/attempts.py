"""The rows of the tables of methods, and the candidates that they have returned so far."""

from collections.abc import Callable
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.piece import Frame
from grass_mv.selection.candidates import Candidate, best_in_each_interval
from grass_mv.selection.jumps import may_jump
from grass_mv.selection.search import Search


class Rank(IntEnum):
    """The kinds of candidate, the simplest first. Of equally good ones, the simplest wins."""

    POLYNOMIAL = auto()
    KERNEL = auto()
    SCATTERED = auto()
    SIDES = auto()
    STENCILS = auto()
    PATCHWORK = auto()
    GEODESICS = auto()


class Unsuited(NamedTuple):
    """A reason to skip a method that lies in the samples, or in what the user has named."""

    text: str
    holds: Callable[[Search], object]


class Needless(NamedTuple):
    """A reason to skip a method in a chart that lies in the earlier attempts."""

    text: str
    holds: Callable[[Search, "Attempts", Frame], object]


class Method(NamedTuple):
    """A row that fits the samples by itself, in each of its charts. It may find no candidate."""

    name: str
    rank: Rank
    charts: Callable[[Search], list[Frame]]
    build: Callable[[Search, Frame], Candidate | None]
    unless: tuple[Unsuited | Needless, ...] = ()


class Sequel(NamedTuple):
    """A row that builds on the earlier attempts, and so may mix their charts."""

    name: str
    rank: Rank
    build: Callable[[Search, "Attempts"], Candidate | None]
    unless: tuple[Unsuited | Needless, ...] = ()


class Attempt(NamedTuple):
    """A candidate, with the row and the chart that made it."""

    method: Method | Sequel
    frame: Frame
    candidate: Candidate

    @property
    def rank(self) -> Rank:
        return self.method.rank

    @property
    def name(self) -> str:
        """What the log calls it."""
        if isinstance(self.method, Sequel):
            return self.method.name
        has_one_chart = len({piece.frame.name for piece in self.candidate.pieces}) == 1
        return (
            f"{self.method.name} ({(self.candidate.frame if has_one_chart else self.frame).label})"
        )


class Attempts(tuple[Attempt, ...]):
    """The attempts of one search, in the order of their table."""

    def of_rank(self, *ranks: Rank) -> list[Candidate]:
        """Return the candidates of some ranks, in the order of those ranks."""
        return [attempt.candidate for rank in ranks for attempt in self if attempt.rank is rank]

    def local_errors(self) -> Array:
        """Return the likely error of the best stencil or geodesic in each interval."""
        return best_in_each_interval(self.of_rank(Rank.STENCILS, Rank.GEODESICS)).likely

    def unresolved_jumps(self, search: Search) -> Array:
        """Return the pairs of sites (count, 2) with a jump that no one formula has resolved."""
        formulas = self.of_rank(Rank.POLYNOMIAL, Rank.KERNEL, Rank.SCATTERED)
        least = min((candidate.cautious.max() for candidate in formulas), default=np.inf)
        return search.sudden_steps if may_jump(search.survey, least) else np.zeros((0, 2), int)
