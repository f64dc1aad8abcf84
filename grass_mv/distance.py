"""The distance between subspaces that every error in this library refers to."""

import warnings
from itertools import product
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, Operator, Tall, is_lazy, precision, working_type
from grass_mv.errors import AccuracyWarning
from grass_mv.geometry import projectors
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import ON_MANIFOLD
from grass_mv.inputs.containers import read_numbers
from grass_mv.inputs.layout import is_hermitian
from grass_mv.inputs.operators import is_changing, read_inner_product, read_operator
from grass_mv.inputs.samples import Space
from grass_mv.tall.chunks import lazy_stack
from grass_mv.tall.orthonormal import orthonormalize


def subspace_error(a: ArrayLike, b: ArrayLike, inner_product: Operator = None) -> float | Array:
    """Return the relative distance ‖Pa − Pb‖_F / ‖Pb‖_F between the spans of two bases.

    For orthonormal bases it equals √(2/p) ‖B − A(AᴴB)‖_F, which is how it is computed: without an
    n×n matrix, and accurately down to 1e-16. It lies between 0 and √2.

    Parameters
    ----------
    a, b : (..., n, p) array_like
        Bases, not necessarily orthonormal; leading axes broadcast. A vector (n,) stands for a
        line, and a square matrix for a projector or a density matrix. MATLAB's (n, p, m) stacks
        are recognised by their shape or, where both layouts fit, by orthogonal columns.
    inner_product : (n, n) or (n,) array, sparse matrix or LinearOperator, optional
        A Hermitian positive definite M, or its diagonal. Projectors and norms then refer to AᴴMB.

    Returns
    -------
    float or (...) ndarray

    Warns
    -----
    AccuracyWarning
        If nothing tells the layout. It is then taken as (m, n, p).

    Examples
    --------
    >>> round(subspace_error([1.0, 0.0], [1.0, 1.0]), 12)
    1.0
    """
    if is_changing(inner_product):
        raise TypeError("subspace_error has no s to call inner_product with. Pass the matrix S(s).")
    rows = None
    if inner_product is not None and not isinstance(inner_product, list | tuple):
        rows = read_operator(inner_product, "inner_product").shape[-1:]
    first, second = _choose_layouts(_readings(a, "a"), _readings(b, "b"), rows)
    matrix = read_inner_product(inner_product, first.shape[-2])
    first, second = _as_bases(first, "a", matrix), _as_bases(second, "b", matrix)
    if not _fit_together(first, second):
        raise ValueError(
            f"a has shape {first.shape} and b has shape {second.shape}. "
            "Both need the same n x p, and leading axes that broadcast."
        )
    shape = np.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    if 0 in shape:
        return np.zeros(shape)
    error = span_error(first, second, matrix)
    return error if shape else float(error)


def _readings(given: ArrayLike, name: str) -> list[Tall]:
    """Return the array as (..., n, p) and, if it could be that too, as MATLAB's (n, p, m)."""
    array = read_numbers(given, name)
    array = array[:, None] if array.ndim == 1 else array
    layouts = [array, np.moveaxis(array, -1, 0)] if array.ndim == 3 else [array]
    tall = [x for x in layouts if x.ndim >= 2 and 0 < x.shape[-1] <= x.shape[-2]]
    if not tall:
        raise ValueError(
            f"{name} has shape {array.shape}, but bases are (..., n, p) with 1 <= p <= n. "
            "If the modes are in rows, transpose it."
        )
    if len(tall) == 1 or isinstance(given, list | tuple) or not array.size:  # A list is of bases.
        return tall[:1]
    return [x for x in tall if x.shape[1] > x.shape[2] or is_hermitian(x[0])] or tall[:1]


def _fit_together(a: Tall, b: Tall) -> bool:
    leading = zip(a.shape[-3::-1], b.shape[-3::-1], strict=False)
    square = any(x.shape[-1] == x.shape[-2] for x in (a, b))
    same = a.shape[-2] == b.shape[-2] and (square or a.shape[-1] == b.shape[-1])
    return same and all(1 in pair or pair[0] == pair[1] for pair in leading)


def _looks_intended(stack: Tall) -> bool:
    """Tell a projector, or a basis with orthogonal or unit columns, from a slice across a stack."""
    first = np.asarray(stack[(0,) * (stack.ndim - 2)])
    gram = adjoint(first) @ first
    norms = np.sqrt(np.abs(np.diag(gram)))
    if first.shape[1] == 1:
        return bool(abs(norms[0] - 1) < ON_MANIFOLD)
    off_diagonal = np.abs(gram - np.diag(np.diag(gram)))
    are_orthogonal = (off_diagonal < ON_MANIFOLD * np.outer(norms, norms)).all()
    return len(first) == len(gram) or bool(are_orthogonal)


def _choose_layouts(
    first: list[Tall], second: list[Tall], rows: tuple[int] | None
) -> tuple[Tall, Tall]:
    pairs = [(a, b) for a, b in product(first, second) if _fit_together(a, b)]
    pairs = [(a, b) for a, b in pairs if rows in (None, a.shape[-2:-1])]
    if len(pairs) <= 1:
        return pairs[0] if pairs else (first[0], second[0])
    with np.errstate(all="ignore"):
        evidence = [_looks_intended(a) + _looks_intended(b) for a, b in pairs]
    if not max(evidence):
        warnings.warn(
            f"The layout of shape {pairs[0][0].shape} is ambiguous, and is read as (m, n, p). To "
            "say which it is, pass lists of bases: list(a), or list(np.moveaxis(a, -1, 0)) for "
            "MATLAB's (n, p, m).",
            AccuracyWarning,
            stacklevel=3,
        )
    return pairs[int(np.argmax(evidence))]


def _as_bases(array: Tall, name: str, matrix: Operator) -> Tall:
    n = array.shape[-1]
    if n != array.shape[-2] or not array.size or is_lazy(array):
        return array
    squares = array.reshape(-1, n, n)
    p, occupation = projectors.rank_and_occupation(squares[0], matrix, name)
    bases = [projectors.basis_of(x, p, name, matrix, occupation) for x in squares]
    return np.reshape(bases, (*array.shape[:-1], p))


def span_error(first: Tall, second: Tall, matrix: Operator) -> Array:
    """Return `subspace_error` for bases (..., n, p) and an inner product that are already read."""
    first, second = orthonormal_sides(first, matrix, "a"), orthonormal_sides(second, matrix, "b")
    overlap = adjoint(first[0]) @ second[-1]
    # The residual keeps small angles accurate; p − ‖overlap‖² would cancel below 1e-8.
    residuals = [second[side] - first[side] @ overlap for side in range(len(first))]
    squares = np.asarray((residuals[0].conj() * residuals[-1]).real.sum(axis=(-2, -1)))
    return np.sqrt(2 * np.abs(squares) / first.shape[-1])


def distance_in(space: Space, a: Tall, b: Tall, s: Array) -> float:
    """Return the error between two points in the user's form, at the parameter values s."""
    if space.host:
        return space.host.dist(a, b)
    assert space.form and space.inner_product
    matrix = space.inner_product.at(s)
    first, second = (space.form.basis(x, "A point", matrix) for x in (a, b))
    return float(span_error(first, second, matrix))


def orthonormal_sides(bases: Tall, matrix: Operator, name: str) -> Tall:
    """Return orthonormal bases and, with an inner product, M times them: (sides, ..., n, p)."""
    batch, (n, p) = bases.shape[:-2], bases.shape[-2:]
    flat = bases.reshape(prod(batch), n, p)
    dtype = working_type(bases.dtype, float if matrix is None else matrix.dtype)
    if is_lazy(bases):
        stack = lazy_stack([list(flat)], dtype)
    else:
        stack = np.empty((1 + (matrix is not None), len(flat), 1, n, p), dtype)
        stack[0, :, 0] = flat

    def label(sample: int, _: int) -> str:
        return name + "".join(f"[{i}]" for i in np.unravel_index(sample, batch))

    return orthonormalize(stack, matrix, label, precision(bases.dtype)).stack.reshape(
        -1, *bases.shape
    )
