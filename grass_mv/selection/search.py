"""The state of one choice: the charts that are allowed, and what has been found so far.

Whatever two methods need is computed here, once, and only when the first of them asks.
"""

from enum import IntEnum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.protocol import has_edge
from grass_mv.curves.piece import Frame
from grass_mv.errors import ChartError
from grass_mv.inputs.options import MOST_SCATTERED, Options
from grass_mv.polynomials import RADIAL_NAMES, default_polynomial
from grass_mv.polynomials.grid import find_grid
from grass_mv.polynomials.recipes import Kernel, Polynomial, Recipe, Spline
from grass_mv.samples.survey import Survey, View
from grass_mv.selection.candidates import Candidate, best_in_each_interval, choose
from grass_mv.selection.jumps import RESOLVED, jumps_on_line
from grass_mv.selection.kernel import kernel_candidate
from grass_mv.selection.line import Line
from grass_mv.selection.validation import Validator

KERNEL_DATA = 300
"""With more data than this along one parameter, stencils resolve whatever a kernel could."""
FEW_ANCHORS = 4
"""Unless a stencil is named, a chart's rows must suit this many samples around its reference."""
SHORT_KERNEL = Kernel("gaussian", (4.0,), 1e-13)
"""A named stencil has too few samples to choose a kernel by, so it takes this flat one."""


class Rank(IntEnum):
    """The kinds of candidate, the simplest first. Of equally good ones, the simplest wins."""

    POLYNOMIAL = auto()
    KERNEL = auto()
    SCATTERED = auto()
    STENCILS = auto()
    PATCHWORK = auto()
    GEODESICS = auto()


class Found(NamedTuple):
    """A candidate, with the name and the rank of the method that made it."""

    name: str
    rank: Rank
    candidate: Candidate


class Search:
    """The samples, the options, and the candidates so far."""

    def __init__(self, survey: Survey, options: Options) -> None:
        m, d = survey.domain.sites.shape
        self.survey = survey
        self.options = options
        self.data = m * (1 + d * survey.hermite)
        """The count of all points and velocities."""
        self.is_on_line = d == 1 and not options.smooth
        """Whether each interval may have a formula of its own. Smoothing needs one for all."""
        self.found: list[Found] = []
        self.kernel_found: Candidate | None = None
        """The best kernel, if one has been searched for."""
        self._views: dict[Frame, View] = {}

        charts = survey.charts(options.coordinates)
        self._is_strict = len(charts) == 1
        if not self._is_strict and self._names_paper_method():
            charts = [chart for chart in charts if has_edge(chart)]
        reference = survey.domain.centre if options.reference is None else options.reference
        self.frames = [survey.frame(chart, reference, m) for chart in charts]
        """The charts that are allowed, each placed at the reference for all samples."""

    def _names_paper_method(self) -> bool:
        """Tell whether a named degree or stencil asks for polynomials in a chart with an edge."""
        options = self.options
        has_kernel = options.polynomial == "kernel" or options.smooth
        return options.degree is not None or (options.stencil is not None and not has_kernel)

    # What the samples and the options allow.

    @property
    def wants_kernel(self) -> bool:
        """Whether weights that span all samples must be those of a kernel."""
        options = self.options
        if options.polynomial is not None:
            return options.polynomial == "kernel"
        names_smoothest = not self.charts_with_edge()
        return (options.smooth or names_smoothest) and options.degree is None

    @property
    def kernel_suits_line(self) -> bool:
        """Whether a kernel could gain on stencils along one parameter."""
        # A smoothest basis that was found on a subset of the samples gains too little there.
        capacity = self.survey.adaptation(self.frames[0]).capacity
        return self.data <= KERNEL_DATA and len(self.survey.domain.sites) <= capacity

    @cached_property
    def _is_grid(self) -> bool:
        return find_grid(self.survey.domain.sites) is not None

    @property
    def suits_grid(self) -> bool:
        """Whether the sites are a grid, and the options allow a product of polynomials."""
        options = self.options
        if options.degree is not None or options.polynomial in RADIAL_NAMES or options.smooth:
            return False
        return self._is_grid

    @property
    def has_too_few(self) -> bool:
        """Whether the samples are too few to show any curvature, and so any error."""
        m, d = self.survey.domain.sites.shape
        if self.survey.hermite or m > 2**d:
            return False
        return m <= d + 1 or self._is_grid

    # The charts of the methods.

    def charts_with_edge(self) -> list[Frame]:
        """Return the allowed charts other than the smoothest basis."""
        return [frame for frame in self.frames if frame.has_edge]

    def chart_for_kernel(self) -> list[Frame]:
        """Return the smoothest basis or, if that is not allowed, the first chart that is."""
        return self.frames[:1]

    def charts_for_stencils(self) -> list[Frame]:
        """Return the first two charts. Stencils in a third, the normal one, rarely gain."""
        return [self._local(frame) for frame in self.frames[:2]]

    def chart_for_pairs(self) -> list[Frame]:
        """Return the chart that joins two samples. By default, that is the normal one."""
        return [self._local(self.frames[-1])]

    def _local(self, frame: Frame) -> Frame:
        anchors = min(FEW_ANCHORS, len(self.survey.domain.sites))
        return self.survey.frame(frame.chart, frame.reference, anchors)

    def charts_holding_all(self) -> list[Frame]:
        """Return the charts that hold every sample, or else the last, which tolerates the most."""
        charts = self.charts_with_edge()
        if not charts:
            return [self.required_kernel().frame]
        inside = self.view(charts[0]).inside
        if self._is_strict and not inside.all():
            raise self.survey.outside(charts[0], charts[0].reference, int(inside.argmin()))
        return [frame for frame in charts if self.view(frame).inside.all()] or charts[-1:]

    def charts_for_box(self) -> list[Frame]:
        """Return the first chart that holds every sample or, where no kernel competes, all."""
        first = self.charts_with_edge()[:1]
        if first and not self.options.names_weights and self.view(first[0]).inside.all():
            return first
        return self.charts_holding_all()

    # Work that several methods share.

    def view(self, frame: Frame) -> View:
        """Return all samples as a frame sees them."""
        if frame not in self._views:
            self._views[frame] = self.survey.whole_view(frame)
        return self._views[frame]

    @cached_property
    def validator(self) -> Validator:
        """The cross-validation on all samples."""
        return Validator(self.survey, np.arange(len(self.survey.domain.sites)))

    @cached_property
    def kernel(self) -> Candidate | None:
        """The best kernel fit, or None if there is none."""
        frame = self.frames[0]
        if frame.has_edge and not self.view(frame).inside.all():
            if not self.wants_kernel:
                return None
            frame = self.charts_holding_all()[-1]
        if self.data > MOST_SCATTERED:
            return None
        if found := kernel_candidate(self.survey, frame, self.options.smooth):
            self.kernel_found, view = found
            self._views[self.kernel_found.frame] = view
        return self.kernel_found

    def kernel_in(self, frame: Frame) -> Candidate | None:
        """Return `kernel`, as a method of the tables does. Its chart is `chart_for_kernel`."""
        return self.kernel

    def required_kernel(self) -> Candidate:
        """Return `kernel`, where the user's choice leaves nothing to fall back on."""
        if self.kernel is None:
            raise ChartError(
                f"No smoothest basis was found: that needs at most {MOST_SCATTERED} data, and "
                "neighbours that are not at right angles. "
                'Leave coordinates and polynomial on "auto".'
            )
        return self.kernel

    @cached_property
    def line(self) -> Line:
        """The intervals of the one parameter, with their jumps."""
        left = np.arange(len(self.survey.domain.sites) - 1)
        angles = self.survey.angles(left, left + 1)
        jumps = jumps_on_line(self.survey, angles[:, 0])
        if len(jumps) and self._kernel_resolves_all():
            jumps = jumps[:0]
        charts = [frame.chart for frame in self.frames]
        return Line(self.survey, self._recipe(), angles, jumps, charts[-1], self._is_strict)

    def _kernel_resolves_all(self) -> bool:
        """Tell whether a kernel follows even the sudden steps, as it does through a resonance."""
        may_try = not self.options.names_weights and self.kernel_suits_line
        kernel = self.kernel if self.wants_kernel or may_try else None
        return kernel is not None and kernel.cautious.max() < RESOLVED

    def _recipe(self) -> Recipe:
        """Return the weights of each piece along one parameter."""
        options = self.options
        if options.polynomial == "rbf":
            return Spline("cubic", 1 if options.degree is None else options.degree)
        if options.polynomial == "kernel":
            return SHORT_KERNEL
        basis = options.polynomial or default_polynomial(self.survey.hermite)
        return Polynomial(basis, options.degree)

    # The candidates so far.

    def add(self, method: str, rank: Rank, frame: Frame, candidate: Candidate) -> Found:
        """Keep the candidate that a method has made in a frame."""
        has_one_chart = len({piece.frame.name for piece in candidate.pieces}) == 1
        chart = (candidate.frame if has_one_chart else frame).label
        name = method if rank is Rank.PATCHWORK else f"{method} ({chart})"
        self.found.append(Found(name, rank, candidate))
        return self.found[-1]

    def of_rank(self, *ranks: Rank) -> list[Candidate]:
        """Return the candidates of some ranks, in the order of those ranks."""
        return [found.candidate for rank in ranks for found in self.found if found.rank is rank]

    def local_errors(self) -> Array:
        """Return the likely error of the best stencil or geodesic in each interval."""
        return best_in_each_interval(self.of_rank(Rank.STENCILS, Rank.GEODESICS)).likely

    @property
    def shares(self) -> Array | None:
        """The part of the domain that each probe stands for, or None if all parts are equal."""
        return self.line.widths if self.is_on_line else None

    def winner(self) -> Found:
        """Return the simplest candidate that is about as good as the best."""
        if not self.found:
            raise ChartError(
                "No fit passes through all samples. If they are noisy, pass smooth=True."
            )
        if not any(np.isfinite(found.candidate.largest) for found in self.found):
            return self.found[-1]  # Each table ends with the method that asks the least.
        ranked = sorted(self.found, key=lambda found: found.rank)
        return ranked[choose([found.candidate for found in ranked], self.shares)]
