"""The kernels that touch tall data. Each walks over blocks of rows that fit the cache.

They all take a *stack* of shape (sides, m, c, n, p): m jets of n×p matrices. With a mass matrix M
there are two sides, the jets and M times the jets, so that AᴴMB is local to a block of rows like
everything else. A kernel either maps rows to rows, or returns small matrices that add up over
the rows. That is what lets `chunks` run it unchanged on a Dask array.
"""

from collections.abc import Iterator
from math import prod

import numpy as np

from grass_mv.arrays import Array, batches, sized_batches
from grass_mv.geometry.jets import adjoint, product, slopes, value

BLOCK_ENTRIES = 2**18
"""A block of temporaries has this many entries: 2 MiB of doubles, which a core's cache holds."""
LOWEST_BLOCK = 256
"""With fewer rows in a block than this, Python's overhead shows."""
GOOD_BLOCK = 1024
"""More rows in a block than this gain nothing. The cache is better spent on more queries."""
SHARED_ENTRIES = 4 * BLOCK_ENTRIES
"""A block of results fits the cache that cores share, and gives each of BLAS's threads work."""
LARGE_BASIS = 2**12
"""With this many entries in a basis, a call for each query costs little beside its product."""
SMALL_SHARE = 8
"""Temporaries stay this many times smaller than the data, unless they fit the cache anyway."""


def block_height(stack: Array, matrices: int | None = None) -> int:
    """Return the rows for which `matrices` matrices (default: all) fit the cache.

    A block also stays well below the stack's own size. That bounds the peak of memory, and small
    temporaries are reused by the allocator where large ones would be paged in afresh.
    """
    entries = min(BLOCK_ENTRIES, max(stack.size, BLOCK_ENTRIES) // SMALL_SHARE)
    return max(entries // (stack.shape[-1] * (matrices or prod(stack.shape[:-2]))), LOWEST_BLOCK)


def blocks_of_rows(stack: Array, matrices: int | None = None) -> Iterator[slice]:
    """Cut the rows into blocks of `block_height`."""
    return batches(stack.shape[-2], block_height(stack, matrices))


def column_sums(stack: Array) -> Array:
    """Return the 1-norm of every column, shape (m, c, p)."""
    parts = (np.abs(stack[0, ..., rows, :]).sum(axis=-2) for rows in blocks_of_rows(stack))
    return np.asarray(sum(parts))


def overlaps(left: Array, stack: Array) -> Array:
    """Return leftᴴ M A for every matrix A of the stack, shape (m, c, p, p)."""
    blocks = blocks_of_rows(stack, SMALL_SHARE)
    return np.asarray(sum(adjoint(left[..., rows, :]) @ stack[-1, ..., rows, :] for rows in blocks))


def own_grams(stack: Array) -> Array:
    """Return the jets (UᴴMU, UᴴMU̇) of each sample, shape (m, c, p, p)."""
    return overlaps(value(stack[0]), stack)


def pair_overlaps(stack: Array, left: Array, right: Array) -> Array:
    """Return the jets UᵢᴴM(Uⱼ, U̇ⱼ) for i in `left` and j in `right`, shape (pairs, c, p, p)."""
    c, _, p = stack.shape[2:]
    result = np.empty((len(left), c, p, p), stack.dtype)
    for part in sized_batches(len(left), 2 * stack[0, 0].nbytes):
        # One pair is indexed by integers, which copies nothing.
        i, j = (x[part] if part.stop > part.start + 1 else x[part.start] for x in (left, right))
        result[part] = adjoint(stack[0, i, :1]) @ stack[-1, j]
    return result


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


def cross_grams(stack: Array, left: Array, right: Array) -> Array:
    """Return AᴴMB for the samples A in `left` and B in `right`, shape (l, r, c, c, p, p)."""
    sides, _, c, _, p = stack.shape
    total = np.zeros((len(left) * c * p, len(right) * c * p), stack.dtype)
    same = sides == 1 and np.array_equal(left, right)
    for rows in blocks_of_rows(stack, len(right) * c):
        columns = side_by_side(stack[-1, right, :, rows])
        # NumPy does half the work when it sees one array on both sides.
        total += adjoint(columns if same else side_by_side(stack[0, left, :, rows])) @ columns
    return as_blocks(total, c, p)


def multiply(stack: Array, factors: Array, out: Array | None = None) -> Array:
    """Multiply each sample's jet by its own jet of `factors` (m, c, p, p); by default in place."""
    out = stack if out is None else out
    # Large samples go one by one, in blocks so high that BLAS's threads can share each product.
    for part in batches(stack.shape[1], BLOCK_ENTRIES // (SMALL_SHARE * stack[:, 0].size)):
        for rows in blocks_of_rows(stack, len(stack) * (part.stop - part.start) * stack.shape[2]):
            out[:, part, :, rows] = product(stack[:, part, :, rows], factors[part])
    return out


def mix_columns(stack: Array, mixture: Array) -> Array:
    """Multiply the samples, side by side, by `mixture` (m·c·p, r): shape (sides, 1, 1, n, r)."""
    out = np.empty((len(stack), 1, 1, stack.shape[-2], mixture.shape[1]), stack.dtype)
    for rows in blocks_of_rows(stack):
        for side, target in zip(stack, out, strict=True):
            target[0, 0, rows] = side_by_side(side[..., rows, :]) @ mixture
    return out


def _sums(weights: Array, block: Array) -> Array:
    """Return Σⱼ wⱼ Yⱼ (sides, q, e, rows, p) for real `weights` (q, e, m·c) and a block of rows."""
    sides, (q, e, count) = len(block), weights.shape
    # Real weights act on real and imaginary parts alike, at half the cost of a complex product.
    sums = weights.reshape(-1, count) @ block.reshape(sides, count, -1).view(float)
    return sums.view(block.dtype).reshape(sides, q, e, -1, block.shape[-1])


def weighted_sums(stack: Array, factors: Array | None, weights: Array) -> Array:
    """Return the jets Σⱼ wⱼ Uⱼ Pⱼ as a new stack. Without `factors`, Pⱼ = I."""
    if factors is None:
        return _sums(weights, stack)
    out = np.empty((len(stack), *weights.shape[:2], *stack.shape[-2:]), stack.dtype)
    for rows in blocks_of_rows(stack):
        out[..., rows, :] = _sums(weights, product(stack[..., rows, :], factors))
    return out


def projections(stack: Array, sites: Array, factors: Array, weights: Array) -> Array:
    """Return the jets UⱼᴴMŶⱼ (m, c, p, p), for Ŷⱼ = Σᵢ wᵢ Uᵢ Pᵢ over the samples `sites`.

    `weights` (m, c, k·c) are the wᵢ at each sample, and their derivatives.
    """
    _, m, c, _, p = stack.shape
    total = np.zeros((m, c, p, p), stack.dtype)
    for rows in blocks_of_rows(stack, len(sites) * c):
        coordinates = product(stack[-1:, sites, :, rows], factors)
        for part in sized_batches(m, coordinates[0, 0].nbytes):
            guides = _sums(weights[part], coordinates)[0]
            total[part] += product(adjoint(stack[0, part, :, rows]), guides)
    return total


def moments(jets: Array, reference: Array | None) -> Array:
    """Return YᴴM(Y, Ẏ) and, with a reference U₀ (n, p), U₀ᴴM(Y, Ẏ): shape (q, 1 or 2, e, p, p)."""
    grams = own_grams(jets)
    return grams[:, None] if reference is None else np.stack([grams, overlaps(reference, jets)], 1)


def combine(
    stack: Array,
    weights: Array,
    reference: int | None,
    factors: Array,
    out: Array | None = None,
    where: Array | None = None,
) -> Array:
    """Evaluate the jets (Σⱼ wⱼ Yⱼ) B + U₀ D in one pass: the paper's stages II and III.

    Parameters
    ----------
    stack : (sides, m, c, n, p)
        The coordinates Yⱼ.
    weights : (q, e, m·c)
        The weights wⱼ and, if e > 1, their derivatives.
    reference
        The place of U₀ in the stack, for a chart that has the second term.
    factors : (q, 1 or 2, e, p, p)
        The jet B and, with a reference, the jet D.
    out : (sides, queries, e or e − 1, n, p), optional
        With e − 1 matrices for each query, only the derivatives are written.
    where : (q,), optional
        The places of the queries in `out`.
    """
    (q, e, _), (n, p) = weights.shape, stack.shape[-2:]
    target = np.empty((len(stack), q, e, n, p), stack.dtype) if out is None else out
    skipped = e - target.shape[2]
    in_place = where is None and not skipped
    is_one_array = in_place and len(stack) == e == 1 and target.flags.c_contiguous
    if is_one_array and q > 1 and n * p >= LARGE_BASIS:
        _combine_in_place(stack, weights[:, 0], reference, factors[:, :, 0], target[0, :, 0])
        return target

    # A temporary holds `height` rows of `group` queries.
    group = min(q, max(BLOCK_ENTRIES // (e * p * min(n, GOOD_BLOCK)), 1))
    height = max(BLOCK_ENTRIES // (p * max(group * e, SMALL_SHARE)), LOWEST_BLOCK)
    for rows in batches(n, height):
        for part in batches(q, group):
            sums = _sums(weights[part], stack[..., rows, :])
            block = product(sums, factors[part, 0], target[:, part, :, rows] if in_place else None)
            if reference is not None:
                block += np.matmul(stack[:, None, reference, :1, rows], factors[part, 1], out=sums)
            if not in_place:
                place = part if where is None else where[part]
                target[:, place, :, rows] = slopes(block) if skipped else block
            del sums, block  # The next block then reuses their memory, which is still in the cache.
    return target


def _combine_in_place(
    stack: Array, weights: Array, reference: int | None, factors: Array, out: Array
) -> None:
    """Write the points of `combine` to `out` (q, n, p), a block of rows for all queries at a time.

    The sums wait in `out` itself while they are in the cache, each one place after its own, so that
    no product overwrites its own factor. The sum of the last query waits in the first place.
    """
    (q, count), (n, p), shifted = weights.shape, out.shape[1:], np.roll(weights, 1, axis=0)
    for rows in batches(n, max(SHARED_ENTRIES // (q * p), LOWEST_BLOCK)):
        terms, block = stack[0, :, :, rows].reshape(count, -1), out[:, rows]
        np.matmul(shifted, terms.view(float), out=block.reshape(q, -1).view(float))
        for point, sums, factor in zip(block, [*block[1:], block[0].copy()], factors, strict=True):
            np.matmul(sums, factor[0], out=point)
            if reference is not None:
                point += np.matmul(stack[0, reference, 0, rows], factor[1], out=sums)
