"""The default choice along one parameter: try candidates from the cheapest on, while they can gain.

In order, they are the paper's single polynomial, geodesics, local stencils, and a kernel.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from grass_mv.arrays import Array
from grass_mv.coordinates.smoothest import SMOOTHEST, parallel
from grass_mv.curves.piece import Frame
from grass_mv.samples.span_survey import SpanSurvey
from grass_mv.samples.survey import Survey
from grass_mv.selection.candidates import (
    KERNEL_FLOOR,
    MARGIN,
    NEGLIGIBLE,
    ROUNDING,
    Candidate,
    best_in_each_interval,
    choose,
)
from grass_mv.selection.frames import Frames
from grass_mv.selection.stencils import Line

NEAR_ROUNDING = 4 * ROUNDING
"""A candidate with this error leaves too little to gain for a search that takes long."""
STABLE = 1.5
"""The most that a polynomial may magnify independent noise, to be accepted without a search."""
CONVERGED, PLAINLY = 1e-5, 1e-3
"""It must also be below this error, and this share of the step² that geodesics reach."""
CHEAP_DATA = 128
"""Up to this many data, the single polynomial is tried first. Beyond, only if it could gain."""
FEW_ANCHORS = 4
"""The samples around a reference that a chart's rows must suit, if no stencil is named."""
RESOLVED = 1e-3
"""A kernel that is this sure of the whole curve has found no jump in it."""
SURE = 3e-5
"""A kernel that has absorbed a kink is rarely surer than this. One that resolves a pole is."""
LITTLE_GAIN = 16
"""Where a fit gains less than this on the geodesic, it claims to be no better."""


def automatic(line: Line, frames: Frames) -> Candidate:
    """Return the simplest candidate that is about as good as the best."""
    unit, is_smooth = line.survey.point_size, not line.at_jump.any()
    # One polynomial is worst at its ends, where a period would join them.
    may_be_whole = is_smooth and line.m > 2 and not line.survey.domain.periods.any()
    is_cheap = line.m * (1 + line.hermite) <= CHEAP_DATA
    wholes = _single_polynomials(line, frames) if may_be_whole and is_cheap else []
    if wholes and _needs_no_search(line, whole := choose(wholes, unit, line.widths)):
        return whole

    local_frames = _local_frames(line, frames)
    geodesics = line.pairs(local_frames[-1])
    if line.m == 2:
        return geodesics
    stencils = [line.grown(local_frames[0])]
    for frame in local_frames[1:]:
        if line.could_gain(frame, best_in_each_interval([*stencils, geodesics], unit)):
            stencils.append(line.grown(frame))
    local_errors = best_in_each_interval([*stencils, geodesics], unit).likely

    largest = local_errors.max() / unit
    if may_be_whole and not is_cheap and largest > NEAR_ROUNDING:
        wholes = _single_polynomials(line, frames)
    if is_smooth and largest > KERNEL_FLOOR and frames.kernel_suits_line and frames.kernel:
        wholes.append(frames.kernel)

    uniform = [x.where(~line.at_jump, geodesics) for x in (*wholes, *stencils)]
    mixed = _unless_geodesic(line, best_in_each_interval([*stencils, *wholes], unit), geodesics)
    chosen = choose([*uniform, mixed], unit, line.widths)
    return _wary_of_kinks(chosen, local_errors, geodesics.likely, unit)


def _single_polynomials(line: Line, frames: Frames) -> list[Candidate]:
    """Return the polynomial through all samples in each chart, as far as the next can gain."""
    found = []
    for frame in frames.charts:
        # Not `frames.view`, which would keep it: for wide bases, a view outweighs the samples.
        found.append(line.whole(frame, line.survey.whole_view(frame), up_to_tears=True))
        # What leaves it without an estimate, a right angle or a remote node, holds in any chart.
        if not ROUNDING * line.survey.point_size < found[-1].likely.max() < np.inf:
            break
    return found


def _needs_no_search(line: Line, whole: Candidate) -> bool:
    """Tell the paper's case: a stable polynomial that has converged."""
    unit = line.survey.point_size
    step = float(np.median(line.steps)) / unit
    enough = max(min(PLAINLY * step**2, CONVERGED), NEAR_ROUNDING)
    on_points = line.whole_ladder.weights[:, -1, :: 1 + line.hermite]
    is_converged = whole.likely.max() <= enough * unit
    return bool(is_converged and np.linalg.norm(on_points, axis=1).max() <= STABLE)


def _local_frames(line: Line, frames: Frames) -> list[Frame]:
    """Return the frames for stencils: first the one without an edge, last that of the geodesics."""
    charts = [line.survey.frame(x.chart, 0, min(FEW_ANCHORS, line.m)) for x in frames.charts]
    return [_parallel_frame(line.survey), *charts] if frames.may_be_smoothest else charts


def _parallel_frame(survey: Survey) -> Frame:
    assert isinstance(survey, SpanSurvey)
    factors = parallel(survey.steps, survey.domain.centre)
    if survey.hermite:  # The velocities are horizontal, as those of parallel transport are.
        factors = np.concatenate([factors, np.zeros_like(factors)], axis=1)
    return Frame(SMOOTHEST, survey.domain.centre, "parallel", factors=factors)


def _unless_geodesic(line: Line, candidate: Candidate, geodesics: Candidate) -> Candidate:
    """Keep the geodesic across a jump, and wherever `candidate` is not clearly better."""
    is_better = MARGIN * candidate.likely < geodesics.likely
    matters = geodesics.likely > NEGLIGIBLE * line.survey.point_size
    return candidate.where(is_better & matters & ~line.at_jump, geodesics)


def _wary_of_kinks(chosen: Candidate, stencils: Array, geodesics: Array, unit: float) -> Candidate:
    """Raise the estimate where little is gained on the `geodesics`, as across a kink.

    The smoothest basis can absorb a kink but not place it. So where the chosen candidate is least
    sure, the errors of the best `stencils` say how much is gained.
    """
    around = maximum_filter1d(chosen.cautious, 3)
    unsure = around > np.clip(around.max() / 2, SURE * unit, RESOLVED * unit)
    claimed = np.where(unsure, np.maximum(chosen.likely, stencils), chosen.likely)
    gains_little = LITTLE_GAIN * claimed > geodesics
    bounds = np.where(gains_little, np.minimum(geodesics, LITTLE_GAIN * around), 0)
    return replace(chosen, cautious=np.maximum(chosen.cautious, bounds))
