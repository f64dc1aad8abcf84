"""Run a row-block kernel on a stack, whether NumPy or Dask holds it.

Dask calls the same kernels once for each chunk of rows. Only their small results travel.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from grass_mv.arrays import Array, Operator, Tall, is_lazy, working_type
from grass_mv.optional import require
from grass_mv.tall import row_blocks

CHUNK_BYTES = 2**26
"""Dask chunks are cut to this size, which leaves a worker room for temporaries."""
LOWEST_CHUNK = 1024
"""With fewer rows in a chunk than this, the scheduler would take longer than the work."""
FAN_IN = 8
"""One task adds this many partial sums."""


def refuse_on_dask(feature: str) -> ValueError:
    """Return the error for what would have to gather a Dask array."""
    return ValueError(
        f"{feature} does not work on Dask arrays. Do without it, or, if the samples fit in "
        "memory, compute them first."
    )


def lazy_stack(parts: Sequence[Sequence[Tall]], dtype: type) -> Tall:
    """Join c lists of m bases (n, p), the matrices and their derivatives, into a Dask stack."""
    array = require("dask.array", "dask")
    model = next(basis for part in parts for basis in part if is_lazy(basis))
    row_bytes = np.dtype(dtype).itemsize * model.shape[1] * len(parts) * len(parts[0])
    limit = max(CHUNK_BYTES // row_bytes, LOWEST_CHUNK)
    rows = tuple(min(limit, x - done) for x in model.chunks[0] for done in range(0, x, limit))

    def aligned(basis: Tall) -> Tall:
        return array.asarray(basis).rechunk((rows, -1), method="tasks")

    # Each sample keeps its own chunks, so that a piece reads only those of its stencil.
    jets = [array.stack([aligned(basis) for basis in jet]) for jet in zip(*parts, strict=True)]
    return array.stack(jets).astype(dtype).rechunk({1: -1}, method="tasks")[None]


def _row_chunks(stack: Tall) -> Tall:
    return stack.rechunk({0: -1, 1: -1}, method="tasks")


def _on_chunk(kernel: Callable[..., Any], chunk: Array, *arguments: Any) -> Any:
    with np.errstate(all="ignore"):  # The client finds NaN in the small results, and names it.
        return kernel(np.ascontiguousarray(chunk), *arguments)


def _add(*terms: Any) -> Any:
    if isinstance(terms[0], tuple):
        return tuple(sum(group) for group in zip(*terms, strict=True))
    return sum(terms)


def lazy_total(kernel: Callable[..., Any], stack: Tall, *arguments: Any, offset: bool) -> Any:
    """Return what `total` would, as a Dask task that has read nothing yet."""
    from dask import delayed

    stack = _row_chunks(stack)
    starts = np.cumsum([0, *stack.chunks[3][:-1]]).tolist()
    terms = [
        delayed(_on_chunk)(kernel, chunk, *arguments, *([start] * offset))
        for chunk, start in zip(stack.to_delayed().ravel(), starts, strict=True)
    ]
    while len(terms) > 1:
        terms = [delayed(_add)(*terms[i : i + FAN_IN]) for i in range(0, len(terms), FAN_IN)]
    return terms[0]


def total(kernel: Callable[..., Any], stack: Tall, *arguments: Any, offset: bool = False) -> Any:
    """Return `kernel(stack, *arguments)`, a sum over rows.

    With `offset`, the kernel's last argument is the index of the first row that it is given.
    """
    if is_lazy(stack):
        return lazy_total(kernel, stack, *arguments, offset=offset).compute()
    return kernel(stack, *arguments, *([0] * offset))


def total_over(kernel: Callable[..., Array], stack: Tall, left: Array, right: Array) -> Array:
    """Return `kernel(stack, left, right)` for sample indices. Dask reads only those samples."""
    if not is_lazy(stack):
        return kernel(stack, left, right)
    first, last = min(left.min(), right.min()), max(left.max(), right.max())
    return total(kernel, stack[:, first : last + 1], left - first, right - first)


def map_rows(
    kernel: Callable[..., Array], stack: Tall, shape: tuple[int, ...], *arguments: Any
) -> Tall:
    """Return `kernel(stack, *arguments)`, a stack of this `shape`. Arguments may be Dask tasks."""
    if not is_lazy(stack):
        return kernel(stack, *arguments)
    stack = _row_chunks(stack)
    chunks = (*((size,) for size in shape[:3]), stack.chunks[3], shape[4:])
    on_chunk = partial(_on_chunk, kernel)
    return stack.map_blocks(on_chunk, *arguments, chunks=chunks, meta=stack._meta)


def multiply_chunk(chunk: Array, factors: Array, block_info: Any = None) -> Array:
    """Apply `row_blocks.multiply` to a copy of one chunk, which holds some of the samples."""
    samples = slice(*block_info[0]["array-location"][1])
    return row_blocks.multiply(np.array(chunk, order="C"), factors[samples])


def multiply(stack: Tall, factors: Any) -> Tall:
    """Apply `row_blocks.multiply`: in place for NumPy, lazily for Dask."""
    if not is_lazy(stack):
        return row_blocks.multiply(stack, factors)
    return stack.map_blocks(multiply_chunk, factors, meta=stack._meta)


def _apply(matrix: Operator, jets: Array, out: Array) -> Array:
    for index in np.ndindex(jets.shape[:-2]):
        out[index] = matrix @ jets[index]
    return out


def _apply_to_parts(matrix: Operator, dtype: type, *parts: Array) -> Array:
    jets = np.concatenate(parts, axis=-2)
    return _apply(matrix, jets, np.empty((*jets.shape[:3], matrix.shape[0], jets.shape[4]), dtype))


def _lazy_product(matrix: Operator, stack: Tall) -> Tall:
    """Multiply by a sparse matrix. A chunk fetches only the rows that it is coupled to."""
    import dask.array
    from dask import delayed

    if hasattr(matrix, "matmat"):
        raise refuse_on_dask("A LinearOperator, unlike a sparse matrix,")
    matrix, stack = csr_matrix(matrix), _row_chunks(stack)
    dtype, sources = working_type(matrix.dtype, stack.dtype), stack.to_delayed().ravel()
    edges, results = np.cumsum([0, *stack.chunks[3]]), []
    for start, stop in pairwise(edges):
        rows = matrix[start:stop]
        needed = np.union1d(rows.indices, [start])
        owners = np.searchsorted(edges, needed, side="right") - 1
        parts = [
            delayed(np.take)(sources[owner], needed[owners == owner] - edges[owner], axis=-2)
            for owner in np.unique(owners)
        ]
        result = delayed(_apply_to_parts)(rows[:, needed], dtype, *parts)
        shape = (*stack.shape[:3], int(stop - start), stack.shape[4])
        results.append(dask.array.from_delayed(result, shape, meta=stack._meta.astype(dtype)))
    return dask.array.concatenate(results, axis=-2)


def with_second_side(stack: Tall, matrix: Operator) -> Tall:
    """Return the first side of a stack, with `matrix` times it as the second.

    A NumPy stack that has room for the second side is filled in place.
    """
    if is_lazy(stack):
        return np.concatenate([stack[:1], _lazy_product(matrix, stack[:1])])
    dtype = working_type(matrix.dtype, stack.dtype)
    if len(stack) == 1 or stack.dtype != dtype:
        stack = np.repeat(stack[:1].astype(dtype, copy=False), 2, axis=0)
    _apply(matrix, stack[0], stack[1])
    return stack
