"""Express tall modes in one orthonormal basis of their joint span, from one pass over their rows.

The equation sees the modes only through their inner products. So a pivoted Cholesky factor of
those loses nothing that it could use, and its pivots name the few columns that the basis needs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import RESOLUTION_OF_SQUARES, Array, Tall, is_lazy, working_type
from grass_mv.errors import not_positive_definite
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.eigenpairs import Eigenpairs, check_sizes
from grass_mv.inputs.operators import InnerProduct
from grass_mv.methods.equation.core import MOST_DIRECTIONS
from grass_mv.optional import require
from grass_mv.progress import tick
from grass_mv.tall import chunks
from grass_mv.tall.orthonormal import DEPENDENT, DEPENDENT_ROUNDINGS, INDEFINITE
from grass_mv.triangular import solve_upper

DIRECTIONS_PER_MODE = 8
"""For many modes, the span may exceed `MOST_DIRECTIONS`, up to this many for each."""


def _root(gram: Array, power: float = 0.5) -> Array:
    """Return a power of a Hermitian matrix that is positive semidefinite up to rounding."""
    sizes, directions = np.linalg.eigh((gram + adjoint(gram)) / 2)
    if len(sizes) and sizes[0] < -INDEFINITE * np.abs(sizes).max():
        raise not_positive_definite("U^H M U is not, for the modes U")
    return directions * np.maximum(sizes, 0) ** power @ adjoint(directions)


@dataclass(frozen=True, eq=False)
class Span:
    """A basis Z (n, r) of all modes, which is orthonormal in a fixed inner product."""

    basis: Tall
    metric: InnerProduct | None = None
    """With an inner product M(s) that changes, the coordinates refer to Z (ZᴴM(s)Z)^−½."""
    has_plain_operator: bool = False
    """Whether the operator was learnt from the plain coefficients of Z instead."""

    def weighted(self, s: Array, power: float) -> Array:
        """Return a power of ZᴴM(s)Z."""
        assert self.metric
        return _root(adjoint(self.basis) @ np.asarray(self.metric.at(s) @ self.basis), power)

    def in_inner_product(self, queries: Array, small: Array) -> Array:
        """Return the coordinates of the operator's vectors (q, r, count) at the queries."""
        if self.has_plain_operator and len(queries):
            return np.array([self.weighted(s, 0.5) for s in queries]) @ small
        return small

    def modes(self, queries: Array, small: Array) -> Tall:
        """Return the modes (q, n, count) with some coordinates (q, r, count) at the queries."""
        if self.metric and len(queries):
            small = np.array([self.weighted(s, -0.5) for s in queries]) @ small
        return self.basis @ small


class SmallModes(NamedTuple):
    """The samples without their rows."""

    span: Span
    coordinates: list[Array]
    """Each sample's unit modes have shape (r, pⱼ)."""
    own: list[Array]
    """Small matrices whose unit columns have exactly the inner products of each sample's modes."""
    resolution: float
    """Those columns count as dependent if they are this near to it."""


def plain_coefficients(small: SmallModes, nodes: Array) -> SmallModes:
    """Return the same modes without a changing inner product, in which they may turn faster."""
    found = [
        small.span.weighted(s, -0.5) @ x for s, x in zip(nodes, small.coordinates, strict=True)
    ]
    units = [x / np.linalg.norm(x, axis=0) for x in found]
    return small._replace(span=replace(small.span, has_plain_operator=True), coordinates=units)


def _conditioned(modes: Tall, resolution: float) -> tuple[Tall, Array]:
    """Split off a small factor. Inner products would lose what nearly parallel modes differ by."""
    if is_lazy(modes) or not modes.size:
        return modes, np.eye(modes.shape[1])
    modes = np.array(modes, working_type(modes.dtype))
    modes /= np.abs(modes).max(axis=0)
    left, sizes, right = np.linalg.svd(modes, full_matrices=False)
    is_kept = sizes > resolution * sizes[0]
    return left[:, is_kept], sizes[is_kept, None] * right[is_kept]


def _side_by_side(samples: list[Tall], resolution: float) -> tuple[Tall, list[Array]]:
    """Return the columns of all samples, and the factors that make the modes of those columns."""
    dtype = working_type(*(x.dtype for x in samples))
    if any(map(is_lazy, samples)):
        array = require("dask.array", "dask")
        rows = next(x.chunks[0] for x in samples if is_lazy(x))
        parts = [array.asarray(x).rechunk((rows, -1), method="tasks") for x in samples]
        joined = array.concatenate(parts, axis=1).astype(dtype)
        return joined.rechunk({1: -1}, method="tasks"), [np.eye(x.shape[1]) for x in samples]
    columns: Array = np.empty((len(samples[0]), sum(x.shape[1] for x in samples)), dtype, "F")
    factors, width = [], 0
    for sample in samples:
        tick()
        basis, factor = _conditioned(sample, resolution)
        columns[:, width : width + len(factor)] = basis
        factors.append(factor)
        width += len(factor)
    return columns[:, :width], factors


def _gram(stack: Array) -> Array:
    return adjoint(stack[0, 0, 0]) @ stack[-1, 0, 0]


def _pivoted_cholesky(gram: Array, most: int) -> tuple[Array, list[int]]:
    """Return C (r, N) with CᴴC ≈ gram, and the columns in which C is an upper triangle."""
    rows = np.zeros((most, len(gram)), gram.dtype)
    pivots: list[int] = []
    squares = gram.diagonal().real
    left = squares.copy()
    for step in range(most):
        pivot = int((left / squares).argmax())
        if left[pivot] <= RESOLUTION_OF_SQUARES**2 * squares[pivot]:
            break
        rows[step] = (gram[pivot] - rows[:step, pivot].conj() @ rows[:step]) / np.sqrt(left[pivot])
        rows[step, pivots] = 0
        left -= np.abs(rows[step]) ** 2
        left[pivot] = 0
        pivots.append(pivot)
    return rows[: len(pivots)], pivots


def compress_modes(pairs: Eigenpairs, nodes: Array, metric: InnerProduct) -> SmallModes:
    """Return the small form of the modes at some nodes (m, d)."""
    resolution = max(DEPENDENT, DEPENDENT_ROUNDINGS * pairs.rounding)
    columns, factors = _side_by_side(pairs.modes, resolution)
    if is_lazy(columns):
        resolution = max(resolution, RESOLUTION_OF_SQUARES)
        if metric.function:
            raise chunks.refuse_on_dask("An inner_product that changes")
    stack, matrix = columns[None, None, None], metric.at(nodes[len(nodes) // 2])
    gram = chunks.total(_gram, stack if matrix is None else chunks.with_second_side(stack, matrix))
    places = np.split(np.arange(len(gram)), np.cumsum([len(x) for x in factors])[:-1])
    for index, place in zip(pairs.indices, places, strict=True):
        check_sizes(gram[place, place], index)
    blocks = [gram[np.ix_(place, place)] for place in places]
    if metric.function:
        talls = (columns[:, place] for place in places)
        blocks = [adjoint(x) @ (metric.at(s) @ x) for x, s in zip(talls, nodes, strict=True)]
    own = [_root(block) @ factor for block, factor in zip(blocks, factors, strict=True)]

    most = max(MOST_DIRECTIONS, DIRECTIONS_PER_MODE * max(map(len, places)))
    rows, pivots = _pivoted_cholesky(gram, min(most, *columns.shape))
    basis = columns[:, pivots] @ solve_upper(rows[:, pivots], np.eye(len(pivots)))
    span = Span(basis, metric if metric.function else None)
    coordinates = [rows[:, place] @ factor for place, factor in zip(places, factors, strict=True)]
    if metric.function:
        coordinates = [span.weighted(s, 0.5) @ x for s, x in zip(nodes, coordinates, strict=True)]
    lengths = [np.linalg.norm(x, axis=0) for x in own]
    units = [x / length for x, length in zip(coordinates, lengths, strict=True)]
    return SmallModes(span, units, own, resolution)
