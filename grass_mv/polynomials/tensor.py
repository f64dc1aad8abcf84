"""Interpolate on a tensor grid, one axis at a time.

The weight of the grid point (j₁, …, j_d) at s is the product Πₐ ℓ_{jₐ}(sₐ) of one polynomial's
weight for each axis.
"""

from functools import reduce
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grass_mv.arrays import DOUBLE, EPSILON, Array, sized_batches
from grass_mv.polynomials.collocation import vandermonde
from grass_mv.polynomials.grid import filling, find_grid
from grass_mv.polynomials.protocol import Basis
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import stencil_starts

UNFELT = EPSILON / 10
"""A weight below this changes no sum, so a sparse matrix leaves it out."""


class _Line:
    """Weights along one axis: in each interval, those of the `size` nearest nodes."""

    def __init__(self, basis: Basis, line: Array, size: int, hermite: bool) -> None:
        self._line, self._size, self._c = line, size, 1 + hermite
        self._starts = stencil_starts(line, np.arange(len(line) - 1), size)
        self.fits = {
            start: Scaled(basis, line[start : start + size, None], self._c * size - 1, hermite)
            for start in np.unique(self._starts)
        }

    def table(self, queries: Array, derived: bool) -> Array:
        """Return the weights or their derivatives at queries (q,), shape (q, len(line), c)."""
        table = np.zeros((len(queries), len(self._line), self._c))
        starts = self._starts[np.searchsorted(self._line[1:-1], queries, side="right")]
        for start in set(starts.tolist()):
            fit, mine = self.fits[start], starts == start
            found = (fit.slopes if derived else fit.values)(queries[mine, None])
            table[mine, start : start + self._size] = found.reshape(-1, self._size, self._c)
        return table


def _outer(tables: list[Array]) -> Array:
    """Return the products (q, size) of one table (q, count) for each axis."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), tables)


class _FullGrid:
    """The product L of one interpolant for each axis, for data at all points of a grid.

    Hermite data lack the mixed derivatives that a product of Hermite interpolants needs. With Hₐ
    the product that is Hermite on axis a alone, L + Σₐ (Hₐ − L) matches every value and first
    derivative, and its error is of the same order.
    """

    def __init__(
        self, basis: Basis, lines: list[Array], sizes: tuple[int, ...], hermite: bool
    ) -> None:
        self.plain = [_Line(basis, *x, False) for x in zip(lines, sizes, strict=True)]
        self.confluent = [_Line(basis, *x, True) for x in zip(lines, sizes, strict=True) if hermite]

    def values(self, queries: Array) -> Array:
        return self._weights(queries, None)

    def slopes(self, queries: Array) -> Array:
        return np.stack([self._weights(queries, a) for a in range(queries.shape[1])], axis=1)

    def _weights(self, queries: Array, derived: int | None) -> Array:
        plain = [x.table(queries[:, a], a == derived)[..., 0] for a, x in enumerate(self.plain)]
        lagrange = _outer(plain)
        if not self.confluent:
            return lagrange
        weights = np.zeros((*lagrange.shape, 1 + len(plain)))
        weights[..., 0] = (1 - len(plain)) * lagrange
        for a, line in enumerate(self.confluent):
            on_values, on_slopes = np.moveaxis(line.table(queries[:, a], a == derived), -1, 0)
            weights[..., 0] += _outer([*plain[:a], on_values, *plain[a + 1 :]])
            weights[..., 1 + a] = _outer([*plain[:a], on_slopes, *plain[a + 1 :]])
        return weights.reshape(len(queries), -1)


class Tensor:
    """The interpolant on a grid through `sizes` nodes of each axis at a time.

    The data at the grid's own points are a linear function of the samples: the missing ones are
    filled in and, if the nodes are off their lines, all are solved for so as to meet the samples.
    Of twins at one point, only the first is used.
    """

    def __init__(
        self, nodes: Array, degree: int, hermite: bool, *, basis: Basis, sizes: tuple[int, ...]
    ) -> None:
        grid = find_grid(nodes)
        if grid is None:
            raise ValueError("The nodes do not form a tensor grid.")
        sizes = tuple(map(min, sizes, grid.shape))
        self.basis, self.sizes, c = basis, sizes, 1 + nodes.shape[1] * hermite
        self._full = _FullGrid(basis, grid.lines, sizes, hermite)
        present, used = np.unique(grid.places, return_index=True)
        self._fill = sparse.kron(filling(grid, present, sizes), np.eye(c), "csr")
        self._data = (used[:, None] * c + np.arange(c)).ravel()
        self._count, self._correction = len(nodes) * c, None
        if not grid.exact:
            blocks = []
            for part in sized_batches(len(used), DOUBLE * c * self._count):
                rows = vandermonde(self._full, nodes[used[part]], hermite)
                blocks.append(sparse.csr_matrix(rows * (np.abs(rows) > UNFELT)))
            self._correction = splu((sparse.vstack(blocks) @ self._fill).tocsc())

    def _on_samples(self, weights: Array) -> Array:
        used = self._fill.T @ weights.reshape(-1, weights.shape[-1]).T
        result = np.zeros((self._count, used.shape[1]))
        result[self._data] = self._correction.solve(used, "T") if self._correction else used
        return result.T.reshape(*weights.shape[:-1], -1)

    @property
    def condition(self) -> float:
        axes = self._full.confluent or self._full.plain
        return prod(max(fit.condition for fit in axis.fits.values()) for axis in axes)

    def values(self, queries: Array) -> Array:
        return self._on_samples(self._full.values(queries))

    def slopes(self, queries: Array) -> Array:
        return self._on_samples(self._full.slopes(queries))
