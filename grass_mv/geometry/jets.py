"""Algebra on jets: a matrix and its first derivatives, stacked on the third axis from the end.

A jet of shape (..., c, n, p) holds the matrix at index 0 and one derivative for each parameter
after it. Without derivatives c = 1, so one formula serves Lagrange and Hermite data, and both
points and velocities.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dsyevd, dtrtri

from grass_mv.arrays import EPSILON, TINY, Array

SMALL_ORDER = 64
"""Up to this order, NumPy's wrappers take a good part of the time of one factorisation."""


def adjoint(matrix: Array) -> Array:
    """Return the conjugate transpose over the last two axes."""
    flipped = matrix.swapaxes(-1, -2)
    return flipped.conj() if matrix.dtype.kind == "c" else flipped


def squared_norm(matrix: Array) -> Array:
    """Return ‖matrix‖²_F over the last two axes."""
    return np.einsum("...ij,...ij->...", matrix.conj(), matrix).real


def value(jet: Array) -> Array:
    """Return the matrix of a jet, shape (..., 1, n, p)."""
    return jet[..., :1, :, :]


def slopes(jet: Array) -> Array:
    """Return the derivatives of a jet, shape (..., c − 1, n, p)."""
    return jet[..., 1:, :, :]


def join(matrix: Array, derivatives: Array) -> Array:
    """Undo `value` and `slopes`."""
    return np.concatenate([matrix, derivatives], axis=-3)


def product(left: Array, right: Array, out: Array | None = None) -> Array:
    """Multiply two jets by the product rule: (A, Ȧ)(B, Ḃ) = (AB, ȦB + AḂ)."""
    if right.shape[-3] == 1:
        return np.matmul(left, right, out=out)
    cross = value(left) @ slopes(right)
    result = np.matmul(left, value(right), out=out)
    slopes(result)[...] += cross
    return result


def _is_one_small_matrix(matrices: Array) -> bool:
    """Tell the case that a single query leads to, where calling LAPACK directly pays."""
    p = matrices.shape[-1]
    return matrices.size == p * p and p <= SMALL_ORDER and matrices.dtype == float


def eigh(gram: Array) -> tuple[Array, Array]:
    """Return the eigenvalues (..., p) and eigenvectors (..., p, p) of Hermitian matrices."""
    if _is_one_small_matrix(gram):
        values, vectors, failed = dsyevd(gram.reshape(gram.shape[-2:]))
        if not failed:
            return values.reshape(gram.shape[:-1]), vectors.reshape(gram.shape)
    return np.linalg.eigh(gram)


def inverse_cholesky(gram: Array) -> Array:
    """Return the upper triangular L⁻ᴴ with LLᴴ = gram, shape (..., p, p).

    A matrix that rounding has made indefinite is shifted (Fukaya et al.'s shifted Cholesky QR).
    The factor then only improves the conditioning, and a further pass must follow.
    """
    p = gram.shape[-1]
    if _is_one_small_matrix(gram):
        upper, failed = dpotrf(gram.reshape(p, p))
        if not failed:
            return np.ascontiguousarray(dtrtri(upper)[0]).reshape(gram.shape)
    try:
        lower = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        scales = np.sqrt(np.maximum(np.abs(np.einsum("...ii->...i", gram)), TINY))[..., None]
        correlation = gram / scales / scales.swapaxes(-1, -2)
        lowest, margin = np.linalg.eigvalsh(correlation)[..., :1, None], 4 * p * p * EPSILON
        shift = np.where(lowest < margin, margin + 2 * np.abs(lowest), 0)
        lower = scales * np.linalg.cholesky(correlation + shift * np.eye(p))
    # An upper triangle needs no pivoting, so this inverse is plain back substitution.
    return np.linalg.inv(adjoint(lower))


def inverse_or_nan(matrices: Array) -> Array:
    """Invert matrices (..., p, p), with NaN for each that is singular."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        is_regular = (np.linalg.slogdet(matrices)[0] != 0)[..., None, None]
        inverses = np.linalg.inv(np.where(is_regular, matrices, np.eye(matrices.shape[-1])))
        return np.where(is_regular, inverses, np.nan)


def polar_factor(matrices: Array, is_special: bool = False) -> Array:
    """Return the nearest matrices with orthonormal columns and, if `is_special`, determinant 1."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    if is_special:  # Flipping the weakest direction costs least.
        left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def orthonormalizer(gram: Array) -> Array:
    """Return the jet T that makes Y T orthonormal and its derivatives horizontal.

    With `gram` = (YᴴY, YᴴẎ) of shape (..., c, p, p) and LLᴴ = YᴴY, this is the paper's stage III:
    T = L⁻ᴴ and Ṫ = K L⁻ᴴ, where K = −(YᴴY)⁻¹ YᴴẎ.
    """
    if gram.shape[-3] == 1:
        return inverse_cholesky(gram)
    factor = inverse_cholesky(value(gram))
    return join(factor, -factor @ (adjoint(factor) @ slopes(gram) @ factor))


def compressed(rows: Array) -> Array:
    """Return real rows with no more columns than rows, and the same inner products to rounding."""
    rows = rows.reshape(len(rows), -1)
    real = rows.view(float) if np.iscomplexobj(rows) else rows
    return np.transpose(np.linalg.qr(real.T, mode="r"))
