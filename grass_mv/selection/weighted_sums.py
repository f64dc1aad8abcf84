"""The winner of a search for weights, as a contender: Y(s) = Σⱼ wⱼ(s) Yⱼ in each of its pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.curves.curve import Curve, build_curve
from grass_mv.curves.gauge import Gauge, continuous_gauge
from grass_mv.curves.piece import Frame, Piece, merged, windows
from grass_mv.samples.graphs import GraphSurvey
from grass_mv.samples.samples import Survey
from grass_mv.selection.attempts import Attempt, Attempts
from grass_mv.selection.contender import Contender, HeldOut
from grass_mv.selection.estimate import own_estimate
from grass_mv.selection.poles import peaks_of
from grass_mv.selection.refit import miss_of_winner, refit_winner
from grass_mv.selection.search import Search


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedSums(Contender):
    """The attempts of a search, and the one that has won."""

    search: Search
    attempts: Attempts
    winner: Attempt

    @classmethod
    def of(cls, search: Search, attempts: Attempts, winner: Attempt) -> "WeightedSums":
        """Return the contender that a search has ended with."""
        if search.is_on_line:
            lefts = search.line.intervals[search.line.at_jump]
            jumps = np.column_stack([lefts, lefts + 1])
        else:
            jumps = attempts.unresolved_jumps(search)
        return cls(
            survey=search.survey,
            domain=search.survey.domain,
            estimate=own_estimate(search, attempts, winner),
            jumps=jumps,
            noise=winner.candidate.noise if search.options.smooth else np.nan,
            search=search,
            attempts=attempts,
            winner=winner,
        )

    @property
    def pieces(self) -> list[Piece]:
        return merged(self.winner.candidate.pieces)

    @property
    def cells(self) -> Array | None:
        """If the sides of a jump are fitted apart, these are the `Curve.cells`."""
        return self.winner.candidate.cells

    def refit(self, kept: Array, held: Array) -> list[HeldOut]:
        return refit_winner(self.search, self.attempts, self.winner, kept, held)

    def miss_without(self, site: int, interval: int) -> float:
        relative = miss_of_winner(self.search, self.attempts, self.winner, site, interval)
        size = self.survey.sizes(self.domain.sites[site, None]).item()
        return relative * size / self.survey.point_size

    def peaks(self) -> Array | None:
        if not isinstance(self.survey, GraphSurvey):
            return None
        return peaks_of(self.survey, self.pieces, self.cells, self.estimate.probes)

    def conditions(self) -> tuple[Array, float]:
        return _conditions(self.survey, self.pieces)

    def build(self) -> Curve:
        survey, pieces = self.survey, self.pieces
        gauge = _gauge(survey, pieces) if self.cells is None else None
        patches = survey.patches(windows(pieces))
        return build_curve(self.domain, survey.hermite, pieces, patches, gauge, self.cells)


class _Batch(NamedTuple):
    """Some of a list of (frame, site) pairs, which are all in one chart."""

    places: Array
    frame: Frame
    references: Array
    sites: Array


def _by_chart(survey: Survey, frames: list[Frame], sites: Array) -> Iterator[_Batch]:
    references = np.array([frame.reference for frame in frames])
    kinds: dict[Frame, list[int]] = {}
    for place, frame in enumerate(frames):
        kinds.setdefault(frame.at(0), []).append(place)
    for kind, places in kinds.items():
        for part in sized_batches(len(places), survey.entry_bytes):
            mine = np.array(places[part])
            yield _Batch(mine, kind, references[mine], sites[mine])


def _conditions(survey: Survey, pieces: list[Piece]) -> tuple[Array, float]:
    domain = survey.domain
    used: dict[Frame, set[int]] = {}
    for piece in pieces:
        used.setdefault(piece.frame, set()).update(piece.samples)
    frames = [frame for frame, sites in used.items() for _ in sites]
    sites = np.concatenate([sorted(sites) for sites in used.values()])
    conditions, max_angle = np.full(len(domain.nodes), np.nan), 0.0
    for batch in _by_chart(survey, frames, sites):
        found, angles = survey.conditions(batch.frame, batch.references, batch.sites)
        np.fmax.at(conditions, domain.sources[batch.sites], found)
        max_angle = max(max_angle, angles[np.isfinite(angles)].max(initial=0))
    return np.fmax(conditions, conditions[domain.twins]), float(max_angle)


def _gauge(survey: Survey, pieces: list[Piece]) -> Gauge | None:
    """Return the factors that keep the basis continuous, where pieces meet and across a period."""
    domain, frames = survey.domain, {piece.frame for piece in pieces}
    periodic = domain.sites.shape[1] == 1 and bool(domain.periods.any())
    # The smoothest basis is the same whatever the reference.
    all_smoothest = len({x.name for x in frames}) == 1 and not pieces[0].frame.has_edge
    if not survey.gives_subspaces or ((len(frames) == 1 or all_smoothest) and not periodic):
        return None
    ends = np.array([(piece.first, piece.last) for piece in pieces]).ravel()
    batches = list(_by_chart(survey, [piece.frame for piece in pieces for _ in range(2)], ends))
    turns = np.concatenate([survey.turns(x.frame, x.references, x.sites) for x in batches])
    turns = turns[np.argsort(np.concatenate([x.places for x in batches]))]
    return continuous_gauge(turns[::2], turns[1::2], periodic)
