"""The tables of methods, and the loop that tries them.

The loop goes through a table from top to bottom. It tries each method in each of the method's
charts, unless one of the row's reasons holds. Of the candidates that are about as good as the
best, the one with the lowest rank wins: it has the fewest pieces, or the fastest queries.
"""

from dataclasses import replace

import numpy as np

from grass_mv.curves.piece import Frame
from grass_mv.inputs.options import Options
from grass_mv.samples.survey import Survey
from grass_mv.selection import log
from grass_mv.selection import reasons as why
from grass_mv.selection.box.grid import grid_polynomials
from grass_mv.selection.box.periodic import periodic_kernel
from grass_mv.selection.box.scattered import scattered_fit
from grass_mv.selection.box.sides import fit_each_side
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.estimate import Plan, plan_of, with_final_estimate
from grass_mv.selection.line import named
from grass_mv.selection.line.geodesics import geodesics, with_geodesics_at_jumps
from grass_mv.selection.line.patchwork import best_of_each_interval
from grass_mv.selection.line.polynomial import one_polynomial
from grass_mv.selection.line.stencils import growing_stencils
from grass_mv.selection.scales import scales_to_search
from grass_mv.selection.search import Method, Rank, Search

WIDER_GAP = 2.0
"""A kernel is judged across two intervals, which overstates its error this much beside stencils."""
AGAINST_LAYOUT = 2.0
"""A scale on which the nodes are less even must lower the tested estimate by this factor."""


def kernel_on_line(search: Search, frame: Frame) -> Candidate | None:
    """Return the best kernel, which leaves the interval of a jump to its geodesic."""
    if search.kernel is None:
        return None
    comparable = replace(search.kernel, likely=search.kernel.likely / WIDER_GAP)
    return with_geodesics_at_jumps(search, comparable)


def each_side(search: Search, frame: Frame) -> Candidate | None:
    """Return the best of the table for each side of a jump."""
    return fit_each_side(search, best_candidate)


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
           unless=(why.FEW_DATA, why.JUMP, why.PERIODIC, why.AT_ROUNDING, why.CHART_IS_NO_CAUSE)),
    Method("kernel", Rank.KERNEL, Search.chart_for_kernel, kernel_on_line,
           unless=(why.TWO_SAMPLES, why.POLYNOMIAL_CONVERGED, why.OTHER_WEIGHTS,
                   why.BELOW_KERNEL_FLOOR, why.TOO_DENSE_FOR_KERNEL)),
    Method("the best of each interval", Rank.PATCHWORK, Search.chart_for_pairs,
           best_of_each_interval,
           unless=(why.TWO_SAMPLES, why.POLYNOMIAL_CONVERGED)),
)
EACH_SIDE = Method("each side of a jump", Rank.SIDES, named.first_chart, each_side,
                   unless=(why.ONE_FORMULA_NAMED, why.NO_CUT))
PERIODIC_KERNEL = Method("periodic kernel", Rank.KERNEL, Search.chart_for_kernel, periodic_kernel,
                         unless=(why.NO_PERIOD_IN_BOX, why.OTHER_WEIGHTS, why.TOO_FEW,
                                 why.BELOW_KERNEL_FLOOR))
IN_A_BOX = (
    Method("polynomials on the grid", Rank.POLYNOMIAL, Search.charts_for_box, grid_polynomials,
           unless=(why.NO_GRID,)),
    PERIODIC_KERNEL,
    Method("kernel", Rank.KERNEL, Search.chart_for_kernel, Search.kernel_in,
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


def table_for(search: Search) -> tuple[Method, ...]:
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


def best_candidate(search: Search) -> Candidate:
    """Go through the table, and return the winner with the estimate that has been tested."""
    survey = search.survey
    log.start(survey)
    for method in table_for(search):
        for frame in method.charts(search):
            reason = next((x for x in method.unless if x.holds(search, frame)), None)
            if reason is not None:
                log.skipped(method.name, frame, reason.text)
            elif (candidate := method.build(search, frame)) is None:
                log.skipped(method.name, frame, "none of its settings gives a fit")
            else:
                log.tried(survey, search.add(method, frame, candidate))
    winner = search.winner()
    log.verdicts(search.found, winner, search.shares)
    return with_final_estimate(search, winner)


def select(survey: Survey, options: Options) -> Plan:
    """Choose how to fit the samples, within what the user has named, and move to its scales."""
    domains, plans = scales_to_search(survey, options.scales), []
    for domain in domains:
        survey.move_to(domain)
        search = Search(survey, options)
        plans.append(plan_of(search, best_candidate(search)))
    if len(plans) == 1:
        return plans[0]

    by_layout, other = (np.sqrt(np.mean(plan.estimate.errors**2)) for plan in plans)
    best = int(AGAINST_LAYOUT * other < by_layout)
    survey.move_to(domains[best])
    log.chose_scales(survey.domain)
    return plans[best]
