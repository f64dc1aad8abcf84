"""The tables of methods, and the loop that tries them.

The loop goes through a table from top to bottom. It tries each method in each of the method's
charts, unless one of the row's reasons holds. Of the candidates that are about as good as the
best, the one with the lowest rank wins: it has the fewest pieces, or the fastest queries.
"""

from collections.abc import Callable
from typing import NamedTuple

from grass_mv.curves.piece import Frame
from grass_mv.inputs.options import Options
from grass_mv.samples.survey import Survey
from grass_mv.selection import log, named
from grass_mv.selection import reasons as why
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.geodesics import geodesics
from grass_mv.selection.grid import grid_polynomials
from grass_mv.selection.patchwork import best_of_each_interval
from grass_mv.selection.plan import Plan, plan_of
from grass_mv.selection.polynomial import one_polynomial
from grass_mv.selection.scattered import scattered_fit
from grass_mv.selection.search import Rank, Search
from grass_mv.selection.stencils import growing_stencils


class Method(NamedTuple):
    """A row of a table."""

    name: str
    rank: Rank
    charts: Callable[[Search], list[Frame]]
    build: Callable[[Search, Frame], Candidate | None]
    """A function that returns the method's candidate in one chart, or None if it finds none."""
    unless: tuple[why.Reason, ...] = ()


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
    Method("kernel", Rank.KERNEL, Search.chart_for_kernel, Search.kernel_in,
           unless=(why.TWO_SAMPLES, why.POLYNOMIAL_CONVERGED, why.JUMP, why.WEIGHTS_NAMED,
                   why.BELOW_KERNEL_FLOOR, why.TOO_DENSE_FOR_KERNEL)),
    Method("the best of each interval", Rank.PATCHWORK, Search.chart_for_pairs,
           best_of_each_interval,
           unless=(why.TWO_SAMPLES, why.POLYNOMIAL_CONVERGED)),
)
IN_A_BOX = (
    Method("polynomials on the grid", Rank.POLYNOMIAL, Search.charts_for_box, grid_polynomials,
           unless=(why.NO_GRID,)),
    Method("kernel", Rank.KERNEL, Search.chart_for_kernel, Search.kernel_in,
           unless=(why.WEIGHTS_NAMED, why.TOO_FEW, why.BELOW_KERNEL_FLOOR)),
    Method("spline or polynomial", Rank.SCATTERED, Search.charts_for_box, scattered_fit,
           unless=(why.ANOTHER_HAS_ESTIMATE, why.GRID_SUFFICES)),
)

# What the user names is never overridden, so each of these tables has one row.
NAMED_KERNEL = (Method("kernel", Rank.KERNEL, Search.chart_for_kernel, named.kernel),)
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


def select(survey: Survey, options: Options) -> Plan:
    """Choose how to fit the samples, within what the user has named."""
    search = Search(survey, options)
    log.start(survey)
    for method in table_for(search):
        for frame in method.charts(search):
            reason = next((x for x in method.unless if x.holds(search, frame)), None)
            if reason is not None:
                log.skipped(method.name, frame, reason.text)
            elif (candidate := method.build(search, frame)) is None:
                log.skipped(method.name, frame, "none of its settings gives a fit")
            else:
                log.tried(survey, search.add(method.name, method.rank, frame, candidate))
    winner = search.winner()
    log.verdicts(search.found, winner, search.shares)
    return plan_of(search, winner)
