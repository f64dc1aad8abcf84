"""Vandermonde with Arnoldi (V+A) and its confluent form (CV+A, approach 1), in d variables.

This is the paper's stage II. Where it forms the coefficients A = QᵀX and then φ(s) A, we return the
weights φ(s) Qᵀ, so that the tall data X are touched once for each query and never in the fit.

References
----------
Brubeck, Nakatsukasa and Trefethen, "Vandermonde with Arnoldi", SIAM Review 63, 2021.
Niu, Jiang, Fei, Xiong and Li, arXiv:2603.23858, Algorithms 1 and 2.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsv

from grass_mv.arrays import Array
from grass_mv.polynomials.protocol import exponents, undetermined

FEW_QUERIES = 12
"""Up to this many queries, one triangular solve for each beats a Python loop over the degrees."""
LOW_DEGREE = 40
"""Beyond this degree, copying the triangle for each query costs more than a loop over degrees."""
BREAKDOWN = 1e-10
"""A new polynomial in several variables that is this small vanishes on the nodes."""


@dataclass(frozen=True)
class Recurrence:
    """Polynomials φₖ with φ₀ = 1 / h₀₀ and s[axis(k)] φ_parent(k) = Σ_{j ≤ k} hₖⱼ φⱼ.

    In one variable the parent of k is k − 1, and `triangle` is the transposed Hessenberg matrix
    below a first row that holds the constant which the fit started from.
    """

    triangle: Array
    axes: Array
    parents: Array
    shifts: Array
    """These are the flat indices of the entries (k, parent(k)) of `triangle`."""

    def values(self, queries: Array) -> Array:
        """Return φ at queries (q, d), shape (q, count)."""
        start = np.zeros((len(self.triangle), len(queries)))
        start[0] = 1
        return self._run(queries, start).T

    def slopes(self, queries: Array) -> Array:
        """Return ∇φ by the differentiated recurrence, shape (q, d, count)."""
        q, d = queries.shape
        sources = np.zeros((len(self.triangle), q, d))
        sources[np.arange(1, len(sources)), :, self.axes] = self.values(queries).T[self.parents]
        slopes = self._run(np.repeat(queries, d, axis=0), sources.reshape(-1, q * d))
        return slopes.T.reshape(q, d, -1)

    def _run(self, queries: Array, table: Array) -> Array:
        """Overwrite the source terms (count, q) with the solution of the recurrence."""
        h, factors = self.triangle, queries.T[self.axes]
        if len(queries) * max(len(h), LOW_DEGREE) <= FEW_QUERIES * LOW_DEGREE:
            # The recurrence is forward substitution.
            for i in range(len(queries)):
                shifted = h.copy()
                shifted.ravel()[self.shifts] -= factors[:, i]
                table[:, i] = dtrsv(shifted.T, table[:, i], trans=1)
            return table
        table[0] /= h[0, 0]
        for k, parent in enumerate(self.parents.tolist(), start=1):
            table[k] += factors[k - 1] * table[parent] - h[k, :k].dot(table[:k])
            table[k] /= h[k, k]
        return table


def _lineage(d: int, degree: int) -> tuple[Array, Array]:
    """Write each monomial after the first as one variable times an earlier monomial."""
    if d == 1:
        return np.zeros(degree, int), np.arange(degree)
    powers = exponents(d, degree)
    place = {tuple(power): k for k, power in enumerate(powers)}
    axes = np.argmax(powers[1:] > 0, axis=1)
    return axes, np.array([place[tuple(x)] for x in powers[1:] - np.eye(d, dtype=int)[axes]], int)


def arnoldi(nodes: Array, degree: int, hermite: bool) -> tuple[Array, Recurrence]:
    """Orthonormalise the polynomials up to `degree` on nodes (m, d), and on their slopes there.

    Returns Qᵀ, with one row for each polynomial, and the recurrence that evaluates them elsewhere.
    """
    m, d = nodes.shape
    c = 1 + d * hermite
    axes, parents = _lineage(d, degree)
    count = len(axes) + 1
    q, h = np.zeros((count, m * c)), np.zeros((count, count))
    h[0, 0] = np.sqrt(m)
    q[0, ::c] = 1 / h[0, 0]
    variables = np.repeat(nodes.T, c, axis=1)
    for k, (axis, parent) in enumerate(zip(axes.tolist(), parents.tolist(), strict=True), start=1):
        vector, done = variables[axis] * q[parent], q[:k]
        if hermite:
            vector[1 + axis :: c] += q[parent, ::c]  # (sφ)′ = sφ′ + φ
        first = done.dot(vector)
        vector -= first.dot(done)
        second = done.dot(vector)  # Twice is enough to keep κ(Q) = 1.
        vector -= second.dot(done)
        length = vector.dot(vector) ** 0.5
        if length <= (BREAKDOWN if d > 1 else 0):
            raise undetermined(degree)
        h[k, :k], h[k, k], q[k] = first + second, length, vector / length
    return q, Recurrence(h, axes, parents, np.arange(1, count) * count + parents)


class Arnoldi:
    """The weights φ(s) Qᵀ: a least-squares fit, which interpolates when Q is square."""

    def __init__(self, nodes: Array, degree: int, hermite: bool) -> None:
        self._projection, self._recurrence = arnoldi(nodes, degree, hermite)

    @property
    def condition(self) -> float:
        return float(np.linalg.cond(self._projection))

    def values(self, queries: Array) -> Array:
        return self._recurrence.values(queries) @ self._projection

    def slopes(self, queries: Array) -> Array:
        return self._recurrence.slopes(queries) @ self._projection
