"""Run a row-block kernel on a stack, whether NumPy or Dask holds it.

Dask calls the same kernels once for each chunk of rows. Only their small results travel.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from grass_mv.arrays import Array, Tall, is_lazy
from grass_mv.optional import require
from grass_mv.tall import row_blocks

CHUNK_BYTES = 2**26
"""Dask chunks are cut to this size, which leaves a worker room for temporaries."""


def lazy_stack(parts: Sequence[Sequence[Tall]], dtype: type) -> Tall:
    """Join c lists of m bases (n, p), the matrices and their derivatives, into a Dask stack."""
    array = require("dask.array", "dask")
    model = next(basis for part in parts for basis in part if is_lazy(basis))
    row_bytes = np.dtype(dtype).itemsize * model.shape[1] * len(parts) * len(parts[0])
    rows, limit = model.chunks[0], max(CHUNK_BYTES // row_bytes, 1024)
    if max(rows) > limit:
        rows = tuple(min(limit, size - done) for size in rows for done in range(0, size, limit))

    def aligned(basis: Tall) -> Tall:
        return array.asarray(basis).rechunk((rows, -1), method="tasks")

    # Each sample keeps its own chunks, so that a piece reads only those of its stencil.
    jets = [array.stack([aligned(basis) for basis in jet]) for jet in zip(*parts, strict=True)]
    return array.stack(jets).astype(dtype).rechunk({1: -1}, method="tasks")[None]


def _row_chunks(stack: Tall) -> Tall:
    return stack.rechunk({1: -1}, method="tasks")


def _on_chunk(kernel: Callable[..., Any], chunk: Array, *arguments: Any) -> Any:
    with np.errstate(all="ignore"):  # The client finds NaN in the small results, and names it.
        return kernel(np.ascontiguousarray(chunk), *arguments)


def _add(*terms: Any) -> Any:
    if isinstance(terms[0], tuple):
        return tuple(sum(group) for group in zip(*terms, strict=True))
    return sum(terms)


def total(kernel: Callable[..., Any], stack: Tall, *arguments: Any, offset: bool = False) -> Any:
    """Return `kernel(stack, *arguments)`, a sum over rows. For Dask it is not yet computed.

    With `offset`, the kernel's last argument is the index of the first row that it is given.
    """
    if not is_lazy(stack):
        return kernel(stack, *arguments, *([0] * offset))
    from dask import delayed

    stack = _row_chunks(stack)
    starts = np.cumsum([0, *stack.chunks[3][:-1]]).tolist()
    terms = [
        delayed(_on_chunk)(kernel, chunk, *arguments, *([start] * offset))
        for chunk, start in zip(stack.to_delayed().ravel(), starts, strict=True)
    ]
    while len(terms) > 1:
        terms = [delayed(_add)(*terms[i : i + 8]) for i in range(0, len(terms), 8)]
    return terms[0]


def now(small: Any) -> Any:
    """Compute a result of `total`."""
    return small.compute() if is_lazy(small) else small


def then(function: Callable[[Array], Array], small: Any) -> Any:
    """Apply `function` to a result of `total`, without computing it."""
    if not is_lazy(small):
        return function(small)
    from dask import delayed

    return delayed(function)(small)


def _multiply_chunk(chunk: Array, factors: Array, block_info: Any = None) -> Array:
    samples = slice(*block_info[0]["array-location"][1])
    return row_blocks.multiply(np.array(chunk, order="C"), factors[samples])


def multiply(stack: Tall, factors: Any) -> Tall:
    """Apply `row_blocks.multiply`: in place for NumPy, lazily for Dask."""
    if not is_lazy(stack):
        return row_blocks.multiply(stack, factors)
    return stack.map_blocks(_multiply_chunk, factors, meta=stack._meta)


def lazy_combine(
    stack: Tall, mix: Array | None, weights: Array, origin: int | None, factors: Any
) -> Tall:
    """Apply `row_blocks.combine` to each chunk of a Dask stack."""
    stack = _row_chunks(stack)
    chunks = ((1,), weights.shape[:1], weights.shape[1:2], *stack.chunks[3:])
    kernel = partial(_combine_chunk, mix=mix, weights=weights, origin=origin)
    return stack.map_blocks(kernel, factors, chunks=chunks, meta=stack._meta)


def _combine_chunk(
    chunk: Array, factors: Array, *, mix: Array | None, weights: Array, origin: int | None
) -> Array:
    return _on_chunk(row_blocks.combine, chunk, mix, weights, origin, factors)
