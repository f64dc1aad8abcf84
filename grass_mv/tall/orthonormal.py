"""Make each basis of a stack orthonormal, and its velocities horizontal, by repeated Cholesky QR.

Unlike Householder QR it needs only sums over rows, so it serves a mass matrix and Dask as well.

References
----------
Fukaya, Kannan, Nakatsukasa, Yamamoto and Yanagisawa, "Shifted Cholesky QR for computing the QR
factorization of ill-conditioned matrices", 2020.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array, Operator, Tall
from grass_mv.errors import and_others, not_positive_definite
from grass_mv.geometry.jets import adjoint, orthonormalizer, squared_norm
from grass_mv.tall import chunks, row_blocks

MOST_PASSES = 5
"""Each pass gains about seven digits of conditioning, so three suffice for what is accepted."""
ORTHONORMAL = 10 * EPSILON
"""A basis from a QR factorisation or an SVD has lost at most this much orthogonality."""
SAFE_NORM = 1e100
"""Above this norm, and below its inverse, a column's squares come near overflow or underflow."""
DEPENDENT = 1e-13
"""Unit columns that are this near to dependent have a span that rounding sets."""
DEPENDENT_ROUNDINGS = 4
"""In lower precision, columns within this many roundings of being dependent count as such."""
INDEFINITE = 1e-8
"""Rounding cannot explain an eigenvalue of UᴴMU that is this negative, relatively."""

Namer = Callable[[int, int], str]
"""A namer maps a sample and a place in its jet to what the user calls that matrix."""


class Orthonormalized(NamedTuple):
    """A stack with the orthonormal bases Uⱼ = Wⱼ Fⱼ, where the Wⱼ are the bases as they came."""

    stack: Tall
    factors: Array
    """The matrices Fⱼ have shape (m, p, p)."""


def is_orthonormal(grams: Array, tolerance: float = ORTHONORMAL) -> bool:
    """Tell whether jets with the Gram matrices (m, c, p, p) can stay as they are."""
    return grams.shape[1] == 1 and np.abs(grams - np.eye(grams.shape[-1])).max() <= tolerance


def _column_norms(grams: Array) -> Array:
    return np.sqrt(np.abs(np.einsum("mii->mi", grams[:, 0])))


def one_pass_suffices(grams: Array, factors: Array) -> bool:
    """A pass loses orthogonality like κ²ε, for κ of the basis with unit columns."""
    amplification = squared_norm(_column_norms(grams)[..., None] * factors[:, 0])
    return bool(amplification.max() <= 2 * grams.shape[-1] + 1)  # Orthogonal columns give p.


def polish(stack: Array) -> None:
    """Orthonormalise, in place, a stack that is known to be finite and of full rank."""
    for _ in range(MOST_PASSES):
        grams = row_blocks.own_grams(stack)
        if is_orthonormal(grams):
            return
        factors = orthonormalizer(grams)
        row_blocks.multiply(stack, factors)
        if one_pass_suffices(grams, factors):
            return


def orthonormalize(
    stack: Tall, matrix: Operator, name: Namer, rounding: float = EPSILON
) -> Orthonormalized:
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
    stack, grams = _measure(stack, matrix)
    total = np.broadcast_to(np.eye(grams.shape[-1]), grams[:, 0].shape)
    if is_orthonormal(grams):
        return Orthonormalized(stack, total)
    norms = _column_norms(grams)
    if not (np.isfinite(grams).all() and 1 / SAFE_NORM < norms.min() <= norms.max() < SAFE_NORM):
        stack, total = _rescale(stack, name)
        stack, grams = _measure(stack, matrix)
    amplification = _column_norms(grams)[..., None] * np.eye(grams.shape[-1])
    for _ in range(MOST_PASSES):
        if matrix is not None:
            _check_definite(grams[:, 0], name)
        factors = orthonormalizer(grams)
        amplification, total = amplification @ factors[:, 0], total @ factors[:, 0]
        independent = (
            np.abs(amplification).max(axis=(1, 2)) * max(DEPENDENT_ROUNDINGS * rounding, DEPENDENT)
            < 1
        )
        if not independent.all():
            raise _dependent(name, ~independent)
        stack = chunks.multiply(stack, factors)
        if one_pass_suffices(grams, factors):
            break
        stack, grams = _measure(stack, matrix)
    return Orthonormalized(
        stack if matrix is None else chunks.with_second_side(stack, matrix), total
    )


@np.errstate(all="ignore")  # NaN and overflow are looked for in the result.
def _measure(stack: Tall, matrix: Operator) -> tuple[Tall, Array]:
    stack = stack if matrix is None else chunks.with_second_side(stack, matrix)
    return stack, chunks.total(row_blocks.own_grams, stack)


def checked_sizes(stack: Tall, name: Namer) -> Array:
    """Return the 1-norms (m, c, p) of all columns, or name a matrix that is not finite."""
    sizes = chunks.total(row_blocks.column_sums, stack)
    if not np.isfinite(sizes).all():
        sample, part, _ = np.argwhere(~np.isfinite(sizes))[0]
        raise ValueError(
            f"{name(sample, part)} contains NaN or infinity. Recompute that sample or leave it out."
        )
    return sizes


def _rescale(stack: Tall, name: Namer) -> tuple[Tall, Array]:
    """Scale columns whose squares overflow or underflow, unless the cause is bad data."""
    sizes = checked_sizes(stack, name)
    has_zero_column = (sizes[:, 0] < np.finfo(float).tiny).any(axis=1)
    if has_zero_column.any():
        raise _dependent(name, np.asarray(has_zero_column))
    factors = np.zeros((*sizes.shape, sizes.shape[-1]))
    factors[:, 0] = np.eye(sizes.shape[-1]) / sizes[:, :1]
    with np.errstate(all="ignore"):  # The second side may have overflowed. It is computed anew.
        return chunks.multiply(stack, factors), factors[:, 0]


def _check_definite(grams: Array, name: Namer) -> None:
    lowest = np.linalg.eigvalsh(grams + adjoint(grams))[:, 0]
    positive = lowest > -INDEFINITE * np.abs(grams).max(axis=(1, 2))
    if not positive.all():
        raise not_positive_definite(f"U^H M U is not, for U = {name(int(np.argmin(positive)), 0)}")


def _dependent(name: Namer, is_dependent: Array) -> ValueError:
    names = [name(int(site), 0) for site in np.flatnonzero(is_dependent)]
    message = (
        f"{names[0]} is rank-deficient: its columns are linearly dependent, or one is zero. "
        "Truncate all bases to a number of columns that every sample can fill."
    )
    return ValueError(and_others(message, names))
