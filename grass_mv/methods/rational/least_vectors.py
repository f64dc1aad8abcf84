"""The least singular vectors of a tall matrix that gains columns and loses rows.

The matrix is kept as L = QA, where Q has orthonormal columns and A is square. A change then costs a
few products with Q, where a new factorisation would cost as many as Q has columns.

References
----------
Lietaert, Meerbergen, Pérez and Vandereycken, "Automatic rational approximation and linearization of
nonlinear eigenvalue problems", 2022.
"""

from contextlib import suppress

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.geometry.jets import adjoint

LEAST_REMAINDER = 1e-2
"""Rows that leave less than this share of a direction's square would magnify Q's rounding."""
INVERSE_ITERATIONS = 3
"""After this many steps, the residual of an inverse iteration is near the least singular value."""


def _orthonormalised(rows: Array) -> tuple[Array, Array]:
    """Return Qᵀ and R for the QR factorisation of a matrix, from its transpose."""
    if len(rows) == 1:
        length = np.sqrt(np.vdot(rows, rows).real) + TINY
        return rows / length, np.array([[length]])
    basis, triangle = np.linalg.qr(rows.T)
    return basis.T, triangle


class UpdatedMatrix:
    """A matrix of some height, with room for some columns. L and Q are held as their transposes."""

    def __init__(self, height: int, most_columns: int, dtype: np.dtype) -> None:
        self._columns, self._basis = np.empty((2, most_columns, height), dtype)
        self._small = np.zeros((most_columns, most_columns), dtype)
        self._count = 0

    def times(self, vectors: Array) -> Array:
        """Return L times some vectors (columns, k)."""
        return self._columns[: self._count].T @ vectors

    def remove_rows(self, rows: slice) -> None:
        """Set some rows to zero."""
        count = self._count
        columns, basis, small = (
            self._columns[:count],
            self._basis[:count],
            self._small[:count, :count],
        )
        removed = basis[:, rows].T.copy()
        columns[:, rows] = basis[:, rows] = 0
        if not count:
            return
        if len(removed) == 1:
            directions, shares = _orthonormalised(removed)
        else:
            _, shares, directions = np.linalg.svd(removed, full_matrices=False)
        remainders = 1 - shares.reshape(-1, 1) ** 2
        if remainders.min() < LEAST_REMAINDER:
            basis[:], small[:] = _orthonormalised(columns)
            return
        # Q has shrunk along these directions. It is stretched back, and A shrinks in its place.
        lengths = np.sqrt(remainders)
        basis += ((1 / lengths - 1) * directions).T @ (directions.conj() @ basis)
        small += adjoint((lengths - 1) * directions) @ (directions @ small)

    def start_with(self, columns: Array) -> None:
        """Set the first columns, given as rows (count, height)."""
        self._count = count = len(columns)
        self._columns[:count] = columns
        self._basis[:count], self._small[:count, :count] = _orthonormalised(columns)

    def append(self, columns: Array) -> None:
        """Add some columns, given as rows (k, height)."""
        old, new = slice(self._count), slice(self._count, self._count + len(columns))
        basis = self._basis[old]
        # Gram and Schmidt's process, twice. The columns may be dependent to rounding.
        first = (basis @ adjoint(columns)).conj()
        rest, triangle = _orthonormalised(columns - first.T @ basis)
        second = (basis @ adjoint(rest)).conj()
        self._basis[new], last = _orthonormalised(rest - second.T @ basis)
        self._small[old, new], self._small[new, new] = first + second @ triangle, last @ triangle
        self._columns[new], self._count = columns, new.stop

    def least_vectors(self, k: int) -> Array:
        """Return an orthonormal basis (columns, k) of what L, equilibrated, shrinks most."""
        small = self._small[: self._count, : self._count]
        scales = np.linalg.norm(small, axis=0)
        scales[scales == 0] = 1
        vectors = _least_vectors(small / scales, k) / scales[:, None]
        return _orthonormalised(vectors.T)[0].T


def _least_vectors(matrix: Array, k: int) -> Array:
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(matrix)
        inverse /= np.abs(inverse).max()
        rows = inverse.T[np.argsort(-np.abs(inverse).sum(axis=0))[:k]]
        for _ in range(INVERSE_ITERATIONS):
            lefts = _orthonormalised(_orthonormalised(rows)[0].conj() @ inverse)[0]
            rows = lefts.conj() @ inverse.T
        if np.isfinite(rows).all():
            return _orthonormalised(rows)[0].T
    return adjoint(np.linalg.svd(matrix)[2][-k:])  # The matrix is singular.
