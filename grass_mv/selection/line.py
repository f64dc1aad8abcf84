"""Choose the pieces along one parameter, within what the user has named."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.estimate import AT_A_NODE, Estimate
from grass_mv.inputs.options import Options
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.recipes import Kernel, Polynomial, Recipe, Spline
from grass_mv.samples.survey import Survey
from grass_mv.selection.audit import audited, merged
from grass_mv.selection.automatic import RESOLVED, automatic
from grass_mv.selection.candidates import Candidate, Plan, best_in_each_interval, choose
from grass_mv.selection.frames import Frames
from grass_mv.selection.jumps import jumps_on_line
from grass_mv.selection.ladder import WIDEST
from grass_mv.selection.stencils import WIDER_WITHOUT_EDGE, Line

SHORT_KERNEL = Kernel("gaussian", (4.0,), 1e-13)
"""For a named stencil, which has too few samples to choose a kernel by."""


def plan_line(survey: Survey, options: Options) -> Plan:
    """Return the pieces, their estimate, and the jumps between them."""
    m, frames = len(survey.domain.sites), Frames(survey, options)
    angles = survey.angles(np.arange(m - 1), np.arange(1, m))
    steps = angles[:, 0]
    line = Line(survey, _recipe(survey, options), steps, _jumps(survey, frames, steps))
    if frames.wants_kernel and options.stencil in (None, m):
        chosen = frames.required_kernel()
    else:
        chosen = frames.with_doubts(_within_names(line, frames, options))
    errors, jumps = chosen.cautious.copy(), line.intervals[line.at_jump]
    # Anywhere in its interval, the truth may be on either side of a jump.
    errors[line.at_jump] = np.fmax(errors[line.at_jump], np.sqrt((angles[jumps] ** 2).mean(axis=1)))
    if m == 2 and not survey.hermite:
        errors[:] = np.nan
    estimate = Estimate(line.probes, errors, AT_A_NODE * survey.point_size)
    return Plan(merged(chosen.pieces), estimate, np.column_stack([jumps, jumps + 1]), angles)


def _jumps(survey: Survey, frames: Frames, steps: Array) -> Array:
    """Return the sudden steps, unless a kernel follows them all, as through a resonance."""
    sudden = jumps_on_line(survey, steps)
    if len(sudden) and (frames.wants_kernel or frames.kernel_suits_line):
        kernel = frames.kernel
        if kernel and kernel.cautious.max() < RESOLVED * survey.point_size:
            return sudden[:0]
    return sudden


def _recipe(survey: Survey, options: Options) -> Recipe:
    if options.polynomial == "rbf":
        return Spline("cubic", 1 if options.degree is None else options.degree)
    if options.polynomial == "kernel":
        return SHORT_KERNEL
    return Polynomial(options.polynomial or default_polynomial(survey.hermite), options.degree)


def _within_names(line: Line, frames: Frames, options: Options) -> Candidate:
    survey, size = line.survey, options.stencil
    if size == line.m or (size is None and options.polynomial == "rbf"):
        wholes = [line.whole(frame, frames.view(frame)) for frame in frames.holding_all()]
        return choose([audited(survey, whole) for whole in wholes], survey.point_size, line.widths)
    if size is not None:
        return audited(survey, _of_one_size(line, frames, size))
    chosen = automatic(line, frames)
    if options.polynomial not in (None, default_polynomial(survey.hermite)):
        return audited(survey, chosen)
    if any(isinstance(piece.recipe, Kernel) for piece in chosen.pieces):
        return chosen  # A kernel has its own estimate.
    # Arnoldi's process is exact on a short stencil.
    return audited(survey, chosen, longer_than=WIDEST[survey.hermite] + WIDER_WITHOUT_EDGE)


def _of_one_size(line: Line, frames: Frames, size: int) -> Candidate:
    """Return stencils of `size` samples, each in the chart that suits it best."""
    local = [line.survey.frame(x.chart, 0, size) for x in frames.charts] or frames.holding_all()
    # Two samples are joined by their geodesic, unless another chart is named.
    found = [line.fixed(frame, size) for frame in (local[-1:] if size == 2 else local)]
    return best_in_each_interval(found, line.survey.point_size)
