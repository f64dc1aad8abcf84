"""The weights within one way: the tables of methods, and the loop that tries them.

The loop goes through a table from top to bottom. It tries each method in each of the method's
charts, unless one of the row's reasons holds. Of the candidates that are about as good as the
best, the one with the lowest rank wins: it has the fewest pieces, or the fastest queries.
"""

from dataclasses import replace

import numpy as np

from grass_mv.curves.piece import Frame
from grass_mv.errors import ChartError
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.options import Options
from grass_mv.samples.samples import Survey
from grass_mv.selection import log
from grass_mv.selection import reasons as why
from grass_mv.selection.attempts import Attempt, Attempts, Method, Needless, Rank, Sequel
from grass_mv.selection.box.grid import grid_polynomials
from grass_mv.selection.box.periodic import periodic_kernel
from grass_mv.selection.box.scattered import scattered_fit
from grass_mv.selection.box.sides import fit_each_side
from grass_mv.selection.candidates import Candidate, choose
from grass_mv.selection.contest import beats
from grass_mv.selection.estimate import tested
from grass_mv.selection.line import named
from grass_mv.selection.line.geodesics import geodesics, with_geodesics_at_jumps
from grass_mv.selection.line.patchwork import best_of_each_interval
from grass_mv.selection.line.polynomial import one_polynomial
from grass_mv.selection.line.stencils import growing_stencils
from grass_mv.selection.scales import scales_to_search
from grass_mv.selection.search import Search
from grass_mv.selection.weighted_sums import WeightedSums

WIDER_GAP = 2.0
"""A kernel is judged across two intervals, which overstates its error this much beside stencils."""
AGAINST_LAYOUT = 2.0
"""A scale on which the nodes are less even must beat the other by this margin."""


def kernel_on_line(search: Search, frame: Frame) -> Candidate | None:
    """Return the best kernel, which leaves the interval of a jump to its geodesic."""
    if search.kernel is None:
        return None
    comparable = replace(search.kernel, likely=search.kernel.likely / WIDER_GAP)
    return with_geodesics_at_jumps(search, comparable)


def kernel_in_box(search: Search, frame: Frame) -> Candidate | None:
    """Return the best kernel."""
    return search.kernel


def each_side(search: Search, earlier: Attempts) -> Candidate | None:
    """Return the best of the table for each side of a jump, with its tested estimate."""

    def best_for(side: Search) -> Candidate:
        best = tested(_best_weights(side))
        return replace(best.winner.candidate, cautious=best.estimate.errors)

    return fit_each_side(search, earlier.unresolved_jumps(search), best_for)


# fmt: off
ALONG_ONE_PARAMETER = (
    Method("one polynomial", Rank.POLYNOMIAL, Search.charts_with_edge, one_polynomial,
           unless=(why.TWO_SAMPLES, why.JUMP, why.PERIODIC, why.MANY_DATA, why.CHART_IS_NO_CAUSE)),
    Method("geodesics", Rank.GEODESICS, Search.chart_for_pairs, geodesics,
           unless=(why.POLYNOMIAL_CONVERGED,)),
    Method("stencils", Rank.STENCILS, Search.charts_for_stencils, growing_stencils,
           unless=(why.TWO_SAMPLES, why.POLYNOMIAL_CONVERGED, why.CHART_GAINS_NOTHING)),
    Method("one polynomial of high degree", Rank.POLYNOMIAL, Search.charts_with_edge,
           one_polynomial,
           unless=(why.FEW_DATA, why.JUMP, why.PERIODIC, why.AT_ROUNDING, why.CHART_IS_NO_CAUSE,
                   why.NOISY)),
    Method("kernel", Rank.KERNEL, Search.chart_for_kernel, kernel_on_line,
           unless=(why.TWO_SAMPLES, why.POLYNOMIAL_CONVERGED, why.OTHER_WEIGHTS,
                   why.BELOW_KERNEL_FLOOR, why.TOO_DENSE_FOR_KERNEL, why.NOISY)),
    Sequel("the best of each interval", Rank.PATCHWORK, best_of_each_interval,
           unless=(why.TWO_SAMPLES, why.POLYNOMIAL_CONVERGED)),
)
EACH_SIDE = Sequel("each side of a jump", Rank.SIDES, each_side,
                   unless=(why.ONE_FORMULA_NAMED, why.NO_CUT))
PERIODIC_KERNEL = Method("periodic kernel", Rank.KERNEL, Search.chart_for_kernel, periodic_kernel,
                         unless=(why.NO_PERIOD_IN_BOX, why.OTHER_WEIGHTS, why.TOO_FEW,
                                 why.BELOW_KERNEL_FLOOR))
IN_A_BOX = (
    Method("polynomials on the grid", Rank.POLYNOMIAL, Search.charts_for_box, grid_polynomials,
           unless=(why.NO_GRID,)),
    PERIODIC_KERNEL,
    Method("kernel", Rank.KERNEL, Search.chart_for_kernel, kernel_in_box,
           unless=(why.OTHER_WEIGHTS, why.TOO_FEW, why.TWO_LINES, why.BELOW_KERNEL_FLOOR)),
    Method("spline or polynomial", Rank.SCATTERED, Search.charts_for_box, scattered_fit,
           unless=(why.ANOTHER_HAS_ESTIMATE, why.GRID_SUFFICES)),
    EACH_SIDE,
)

# What the user names is never overridden, so each of these tables has one kind of weights.
NAMED_KERNEL = (
    PERIODIC_KERNEL,
    Method("kernel", Rank.KERNEL, Search.chart_for_kernel, named.kernel),
    EACH_SIDE,
)
NAMED_FORMULA = (Method("one formula", Rank.POLYNOMIAL, Search.charts_holding_all, named.formula),)
NAMED_STENCIL = (Method("stencils of one size", Rank.STENCILS, named.first_chart, named.stencils),)
# fmt: on


def table_for(search: Search) -> tuple[Method | Sequel, ...]:
    """Return the methods that suit the parameters, and what the user has named."""
    options = search.options
    spans_all_samples = options.stencil in (None, len(search.survey.domain.sites))
    if search.wants_kernel and spans_all_samples:
        return NAMED_KERNEL
    if not search.is_on_line:
        named.check_stencil_in_box(search)
        return IN_A_BOX
    if options.stencil is None and options.polynomial != "rbf":
        return ALONG_ONE_PARAMETER
    return NAMED_FORMULA if spans_all_samples else NAMED_STENCIL


def _reason_to_skip(row: Method | Sequel, search: Search, earlier: Attempts, frame: Frame) -> str:
    for reason in row.unless:
        if (
            reason.holds(search, earlier, frame)
            if isinstance(reason, Needless)
            else reason.holds(search)
        ):
            return reason.text
    return ""


def _attempts(search: Search) -> Attempts:
    """Go through the table."""
    attempts = Attempts()
    for row in table_for(search):
        for frame in row.charts(search) if isinstance(row, Method) else search.frames[:1]:
            if reason := _reason_to_skip(row, search, attempts, frame):
                log.skipped(row.name, frame, reason)
                continue
            candidate = (
                row.build(search, frame) if isinstance(row, Method) else row.build(search, attempts)
            )
            if candidate is None:
                log.skipped(row.name, frame, "none of its settings gives a fit")
                continue
            attempts = Attempts([*attempts, Attempt(row, frame, candidate)])
            log.tried(search.survey, attempts[-1])
    return attempts


def _winner(search: Search, attempts: Attempts) -> Attempt:
    """Return the simplest attempt that is about as good as the best."""
    if not attempts:
        cure = "Name no method." if search.options.smooth else "If noisy, they need smooth=True."
        raise ChartError(f"No fit passes through all samples. {cure}")
    if not any(np.isfinite(attempt.candidate.largest) for attempt in attempts):
        return attempts[-1]  # Each table ends with the method that asks the least.
    ranked = sorted(attempts, key=lambda attempt: attempt.rank)
    return ranked[choose([attempt.candidate for attempt in ranked], search.shares)]


def _best_weights(search: Search) -> WeightedSums:
    log.start(search.survey)
    attempts = _attempts(search)
    winner = _winner(search, attempts)
    log.verdicts(attempts, winner, search.shares)
    return WeightedSums.of(search, attempts, winner)


def fit_weights(survey: Survey, options: Options, scales: Domain | None = None) -> WeightedSums:
    """Choose the weights, within what the user has named, and move the survey to their scales.

    The `scales` that have won for an earlier way save the search for the likeliest ones.
    """
    by_layout, *others = scales_to_search(survey, options.scales, scales)
    survey.move_to(by_layout)
    best = _best_weights(Search(survey, options))
    for domain in others:
        best = tested(best)
        survey.move_to(domain)
        rival = tested(_best_weights(Search(survey, options)))
        best = rival if beats(rival, best, AGAINST_LAYOUT) else best
        survey.move_to(best.domain)
        log.chose_scales(best.domain)
    return best
