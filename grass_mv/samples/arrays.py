"""Arrays: their tall data, the small sketches to choose by, and their entries as samples.

A sketch is SXⱼ. The choice of method needs only differences and inner products, which a
random S keeps. So one pass over the rows serves every way to interpolate the arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.spatial.distance import cdist

from grass_mv.arrays import Array, Tall, evenly, is_lazy, working_type
from grass_mv.caching import cached_property
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.protocol import Chart, SpanChart
from grass_mv.curves.array_patch import QuotientPatch
from grass_mv.curves.evaluator import Frame, Patch
from grass_mv.geometry.jets import squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.samples.samples import Samples, View
from grass_mv.tall import chunks, row_blocks, sketch
from grass_mv.tall.orthonormal import checked_sizes

SKETCH_ROWS = 48, 160
"""A sketch has two rows for each column of all samples, within these bounds."""
VARIATION_QUANTILE = 0.75
"""The size of the samples is this quantile of their distances from the most central one."""
OF_THE_FARTHEST = 1e-3
"""The size is at least this share of the largest such distance, as most samples may be equal."""
ABOVE_ROUNDING = 1e4
"""The size is at least this many roundings of the samples, so that rounding is no variation."""
FAR_OFF_CENTRE = 2.0
"""A method takes out the centre if that is this many times as large as any change from it."""
CENTRE_CHOICES = 200
"""The most central sample is looked for among this many."""


@dataclass(frozen=True, eq=False)
class Arrays:
    """The arrays of all sites, with their velocities in the user's units."""

    stack: Tall
    """A private copy of the jets has shape (1, sites, c, n, k)."""
    as_matrix: AsMatrix
    jets: Array
    """The sketches (sites, c, r, k) are in units of `variation`."""
    variation: float
    """The arrays usually vary by this much. It does not depend on their origin."""
    centre: Array
    """The sketch (r, k) of the most central sample."""
    rounding: float
    """The samples' own rounding errors are this share of their `variation`."""

    @property
    def point_size(self) -> float:
        """See `Samples.point_size`."""
        return self.variation

    @property
    def floor(self) -> float:
        """See `Samples.floor`."""
        return 0.0

    @property
    def columns(self) -> int:
        return self.jets.shape[-1]

    @property
    def points(self) -> Array:
        """The small points: the sketches (sites, r·k, 1) as single columns."""
        return self.jets[:, 0].reshape(len(self.jets), -1, 1)

    @property
    def needs_centre(self) -> bool:
        """Whether a graph must be centred, because a shift of all samples must change nothing."""
        return False

    def as_one_column(self) -> "Arrays":
        """Return the same samples, with all entries of each in one column."""
        stack = self.stack.reshape(*self.stack.shape[:3], -1, 1)
        jets = self.jets.reshape(*self.jets.shape[:2], -1, 1)
        return replace(self, stack=stack, jets=jets, centre=self.centre.reshape(-1, 1))

    def magnitudes(self, points: Array) -> Array:
        """See `Samples.magnitudes`."""
        return np.maximum(np.sqrt(squared_norm(points - self.centre.reshape(-1, 1))), 1)

    def distance(self, first: Array, second: Array) -> Array:
        """See `Samples.distance`."""
        return np.sqrt(squared_norm(first - second))

    def small(self, arrays: Array) -> Array:
        """Return the small points of any further arrays (q, ...)."""
        stack = np.array([self.as_matrix.matrix(array) for array in arrays])[None, :, None]
        return _sketch(stack, self.jets.shape[2]).reshape(len(arrays), -1, 1) / self.variation

    def patches(
        self, rates: Array, windows: dict[Frame, range], denominators: list[Array] | None
    ) -> list[Patch]:
        """Return `Samples.patches`, from the jets Tⱼ of each window or, for Tⱼ = I, from None."""
        stack = self.stack
        _, _, c, _, k = stack.shape
        if (rates != 1).any():
            stack *= rates[..., None, None]
        patches: list[Patch] = []
        for index, (frame, window) in enumerate(windows.items()):
            own = stack[:, window.start : window.stop]
            if denominators is None:
                factors = np.zeros((len(window), c, k, k))
                factors[:, 0] = np.eye(k)
            elif is_lazy(stack) or len(windows) == 1:
                own = chunks.multiply(own, factors := denominators[index])
            else:  # Windows overlap, so the samples must not be overwritten.
                factors = denominators[index]
                own = row_blocks.multiply(own, factors, np.empty(own.shape, own.dtype))
            frame = replace(frame, chart=CHARTS[frame.label])
            patches.append(QuotientPatch(frame, window, own, self.as_matrix, factors))
        return patches


@dataclass(frozen=True, eq=False, kw_only=True)
class InArrays(Samples):
    """Samples that are measured as the sketches of `arrays`, whatever is interpolated."""

    arrays: Arrays

    @property
    def point_size(self) -> float:
        return self.arrays.point_size

    @property
    def rounding(self) -> float:
        return self.arrays.rounding

    @property
    def floor(self) -> float:
        return self.arrays.floor

    @property
    def are_subspaces(self) -> bool:
        return False

    @property
    def entries(self) -> int:
        return self.arrays.as_matrix.rows * self.arrays.as_matrix.columns

    def distance(self, first: Array, second: Array) -> Array:
        return self.arrays.distance(first, second)

    def magnitudes(self, points: Array) -> Array:
        return self.arrays.magnitudes(points)

    def steps(self, left: Array, right: Array) -> Array:
        return Samples.steps(self, left, right)


@dataclass(frozen=True)
class _OwnEntries:
    """The chart in which an array is its own coordinates. It has only a name to give."""

    name: str


@dataclass(frozen=True, eq=False, kw_only=True)
class ArraySamples(InArrays):
    """Arrays for plain interpolation of their entries: X(s) = Σⱼ wⱼ(s) Xⱼ / Σⱼ wⱼ(s)."""

    @classmethod
    def of(cls, domain: Domain, arrays: Arrays) -> "ArraySamples":
        """Return the samples of all sites."""
        m, c = arrays.jets.shape[:2]
        return cls(domain=domain, members=np.arange(m), hermite=c > 1, arrays=arrays)

    @cached_property
    def points(self) -> Array:
        return self.arrays.points[self.members]

    @cached_property
    def _centred(self) -> Array:
        """The jets (sites, c, r·k, 1) less the central sample, on the domain's scales."""
        jets = self.arrays.jets[self.members, : self.jet_size] * self.rates[..., None, None]
        jets[:, 0] -= self.arrays.centre
        return jets.reshape(*jets.shape[:2], -1, 1)

    def features(self, sites: Array) -> Array:
        return self._centred[sites, 0, :, 0].view(float)

    def charts(self, named: str | Chart | None) -> list[Chart | SpanChart]:
        return [cast(Chart, _OwnEntries(named if isinstance(named, str) else "local"))]

    def view(self, frame: Frame, references: Array, windows: Array) -> View:
        def to_points(sums: Array, weights: Array, _: Array) -> Array:
            totals = weights[:, :: self.jet_size].sum(axis=1)
            return sums / totals[:, None, None] + self.arrays.centre.reshape(-1, 1)

        coordinates = self._centred[windows].reshape(len(windows), -1, *self._centred.shape[2:])
        return View(coordinates, np.ones(windows.shape, bool), to_points)

    def patches(self, windows: dict[Frame, range]) -> list[Patch]:
        return self.arrays.as_one_column().patches(self.rates, windows, None)


def _stack(parts: list[Sequence[Tall]], order: Array, as_matrix: AsMatrix) -> Tall:
    arrays: list[Tall] = [x for part in parts for x in (part if isinstance(part, list) else [part])]
    dtype = working_type(*{array.dtype for array in arrays})
    if any(map(is_lazy, arrays)):
        return chunks.lazy_stack([[as_matrix.matrix(x[i]) for i in order] for x in parts], dtype)
    stack: Array = np.empty((1, len(order), len(parts), as_matrix.rows, as_matrix.columns), dtype)
    if as_matrix.rows == 1 == as_matrix.columns:  # A loop over numbers would cost more than a fit.
        stack[0, :, :, 0, 0] = np.reshape(parts, (len(parts), -1))[:, order].T
        return stack
    for jet, source in zip(stack[0], order.tolist(), strict=True):
        for matrix, part in zip(jet, parts, strict=True):
            matrix[:] = as_matrix.matrix(part[source])
    return stack


@np.errstate(all="ignore")  # NaN and infinity are looked for in the result.
def _sketch(stack: Tall, height: int) -> Array:
    _, m, c, n, k = stack.shape
    rows = chunks.total(sketch.summarize, stack, n, height, False, offset=True)[0]
    return np.ascontiguousarray(rows.reshape(-1, m, c, k).transpose(1, 2, 0, 3))


def read_arrays(
    domain: Domain, parts: list[Any], order: Array, precision: float, exactly: bool = False
) -> Arrays:
    """Copy and check some samples, and take their sketches, which are copies if `exactly`.

    `parts` holds the points and then their derivatives, `order` the place of each site in those,
    and `precision` is the relative rounding error that they came with.
    """
    shape = parts[0][0].shape
    if 0 in shape:
        raise ValueError(f"points[0] has shape {shape}, so there is nothing to interpolate.")
    as_matrix = AsMatrix.with_columns(shape)
    stack = _stack(parts, order, as_matrix)
    height = int(np.clip(2 * len(order) * len(parts) * as_matrix.columns, *SKETCH_ROWS))
    jets = stack[0] if exactly else _sketch(stack, height)
    if not np.isfinite(jets).all():
        checked_sizes(stack, domain.name)
        raise ValueError("The samples are so large that their sums overflow. Use other units.")

    # Dividing by the largest entry first keeps all squares in range.
    largest = float(np.abs(jets[:, 0]).max()) or 1.0
    points = (jets[:, 0] / largest).reshape(len(jets), -1).view(float)
    choices = evenly(len(points), CENTRE_CHOICES)
    centre = choices[cdist(points[choices], points[choices]).sum(axis=1).argmin()]
    distances = np.linalg.norm(points - points[centre], axis=1)

    rounding = precision * np.linalg.norm(points[centre])
    typical = np.quantile(distances, VARIATION_QUANTILE)
    size = float(max(typical, OF_THE_FARTHEST * distances.max(), ABOVE_ROUNDING * rounding)) or 1.0
    jets = jets / largest / size
    return Arrays(stack, as_matrix, jets, largest * size, jets[centre, 0], rounding / size)
