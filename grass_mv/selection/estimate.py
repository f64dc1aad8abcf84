"""Every step from a fit's misses to the estimate that the user sees, in order.

A method starts with what its own samples show: how nested stencils change (`line.nested`), or how
samples that are left out are missed (`kernel.validation`). The steps below correct that.

For weighted sums, `own_estimate`:

1. Weights that are not those of the exact polynomial are judged by their distance to it.
2. Stencils in a kernel's smoothest basis take over that kernel's estimate, which sees its faults.
3. Where a fit gains little on the geodesics, there may be a kink, and their estimate counts.
4. Beside a jump the truth may be on either side, so the error is the size of the jump.
5. What the layout of the nodes hides is added: see `box.layout`.
6. Samples that are too few to show any error have no estimate.

For every way, `tested` and then `final`:

7. Where a refit misses a held-out sample by more than it expected, the estimate rises by as much.
8. A ratio's error grows where its denominator is nearly singular.
9. A few numbers can be hit by luck, so their estimate is pooled with the neighbouring ones.

For the winner alone, in `for_winner`, since they are the same for every way:

10. At a kink or a root, the error is a share of what extrapolation misses: see `rough_spots`.
11. No error is below what rounding the samples' entries does in the manifold's distance.

`curves.interpolant.expected_errors` carries the result from the probes to any other place.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.ndimage import maximum_filter1d

from grass_mv.arrays import TINY, Array
from grass_mv.coordinates.smoothest import LeastRoughChart
from grass_mv.curves.estimate import Estimate, nearest
from grass_mv.inputs.domain import Domain
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.recipes import Kernel
from grass_mv.samples.lifted import LiftedSamples
from grass_mv.samples.task import Task
from grass_mv.selection import log
from grass_mv.selection.attempts import Attempt, Attempts, Rank
from grass_mv.selection.box.layout import gaps_of_switches, unseen_interactions
from grass_mv.selection.candidates import KERNEL_FLOOR, Candidate
from grass_mv.selection.contender import Contender, HeldOut
from grass_mv.selection.holdout import hold_out
from grass_mv.selection.kernel.validation import CAUTION
from grass_mv.selection.line.audit import audited
from grass_mv.selection.line.nested import WIDEST
from grass_mv.selection.line.stencils import WIDER_WITHOUT_EDGE
from grass_mv.selection.rough_spots import with_rough_spots
from grass_mv.selection.search import Search

SURE = 3e-5
"""A kernel that has absorbed a kink rarely has a lower estimate. One that resolves a pole has."""
UNSURE = 1e-3
"""Any estimate above this level may hide a kink, even if it is higher elsewhere."""
OUTCLASSED = 1e3
"""Stencils whose median error is this many times the winner's fail on poles, not on one kink."""
LITTLE_GAIN = 16
"""A fit that gains less than this factor on the geodesic is not taken to be better than that."""
HIDDEN_KINK = 9
"""A kink raises an estimate by at most this factor, as the samples beside it show most of it."""
SCATTER = 3.0
"""Single misses reach this many times an estimate that is true."""
FASTEST_GAIN = 30.0
"""One more point or velocity lowers an error by at most this factor."""
FEW_ENTRIES = 4
"""The length of an error with up to this many real entries scatters widely."""
LUCKY_MISS = 2.0
"""The estimate for k such entries is raised by the factor 1 + LUCKY_MISS / k."""
POOLED_PROBES = 7
"""The estimate for so few entries is also at least the median over this many probes around it."""

AnyContender = TypeVar("AnyContender", bound=Contender)


def own_estimate(search: Search, attempts: Attempts, winner: Attempt) -> Estimate:
    """Return the estimate of the weights that have won a search, before any test."""
    chosen = _audited_if_inexact(search, winner.candidate)
    errors = [
        chosen.cautious,
        _errors_of_basis(search, winner),
        _errors_at_kinks(search, attempts, chosen),
        _errors_at_jumps(search),
    ]
    estimate = Estimate(chosen.probes, np.max(np.broadcast_arrays(*errors), axis=0))
    if search.has_too_few:
        return replace(estimate, errors=np.nan * estimate.errors)
    return estimate if search.is_on_line else _with_layout(search, chosen, estimate)


def tested(contender: AnyContender) -> AnyContender:
    """Return a contender whose estimate has been tested on samples that were held out."""
    if contender.held_out is not None:
        return contender
    held_out = hold_out(contender)
    estimate = _raised_by_misses(contender.domain, contender.estimate, held_out)
    return replace(contender, estimate=estimate, held_out=held_out)


def final(contender: Contender) -> Contender:
    """Return a contender that has been tested with the estimate that it is compared by."""
    estimate = replace(contender.estimate, peaks=contender.peaks())
    if (entries := contender.survey.real_entries) <= FEW_ENTRIES:
        estimate = _pooled(contender.domain, estimate, entries)
    return replace(contender, estimate=estimate)


def for_winner(contender: Contender, task: Task) -> Contender:
    """Return the winner of a contest with the estimate that the user will see."""
    contender = with_rough_spots(contender)
    if not isinstance(task.arrays, LiftedSamples):
        return contender
    floor = max(contender.estimate.floor, task.arrays.rounding_error())
    return replace(contender, estimate=replace(contender.estimate, floor=floor))


def _audited_if_inexact(search: Search, chosen: Candidate) -> Candidate:
    survey, named = search.survey, search.options.polynomial
    # Kernels and splines are judged as they are, and a named stencil has had its audit.
    has_kernel = any(isinstance(piece.recipe, Kernel) for piece in chosen.pieces)
    if not search.is_on_line or search.options.stencil or named == "rbf" or has_kernel:
        return chosen
    if named not in (None, default_polynomial(survey.hermite)):
        return audited(survey, chosen)
    # Arnoldi's process is exact on a short stencil.
    return audited(survey, chosen, longer_than=WIDEST[survey.hermite] + WIDER_WITHOUT_EDGE)


def _errors_of_basis(search: Search, winner: Attempt) -> Array | float:
    """Only the search for a kernel compares its smoothest basis with another one."""
    chosen, domain = winner.candidate, search.survey.domain
    borrows_basis = (
        isinstance(chosen.frame.chart, LeastRoughChart) and not search.charts_with_edge()
    )
    if not borrows_basis or winner.rank in (Rank.KERNEL, Rank.SIDES):
        return 0.0
    kernel = search.required_kernel()
    near = nearest(domain.to_unit_box(kernel.probes), domain.to_unit_box(chosen.probes), 1)
    errors = kernel.cautious[near[:, 0]]
    return np.where(errors > CAUTION * KERNEL_FLOOR, errors, 0)


def _errors_at_kinks(search: Search, attempts: Attempts, chosen: Candidate) -> Array | float:
    """The smoothest basis can absorb a kink, but cannot tell where in its interval the kink lies.

    So where the estimate peaks, the errors of the best stencils say how much is really gained.
    """
    if not attempts.of_rank(Rank.PATCHWORK):
        return 0.0
    (geodesics,) = attempts.of_rank(Rank.GEODESICS)
    nearby = maximum_filter1d(chosen.cautious, 3)
    is_peak = nearby > np.clip(nearby.max() / 2, SURE, UNSURE)
    is_peak &= search.survey.of_subspaces  # Plain entries have no basis that could absorb it.
    of_stencils = attempts.local_errors()
    stencils_can_tell = np.median(of_stencils) < OUTCLASSED * np.median(chosen.likely)
    likely = np.maximum(chosen.likely, np.where(is_peak & stencils_can_tell, of_stencils, 0))

    gains_little = LITTLE_GAIN * likely > geodesics.likely
    return np.where(gains_little, np.minimum(geodesics.likely, HIDDEN_KINK * nearby), 0)


def _errors_at_jumps(search: Search) -> Array | float:
    if not (search.is_on_line and search.line.at_jump.any()):
        return 0.0
    line = search.line
    jumps, errors = line.intervals[line.at_jump], np.zeros(len(line.intervals))
    errors[line.at_jump] = search.survey.distances(jumps, jumps + 1)
    return np.where(np.isnan(errors), 0, errors)


def _with_layout(search: Search, chosen: Candidate, estimate: Estimate) -> Estimate:
    survey = search.survey
    return replace(
        estimate,
        interactions=unseen_interactions(survey) if len(survey.domain.varying) > 1 else None,
        gaps=(*chosen.gaps, *gaps_of_switches(survey)),
        near_nodes=chosen.near_nodes,
    )


@np.errstate(all="ignore")
def _raised_by_misses(domain: Domain, estimate: Estimate, held_out: HeldOut) -> Estimate:
    """Raise the estimate near a held-out sample to min(estimate · miss / (3 · expected), miss).

    A refit is less accurate than the fit, and knows it, so only its excess counts. A refit on very
    few samples expects anything. But its miss is still a bound, as a sample can gain only so much.
    """
    if not len(held_out.sites):
        return estimate
    near = nearest(domain.unit_sites[held_out.sites], domain.to_unit_box(estimate.probes), 1)[:, 0]
    excess = np.nan_to_num(held_out.misses / np.maximum(held_out.expected, TINY), posinf=1)
    log.refitted(len(held_out.sites), float(excess.max()))
    misses = np.nan_to_num(held_out.misses)
    raised = np.fmin(estimate.errors * excess[near] / SCATTER, misses[near])
    least = (misses * FASTEST_GAIN**-held_out.lacking)[near]
    return replace(estimate, errors=np.max([estimate.errors, raised, least], axis=0))


def _pooled(domain: Domain, estimate: Estimate, entries: float) -> Estimate:
    probes = domain.to_unit_box(estimate.probes)
    around = np.median(estimate.errors[nearest(probes, probes, POOLED_PROBES)], axis=1)
    return replace(
        estimate, errors=np.maximum(estimate.errors, around) * (1 + LUCKY_MISS / entries)
    )
