"""Condense tall bases, in one pass, into the small matrices that choosing a method needs."""

from typing import Any

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.jets import adjoint
from grass_mv.tall import band, row_blocks, sketch


def summarize(stack: Array, n: int, width: int, centre: int, first_row: int) -> tuple[Any, ...]:
    """Return the share that some of a stack's n rows, from `first_row` on, have in three sums.

    Returns
    -------
    sketch : (m, c, sides, r, p)
    band : (m, width, c, c, p, p), or None for the width 0
    overlaps : (m, c, p, p)
        Those of the sample `centre` with all.
    """
    sides, m, c, count, p = stack.shape
    sketches: Array = np.zeros((sides, min(n, p + sketch.SPARE_ROWS), m * c * p), stack.dtype)
    products = np.zeros((m * c * p,) * 2 if width == m else 0, stack.dtype)
    for rows in sketch.aligned_blocks(first_row, count, row_blocks.block_height(stack, m * c)):
        # Side by side, the samples make one large product, much faster than many thin ones.
        blocks = [row_blocks.side_by_side(side[..., rows, :]) for side in stack]
        mixers = sketch.mixers(stack[..., rows, :], n, first_row + rows.start)
        for total, mixer, block in zip(sketches, mixers, blocks, strict=True):
            total += (mixer @ block.view(float)).view(stack.dtype)
        if width == m:
            products += adjoint(blocks[0]) @ blocks[-1]
        del blocks, block  # The next block then reuses their memory.
    sketches = np.ascontiguousarray(sketches.reshape(sides, -1, m, c, p).transpose(2, 3, 0, 1, 4))
    if width == m:
        grams = row_blocks.as_blocks(products, c, p)
        return sketches, grams, grams[centre, :, 0]
    overlaps = row_blocks.overlaps(stack[0, centre, 0], stack)
    return sketches, band.measure_band(stack, width) if width else None, overlaps
