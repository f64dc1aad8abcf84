"""Make each basis of a stack orthonormal, and its velocities horizontal, by repeated Cholesky QR.

Unlike Householder QR it needs only sums over rows, so it serves a mass matrix and Dask as well.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from grass_mv.arrays import EPSILON, Array, Tall
from grass_mv.geometry.jets import adjoint, orthonormalizer, squared_norm
from grass_mv.inputs.operators import not_positive_definite
from grass_mv.tall import chunks as tall
from grass_mv.tall import row_blocks

MOST_PASSES = 5
Namer = Callable[[int, int], str]
"""Maps a sample and a place in its jet to what the user calls that matrix."""


def is_orthonormal(grams: Array) -> bool:
    """Tell whether jets with the Gram matrices (m, c, p, p) can stay as they are."""
    return grams.shape[1] == 1 and np.abs(grams - np.eye(grams.shape[-1])).max() <= 10 * EPSILON


def _column_norms(grams: Array) -> Array:
    return np.sqrt(np.abs(np.einsum("mii->mi", grams[:, 0])))


def _one_pass_suffices(grams: Array, factors: Array) -> bool:
    """A pass loses orthogonality like κ²ε, for κ of the basis with unit columns."""
    growth = squared_norm(_column_norms(grams)[..., None] * factors[:, 0])
    return bool(growth.max() <= grams.shape[-1] + 2)


def polish(stack: Array) -> None:
    """Orthonormalise, in place, a stack that is known to be finite and of full rank."""
    for _ in range(MOST_PASSES):
        grams = row_blocks.own_grams(stack)
        if is_orthonormal(grams):
            return
        factors = orthonormalizer(grams)
        row_blocks.multiply(stack, factors)
        if _one_pass_suffices(grams, factors):
            return


def orthonormalize(stack: Tall, matrix: Any, name: Namer, rounding: float = EPSILON) -> Tall:
    """Orthonormalise a user's stack (in place for NumPy), and refuse what has no span of rank p.

    Parameters
    ----------
    stack : (sides, m, c, n, p)
        With a `matrix`, the second side is filled in here.
    matrix : (n, n) or None
        The inner product.
    name
        Names a matrix in an error.
    rounding
        The relative precision of the data, which sets when columns count as dependent.
    """
    grams = _measure(stack, matrix)
    if is_orthonormal(grams):
        return stack
    norms = _column_norms(grams)
    if not (np.isfinite(grams).all() and norms.min() > 1e-100 and norms.max() < 1e100):
        stack = _rescale(stack, name)
        grams = _measure(stack, matrix)
    growth = _column_norms(grams)[..., None] * np.eye(grams.shape[-1])
    for _ in range(MOST_PASSES):
        if matrix is not None:
            _check_definite(grams[:, 0], name)
        factors = orthonormalizer(grams)
        growth = growth @ factors[:, 0]
        independent = np.abs(growth).max(axis=(1, 2)) * max(4 * rounding, 1e-13) < 1
        if not independent.all():
            raise _dependent(name(int(np.argmin(independent)), 0))
        stack = tall.multiply(stack, factors)
        if _one_pass_suffices(grams, factors):
            break
        grams = _measure(stack, matrix)
    _apply(matrix, stack)
    return stack


def _apply(matrix: Any, stack: Array) -> None:
    if matrix is not None:
        for index in np.ndindex(stack.shape[1:3]):
            stack[1][index] = matrix @ stack[0][index]


def _measure(stack: Tall, matrix: Any) -> Array:
    with np.errstate(all="ignore"):  # NaN and overflow are looked for in the result.
        _apply(matrix, stack)
        return tall.now(tall.total(row_blocks.own_grams, stack))


def _rescale(stack: Tall, name: Namer) -> Tall:
    """Scale columns whose squares overflow or underflow, unless the cause is bad data."""
    sizes = tall.now(tall.total(row_blocks.column_sums, stack))
    for sample, part, _ in np.argwhere(~np.isfinite(sizes))[:1]:
        raise ValueError(
            f"{name(sample, part)} contains NaN or infinity. Recompute that sample or leave it out."
        )
    for sample, _ in np.argwhere(sizes[:, 0] < np.finfo(float).tiny)[:1]:
        raise _dependent(name(sample, 0))
    factors = np.zeros((*sizes.shape, sizes.shape[-1]))
    factors[:, 0] = np.eye(sizes.shape[-1]) / sizes[:, :1]
    with np.errstate(all="ignore"):  # The second side may have overflowed. It is computed anew.
        return tall.multiply(stack, factors)


def _check_definite(grams: Array, name: Namer) -> None:
    lowest = np.linalg.eigvalsh(grams + adjoint(grams))[:, 0]
    positive = lowest > -1e-8 * np.abs(grams).max(axis=(1, 2))
    if not positive.all():
        raise not_positive_definite(f"UᴴMU is not, for U = {name(int(np.argmin(positive)), 0)}")


def _dependent(name: str) -> ValueError:
    return ValueError(
        f"{name} is rank-deficient: its columns are linearly dependent, or one is zero. "
        "Truncate all bases to a number of columns that every sample can fill."
    )
