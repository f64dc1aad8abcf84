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
    """A matrix with some first columns, given as rows. L and Q are held as their transposes."""

    def __init__(self, columns: Array) -> None:
        self._columns = columns
        self._basis, self._small = _orthonormalised(columns)

    def times(self, vectors: Array) -> Array:
        """Return L times some vectors (columns, k)."""
        return self._columns.T @ vectors

    def remove_rows(self, rows: slice) -> None:
        """Set some rows to zero."""
        columns, basis, small = self._columns, self._basis, self._small
        removed = basis[:, rows].T.copy()
        columns[:, rows] = basis[:, rows] = 0
        if not len(columns):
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

    def append(self, columns: Array) -> None:
        """Add some columns, given as rows (k, height)."""
        basis, k = self._basis, len(columns)
        # Gram and Schmidt's process, twice. The columns may be dependent to rounding.
        first = (basis @ adjoint(columns)).conj()
        rest, triangle = _orthonormalised(columns - first.T @ basis)
        second = (basis @ adjoint(rest)).conj()
        new, last = _orthonormalised(rest - second.T @ basis)
        self._small = np.pad(self._small, (0, k))
        self._small[:, -k:] = np.vstack([first + second @ triangle, last @ triangle])
        self._basis = np.vstack([basis, new])
        self._columns = np.vstack([self._columns, columns])

    def equilibrated(self) -> tuple[Array, Array]:
        """Return A with unit columns, and the lengths that they had."""
        scales = np.linalg.norm(self._small, axis=0)
        scales[scales == 0] = 1
        return self._small / scales, scales

    def least_vectors(self, k: int) -> Array:
        """Return an orthonormal basis (columns, k) of what L, equilibrated, shrinks most."""
        small, scales = self.equilibrated()
        vectors = _least_vectors(small, k) / scales[:, None]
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
