"""A few random combinations of the rows, which measure tiny differences between bases.

Inner products lose a difference below 1e-8 to cancellation. A sketch is linear, so it keeps
differences down to rounding, and gives their norms to about 15 percent.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.jets import adjoint
from grass_mv.progress import tick
from grass_mv.tall import row_blocks

SPARE_ROWS = 20
"""A sketch has this many rows beyond p, which measure once a basis is projected out."""
PROJECTOR_ROWS = 14
"""The sketch of a projector has this order, which gives about a hundred numbers."""
PERIOD = 1024
"""One Gaussian matrix of this width serves all rows, with other signs in each period."""
GRAM_BLOCK = 3
"""A block has this many rows for each row of the Gram matrix, so that adding to it is cheap."""
SHARED_BLOCK = 4096
"""With this many rows in a block, BLAS's threads share its Gram matrix well."""


@lru_cache(maxsize=2)
def _gaussian(height: int) -> Array:
    return np.random.default_rng(0).standard_normal((height, PERIOD)) / np.sqrt(height)


@lru_cache(maxsize=256)
def _signs(period: int) -> Array:
    return np.where(np.random.default_rng(period).random(PERIOD) < 0.5, -1, 1).astype(np.int8)


def _aligned_blocks(first_row: int, count: int, height: int) -> Iterator[slice]:
    """Cut `count` rows at the multiples of the largest power of two that is within `height`."""
    height = 2 ** (height.bit_length() - 1)
    edges = [0, *range(height - first_row % height, count, height), count]
    for start, stop in pairwise(edges):
        tick()
        yield slice(start, stop)


def _balance(block: Array) -> Array:
    """Return a row scaling D, and its inverse, that gives D·U and D⁻¹·MU the same size."""
    squares = np.einsum("smip,smip->si", block[:, :, 0].conj(), block[:, :, 0]).real
    plain, weighted = np.sqrt(squares)
    seen = (plain > 0) & (weighted > 0)
    scale = np.sqrt(np.where(seen, weighted, 1) / np.where(seen, plain, 1))
    return seen * np.stack([scale, 1 / scale])


def _mixers(block: Array, n: int, height: int, first_row: int) -> Array:
    """Return the columns (sides, r, rows) of the sketching matrix for rows within one period.

    They depend on the index of a row alone, so the sketch does not depend on the chunks.
    """
    rows, (period, start) = block.shape[-2], divmod(first_row, PERIOD)
    if n <= height:
        columns = np.eye(n, rows, -first_row)
    else:
        columns = _gaussian(height)[:, start : start + rows]
        columns = columns * _signs(period)[start : start + rows] if period else columns
    return columns[None] if len(block) == 1 else columns * _balance(block)[:, None]


def summarize(stack: Array, n: int, height: int, gram: bool, first_row: int) -> tuple[Array, Array]:
    """Return the share that some of a stack's n rows, from `first_row` on, have in two sums.

    With two sides, ‖A‖²_M ≤ ‖DA‖ ‖D⁻¹MA‖ bounds a norm by those of the two sketches. That needs no
    factor of M, and is an equality for a diagonal one.

    Returns
    -------
    sketch : (sides, r, m·c·p)
        Of the samples side by side, with r = min(n, height).
    gram : (m·c·p, m·c·p)
        All their inner products, or an empty array if they are not asked for.
    """
    sides, m, c, count, p = stack.shape
    sketch: Array = np.zeros((sides, min(n, height), m * c * p), stack.dtype)
    products = np.zeros((m * c * p * gram,) * 2, stack.dtype)
    block_height = row_blocks.block_height(stack, m * c)
    if gram:
        high_block = min(SHARED_BLOCK, count // row_blocks.SMALL_SHARE)
        block_height = max(block_height, GRAM_BLOCK * len(products), high_block)
    for rows in _aligned_blocks(first_row, count, block_height):
        # Side by side, the samples make one large product, much faster than many thin ones.
        blocks = [row_blocks.side_by_side(side[..., rows, :]) for side in stack]
        start = first_row + rows.start
        for part in _aligned_blocks(start, len(blocks[0]), PERIOD):
            mixers = _mixers(stack[..., rows, :][..., part, :], n, height, start + part.start)
            for side, mixer in enumerate(mixers):
                sketch[side] += (mixer @ blocks[side][part].view(float)).view(stack.dtype)
        if gram and rows.start:
            products += adjoint(blocks[0]) @ blocks[-1]
        elif gram:  # For wide bases the first block is all, and a temporary would be large.
            np.matmul(adjoint(blocks[0]), blocks[-1], out=products)
        del blocks  # The next block then reuses their memory.
    return sketch, products


def complement(sketch: Array, n: int) -> Array:
    """Return N (..., r − p, r) with ‖N·sketch(A)‖ ≈ ‖(I − UUᴴ) A‖, from U's sketch (..., r, p)."""
    r, p = sketch.shape[-2:]
    # Projecting in a random sketch also removes p of its r random directions.
    kept = 1.0 if r == n else np.sqrt(1 - p / r)
    return adjoint(np.linalg.qr(sketch, mode="complete")[0][..., p:]) / kept


def of_projectors(bases: Array) -> Array:
    """Return real numbers (m, features) that are linear in UUᴴ, from bases or their sketches."""
    rows = np.random.default_rng(0).standard_normal((PROJECTOR_ROWS, bases.shape[1])) @ bases
    return (rows @ adjoint(rows)).reshape(len(bases), -1).view(float)
