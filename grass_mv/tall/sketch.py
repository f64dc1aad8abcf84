"""A few random combinations of the rows, which measure tiny differences between bases.

Inner products lose a difference below 1e-8 to cancellation. A sketch is linear, so it keeps
differences down to rounding, and gives their norms to about 15 percent.

The rows are cut into periods Aₖ. With one Gaussian matrix G, and random signs Dₖ for each period,

    SA = Σₖ G Dₖ Aₖ = G (Σₖ Dₖ Aₖ).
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
FEWEST_FOLDED = 6
"""From this many whole periods on, their signed sum is small, and saves more than it costs."""
GRAM_BLOCK = 3
"""A block has this many rows for each row of the Gram matrix, so that adding to it is cheap."""
SHARED_BLOCK = 4096
"""With this many rows in a block, BLAS's threads share its Gram matrix well."""


@lru_cache(maxsize=2)
def _gaussian(height: int) -> Array:
    return np.random.default_rng(0).standard_normal((height, PERIOD)) / np.sqrt(height)


@lru_cache(maxsize=256)
def _signs(period: int) -> Array:
    if not period:
        return np.ones(PERIOD, np.int8)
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
        columns = _gaussian(height)[:, start : start + rows] * _signs(period)[start : start + rows]
    return columns[None] if len(block) == 1 else columns * _balance(block)[:, None]


def _fold(stack: Array, first_period: int) -> Array:
    """Return Σₖ Dₖ Aₖ for a stack of whole periods. As the first period, it has their sketch."""
    *outer, count, p = stack.shape
    periods = range(first_period, first_period + count // PERIOD)
    signs = np.array([_signs(period) for period in periods], float)
    return np.einsum("kr,...krp->...rp", signs, stack.reshape(*outer, len(periods), PERIOD, p))


def _folded_parts(stack: Array, first_row: int) -> list[tuple[Array, int]]:
    """Return stacks with fewer rows, each with its first row, whose sketches have the same sum."""
    head = -first_row % PERIOD
    periods = (stack.shape[-2] - head) // PERIOD
    if periods < FEWEST_FOLDED or len(stack) > 1:  # Two sides are balanced row by row.
        return [(stack, first_row)]
    before, whole, after = np.split(stack, [head, head + periods * PERIOD], axis=-2)
    folded = _fold(whole, (first_row + head) // PERIOD)
    parts = (before, first_row), (folded, 0), (after, first_row + head + periods * PERIOD)
    return [(part, start) for part, start in parts if part.size]


def _sketch(stack: Array, n: int, height: int, first_row: int) -> Array:
    sides, m, c, _, p = stack.shape
    sketch: Array = np.zeros((sides, min(n, height), m * c * p), stack.dtype)
    block_height = min(row_blocks.block_height(stack, m * c), PERIOD)
    keeps_all_rows = n <= height
    for part, start in [(stack, first_row)] if keeps_all_rows else _folded_parts(stack, first_row):
        for rows in _aligned_blocks(start, part.shape[-2], block_height):
            block = part[..., rows, :]
            for side, mixer in enumerate(_mixers(block, n, height, start + rows.start)):
                # Side by side, the samples make one product, much faster than many thin ones.
                columns = row_blocks.side_by_side(block[side])
                sketch[side] += (mixer @ columns.view(float)).view(stack.dtype)
    return sketch


def _gram(stack: Array) -> Array:
    _, m, c, count, p = stack.shape
    products = np.zeros((m * c * p,) * 2, stack.dtype)
    shared_height = min(SHARED_BLOCK, count // row_blocks.SMALL_SHARE)
    height = max(row_blocks.block_height(stack, m * c), GRAM_BLOCK * len(products), shared_height)
    for rows in _aligned_blocks(0, count, height):
        blocks = [row_blocks.side_by_side(side[..., rows, :]) for side in stack]
        if rows.start:
            products += adjoint(blocks[0]) @ blocks[-1]
        else:  # For wide bases the first block is all, and a temporary would be large.
            np.matmul(adjoint(blocks[0]), blocks[-1], out=products)
        del blocks  # The next block then reuses their memory.
    return products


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
    products = _gram(stack) if gram else np.zeros((0, 0), stack.dtype)
    return _sketch(stack, n, height, first_row), products


def of_projectors(bases: Array) -> Array:
    """Return real numbers (m, features) that are linear in UUᴴ, from bases or their sketches."""
    rows = np.random.default_rng(0).standard_normal((PROJECTOR_ROWS, bases.shape[1])) @ bases
    return (rows @ adjoint(rows)).reshape(len(bases), -1).view(float)
