"""The distance between subspaces that every error in this library refers to."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, Tall, is_lazy, precision, read_numbers, working_type
from grass_mv.geometry import projectors
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.operators import read_inner_product
from grass_mv.tall import chunks as tall
from grass_mv.tall.orthonormal import orthonormalize


def subspace_error(a: ArrayLike, b: ArrayLike, inner_product: Any = None) -> Any:
    """Return the relative distance ‖Pa − Pb‖_F / ‖Pb‖_F between the spans of two bases.

    For orthonormal bases it equals √(2/p) ‖B − A(AᴴB)‖_F, which is how it is computed: without an
    n×n matrix, and accurately down to 1e-16. It lies between 0 and √2.

    Parameters
    ----------
    a, b : (..., n, p) array_like
        Bases, not necessarily orthonormal; leading axes broadcast. A vector (n,) stands for a
        line, and a square matrix for a projector.
    inner_product : (n, n) array, sparse matrix or LinearOperator, optional
        A Hermitian positive definite M. Projectors and norms then refer to AᴴMB.

    Returns
    -------
    float or (...) ndarray

    Examples
    --------
    >>> round(subspace_error([1.0, 0.0], [1.0, 1.0]), 12)
    1.0
    """
    first, second = _read_bases(a, "a"), _read_bases(b, "b")
    try:
        shape = np.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    except ValueError:
        shape = None
    if shape is None or first.shape[-2:] != second.shape[-2:]:
        raise ValueError(
            f"a has shape {first.shape} and b has shape {second.shape}. "
            "Both need the same n×p, and leading axes that broadcast."
        )
    if 0 in shape:
        return np.zeros(shape)
    error = span_error(first, second, read_inner_product(inner_product, first.shape[-2]))
    return error if shape else float(error)


def span_error(first: Tall, second: Tall, matrix: Any) -> Array:
    """Return `subspace_error` for bases (..., n, p) and an inner product that are already read."""
    first, second = _orthonormal(first, matrix, "a"), _orthonormal(second, matrix, "b")
    overlap = adjoint(first[0]) @ second[-1]
    # The residual keeps small angles accurate; p − ‖overlap‖² would cancel below 1e-8.
    residuals = [second[side] - first[side] @ overlap for side in range(len(first))]
    squares = tall.now((residuals[0].conj() * residuals[-1]).real.sum(axis=(-2, -1)))
    return np.sqrt(2 * np.abs(squares) / first.shape[-1])


def _read_bases(bases: ArrayLike, name: str) -> Tall:
    array = read_numbers(bases, name)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim < 2 or not 0 < array.shape[-1] <= array.shape[-2]:
        raise ValueError(
            f"{name} has shape {array.shape}, but bases are (..., n, p) with 1 ≤ p ≤ n. "
            "If the modes are in rows, transpose it."
        )
    if array.shape[-1] == array.shape[-2] and array.size and not is_lazy(array):
        rank = projectors.rank_of(array[(0,) * (array.ndim - 2)])
        return projectors.basis_of(array, rank, name)
    return array


def _orthonormal(bases: Tall, matrix: Any, name: str) -> Array:
    """Return orthonormal bases and, with an inner product, M times them: (sides, ..., n, p)."""
    batch, (n, p) = bases.shape[:-2], bases.shape[-2:]
    flat = bases.reshape(prod(batch), n, p)
    if is_lazy(bases):
        if matrix is not None:
            raise ValueError("inner_product does not work on Dask arrays.")
        stack = tall.lazy_stack([list(flat)], working_type(bases.dtype))
    else:
        dtype = working_type(bases.dtype, float if matrix is None else matrix.dtype)
        stack = np.empty((1 + (matrix is not None), len(flat), 1, n, p), dtype)
        stack[0, :, 0] = flat

    def label(sample: int, _: int) -> str:
        return name + "".join(f"[{i}]" for i in np.unravel_index(sample, batch))

    return orthonormalize(stack, matrix, label, precision(bases.dtype)).reshape(-1, *bases.shape)
