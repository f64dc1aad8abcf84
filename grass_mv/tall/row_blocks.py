"""The kernels that touch tall data. Each walks over blocks of rows that fit the cache.

They all take a *stack* of shape (sides, m, c, n, p): m jets of n×p matrices. With a mass matrix M
there are two sides, the jets and M times the jets, so that AᴴMB is local to a block of rows like
everything else. A kernel either maps rows to rows, or returns small matrices that add up over
the rows. That is what lets `tall` run it unchanged on the chunks of a Dask array.
"""

from collections.abc import Iterator
from math import gcd, prod

import numpy as np

from grass_mv.arrays import Array, batches
from grass_mv.geometry.jets import adjoint, product, slopes, value
from grass_mv.tall import threads

BLOCK_ENTRIES = 2**18
"""Entries in a block of temporaries: 2 MiB of doubles, which a core's cache holds."""


def block_height(stack: Array, matrices: int | None = None) -> int:
    """Return the rows for which `matrices` matrices (default: all) fit the cache.

    A block also stays well below the stack's own size. That bounds the peak of memory, and small
    temporaries are reused by the allocator where large ones would be paged in afresh.
    """
    entries = min(BLOCK_ENTRIES, max(stack.size // 6, BLOCK_ENTRIES // 8))
    return entries // (stack.shape[-1] * (matrices or prod(stack.shape[:-2])))


def blocks_of_rows(stack: Array, matrices: int | None = None) -> Iterator[slice]:
    """Cut the rows into blocks of `block_height`, but not so low that Python's overhead shows."""
    return batches(stack.shape[-2], max(block_height(stack, matrices), 256))


def column_sums(stack: Array) -> Array:
    """Return the 1-norm of every column, shape (m, c, p)."""
    return sum(np.abs(stack[0, ..., rows, :]).sum(axis=-2) for rows in blocks_of_rows(stack))  # type: ignore[return-value]


def overlaps(left: Array, stack: Array) -> Array:
    """Return leftᴴ M A for every matrix A of the stack, shape (m, c, p, p)."""
    parts = (
        adjoint(left[..., rows, :]) @ stack[-1, ..., rows, :] for rows in blocks_of_rows(stack, 8)
    )
    return sum(parts)  # type: ignore[return-value]


def own_grams(stack: Array) -> Array:
    """Return the jets (UᴴMU, UᴴMU̇) of each sample, shape (m, c, p, p)."""
    return overlaps(value(stack[0]), stack)


def side_by_side(jets: Array) -> Array:
    """Lay matrices of shape (..., n, p) beside each other, as one matrix with n rows."""
    rows, p = jets.shape[-2:]
    if jets.strides[-1] != jets.itemsize:
        jets = np.array(jets, order="C")
    # Moving each row of p entries as one item is faster than NumPy's loop over its entries.
    items = jets.view(f"V{p * jets.itemsize}").reshape(-1, rows)
    return np.ascontiguousarray(items.T).view(jets.dtype)


def as_blocks(products: Array, c: int, p: int) -> Array:
    """Undo `side_by_side` on both factors of a product: shape (l, r, c, c, p, p)."""
    return products.reshape(len(products) // (c * p), c, p, -1, c, p).transpose(0, 3, 1, 4, 2, 5)


def cross_grams(stack: Array, left: slice, right: slice) -> Array:
    """Return AᴴMB for the samples A in `left` and B in `right`, shape (l, r, c, c, p, p)."""
    sides, _, c, _, p = stack.shape
    total: Array | int = 0
    for rows in blocks_of_rows(stack[:1, right]):
        columns = side_by_side(stack[-1, right, :, rows])
        # NumPy does half the work when it sees one array on both sides.
        same = sides == 1 and left == right
        total += adjoint(columns if same else side_by_side(stack[0, left, :, rows])) @ columns
    return as_blocks(np.asarray(total), c, p)


def multiply(stack: Array, factors: Array) -> Array:
    """Multiply each sample's jet by its own jet of `factors` (m, c, p, p), in place."""
    for rows in blocks_of_rows(stack):
        stack[..., rows, :] = product(stack[..., rows, :], factors)
    return stack


def _coordinates(stack: Array, mix: Array | None, rows: slice) -> Array:
    """Return a block of the matrices Yⱼ = Uⱼ Pⱼ, each flattened: shape (sides, m·c, rows·p)."""
    block = stack[..., rows, :] if mix is None else product(stack[..., rows, :], mix)
    return block.reshape(len(stack), -1, block.shape[-2] * block.shape[-1])


def _weighted_sums(weights: Array, coordinates: Array, p: int, thin: bool = False) -> Array:
    """Return Σⱼ wⱼ Yⱼ for real `weights` (q, e, m·c), shape (sides, q, e, rows, p).

    With `thin`, the product is taken in strips of columns that BLAS does not thread.
    """
    # Real weights act on real and imaginary parts alike, at half the cost of a complex product.
    table, columns = weights.reshape(-1, weights.shape[-1]), coordinates.view(float)
    if thin:
        sides, _, width = columns.shape
        strips = gcd(width, 1 << (table.size * width // threads.THIN).bit_length())
        sums = np.empty((sides, len(table), width))
        source, target = (x.reshape(sides, -1, strips, width // strips) for x in (columns, sums))
        np.matmul(table, source.swapaxes(1, 2), out=target.swapaxes(1, 2))
    else:
        sums = table @ columns
    return sums.view(coordinates.dtype).reshape(len(sums), *weights.shape[:2], -1, p)


def moments(stack: Array, mix: Array | None, weights: Array, origin: int | None) -> Array:
    """Return YᴴM(Y, Ẏ) and, with an `origin` sample U₀, U₀ᴴM(Y, Ẏ): shape (q, 1 or 2, e, p, p).

    (Y, Ẏ) is the jet Σⱼ wⱼ Uⱼ Pⱼ for `weights` of shape (q, e, m·c) and Pⱼ = mix[j].
    """
    p = stack.shape[-1]
    total = np.zeros((len(weights), 1 + (origin is not None), weights.shape[1], p, p), stack.dtype)
    for rows in blocks_of_rows(stack, max(weights.shape[-1], prod(weights.shape[:2]))):
        sums = _weighted_sums(weights, _coordinates(stack, mix, rows), p)
        total[:, 0] += adjoint(value(sums[0])) @ sums[-1]
        if origin is not None:
            total[:, 1] += adjoint(stack[0, origin, 0, rows]) @ sums[-1]
    return total


def combine(
    stack: Array,
    mix: Array | None,
    weights: Array,
    origin: int | None,
    factors: Array,
    out: Array | None = None,
    where: Array | None = None,
) -> Array:
    """Evaluate the jets (Σⱼ wⱼ Uⱼ Pⱼ) B + U₀ D: the one formula behind every built-in chart.

    Parameters
    ----------
    stack, mix, weights, origin
        As in `moments`.
    factors : (q, 1 or 2, e, p, p)
        The jet B and, with an `origin`, the jet D.
    out : (sides, queries, e or e − 1, n, p), optional
        With e − 1 matrices for each query, only the derivatives are written.
    where : (q,), optional
        The places of the queries in `out`.
    """
    (q, e, count), (n, p) = weights.shape, stack.shape[-2:]
    target = np.empty((len(stack), q, e, n, p), stack.dtype) if out is None else out
    skipped = e - target.shape[2]
    in_place, mixed = where is None and not skipped, 0 if mix is None else count
    shared = count <= 64 and threads.worth_sharing(stack, q * e + mixed)
    # Temporaries hold `group` queries, or the samples when these must be mixed first.
    group = min(q, max(BLOCK_ENTRIES // (e * p * min(n, 1024)), 1))
    height = min(max(BLOCK_ENTRIES // (p * max(group * e, mixed)), 64), max(2**15 // p, 1))
    if shared:
        group, height = min(q, 32), threads.ROWS

    def work(rows: slice) -> None:
        coordinates = _coordinates(stack, mix, rows)
        for part in batches(q, group):
            sums = _weighted_sums(weights[part], coordinates, p, thin=shared)
            block = product(sums, factors[part, 0], target[:, part, :, rows] if in_place else None)
            if origin is not None:
                block += np.matmul(stack[:, None, origin, :1, rows], factors[part, 1], out=sums)
            if not in_place:
                place = part if where is None else where[part]
                target[:, place, :, rows] = slopes(block) if skipped else block
            del sums, block  # The next block then reuses their memory, which is still in the cache.

    threads.for_each(work, batches(n, height), shared)
    return target
