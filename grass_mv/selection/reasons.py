"""The reasons to skip a method. Each is a sentence for the log, and a test."""

from collections.abc import Callable

import numpy as np

from grass_mv.curves.piece import Frame
from grass_mv.selection.candidates import KERNEL_FLOOR, ROUNDING
from grass_mv.selection.line.polynomial import NEAR_ROUNDING, has_converged
from grass_mv.selection.line.stencils import could_gain
from grass_mv.selection.search import Rank, Reason, Search

CHEAP_DATA = 128
"""One polynomial through up to this many data is so cheap that it is tried before anything else."""

Test = Callable[[Search, Frame], object]


def because(text: str) -> Callable[[Test], Reason]:
    """Return a decorator that makes a reason of a test."""
    return lambda test: Reason(text, test)


# Reasons that lie in the samples, or in what the user has named.
TWO_SAMPLES = Reason("two samples are joined by their geodesic", lambda x, _: x.line.m == 2)
JUMP = Reason("the samples jump", lambda x, _: x.line.at_jump.any())
PERIODIC = Reason(
    "a period would join its two ends, where it is worst",
    lambda x, _: x.survey.domain.periods.any(),
)
MANY_DATA = Reason("stencils are cheaper for so many data", lambda x, _: x.data > CHEAP_DATA)
FEW_DATA = Reason("these data need no high degree", lambda x, _: x.data <= CHEAP_DATA)
TOO_FEW = Reason("the samples are too few to choose its settings", lambda x, _: x.has_too_few)
NO_GRID = Reason("it needs exact samples on a grid", lambda x, _: not x.suits_grid)
OTHER_WEIGHTS = Reason(
    "other weights were named", lambda x, _: x.options.names_weights and not x.wants_kernel
)
NO_PERIOD_IN_BOX = Reason(
    "it needs several parameters, and a period",
    lambda x, _: len(x.survey.domain.varying) == 1 or not x.survey.domain.periods.any(),
)
ONE_FORMULA_NAMED = Reason(
    "one formula for all samples was named",
    lambda x, frame: x.is_on_line or x.options.stencil is not None or frame.anchors,
)
TWO_LINES = Reason(
    "two lines with velocities cannot test it, since each is needed to predict the other",
    lambda x, _: x.survey.hermite and x.suits_grid and x.has_two_lines,
)
TOO_DENSE_FOR_KERNEL = Reason(
    "stencils resolve so many samples as well", lambda x, _: not x.kernel_suits_line
)

# Reasons that lie in the candidates so far.
POLYNOMIAL_CONVERGED = Reason("one polynomial has converged", lambda x, _: has_converged(x))
NO_CUT = Reason("no jump runs straight across an axis", lambda x, _: x.cut is None)
AT_ROUNDING = Reason(
    "stencils have reached rounding", lambda x, _: x.local_errors().max() <= NEAR_ROUNDING
)


@because("the first chart has reached rounding, or has failed for a cause that all charts share")
def CHART_IS_NO_CAUSE(search: Search, frame: Frame) -> bool:
    # A right angle or a far-off node leaves a polynomial without an estimate in any chart.
    earlier = search.of_rank(Rank.POLYNOMIAL)
    return bool(earlier) and not ROUNDING < earlier[-1].largest < np.inf


@because("it gained nothing in the intervals where it was tried")
def CHART_GAINS_NOTHING(search: Search, frame: Frame) -> bool:
    is_first_chart = not search.of_rank(Rank.STENCILS)
    return not is_first_chart and not could_gain(search.line, frame, search.local_errors())


@because("polynomials are already more accurate than a kernel can be")
def BELOW_KERNEL_FLOOR(search: Search, frame: Frame) -> bool:
    if search.is_on_line:
        return search.local_errors().max() <= search.kernel_floor
    return any(found.candidate.largest <= KERNEL_FLOOR for found in search.found)


@because("it is a last resort, and another method has an error estimate")
def ANOTHER_HAS_ESTIMATE(search: Search, frame: Frame) -> bool:
    others = search.of_rank(Rank.POLYNOMIAL, Rank.KERNEL)
    return any(np.isfinite(candidate.largest) for candidate in others)


@because("polynomials on the grid were named, or nothing could be shown to beat them")
def GRID_SUFFICES(search: Search, frame: Frame) -> bool:
    return search.suits_grid and (search.has_too_few or search.options.polynomial is not None)
