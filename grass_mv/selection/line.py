"""Choose the pieces along one parameter."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from grass_mv.arrays import Array
from grass_mv.coordinates.smoothest import SMOOTHEST, parallel
from grass_mv.curves.estimate import Estimate
from grass_mv.curves.piece import Frame
from grass_mv.inputs.options import HIGHEST_DEGREE, Options
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.recipes import Kernel, Polynomial, Recipe, Spline
from grass_mv.selection.audit import audited, merged
from grass_mv.selection.candidates import (
    KERNEL_FLOOR,
    MARGIN,
    ROUNDING,
    Candidate,
    Plan,
    best_in_each_interval,
    choose,
)
from grass_mv.selection.frames import Frames
from grass_mv.selection.jumps import jumps_on_line
from grass_mv.selection.kernels import affordable_samples
from grass_mv.selection.ladder import WIDEST
from grass_mv.selection.span_survey import SpanSurvey
from grass_mv.selection.stencils import WIDER_WITHOUT_EDGE, Line
from grass_mv.selection.survey import Survey

RESOLVED = 1e-3
"""A kernel that is this sure of the whole curve has found no jump in it."""
SURE = 3e-5
"""A kernel that has absorbed a kink is rarely surer than this. One that resolves a pole is."""
LITTLE_GAIN = 16
"""Where a fit gains less than this on the geodesic, it claims to be no better."""
STABLE = 1.5
"""The most that a polynomial may magnify independent noise, to be accepted without a search."""
CONVERGED, PLAINLY = 1e-5, 1e-3
"""It must also be below this error, and this share of the step² that geodesics reach."""
CHEAP_DATA = 128
"""Up to this many data, the single polynomial is tried first. Beyond, only if it could gain."""
KERNEL_DATA = 300
"""With more data on a line, stencils resolve whatever a kernel could."""
FEW_ANCHORS = 4
"""The samples around a reference that a chart's rows must suit, if no stencil is named."""
SHORT_KERNEL = Kernel("gaussian", (4.0,), 1e-13)
"""For a named stencil, which has too few samples to choose a kernel by."""


def _needs_no_search(line: Line, whole: Candidate) -> bool:
    """Tell the paper's case: a stable polynomial that has converged."""
    unit = line.survey.unit
    step = float(np.median(line.steps)) / unit
    if not whole.likely.max() <= max(min(PLAINLY * step**2, CONVERGED), 2 * ROUNDING) * unit:
        return False
    on_points = line.whole_ladder.weights[:, -1, :: 1 + line.hermite]
    return bool((on_points**2).sum(axis=1).max() <= STABLE**2)


def _unless_geodesic(line: Line, candidate: Candidate, geodesics: Candidate) -> Candidate:
    """Keep the geodesic across a jump, and wherever `candidate` is not clearly better."""
    unit = line.survey.unit
    better = (MARGIN * candidate.likely < geodesics.likely) & (
        geodesics.likely > ROUNDING / 10 * unit
    )
    return candidate.where(better & ~line.at_jump, geodesics)


def _parallel_frame(survey: Survey) -> Frame:
    assert isinstance(survey, SpanSurvey)
    factors = parallel(survey.steps, survey.domain.centre)
    if survey.hermite:  # The velocities are horizontal, as those of parallel transport are.
        factors = np.concatenate([factors, 0 * factors], axis=1)
    return Frame(SMOOTHEST, survey.domain.centre, "parallel", factors=factors)


def _automatic(line: Line, frames: Frames, options: Options) -> Candidate:
    """Try the candidates from the cheapest on, as far as they could gain."""
    survey, unit, data = line.survey, line.survey.unit, line.m * (1 + line.hermite)
    smooth_line = not line.at_jump.any() and line.m > 2
    wholes: list[Candidate] = []
    has_ends = (
        smooth_line and not survey.domain.periods.any()
    )  # One polynomial is worst at its ends.
    if has_ends and data <= CHEAP_DATA:
        for frame in frames.charts:
            wholes.append(line.whole(frame, survey.whole_view(frame), up_to_tears=True))
            if wholes[-1].likely.max() <= ROUNDING * unit:
                break
        if wholes and _needs_no_search(line, whole := choose(wholes, unit, line.widths)):
            return whole
    local = [survey.frame(frame.chart, 0, min(FEW_ANCHORS, line.m)) for frame in frames.charts]
    local = [_parallel_frame(survey), *local] if frames.may_be_smoothest else local
    geodesics = line.pairs(local[-1])
    if line.m == 2:
        return geodesics
    pieces = [line.grown(local[0])]
    for frame in local[1:]:
        if line.could_gain(frame, best_in_each_interval([*pieces, geodesics], unit)):
            pieces.append(line.grown(frame))
    nearby = best_in_each_interval([*pieces, geodesics], unit).likely
    largest = nearby[~line.at_jump].max(initial=0)
    if has_ends and CHEAP_DATA < data <= HIGHEST_DEGREE + 1 and largest > 4 * ROUNDING * unit:
        wholes = [
            line.whole(frame, survey.whole_view(frame), up_to_tears=True) for frame in frames.charts
        ]
    may_gain = (
        smooth_line and largest > KERNEL_FLOOR * unit and _kernel_may_help(survey, frames, options)
    )
    if may_gain and (kernel := frames.kernel()):
        wholes.append(kernel)
    mixed = _unless_geodesic(line, best_in_each_interval([*pieces, *wholes], unit), geodesics)
    uniform = [x.where(~line.at_jump, geodesics) for x in (*wholes, *pieces)]
    chosen = choose([*uniform, mixed], unit, line.widths)
    return _wary_of_kinks(chosen, nearby, geodesics.likely, unit)


def _wary_of_kinks(chosen: Candidate, stencils: Array, geodesics: Array, unit: float) -> Candidate:
    """Raise the estimate where little is gained on the `geodesics`, as across a kink.

    The smoothest basis can absorb a kink but not place it. So where the chosen candidate is least
    sure, the errors of the best `stencils` say how much is gained.
    """
    around = maximum_filter1d(chosen.cautious, 3)
    unsure = around > np.clip(around.max() / 2, SURE * unit, RESOLVED * unit)
    claimed = np.where(unsure, np.maximum(chosen.likely, stencils), chosen.likely)
    bounds = np.where(
        LITTLE_GAIN * claimed > geodesics, np.minimum(geodesics, LITTLE_GAIN * around), 0
    )
    return replace(chosen, cautious=np.maximum(chosen.cautious, bounds))


def _recipe(survey: Survey, options: Options) -> Recipe:
    if options.polynomial == "rbf":
        return Spline("cubic", 1 if options.degree is None else options.degree)
    if options.polynomial == "kernel":
        return SHORT_KERNEL
    return Polynomial(options.polynomial or default_polynomial(survey.hermite), options.degree)


def _within_names(line: Line, frames: Frames, options: Options) -> Candidate:
    survey, size, unit = line.survey, options.stencil, line.survey.unit
    if size == line.m or (size is None and options.polynomial == "rbf"):
        wholes = [line.whole(frame, frames.view(frame)) for frame in frames.holding_all()]
        return choose([audited(survey, whole) for whole in wholes], unit, line.widths)
    if size is not None:
        local = [
            survey.frame(frame.chart, 0, size) for frame in frames.charts
        ] or frames.holding_all()
        # Two samples are joined by their geodesic, unless another chart is named.
        found = [line.fixed(frame, size) for frame in (local[-1:] if size == 2 else local)]
        return audited(survey, best_in_each_interval(found, unit))
    chosen = _automatic(line, frames, options)
    if options.polynomial in (None, default_polynomial(survey.hermite)):
        # Arnoldi's process is exact on a short stencil, and a kernel has its own estimate.
        is_kernel = any(isinstance(piece.recipe, Kernel) for piece in chosen.pieces)
        return (
            chosen
            if is_kernel
            else audited(survey, chosen, WIDEST[survey.hermite] + WIDER_WITHOUT_EDGE)
        )
    return audited(survey, chosen)


def _kernel_may_help(survey: Survey, frames: Frames, options: Options) -> bool:
    m = len(survey.domain.sites)
    if (
        isinstance(survey, SpanSurvey)
        and frames.may_be_smoothest
        and affordable_samples(survey) < m
    ):
        return False  # A basis that was found on a subset gains too little on a line.
    return (
        options.polynomial is None
        and options.stencil is None
        and m * (1 + survey.hermite) <= KERNEL_DATA
    )


def _unresolved(frames: Frames, options: Options, survey: Survey, jumps: Array) -> Array:
    """Keep the sudden steps as jumps, unless a kernel follows them all, as through a resonance."""
    is_tried = frames.wants_kernel or _kernel_may_help(survey, frames, options)
    if not (len(jumps) and is_tried and (kernel := frames.kernel())):
        return jumps
    return jumps[:0] if kernel.cautious.max() < RESOLVED * survey.unit else jumps


def plan_line(survey: Survey, options: Options) -> Plan:
    """Choose the pieces along one parameter, within what the user has named."""
    m, frames = len(survey.domain.sites), Frames(survey, options)
    angles = survey.angles(np.arange(m - 1), np.arange(1, m))
    jumps = _unresolved(frames, options, survey, jumps_on_line(survey, angles[:, 0]))
    line = Line(survey, _recipe(survey, options), angles[:, 0], jumps)
    if frames.wants_kernel and options.stencil in (None, m):
        chosen = frames.required_kernel()
    else:
        chosen = frames.with_doubts(_within_names(line, frames, options))
    errors, jumps = chosen.cautious.copy(), line.intervals[line.at_jump]
    # Anywhere in its interval, the truth may be on either side of a jump.
    errors[line.at_jump] = np.fmax(errors[line.at_jump], np.sqrt((angles[jumps] ** 2).mean(axis=1)))
    if m == 2 and not survey.hermite:
        errors[:] = np.nan
    estimate = replace(Estimate(line.probes, errors), floor=Estimate.floor * survey.unit)
    return Plan(merged(chosen.pieces), estimate, np.column_stack([jumps, jumps + 1]), angles)
