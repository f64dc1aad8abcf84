"""Test the winner's estimate on samples that the winner has not seen.

An estimate comes from the fit that it judges: the same scale, kernel and basis. When those are
wrong, it is wrong with them. So the winner is made twice more, each time without every fifth inner
sample. Such a refit is less accurate, and knows it: it has a *claim* of its own at each sample that
was held out. Where it misses the sample by more than that, the winner's estimate around it becomes

    min(estimate · miss / (3 · claim), miss),

where the 3 allows for the scatter of single misses. A refit on very few samples claims nothing. But
its miss still bounds the estimate from below, since one more sample can gain only so much.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.curve import groups
from grass_mv.curves.estimate import nearest
from grass_mv.polynomials.recipes import Kernel
from grass_mv.samples.survey import Survey
from grass_mv.selection import log
from grass_mv.selection.box.layout import graded_axes, switches
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.kernel.settings import FULL_SEARCH
from grass_mv.selection.line.polynomial import CONVERGED, NEAR_ROUNDING, has_converged
from grass_mv.selection.search import Found, Rank, Repeat, Search

STRIDE = 5
"""A fold holds out every fifth inner sample, or every fifth inner level of an axis."""
FOLD_STARTS = 1, 3
"""The two folds start at these inner samples, so that together they are evenly spread."""
FEWEST_LEVELS = 4
"""An axis needs this many levels to spare one, and still show how it bends."""
STEADY_SPACING = 1.5
"""The spacing of nodes is steady if it changes by less than this factor from one to the next."""
SCATTER = 3.0
"""Single misses reach this many times a claim that is true."""
FASTEST_GAIN = 30.0
"""One more point or velocity lowers an error by at most this factor."""
NOISE_IN_MISS = 2.0
"""A smoothing fit may miss a sample by this many times the noise, beyond what it claims."""


class Tests(NamedTuple):
    """Samples that were held out, how far a refit missed each, and what that refit claimed."""

    sites: Array
    misses: Array
    claims: Array
    counts: Array
    """The refit lacked this many points and velocities."""


def _every_fifth(inner: Array, start: int) -> Array:
    """Return one fold of some inner samples or levels. Of a few, the two folds take the ends."""
    if len(inner) > FOLD_STARTS[-1]:
        return inner[start::STRIDE]
    return inner[:1] if start == FOLD_STARTS[0] else inner[1:][-1:]


def _fold(survey: Survey, start: int) -> Array:
    """Tell the sites that one fold holds out. The copies of a node go with it."""
    domain = survey.domain
    is_held = np.zeros(len(domain.sites), bool)
    if graded := graded_axes(survey):
        # A single sample would be given away by the others on its level.
        for axis, levels in graded.items():
            if len(levels.values) >= FEWEST_LEVELS:
                low, high = domain.site_box[:, axis]
                inner = np.flatnonzero((low < levels.ends[0]) & (levels.ends[1] < high))
                is_held |= np.isin(levels.labels, _every_fifth(inner, start))
    else:
        places, labels = np.unique(domain.sites, axis=0, return_inverse=True)
        is_inner = _is_inner(survey, places)
        is_held = np.isin(labels.ravel(), _every_fifth(np.flatnonzero(is_inner), start))
    return np.isin(domain.sources, domain.sources[is_held])


def _is_inner(survey: Survey, places: Array) -> Array:
    """Tell the places that are strictly inside the box, on each axis that is no switch."""
    low, high = survey.domain.site_box
    is_inside = (low < places) & (places < high)
    is_inside[:, list(switches(survey))] = True
    return is_inside.all(axis=1)


def _makers(search: Search, winner: Found, held: Array) -> list[tuple[Found, Array]]:
    """Return each method that made the winner's formula beside some held sites, with those sites.

    Geodesics need no refit, since they are judged by samples that they do not use.
    """
    if not search.is_on_line:
        return [(winner, held)]
    line, chosen = search.line, winner.candidate
    before = held - 1 - line.intervals[0]
    is_smooth = ~(line.at_jump[before] | line.at_jump[before + 1])
    makers = []
    for found in search.found:
        if found.rank not in (Rank.GEODESICS, Rank.PATCHWORK):
            made = np.array([found.candidate.pieces[i] is chosen.pieces[i] for i in before], bool)
            makers.append((found, held[made & is_smooth]))
    return [(found, sites) for found, sites in makers if len(sites)]


def _refit(search: Search, found: Found, kept: Array, held: Array) -> Tests | None:
    """Make a candidate again from the sites `kept`, and test it on the sites `held`."""
    survey, options = search.survey, search.options.for_sites(kept)
    places = survey.domain.sites[held]
    jumps = np.zeros(0, int)
    if search.is_on_line:
        jumps = np.flatnonzero(np.diff(search.line.jumps_before[kept]))
    again = Search(survey.subset(kept), options, Repeat(places, found.candidate.recipe, jumps))
    if again.has_too_few:
        return None

    try:
        frame = next(x for x in found.method.charts(again) if x.name == found.frame.name)
        candidate = found.method.build(again, frame)
    except (ValueError, StopIteration):  # Fewer samples may not allow the chart, or the degree.
        return None
    if candidate is None:
        return None

    to_unit_box = survey.domain.to_unit_box
    own = nearest(to_unit_box(candidate.probes), to_unit_box(places), 1)[:, 0]
    estimates = candidate.cautious[own]
    if found.candidate.raised_by is not None:  # The refit has no rival, and borrows the winner's.
        near = nearest(to_unit_box(found.candidate.probes), to_unit_box(places), 1)[:, 0]
        estimates = estimates * found.candidate.raised_by[near]
    if options.smooth:
        estimates = estimates + NOISE_IN_MISS * np.nan_to_num(candidate.noise)
    return Tests(
        held,
        _misses(survey, candidate, kept, held),
        estimates,
        np.full(len(held), search.data - again.data),
    )


def _misses(survey: Survey, candidate: Candidate, kept: Array, held: Array) -> Array:
    """Return how far a candidate for the sites `kept` is from the samples at the sites `held`."""
    domain = survey.domain
    starts = [kept[piece.first] for piece in candidate.pieces[1:]]
    owners = np.searchsorted(starts, held)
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


def _is_tested_already(search: Search, winner: Found) -> bool:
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
    return has_converged(search) or (is_steady and candidate.largest < CONVERGED)


@np.errstate(all="ignore")
def tests_of(search: Search, winner: Found) -> Tests | None:
    """Return the results of the winner's refits, or None where none is needed or possible."""
    survey = search.survey
    if search.has_too_few or _is_tested_already(search, winner):
        return None
    results = []
    for start in FOLD_STARTS:
        is_held = _fold(survey, start)
        kept = np.flatnonzero(~is_held)
        held = np.intersect1d(np.flatnonzero(is_held), survey.domain.inner)
        if len(held):
            results += [
                _refit(search, x, kept, sites) for x, sites in _makers(search, winner, held)
            ]
    done = [result for result in results if result is not None]
    return Tests(*map(np.concatenate, zip(*done, strict=True))) if done else None


def errors_from_tests(survey: Survey, chosen: Candidate, tests: Tests) -> Array:
    """Return the errors at the winner's probes, by the rule at the top of this module."""
    domain = survey.domain
    near = nearest(domain.unit_sites[tests.sites], domain.to_unit_box(chosen.probes), 1)[:, 0]
    excess = np.nan_to_num(tests.misses / np.maximum(tests.claims, TINY), posinf=1)
    log.refitted(len(tests.sites), float(excess.max()))
    misses = np.nan_to_num(tests.misses)
    raised = np.fmin(chosen.cautious * excess[near] / SCATTER, misses[near])
    if not isinstance(chosen.recipe, Kernel):  # A stencils has such a bound of its own.
        return raised
    return np.maximum(raised, (misses * FASTEST_GAIN**-tests.counts)[near])
