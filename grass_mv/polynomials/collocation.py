"""Fit with functions that are not orthogonal on the nodes, by a backward-stable QR solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular

from grass_mv.arrays import Array
from grass_mv.polynomials.protocol import undetermined


class Functions(Protocol):
    """A list of functions of d variables."""

    def values(self, queries: Array) -> Array:
        """Return their values (q, count) at queries (q, d)."""

    def slopes(self, queries: Array) -> Array:
        """Return their gradients (q, d, count)."""


@dataclass(frozen=True)
class Products:
    """The functions Π_a f(s_a, powers[k, a]), from tables (q, d, degree + 1) of f and f′."""

    powers: Array
    tables: Callable[[Array, int], tuple[Array, Array]]

    def _product(self, tables: Array) -> Array:
        product = tables[:, 0, self.powers[:, 0]]
        for axis in range(1, tables.shape[1]):
            product *= tables[:, axis, self.powers[:, axis]]
        return product

    def values(self, queries: Array) -> Array:
        return self._product(self.tables(queries, self.powers.max())[0])

    def slopes(self, queries: Array) -> Array:
        plain, derived = self.tables(queries, self.powers.max())
        choices = np.eye(queries.shape[1], dtype=bool)[..., None]
        return np.stack([self._product(np.where(axis, derived, plain)) for axis in choices], axis=1)


def vandermonde(functions: Functions, nodes: Array, hermite: bool) -> Array:
    """Return the (confluent) Vandermonde matrix: a row for each datum, a column per function."""
    values = functions.values(nodes)
    if not hermite:
        return values
    jets = np.concatenate([values[:, None], functions.slopes(nodes)], axis=1)
    return jets.reshape(-1, values.shape[1])


class Collocation:
    """The weights φ(s) V⁺. With more functions than data, they give the least-norm interpolant."""

    def __init__(self, functions: Functions, nodes: Array, degree: int, hermite: bool) -> None:
        matrix = vandermonde(functions, nodes, hermite)
        self._functions, self._wide = functions, matrix.shape[1] > matrix.shape[0]
        self._q, self._r = np.linalg.qr(matrix.T if self._wide else matrix)
        if not np.diag(self._r).all():
            raise undetermined(degree)

    @property
    def condition(self) -> float:
        return float(np.linalg.cond(self._r))

    def values(self, queries: Array) -> Array:
        return self._solve(self._functions.values(queries))

    def slopes(self, queries: Array) -> Array:
        slopes = self._functions.slopes(queries)
        return self._solve(slopes.reshape(-1, slopes.shape[-1])).reshape(*queries.shape, -1)

    def _solve(self, rows: Array) -> Array:
        # One solve for each query. A stored inverse of V would not be backward stable.
        if self._wide:
            return solve_triangular(self._r, (rows @ self._q).T, check_finite=False).T
        return (self._q @ solve_triangular(self._r, rows.T, trans="T", check_finite=False)).T
