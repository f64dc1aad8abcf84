"""The reasons to skip a method. Each is a sentence for the log, and a test."""

from collections.abc import Callable

import numpy as np

from grass_mv.curves.piece import Frame
from grass_mv.selection.attempts import Attempts, Needless, Rank, Unsuited
from grass_mv.selection.candidates import KERNEL_FLOOR, ROUNDING
from grass_mv.selection.jumps import cut_along
from grass_mv.selection.line.polynomial import NEAR_ROUNDING, has_converged
from grass_mv.selection.line.stencils import could_gain
from grass_mv.selection.noise import is_limited_by_noise
from grass_mv.selection.search import Search

CHEAP_DATA = 128
"""One polynomial through up to this many data is so cheap that it is tried before anything else."""

Test = Callable[[Search, Attempts, Frame], object]


def because(text: str) -> Callable[[Test], Needless]:
    """Return a decorator that makes a reason of a test."""
    return lambda test: Needless(text, test)


# Reasons that lie in the samples, or in what the user has named.
TWO_SAMPLES = Unsuited("two samples are joined by their geodesic", lambda x: x.line.m == 2)
JUMP = Unsuited("the samples jump", lambda x: x.line.at_jump.any())
PERIODIC = Unsuited(
    "a period would join its two ends, where it is worst",
    lambda x: x.survey.domain.periods.any(),
)
MANY_DATA = Unsuited("stencils are cheaper for so many data", lambda x: x.data > CHEAP_DATA)
FEW_DATA = Unsuited("these data need no high degree", lambda x: x.data <= CHEAP_DATA)
TOO_FEW = Unsuited("the samples are too few to choose its settings", lambda x: x.has_too_few)
NO_GRID = Unsuited("it needs exact samples on a grid", lambda x: not x.suits_grid)
OTHER_WEIGHTS = Unsuited(
    "other weights were named", lambda x: x.options.names_weights and not x.wants_kernel
)
NO_PERIOD_IN_BOX = Unsuited(
    "it needs several parameters, and a period",
    lambda x: len(x.survey.domain.varying) == 1 or not x.survey.domain.periods.any(),
)
ONE_FORMULA_NAMED = Unsuited(
    "one formula for all samples was named",
    lambda x: x.is_on_line or x.options.stencil is not None or x.frames[0].anchors,
)
TWO_LINES = Unsuited(
    "two lines with velocities cannot test it, since each is needed to predict the other",
    lambda x: x.survey.hermite and x.suits_grid and x.has_two_lines,
)
TOO_DENSE_FOR_KERNEL = Unsuited(
    "stencils resolve so many samples as well", lambda x: not x.kernel_suits_line
)

GRID_SUFFICES = Unsuited(
    "polynomials on the grid were named, or nothing could be shown to beat them",
    lambda x: x.suits_grid and (x.has_too_few or x.options.polynomial is not None),
)


# Reasons that lie in the earlier attempts.
@because("one polynomial has converged")
def POLYNOMIAL_CONVERGED(search: Search, earlier: Attempts, frame: Frame) -> bool:
    return has_converged(search, earlier)


@because("no jump runs straight across an axis")
def NO_CUT(search: Search, earlier: Attempts, frame: Frame) -> bool:
    return cut_along(search.survey, earlier.unresolved_jumps(search)) is None


@because("stencils have reached rounding")
def AT_ROUNDING(search: Search, earlier: Attempts, frame: Frame) -> bool:
    return earlier.local_errors().max() <= NEAR_ROUNDING


@because("the first chart has reached rounding, or has failed for a cause that all charts share")
def CHART_IS_NO_CAUSE(search: Search, earlier: Attempts, frame: Frame) -> bool:
    # A right angle or a far-off node leaves a polynomial without an estimate in any chart.
    polynomials = earlier.of_rank(Rank.POLYNOMIAL)
    return bool(polynomials) and not ROUNDING < polynomials[-1].largest < np.inf


@because("it gained nothing in the intervals where it was tried")
def CHART_GAINS_NOTHING(search: Search, earlier: Attempts, frame: Frame) -> bool:
    is_first_chart = not earlier.of_rank(Rank.STENCILS)
    return not is_first_chart and not could_gain(search.line, frame, earlier.local_errors())


@because("polynomials are already more accurate than a kernel can be")
def BELOW_KERNEL_FLOOR(search: Search, earlier: Attempts, frame: Frame) -> bool:
    if search.is_on_line:
        return earlier.local_errors().max() <= search.kernel_floor
    return any(attempt.candidate.largest <= KERNEL_FLOOR for attempt in earlier)


@because("it is a last resort, and another method has an error estimate")
def ANOTHER_HAS_ESTIMATE(search: Search, earlier: Attempts, frame: Frame) -> bool:
    others = earlier.of_rank(Rank.POLYNOMIAL, Rank.KERNEL)
    return any(np.isfinite(candidate.largest) for candidate in others)


@because("noise in the samples sets the error of any interpolant")
def NOISY(search: Search, earlier: Attempts, frame: Frame) -> bool:
    return search.data > CHEAP_DATA and is_limited_by_noise(search.survey, earlier.local_errors())
