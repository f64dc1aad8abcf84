"""A few random combinations of the rows, which measure tiny differences between bases.

Inner products lose a difference below 1e-8 to cancellation. A sketch is linear, so it keeps
differences down to rounding, and gives their norms to about 15 percent.
"""

from functools import lru_cache

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.jets import adjoint, squared_norm

SPARE_ROWS = 20
"""Rows beyond p. They are what is left to measure with once a basis is projected out."""
PERIOD = 1024


@lru_cache(maxsize=4)
def _gaussian(height: int) -> Array:
    return np.random.default_rng(0).standard_normal((height, PERIOD)) / np.sqrt(height)


def _columns(height: int, n: int, start: int, stop: int) -> Array:
    """Return columns `start:stop` of the sketching matrix. They do not depend on the chunking."""
    if n <= height:
        return np.eye(n)[:, start:stop]
    period, first = divmod(start, PERIOD)
    part = slice(first, first + stop - start)
    if period == 0:
        return _gaussian(height)[:, part]
    signs = np.sign(np.random.default_rng(period).random(PERIOD) - 0.5)
    return _gaussian(height)[:, part] * signs[part]


def _balance(block: Array) -> Array:
    """Return a row scaling D, and its inverse, that gives D·U and D⁻¹·MU the same size."""
    plain, weighted = np.sqrt(
        np.einsum("smip,smip->si", block[:, :, 0].conj(), block[:, :, 0]).real
    )
    seen = (plain > 0) & (weighted > 0)
    scale = np.sqrt(np.where(seen, weighted, 1) / np.where(seen, plain, 1))
    return seen * np.stack([scale, 1 / scale])


def sketch_rows(stack: Array, n: int, first_row: int) -> Array:
    """Return the share of some of a stack's n rows in its sketch, shape (m, c, sides, r, p)."""
    sides, m, c, count, p = stack.shape
    height = p + SPARE_ROWS
    total = np.zeros((sides, m, c, min(n, height), p), stack.dtype)
    start, end = first_row, first_row + count
    while start < end:
        stop = min(end, (start // PERIOD + 1) * PERIOD)
        block = stack[..., start - first_row : stop - first_row, :]
        columns = _columns(height, n, start, stop)
        if sides == 2:
            columns = columns * _balance(block)[:, None, None, None, :]
        total += (columns @ block.view(float)).view(stack.dtype)
        start = stop
    return np.moveaxis(total, 0, 2)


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
