"""Arrays as the surveys of them share them: the tall data, and small sketches to choose by.

A sketch is SXⱼ. The choice of method needs only differences and inner products, which a
random S keeps. So one pass over the rows serves every way to interpolate the arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from grass_mv.arrays import Array, Tall, evenly, is_lazy, working_type
from grass_mv.caching import cached_property
from grass_mv.coordinates import CHARTS
from grass_mv.curves.curve import Patch
from grass_mv.curves.estimate import nearest
from grass_mv.curves.piece import Frame
from grass_mv.curves.ratio_patch import RatioPatch
from grass_mv.geometry.jets import squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.tall import chunks, row_blocks, sketch
from grass_mv.tall.orthonormal import checked_sizes

SKETCH_ROWS = 48, 160
"""A sketch has two rows for each column of all samples, within these bounds."""
USUAL_DISTANCE = 0.75
"""The size of the samples is this quantile of their distances from the most central one."""
OF_THE_FARTHEST = 1e-3
"""The size is at least this share of the largest such distance, as most samples may be equal."""
ABOVE_ROUNDING = 1e4
"""The size is at least this many roundings of the samples, so that rounding is no variation."""
CENTRE_CHOICES = 200
"""The most central sample is looked for among this many."""


@dataclass(frozen=True, eq=False)
class ArraySamples:
    """The samples of the sites."""

    stack: Tall
    """A private copy of the jets has shape (1, sites, c, n, k)."""
    as_matrix: AsMatrix
    jets: Array
    """The sketches (sites, c, r, k) are in units of `spread`."""
    spread: float
    """The arrays usually vary by this much. It does not depend on their origin."""
    centre: Array
    """The sketch (r, k) of the most central sample."""
    rounding: float
    """The samples' own rounding errors are this share of their `spread`."""

    @property
    def point_size(self) -> float:
        """See `Survey.point_size`."""
        return self.spread

    @property
    def columns(self) -> int:
        return self.jets.shape[-1]

    @property
    def real_entries(self) -> int:
        """The real numbers in the sketch of one array."""
        return self.jets[0, 0].view(float).size

    @property
    def needs_centre(self) -> bool:
        """Whether a graph must be centred, because a shift of all samples must change nothing."""
        return False

    def as_one_column(self) -> "ArraySamples":
        """Return the same samples, with all entries of each in one column."""
        stack = self.stack.reshape(*self.stack.shape[:3], -1, 1)
        jets = self.jets.reshape(*self.jets.shape[:2], -1, 1)
        return replace(self, stack=stack, jets=jets, centre=self.centre.reshape(-1, 1))

    def magnitudes(self, arrays: Array) -> Array:
        """Return what errors are relative to at sketches (..., r, k): 1, or more at a peak."""
        return np.maximum(np.sqrt(squared_norm(arrays - self.centre)), 1)

    @cached_property
    def sample_magnitudes(self) -> Array:
        """The `magnitudes` of all sites."""
        return self.magnitudes(self.jets[:, 0])

    def lengths(self, changes: Array, sites: Array) -> Array:
        """Return the relative errors (i, l) that changes (i, l, r, k) make at the sites (i,)."""
        return np.sqrt(squared_norm(changes)) / self.sample_magnitudes[sites, None]

    def distances(self, left: Array, right: Array) -> Array:
        """Return the distances between pairs of sites, in units of `point_size`."""
        return np.sqrt(squared_norm(self.jets[left, 0] - self.jets[right, 0]))

    def sizes(self, domain: Domain, members: Array, places: Array) -> Array:
        """Return `Survey.sizes` for a domain that has the sites `members`."""
        near = nearest(domain.unit_sites, domain.to_unit_box(places), 2 * places.shape[1])
        return self.point_size * self.sample_magnitudes[members][near].max(axis=1)

    def with_sketches(self) -> "ArraySamples":
        """Return samples whose patches hold the sketches, and so cost little."""
        _, _, r, k = self.jets.shape
        return replace(self, stack=self.jets[None].copy(), as_matrix=AsMatrix((r, k), k))

    def patches(
        self, domain: Domain, windows: dict[Frame, range], denominators: list[Array] | None
    ) -> list[Patch]:
        """Return `Survey.patches`, from the jets Tⱼ of each window or, for Tⱼ = I, from None."""
        stack = self.stack
        _, _, c, _, k = stack.shape
        if c > 1:  # Velocities follow the scales by the chain rule.
            rates = np.column_stack([np.ones(len(domain.sites)), domain.rates(domain.positions)])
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
            patches.append(RatioPatch(frame, window, own, factors, self.as_matrix))
        return patches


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
def _sketch(stack: Tall) -> Array:
    _, m, c, n, k = stack.shape
    height = int(np.clip(2 * m * c * k, *SKETCH_ROWS))
    rows = chunks.total(sketch.summarize, stack, n, height, False, offset=True)[0]
    return np.ascontiguousarray(rows.reshape(-1, m, c, k).transpose(1, 2, 0, 3))


def read_arrays(
    domain: Domain, parts: list[Any], order: Array, precision: float, exactly: bool = False
) -> ArraySamples:
    """Copy and check some samples, and take their sketches, which are copies if `exactly`.

    `parts` holds the points and then their derivatives, `order` the place of each site in those,
    and `precision` is the relative rounding error that they came with.
    """
    shape = parts[0][0].shape
    if 0 in shape:
        raise ValueError(f"points[0] has shape {shape}, so there is nothing to interpolate.")
    as_matrix = AsMatrix.with_columns(shape)
    stack = _stack(parts, order, as_matrix)
    jets = stack[0] if exactly else _sketch(stack)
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
    usual = np.quantile(distances, USUAL_DISTANCE)
    size = float(max(usual, OF_THE_FARTHEST * distances.max(), ABOVE_ROUNDING * rounding)) or 1.0
    jets = jets / largest / size
    return ArraySamples(stack, as_matrix, jets, largest * size, jets[centre, 0], rounding / size)
