"""The frames in which all samples may be fitted at once, within what the user has named."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from grass_mv.coordinates.smoothest import SMOOTHEST
from grass_mv.curves.estimate import nearest
from grass_mv.curves.piece import Frame
from grass_mv.errors import ChartError
from grass_mv.inputs.options import MOST_SCATTERED, Options
from grass_mv.samples.span_survey import SpanSurvey
from grass_mv.samples.survey import Survey, View
from grass_mv.selection.candidates import KERNEL_FLOOR, Candidate
from grass_mv.selection.kernels import affordable_samples, kernel_candidate
from grass_mv.selection.validation import CAUTION

KERNEL_DATA = 300
"""With more data on a line, stencils resolve whatever a kernel could."""


class Frames:
    """Looks at all samples in each frame once, and searches for a kernel once."""

    def __init__(self, survey: Survey, options: Options) -> None:
        m, d = survey.domain.sites.shape
        self._survey, self._options, self._data = survey, options, m * (1 + d * survey.hermite)
        self._reference = survey.domain.centre if options.reference is None else options.reference
        self._views: dict[Frame, View] = {}
        self._found_kernel: Candidate | None = None
        charts = [chart for chart in survey.charts if chart is not SMOOTHEST]
        self.charts = [survey.frame(chart, self._reference, m) for chart in charts]
        """The charts around the reference. There is none if the smoothest basis was named."""

    @property
    def may_be_smoothest(self) -> bool:
        """Whether the smoothest basis was named, or nothing was that rules it out."""
        options = self._options
        suits_weights = options.stencil is None or options.polynomial == "kernel" or options.smooth
        is_open = suits_weights and options.coordinates is None and options.degree is None
        return not self.charts or (is_open and isinstance(self._survey, SpanSurvey))

    @property
    def wants_kernel(self) -> bool:
        """Whether the weights must be a kernel's, where they span all samples."""
        options = self._options
        if options.polynomial is not None:
            return options.polynomial == "kernel"
        return (options.smooth or not self.charts) and options.degree is None

    @property
    def kernel_suits_line(self) -> bool:
        """Whether a kernel that was not asked for is allowed along one parameter, and can gain."""
        survey, options = self._survey, self._options
        if options.polynomial is not None or options.stencil is not None:
            return False
        # A smoothest basis that was found on a subset gains too little on a line.
        is_partial = (
            isinstance(survey, SpanSurvey)
            and self.may_be_smoothest
            and affordable_samples(survey) < len(survey.domain.sites)
        )
        return self._data <= KERNEL_DATA and not is_partial

    def view(self, frame: Frame) -> View:
        """Return all samples in a frame."""
        if frame not in self._views:
            self._views[frame] = self._survey.whole_view(frame)
        return self._views[frame]

    def holding_all(self) -> list[Frame]:
        """Return the frames that hold every sample, or else the last, the most tolerant."""
        if not self.charts:
            return [self.required_kernel().frame]
        first = self.view(self.charts[0])
        if self._survey.strict and not first.inside.all():
            raise self._survey.outside(self.charts[0], self._reference, int(first.inside.argmin()))
        return [frame for frame in self.charts if self.view(frame).inside.all()] or self.charts[-1:]

    @cached_property
    def kernel(self) -> Candidate | None:
        """The best kernel fit: in the smoothest basis, or in the one chart allowed."""
        if self.may_be_smoothest:
            frame = Frame(SMOOTHEST, self._reference, SMOOTHEST.name)
        elif self.view(self.charts[-1]).inside.all() or self.wants_kernel:
            frame = self.holding_all()[-1]
        else:
            return None
        if self._data > MOST_SCATTERED:
            return None
        if found := kernel_candidate(self._survey, frame, self._options.smooth):
            self._found_kernel, view = found
            self._views[self._found_kernel.frame] = view
        return self._found_kernel

    def required_kernel(self) -> Candidate:
        """Return `kernel`, where the user's choice leaves nothing to fall back on."""
        if self.kernel is None:
            raise ChartError(
                f"No smoothest basis was found: that needs at most {MOST_SCATTERED} data, and "
                "neighbours that are not at right angles. "
                'Leave coordinates and polynomial on "auto".'
            )
        return self.kernel

    def with_doubts(self, candidate: Candidate) -> Candidate:
        """Give other weights in the smoothest basis the doubts that only the kernel shows."""
        kernel, domain = self._found_kernel, self._survey.domain
        if self.charts or kernel is None:
            return candidate
        near = nearest(domain.to_unit_box(kernel.probes), domain.to_unit_box(candidate.probes), 1)
        doubts = kernel.cautious[near[:, 0]]
        doubts = np.where(doubts > CAUTION * KERNEL_FLOOR, doubts, 0)
        return replace(candidate, cautious=np.maximum(candidate.cautious, doubts))
