"""What the methods of one way are given: the samples, the options, and what follows from those.

Everything here is a function of those inputs alone. What is costly is computed once, when it is
first read, and no method can change it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.caching import cached_property
from grass_mv.coordinates.protocol import has_edge
from grass_mv.curves.piece import Frame
from grass_mv.errors import ChartError
from grass_mv.inputs.options import MOST_SCATTERED, Options
from grass_mv.polynomials import RADIAL_NAMES, default_polynomial
from grass_mv.polynomials.grid import find_grid
from grass_mv.polynomials.recipes import Kernel, Polynomial, Recipe, Spline
from grass_mv.samples.samples import Survey
from grass_mv.selection.candidates import KERNEL_FLOOR, Candidate
from grass_mv.selection.jumps import (
    RESOLVED,
    jumps_in,
    jumps_on_line,
)
from grass_mv.selection.kernel.adaptation import adaptation_of
from grass_mv.selection.kernel.settings import Given, kernel_candidate
from grass_mv.selection.kernel.validation import Validator
from grass_mv.selection.line.intervals import Line

KERNEL_DATA = 300
"""With more data than this along one parameter, stencils resolve whatever a kernel could."""
FLAT_KERNEL_DATA = 40
"""With up to this many data along one parameter, a kernel stops at `KERNEL_FLOOR`."""
DENSE_KERNEL_FLOOR = 1e-12
"""With more data, a kernel is short beside their range, and can reach this error."""
FEW_ANCHORS = 4
"""Unless a stencil is named, a chart's rows must suit this many samples around its reference."""
SHORT_KERNEL = Kernel("gaussian", (4.0,), 1e-13)
"""A named stencil has too few samples to choose a kernel by, so it takes this flat one."""


class Repeat(NamedTuple):
    """What a search takes over from an earlier one, to refit its winner on fewer samples."""

    places: Array
    """Only these places (count, d) need an estimate."""
    recipe: Recipe
    """A kernel keeps these settings."""
    jumps: Array
    """Along one parameter, these intervals have a jump."""


@dataclass(frozen=True, eq=False)
class Search:
    """The inputs of one search for weights."""

    survey: Survey
    options: Options
    repeat: Repeat | None = None
    is_periodic: bool = False
    """Whether a kernel is to have the periods itself, in place of copies of the samples."""

    @property
    def data(self) -> int:
        """The count of all points and velocities."""
        m, d = self.survey.domain.sites.shape
        return m * (1 + d * self.survey.hermite)

    @property
    def is_on_line(self) -> bool:
        """Whether each interval may have a formula of its own. Smoothing needs one for all."""
        return self.survey.domain.sites.shape[1] == 1 and not self.options.smooth

    @property
    def shares(self) -> Array | None:
        """The part of the domain that each probe stands for, or None if all parts are equal."""
        return self.line.widths if self.is_on_line else None

    @cached_property
    def frames(self) -> list[Frame]:
        """The charts that are allowed, each placed at the reference for all samples."""
        survey, options = self.survey, self.options
        charts = survey.charts(options.coordinates)
        if not self._is_strict and self._names_paper_method():
            charts = [chart for chart in charts if has_edge(chart)]
        reference = survey.domain.centre if options.reference is None else options.reference
        return [survey.frame(chart, reference, len(survey.domain.sites)) for chart in charts]

    @property
    def _is_strict(self) -> bool:
        """Whether there is only one chart, so that a sample outside it is an error."""
        return len(self.survey.charts(self.options.coordinates)) == 1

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
        capacity = adaptation_of(self.survey, self.frames[0]).capacity
        return self.data <= KERNEL_DATA and len(self.survey.domain.sites) <= capacity

    @property
    def kernel_floor(self) -> float:
        """The error below which a kernel is not expected to gain along one parameter."""
        return KERNEL_FLOOR if self.data <= FLAT_KERNEL_DATA else DENSE_KERNEL_FLOOR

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
    def has_two_lines(self) -> bool:
        """Whether some axis takes only two values."""
        return any(levels and len(levels.values) == 2 for levels in self.survey.domain.levels)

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
        inside = self.survey.whole_view(charts[0]).inside
        if self._is_strict and not inside.all():
            raise self.survey.outside(charts[0], charts[0].reference, int(inside.argmin()))
        return [frame for frame in charts if self.survey.whole_view(frame).inside.all()] or charts[
            -1:
        ]

    def charts_for_box(self) -> list[Frame]:
        """Return the first chart that holds every sample or, where no kernel competes, all."""
        first = self.charts_with_edge()[:1]
        if (
            first
            and not self.options.names_weights
            and self.survey.whole_view(first[0]).inside.all()
        ):
            return first
        return self.charts_holding_all()

    # Work that several methods share.

    @cached_property
    def validator(self) -> Validator:
        """The cross-validation on all samples."""
        return Validator(self.survey, np.arange(len(self.survey.domain.sites)), self._places)

    @property
    def _places(self) -> Array | None:
        return self.repeat.places if self.repeat else None

    @cached_property
    def kernel(self) -> Candidate | None:
        """The best kernel fit, or None if there is none."""
        frame = self.frames[0]
        if frame.has_edge and not self.survey.whole_view(frame).inside.all():
            if not self.wants_kernel:
                return None
            frame = self.charts_holding_all()[-1]
        if self.data > MOST_SCATTERED:
            return None
        recipe = self.repeat.recipe if self.repeat else None
        domain = self.survey.domain
        periods = tuple(domain.periods[domain.varying].tolist()) if self.is_periodic else ()
        settings = Given(
            self.options.smooth, periods, recipe if isinstance(recipe, Kernel) else None
        )
        return kernel_candidate(self.validator, frame, settings)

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
        jumps = self.repeat.jumps if self.repeat else self._unresolved_jumps(angles[:, 0])
        last_chart = self.frames[-1].chart
        return Line(
            self.survey, self._recipe(), angles, jumps, last_chart, self._is_strict, self._places
        )

    def _unresolved_jumps(self, steps: Array) -> Array:
        """Return the sudden steps, less those that a kernel follows, as through a resonance."""
        jumps = jumps_on_line(self.survey, np.arange(len(steps) + 1), steps)
        may_try = self.wants_kernel or (not self.options.names_weights and self.kernel_suits_line)
        if not (len(jumps) and may_try and self.kernel):
            return jumps
        domain = self.survey.domain
        # The copy of an interval beyond a period is judged by the interval itself.
        interval_of_node = np.zeros(len(domain.nodes), int)
        interval_of_node[domain.sources[domain.edges[:-1]]] = np.arange(len(domain.edges) - 1)
        errors = self.kernel.cautious[interval_of_node[domain.sources[jumps]]]
        return jumps[errors > RESOLVED * steps[jumps]]

    @cached_property
    def sudden_steps(self) -> Array:
        """The pairs of neighbouring sites (count, 2) whose step stands out from those beside it."""
        return jumps_in(self.survey)

    def _recipe(self) -> Recipe:
        """Return the weights of each piece along one parameter."""
        options = self.options
        if options.polynomial == "rbf":
            return Spline("cubic", 1 if options.degree is None else options.degree)
        if options.polynomial == "kernel":
            return SHORT_KERNEL
        basis = options.polynomial or default_polynomial(self.survey.hermite)
        return Polynomial(basis, options.degree)
