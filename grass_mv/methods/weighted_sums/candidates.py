"""The weighted sums to try: which weights, in which charts. What the user names leaves fewer."""

from collections.abc import Callable, Iterator
from functools import partial
from math import comb

import numpy as np

from grass_mv.caching import cached_property
from grass_mv.curves.evaluator import Frame
from grass_mv.curves.piece import Piece, as_samples
from grass_mv.inputs.options import MODEL_NAMES, Options
from grass_mv.methods.model import CALL, Candidate, Model
from grass_mv.methods.weighted_sums.fit import (
    checked_view,
    fit_formula,
    fit_stencils,
    shared_references,
)
from grass_mv.methods.weighted_sums.kernel import Kernels
from grass_mv.polynomials import RADIAL_NAMES, default_polynomial
from grass_mv.polynomials.grid import find_grid
from grass_mv.polynomials.kernels import LOWEST_DEGREES
from grass_mv.polynomials.least_norm import generous_degree
from grass_mv.polynomials.protocol import highest_degree
from grass_mv.polynomials.recipes import (
    HIGHEST_DEGREE,
    Kernel,
    LeastNorm,
    Polynomial,
    Product,
    Recipe,
    Spline,
)
from grass_mv.polynomials.stencils import central, stencil_starts
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.graphs import graphs_of
from grass_mv.samples.samples import Samples
from grass_mv.samples.task import Task

STENCILS = {False: (4, 6, 8, 12, 16, 20), True: (3, 4, 6, 8, 10)}
"""Local polynomials go through this many samples, without and with velocities."""
FEW_ANCHORS = 4
"""Unless a stencil is named, a chart's rows must suit this many samples around its reference."""
SHORT_KERNEL = Kernel("gaussian", (4.0,), 1e-13)
"""A named stencil has too few samples to choose a kernel by, so it takes this flat one."""
KERNEL_FLOORS = {"gaussian": 1e-6, "matern-5/2": 1e-5, "matern-3/2": 1e-4}
"""These kernels are tried, unless the largest change is below their floor. They would then seldom
gain, as their nugget or their roughness holds them back, and they magnify rounding."""
GRAPH_WEIGHTS = 0.01, 1.0
"""As shares of the arrays' size, these suit resonances, and arrays that vary more gently."""
PLAIN_NAMES = "local", "normal"
"""With these charts named, arrays are interpolated as they are."""
TAILS = {"linear": [0], "thin_plate_spline": [1], "cubic": [1, 2], "quintic": [2, 3, 4, 6, 8]}
"""These splines are tried, each with polynomial tails of these degrees."""
DECAYS = 1.3, 1.7, 2.5, 4.0
"""The Chebyshev coefficients of analytic data may fall at these rates."""
DETERMINED = 0.7
"""A polynomial may have this many terms for each datum, which leaves some data to check it with."""
HOST_LOGARITHMS = 2e8
"""A host may iterate for its logarithms. Beside an embedding, those of a sample cost this."""


def _cost(samples: Samples, fits: float, terms: float) -> float:
    """Return the operations of a weighted sum with so many `terms`, whose `fits` take so many."""
    point = samples.points[0].size
    return fits + 4 * len(samples.members) * (samples.point_cost + samples.jet_size * terms * point)


class WeightedSums:
    """The weighted sums of some samples that the options allow."""

    def __init__(self, samples: Samples, options: Options, name: str = "") -> None:
        self.samples, self.options, self._name = samples, options, name
        self.m, self.d = samples.domain.sites.shape
        self.basis = options.polynomial or default_polynomial(samples.hermite)
        charts = samples.charts(options.coordinates)
        reference = samples.domain.centre if options.reference is None else options.reference
        self.frames = [samples.frame(chart, reference, self.m) for chart in charts]
        self.with_edge = [frame for frame in self.frames if frame.has_edge]

    def _candidate(
        self, text: str, frame: Frame, fit: Callable[[], Model], cost: float
    ) -> Candidate:
        scales = ", ".join(self.samples.domain.scale_names)
        return Candidate(f"{text} ({self._name or frame.label}; {scales})", fit, cost)

    def _is_strict(self, frame: Frame) -> bool:
        """Among the library's own charts, the last one must serve whatever the samples are."""
        return len(self.frames) == 1 or frame.chart is not self.frames[-1].chart

    @cached_property
    def _smoothest_frame(self) -> Frame:
        """Only a kernel defines that basis in a box, or for weights that the user has named."""
        return Kernels(self.samples, self.frames[0], self.options.smooth).fit("gaussian").frame

    def _in_smoothest_basis(self, fit: Callable[..., Model]) -> Model:
        return fit(frame=self._smoothest_frame)

    def formulas(self, recipe: Recipe, frames: list[Frame]) -> Iterator[Candidate]:
        """Yield one set of weights for all samples, in each of some charts."""
        samples = self.samples
        terms, degree = recipe.size(self.m, samples.hermite)
        fits = 4 * (CALL * degree + samples.data * min(terms * samples.jet_size, samples.data) ** 2)
        if isinstance(recipe, Product):
            fits = 4 * CALL * (degree + 10) * self.d
        for frame in frames or self.frames[:1]:
            fit: Callable[..., Model] = partial(
                fit_formula, samples, frame=frame, recipe=recipe, strict=self._is_strict(frame)
            )
            fit = fit if frame.has_edge else partial(self._in_smoothest_basis, fit)
            text = f"degree {degree}" if isinstance(recipe, Polynomial) else repr(recipe)
            yield self._candidate(text, frame, fit, _cost(samples, fits, self.m))

    def _stencils(self, frame: Frame, recipe: Recipe, size: int) -> Model:
        samples, domain = self.samples, self.samples.domain
        if frame.has_edge and (self.options.stencil or size == 2):
            starts = stencil_starts(domain.sites[:, 0], domain.edges[:-1], size)
            references = central(domain.sites[:, 0], starts, starts + size)
        else:
            references = shared_references(samples, frame)
        return fit_stencils(samples, frame, recipe, size, references, self._is_strict(frame))

    def stencils(self, recipe: Recipe, size: int, frames: list[Frame]) -> Iterator[Candidate]:
        """Yield the weights of the nearest samples on a line, in each of some charts."""
        anchors = self.options.stencil or min(FEW_ANCHORS, self.m)
        for frame in frames:
            frame = self.samples.frame(frame.chart, frame.reference, anchors)
            fit = partial(self._stencils, frame=frame, recipe=recipe, size=size)
            if self.options.stencil and not frame.has_edge:
                fit = partial(self._in_smoothest_basis, fit)
            cost = _cost(self.samples, CALL * (self.m * 6 + size), size)
            yield self._candidate(f"{size} nearest samples", frame, fit, cost)

    def kernels(self, profiles: tuple[str, ...] = tuple(KERNEL_FLOORS)) -> Iterator[Candidate]:
        """Yield a kernel of each profile, in the smoothest basis unless a chart is named."""
        frame, has_periods = self.frames[0], self.d > 1 and bool(self.samples.domain.periods.any())
        for is_periodic in [True, False][not has_periods :]:
            kernels = Kernels(self.samples, frame, self.options.smooth, is_periodic)
            for profile in profiles:
                text = f"{'periodic ' * is_periodic}{'smoothing ' * kernels.smooth}{profile} kernel"
                found = self._candidate(text, frame, partial(kernels.fit, profile), kernels.cost)
                yield found._replace(floor=KERNEL_FLOORS[profile])

    @property
    def _recipe_on_line(self) -> Recipe:
        named, degree = self.options.polynomial, self.options.degree
        if named == "rbf":
            return Spline("cubic", 1 if degree is None else degree)
        return SHORT_KERNEL if named == "kernel" else Polynomial(self.basis, degree)

    def bridge(self, left: int, right: int) -> Piece:
        """Return the piece that joins two neighbouring sites by themselves."""
        frame = self.samples.frame(self.frames[-1].chart, left, 2)
        pair = np.array([[left, right]])
        checked_view(self.samples, frame, pair[:, 0], pair, pair >= 0, len(self.frames) == 1)
        return Piece(left, right, as_samples([left, right]), frame, self._recipe_on_line)

    def _on_line(self) -> Iterator[Candidate]:
        options, samples, recipe = self.options, self.samples, self._recipe_on_line
        if options.stencil == self.m or (options.polynomial == "rbf" and not options.stencil):
            yield from self.formulas(recipe, self.with_edge)
        elif options.stencil:  # Two samples are joined by their geodesic, unless a chart is named.
            frames = self.with_edge[-1:] if options.stencil == 2 else self.with_edge
            yield from self.stencils(recipe, options.stencil, frames or self.frames[:1])
        else:
            # Geodesics come first: if they meet the samples left out, nothing else is tried.
            yield from (x._replace(cost=0) for x in self.stencils(recipe, 2, self.frames[-1:]))
            if self.m > 2 and samples.data <= HIGHEST_DEGREE and not samples.domain.periods.any():
                yield from self.formulas(recipe, self.with_edge) if self.with_edge else ()
            # A refit cannot tell a stencil that lacks one sample from the polynomial through all.
            sizes = [size for size in STENCILS[samples.hermite] if size < self.m - 1]
            for size in sizes:
                yield from self.stencils(recipe, size, self.frames[:2])
            if not self.frames[0].has_edge and 2 < self.m <= STENCILS[samples.hermite][-1] + 1:
                yield from self.stencils(recipe, self.m, self.frames[:1])

    def _scattered(self) -> list[Recipe]:
        """Return the splines and polynomials for nodes in any position."""
        named, degree, data = self.options.polynomial, self.options.degree, self.samples.data
        allowed = highest_degree(min(data, HIGHEST_DEGREE + 1), self.d)
        if degree is not None:
            if degree > allowed:
                raise ValueError(
                    f"degree={degree} is out of range: these data allow "
                    f"a total degree of {allowed}."
                )
            splines = [
                Spline(name, degree) for name, low in LOWEST_DEGREES.items() if low <= degree
            ]
            return [*splines] if named == "rbf" else [Polynomial(self.basis, degree)]
        highest = min(max(highest_degree(DETERMINED * data, self.d), 1), allowed)
        if named not in (None, "rbf"):
            return [Polynomial(self.basis, k) for k in range(1, highest + 1)]
        recipes: list[Recipe] = []
        if not self.samples.hermite:
            recipes += [Spline(x, k) for x, tails in TAILS.items() for k in tails if k <= highest]
        generous = generous_degree(data, self.d)
        if named is None and (self.samples.hermite or comb(generous + self.d, self.d) <= 8 * data):
            recipes += [LeastNorm(generous, decay) for decay in DECAYS]
        return recipes

    def _in_box(self) -> Iterator[Candidate]:
        options, samples = self.options, self.samples
        is_product = options.degree is None and options.polynomial not in RADIAL_NAMES
        grid = find_grid(samples.domain.sites) if is_product and not options.smooth else None
        frames = self.with_edge if options.names_weights else self.with_edge[:1]
        if grid:
            local = [x for x in (2, *STENCILS[samples.hermite]) if x < max(grid.shape) - 1]
            sizes = [options.stencil] if options.stencil else [*local, self.m]
            for shape in dict.fromkeys(tuple(min(x, count) for count in grid.shape) for x in sizes):
                if max(shape) * (1 + samples.hermite) <= HIGHEST_DEGREE:
                    yield from self.formulas(Product(self.basis, shape), frames)
        elif options.stencil not in (None, self.m):
            raise ValueError(
                "With several parameters, an integer stencil needs polynomials on a grid."
            )
        elif options.names_weights:
            for recipe in self._scattered():
                yield from self.formulas(recipe, frames)
        elif self.has_too_few:
            yield from self.formulas(Polynomial(self.basis, 1), frames)

    @property
    def has_too_few(self) -> bool:
        """Whether the samples are too few to show any curvature."""
        if self.samples.hermite or self.m > 2**self.d:
            return False
        return self.m <= self.d + 1 or find_grid(self.samples.domain.sites) is not None

    def __iter__(self) -> Iterator[Candidate]:
        options = self.options
        is_kernel = options.polynomial == "kernel" or (
            options.polynomial is None
            and options.degree is None
            and (options.smooth or not self.with_edge)
        )
        if is_kernel and options.stencil in (None, self.m):
            yield from self.kernels()
            return
        yield from self._on_line() if self.d == 1 and not options.smooth else self._in_box()
        if not (options.names_weights or self.has_too_few or self.m == 2):
            yield from self.kernels()


def _may_take_graphs(samples: ArraySamples, options: Options) -> bool:
    if options.coordinates is None:
        return not options.names_a_polynomial and samples.could_show_poles
    return options.coordinates not in PLAIN_NAMES


def _graph_candidates(samples: ArraySamples, options: Options) -> Iterator[Candidate]:
    forms = {"graph": samples.arrays, "graph of one column": samples.arrays.as_one_column()}
    for name, arrays in list(forms.items())[: samples.arrays.columns]:
        for weight in GRAPH_WEIGHTS:
            sums = WeightedSums(graphs_of(samples, arrays, weight), options, f"{name}, {weight:g}")
            yield from sums if options.coordinates else sums.kernels(("gaussian",))


def forms_for(task: Task) -> Iterator[Samples]:
    """Yield the forms in which weighted sums may take the samples, the plainest first."""
    task = task.within_options()
    options, in_charts, arrays = task.options, task.in_charts, task.arrays
    if arrays and options.coordinates in (None, *PLAIN_NAMES):
        yield arrays
    if arrays and _may_take_graphs(arrays, options):
        yield from (graphs_of(arrays, arrays.arrays, weight) for weight in GRAPH_WEIGHTS)
    if in_charts:
        yield in_charts


def weighted_sums(task: Task) -> Iterator[Candidate]:
    """Yield the weighted sums of the points in their charts, of their entries, and of graphs."""
    options, in_charts, arrays = task.options, task.in_charts, task.arrays
    if options.polynomial in MODEL_NAMES:
        return
    if in_charts:
        surcharge = HOST_LOGARITHMS * len(in_charts.members) if arrays else 0
        yield from (x._replace(cost=x.cost + surcharge) for x in WeightedSums(in_charts, options))
    if arrays and options.coordinates in (None, *PLAIN_NAMES):
        yield from WeightedSums(arrays, options, "entries")
    if arrays and _may_take_graphs(arrays, options):
        yield from _graph_candidates(arrays, options)
