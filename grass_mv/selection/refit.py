"""Make the winner of a search again on fewer samples, with the same method, chart and kernel."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.curve import cells_of, groups
from grass_mv.curves.estimate import nearest
from grass_mv.polynomials.recipes import Kernel
from grass_mv.samples.samples import Survey
from grass_mv.selection.attempts import Attempt, Attempts, Method, Rank
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.contender import HeldOut
from grass_mv.selection.kernel.settings import FULL_SEARCH
from grass_mv.selection.line.polynomial import CONVERGED, NEAR_ROUNDING, has_converged
from grass_mv.selection.search import Repeat, Search

STEADY_SPACING = 1.5
"""The spacing of nodes is steady if it changes by less than this factor from one to the next."""
NOISE_IN_MISS = 2.0
"""A smoothing fit may miss a sample by this many times the noise, beyond its estimate."""


def refit_winner(
    search: Search, attempts: Attempts, winner: Attempt, kept: Array, held: Array
) -> list[HeldOut]:
    """Return `Contender.refit` for the winner of a search."""
    if search.has_too_few or _is_tested_already(search, attempts, winner):
        return []
    results = (
        _refit(search, x, kept, sites) for x, sites in _makers(search, attempts, winner, held)
    )
    return [result for result in results if result is not None]


def miss_of_winner(
    search: Search, attempts: Attempts, winner: Attempt, site: int, interval: int
) -> float:
    """Return the relative miss at a site of the formula for an interval, when made without it."""
    formula, sources = winner.candidate.pieces[interval], search.survey.domain.sources
    others = np.flatnonzero(sources != sources[site])
    for attempt in attempts:
        is_formula = attempt.rank not in (Rank.GEODESICS, Rank.PATCHWORK)
        if is_formula and attempt.candidate.pieces[interval] is formula:
            result = _refit(search, attempt, others, np.array([site]))
            return np.inf if result is None else float(np.nan_to_num(result.misses[0], nan=np.inf))
    return np.inf


def _is_tested_already(search: Search, attempts: Attempts, winner: Attempt) -> bool:
    """Tell whether the winner has predicted samples that had no part in its settings."""
    candidate = winner.candidate
    # Each side has had its own refits. So many samples have had their settings found on a subset.
    if winner.rank is Rank.SIDES or search.data > FULL_SEARCH or candidate.largest <= NEAR_ROUNDING:
        return True
    if not search.is_on_line or winner.rank not in (Rank.POLYNOMIAL, Rank.STENCILS):
        return False
    # Each nested stencil predicts the next sample. That is a fair test if the sample is near.
    widths = search.line.widths
    is_steady = np.abs(np.diff(np.log(widths))).max(initial=0) < np.log(STEADY_SPACING)
    return has_converged(search, attempts) or (is_steady and candidate.largest < CONVERGED)


def _makers(
    search: Search, attempts: Attempts, winner: Attempt, held: Array
) -> list[tuple[Attempt, Array]]:
    """Return each method that made the winner's formula beside some held sites, with those sites.

    Geodesics need no refit, since they are judged by samples that they do not use.
    """
    if not search.is_on_line:
        return [(winner, held)]
    line, chosen = search.line, winner.candidate
    before = held - 1 - line.intervals[0]
    is_smooth = ~(line.at_jump[before] | line.at_jump[before + 1])
    makers = []
    for attempt in attempts:
        if attempt.rank not in (Rank.GEODESICS, Rank.PATCHWORK):
            made = np.array([attempt.candidate.pieces[i] is chosen.pieces[i] for i in before], bool)
            makers.append((attempt, held[made & is_smooth]))
    return [(attempt, sites) for attempt, sites in makers if len(sites)]


def _refit(search: Search, attempt: Attempt, kept: Array, held: Array) -> HeldOut | None:
    """Make a candidate again from the sites `kept`, and test it on the sites `held`."""
    survey, options = search.survey, search.options.for_sites(kept)
    places = survey.domain.sites[held]
    jumps = np.zeros(0, int)
    if search.is_on_line:
        jumps = np.flatnonzero(np.diff(search.line.jumps_before[kept]))
    again = Search(survey.subset(kept), options, Repeat(places, attempt.candidate.recipe, jumps))
    if again.has_too_few:
        return None

    assert isinstance(attempt.method, Method)
    try:
        frame = next(x for x in attempt.method.charts(again) if x.name == attempt.frame.name)
        candidate = attempt.method.build(again, frame)
    except (ValueError, StopIteration):  # Fewer samples may not allow the chart, or the degree.
        return None
    if candidate is None:
        return None

    to_unit_box = survey.domain.to_unit_box
    own = nearest(to_unit_box(candidate.probes), to_unit_box(places), 1)[:, 0]
    estimates = candidate.cautious[own]
    if attempt.candidate.raised_by is not None:  # The refit has no rival, and borrows the winner's.
        near = nearest(to_unit_box(attempt.candidate.probes), to_unit_box(places), 1)[:, 0]
        estimates = estimates * attempt.candidate.raised_by[near]
    if options.smooth:
        estimates = estimates + NOISE_IN_MISS * np.nan_to_num(candidate.noise)
    # The estimate of nested stencils has a bound like that of `lacking` already.
    lacking = search.data - again.data if isinstance(candidate.recipe, Kernel) else np.inf
    misses = misses_of(survey, candidate, kept, held)
    return HeldOut(held, misses, estimates, np.full(len(held), lacking, float))


def misses_of(survey: Survey, candidate: Candidate, kept: Array, held: Array) -> Array:
    """Return how far a candidate for the sites `kept` is from the samples at the sites `held`."""
    domain = survey.domain
    starts = [kept[piece.first] for piece in candidate.pieces[1:]]
    owners = np.searchsorted(starts, held)
    if candidate.cells is not None:
        owners = cells_of(candidate.cells, domain.sites[held])
    # Many intervals may share a formula, which is then fitted once.
    formulas = {piece[2:]: index for index, piece in enumerate(candidate.pieces)}
    owners = np.array([formulas[candidate.pieces[owner][2:]] for owner in owners])

    misses = np.empty(len(held))
    for index, mine in groups(owners):
        piece = candidate.pieces[index].among(kept, len(domain.sites))
        samples = np.asarray(piece.samples)
        weights = piece.recipe.fit(domain.sites[samples], survey.hermite)
        values = weights.values(domain.sites[held[mine]])
        misses[mine] = survey.misses(piece.frame, samples, values, held[mine])
    return misses
