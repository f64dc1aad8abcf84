"""The frames in which all samples may be fitted at once, within what the user has named."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from grass_mv.coordinates.smoothest import SMOOTHEST
from grass_mv.curves.estimate import nearest
from grass_mv.curves.piece import Frame
from grass_mv.errors import ChartError
from grass_mv.inputs.options import MOST_SCATTERED, Options
from grass_mv.selection.candidates import KERNEL_FLOOR, Candidate
from grass_mv.selection.kernels import kernel_candidate
from grass_mv.selection.span_survey import SpanSurvey
from grass_mv.selection.survey import Survey, View
from grass_mv.selection.validation import CAUTION


class Frames:
    """Looks at all samples in each frame once, and searches for a kernel once."""

    def __init__(self, survey: Survey, options: Options) -> None:
        self._survey, self._options, (m, d) = survey, options, survey.domain.sites.shape
        self._reference = survey.domain.centre if options.reference is None else options.reference
        self._views: dict[Frame, View] = {}
        self.charts = [
            survey.frame(x, self._reference, m) for x in survey.charts if x is not SMOOTHEST
        ]
        """The charts around the reference. There is none if the smoothest basis was named."""
        self.kernel_fits = m * (1 + d * survey.hermite) <= MOST_SCATTERED
        is_open = options.stencil is None or options.polynomial == "kernel" or options.smooth
        is_open = is_open and options.coordinates is None and options.degree is None
        self.may_be_smoothest = not self.charts or (is_open and isinstance(survey, SpanSurvey))
        wants_smooth_basis = (options.smooth or not self.charts) and options.degree is None
        self.wants_kernel = options.polynomial == "kernel" or (
            options.polynomial is None and wants_smooth_basis
        )
        """Whether the weights must be a kernel's, where they span all samples."""

    def view(self, frame: Frame) -> View:
        """Return all samples in a frame."""
        if frame not in self._views:
            self._views[frame] = self._survey.whole_view(frame)
        return self._views[frame]

    def holding_all(self) -> list[Frame]:
        """Return the frames that hold every sample, or else the last, the most tolerant."""
        if not self.charts:
            return [self.required_kernel().pieces[0].frame]
        first = self.view(self.charts[0])
        if self._survey.strict and not first.inside.all():
            raise self._survey.outside(self.charts[0], self._reference, int(first.inside.argmin()))
        return [frame for frame in self.charts if self.view(frame).inside.all()] or self.charts[-1:]

    @cached_property
    def _kernel(self) -> Candidate | None:
        if self.may_be_smoothest:
            frame = Frame(SMOOTHEST, self._reference, SMOOTHEST.name)
        elif self.view(self.charts[-1]).inside.all() or self.wants_kernel:
            frame = self.holding_all()[-1]
        else:
            return None
        found = (
            kernel_candidate(self._survey, frame, self._options.smooth)
            if self.kernel_fits
            else None
        )
        if found is None:
            return None
        candidate, self._views[found[0].pieces[0].frame] = found
        return candidate

    def kernel(self) -> Candidate | None:
        """Return the best kernel fit: in the smoothest basis, or in the one chart allowed."""
        return self._kernel

    def required_kernel(self) -> Candidate:
        """Return `kernel`, where the user's choice leaves nothing to fall back on."""
        if self._kernel is None:
            raise ChartError(
                f"No smoothest basis was found: that needs at most {MOST_SCATTERED} data, and "
                "neighbours that are not at right angles. "
                'Leave coordinates and polynomial on "auto".'
            )
        return self._kernel

    def with_doubts(self, candidate: Candidate) -> Candidate:
        """Give other weights in the smoothest basis the doubts that only the kernel shows."""
        if self.charts or "_kernel" not in vars(self):
            return candidate
        kernel, domain = self.required_kernel(), self._survey.domain
        doubts = kernel.cautious[
            nearest(domain.to_unit(kernel.probes), domain.to_unit(candidate.probes), 1)[:, 0]
        ]
        doubts = np.where(doubts > CAUTION * KERNEL_FLOOR, doubts, 0)
        return replace(candidate, cautious=np.maximum(candidate.cautious, doubts))
