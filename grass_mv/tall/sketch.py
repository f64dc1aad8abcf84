"""A few random combinations of the rows, which measure tiny differences between bases.

Inner products lose a difference below 1e-8 to cancellation. A sketch is linear, so it keeps
differences down to rounding, and gives their norms to about 15 percent.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.jets import adjoint, squared_norm

SPARE_ROWS = 20
"""Rows beyond p. They are what is left to measure with once a basis is projected out."""
PERIOD = 1024


@lru_cache(maxsize=4)
def _gaussian(height: int) -> Array:
    return np.random.default_rng(0).standard_normal((height, PERIOD)) / np.sqrt(height)


@lru_cache(maxsize=256)
def _signs(period: int) -> Array:
    return np.where(np.random.default_rng(period).random(PERIOD) < 0.5, -1, 1).astype(np.int8)


def aligned_blocks(first_row: int, count: int, height: int) -> Iterator[slice]:
    """Cut `count` rows into blocks of about `height` that each lie within one period."""
    height = min(max(2 ** max(height, 1).bit_length() // 2, 128), PERIOD)
    edges = [0, *range(height - first_row % height, count, height), count]
    return (slice(start, stop) for start, stop in pairwise(edges))


def _balance(block: Array) -> Array:
    """Return a row scaling D, and its inverse, that gives D·U and D⁻¹·MU the same size."""
    plain, weighted = np.sqrt(
        np.einsum("smip,smip->si", block[:, :, 0].conj(), block[:, :, 0]).real
    )
    seen = (plain > 0) & (weighted > 0)
    scale = np.sqrt(np.where(seen, weighted, 1) / np.where(seen, plain, 1))
    return seen * np.stack([scale, 1 / scale])


def mixers(block: Array, n: int, first_row: int) -> Array:
    """Return the columns (sides, r, rows) of the sketching matrix for an aligned block of a stack.

    One Gaussian matrix serves every period of rows, with other signs. Since these depend on the
    index of a row alone, the sketch does not depend on how the rows are chunked.
    """
    rows, height = block.shape[-2], block.shape[-1] + SPARE_ROWS
    period, start = divmod(first_row, PERIOD)
    if n <= height:
        columns = np.eye(n)[:, first_row : first_row + rows]
    else:
        columns = _gaussian(height)[:, start : start + rows]
        columns = (
            columns * _signs(period)[start : start + rows].astype(float) if period else columns
        )
    return columns[None] if len(block) == 1 else columns * _balance(block)[:, None]


def sketched_norm(sketch: Array) -> Array:
    """Estimate ‖A‖_M from the sketch of A, shape (..., sides, r, p).

    With two sides this is the bound ‖A‖²_M ≤ ‖DA‖ ‖D⁻¹MA‖, which needs no factor of M and is an
    equality for a diagonal one.
    """
    norms = np.sqrt(squared_norm(sketch))
    return np.sqrt(norms[..., 0] * norms[..., -1])


def sketched_gap(sketch: Array, basis: Array, n: int) -> Array:
    """Estimate ‖(I − UUᴴM) A‖_M from the sketches of A and of the basis U."""
    r, p = basis.shape[-2:]
    dual = np.linalg.inv(adjoint(basis) @ basis) @ adjoint(basis)
    # Projecting in a random sketch also removes p of its r random directions.
    loss = 1.0 if r == n else np.sqrt(1 - p / r)
    return sketched_norm(sketch - basis @ (dual @ sketch)) / loss
