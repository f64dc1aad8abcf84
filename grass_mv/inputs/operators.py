"""Read operators, and check the matrix M of an inner product AᴴMB. M is only ever multiplied."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import diags, issparse
from scipy.sparse.linalg import LinearOperator

from grass_mv.arrays import Array, Operator, is_lazy, precision, working_type
from grass_mv.errors import in_short, not_positive_definite
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.containers import read_numbers, wrong_kind

KRYLOV_STEPS = 12
"""This many steps show a negative eigenvalue that is not tiny beside the largest."""
KRYLOV_NOISE = 1e-8
"""A trace of noise keeps the Krylov space growing where M has few distinct eigenvalues."""
SEEN_WHOLE = 64
"""A dense matrix up to this order is checked faster as a whole than on a Krylov space."""
ASSEMBLY_ERROR = 1e-11
"""Assembling a symmetric matrix may leave this relative asymmetry."""


def read_operator(operator: Operator, name: str) -> Operator:
    """Return a dense matrix, a sparse matrix or a LinearOperator, each with its true dtype."""
    if issparse(operator):
        return operator.tocsr() if operator.ndim == 2 else operator.toarray()
    if hasattr(operator, "matmat"):
        # Its declared dtype may be None, or real for a complex operator.
        image = np.asarray(operator @ np.ones(operator.shape[1]))
        dtype = np.result_type(image, operator.dtype or image)
        dtype = dtype if dtype.kind == "c" else operator.dtype or dtype
        return LinearOperator(operator.shape, operator.matvec, None, operator.matmat, dtype)
    return read_numbers(operator, name)


def is_changing(inner_product: object) -> bool:
    """Tell a function of the parameter from a fixed LinearOperator, which is callable too."""
    return callable(inner_product) and not hasattr(inner_product, "matmat")


def _read_matrix(given: Operator, n: int, name: str) -> Operator:
    is_list = isinstance(given, list | tuple) and any(len(np.shape(x)) == 2 for x in given)
    matrix = given if is_list else read_operator(given, name)
    if is_list or len(matrix.shape) == 3:
        raise ValueError(
            f"{name} holds several matrices, but is needed between the nodes too. For one that "
            "changes, pass a callable that maps s to the matrix."
        )
    if matrix.shape == (n,):
        return diags(np.asarray(matrix, working_type(matrix.dtype)), format="csr")
    if is_lazy(matrix):
        raise TypeError(f"{name} is a Dask array. Pass weights or a sparse matrix.")
    if matrix.shape != (n, n):
        raise ValueError(
            f"{name} has shape {matrix.shape}, but bases with {n} rows need ({n}, {n}), "
            f"or ({n},) for weights."
        )
    return matrix


def read_inner_product(inner_product: Operator, n: int, name: str = "inner_product") -> Operator:
    """Return M for bases with n rows, or None. Refuse one that shows itself indefinite."""
    if inner_product is None:
        return None
    matrix, scale = _read_matrix(inner_product, n, name), np.ones(n)
    if hasattr(matrix, "diagonal"):
        diagonal = np.real(matrix.diagonal()).astype(float)
        if not (diagonal > 0).all():
            row = int(np.argmin(diagonal > 0))
            raise not_positive_definite(f"its diagonal entry {row} is {diagonal[row]:g}")
        scale = diagonal**-0.5
    _probe(matrix, scale)
    return matrix


def _on_krylov_space(matrix: Operator, scale: Array) -> Array:
    """Project the scaled M on a small Krylov space, where its extreme eigenvalues show first."""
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
            raise _not_finite()
        vector = images[k] / size + KRYLOV_NOISE * random.standard_normal(n)
    return vectors.conj() @ images.T


def _not_finite() -> ValueError:
    return not_positive_definite("it is zero or contains NaN or infinity")


def _probe(matrix: Operator, scale: Array) -> None:
    """Refuse an M that shows itself not to be Hermitian and positive definite."""
    if isinstance(matrix, np.ndarray) and len(matrix) <= SEEN_WHOLE:
        if not np.isfinite(matrix).all():
            raise _not_finite()
        projected = scale[:, None] * matrix * scale
    else:
        projected = _on_krylov_space(matrix, scale)
    rounding = KRYLOV_STEPS * precision(np.dtype(matrix.dtype))
    tolerance = max(ASSEMBLY_ERROR, rounding) * np.abs(projected).max()
    if np.abs(projected - adjoint(projected)).max() > tolerance:
        raise not_positive_definite("it is not Hermitian (symmetric)")
    if np.linalg.eigvalsh(projected)[0] < -tolerance:
        raise not_positive_definite("it has a negative eigenvalue")


@dataclass(frozen=True)
class InnerProduct:
    """An inner product for bases with n rows: none, a fixed matrix, or a function s ↦ S(s)."""

    n: int
    fixed: Operator = None
    function: Callable[[float | Array], Operator] | None = None

    @classmethod
    def read(cls, inner_product: Operator, n: int) -> "InnerProduct":
        """Return what the user passed as `inner_product`."""
        if is_changing(inner_product):
            return cls(n, function=inner_product)
        return cls(n, fixed=read_inner_product(inner_product, n))

    def at(self, s: Array) -> Operator:
        """Return the matrix, or None, at the parameter values s (d,)."""
        if self.function is None:
            return self.fixed
        name = f"inner_product({in_short(s)})"
        given = self.function(s.item() if s.size == 1 else s.copy())
        if given is None:  # Here it is a mistake, and does not mean the identity.
            raise wrong_kind(given, name)
        return read_inner_product(given, self.n, name)
