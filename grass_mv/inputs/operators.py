"""Read and check the matrix M of an inner product AᴴMB. M is only ever multiplied."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from grass_mv.arrays import Array, is_lazy, precision, read_numbers, working_type
from grass_mv.geometry.jets import adjoint

KRYLOV_STEPS = 12


def read_operator(operator: Any, name: str) -> Any:
    """Return a dense matrix, a sparse matrix or a LinearOperator that supports `@` on arrays."""
    if is_lazy(operator):
        raise TypeError(f"{name} is a Dask array, which is not supported. Compute it first.")
    if issparse(operator):
        return operator.tocsr() if operator.ndim == 2 else operator.toarray()
    return operator if hasattr(operator, "matmat") else read_numbers(operator, name)


def not_positive_definite(evidence: str) -> ValueError:
    """Return the error for an `inner_product` that is none."""
    return ValueError(
        f"inner_product must be Hermitian positive definite, but {evidence}. "
        "Pass a mass matrix, or a stiffness matrix without its constrained rows and columns."
    )


def read_inner_product(inner_product: Any, n: int) -> Any:
    """Return M for bases with n rows, or None. Refuse one that shows itself indefinite."""
    if inner_product is None:
        return None
    matrix = read_operator(inner_product, "inner_product")
    if matrix.shape != (n, n):
        raise ValueError(
            f"inner_product has shape {matrix.shape}, but bases with {n} rows need ({n}, {n}). "
            "For a vector of weights, pass scipy.sparse.diags(weights)."
        )
    scale = np.ones(n)
    if hasattr(matrix, "diagonal"):
        diagonal = np.real(matrix.diagonal()).astype(float)
        if not (diagonal > 0).all():
            row = int(np.argmin(diagonal > 0))
            raise not_positive_definite(f"its diagonal entry {row} is {diagonal[row]:g}")
        scale = diagonal**-0.5
    _probe(matrix, scale)
    return matrix


def _probe(matrix: Any, scale: Array) -> None:
    """Look at M on a small Krylov space, where its extreme eigenvalues show first."""
    n = len(scale)
    vectors: Array = np.zeros((min(KRYLOV_STEPS, n), n), working_type(matrix.dtype))
    images = np.zeros_like(vectors)
    random = np.random.default_rng(0)
    vector = random.standard_normal(n)
    for k in range(len(vectors)):
        for _ in range(2):
            vector = vector - (vectors[:k].conj() @ vector) @ vectors[:k]
        vectors[k] = vector / np.linalg.norm(vector)
        images[k] = scale * np.ravel(matrix @ (scale * vectors[k]))
        size = np.linalg.norm(images[k])
        if not 0 < size < np.inf:
            raise not_positive_definite("it is zero or contains NaN or infinity")
        # A trace of noise keeps the space growing where M has few distinct eigenvalues.
        vector = images[k] / size + 1e-8 * random.standard_normal(n)
    projected = vectors.conj() @ images.T
    tolerance = max(1e-11, 10 * precision(np.dtype(matrix.dtype))) * np.abs(projected).max()
    if np.abs(projected - adjoint(projected)).max() > tolerance:
        raise not_positive_definite("it is not Hermitian (symmetric)")
    if np.linalg.eigvalsh(projected)[0] < -tolerance:
        raise not_positive_definite("it has a negative eigenvalue")
