"""Interpolate on a full tensor grid, one axis at a time."""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np

from grass_mv.arrays import Array
from grass_mv.polynomials.protocol import Basis
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import nearest_first


def grid_lines(nodes: Array) -> tuple[list[Array], Array] | None:
    """Return the values on each axis and each node's place (m, d) on them, if nodes form a grid."""
    lines, places = [], []
    for column in nodes.T:
        ordered = np.sort(column)
        # Grid lines that were computed twice may differ by rounding.
        line = ordered[np.r_[True, np.diff(ordered) > 1e-14 * np.ptp(column)]]
        lines.append(line)
        places.append(np.searchsorted(line, column, side="right") - 1)
    index = np.stack(places, axis=1)
    complete = prod(map(len, lines)) == len(nodes) == len(np.unique(index, axis=0))
    return (lines, index) if complete else None


class _Line:
    """Weights along one axis: in each interval, those of the `size` nearest nodes."""

    def __init__(self, basis: Basis, line: Array, size: int, hermite: bool) -> None:
        self._line, self._size, self._c = line, size, 1 + hermite
        self._starts = nearest_first(line, np.arange(len(line) - 1), size).min(axis=1)
        self.fits = {
            start: Scaled(basis, line[start : start + size, None], self._c * size - 1, hermite)
            for start in np.unique(self._starts)
        }

    def table(self, queries: Array, derived: bool) -> Array:
        """Return the weights or their derivatives at queries (q,), shape (q, len(line), c)."""
        if self._size == len(self._line):
            return self._stencil_table(0, queries, derived)
        table = np.zeros((len(queries), len(self._line), self._c))
        starts = self._starts[np.searchsorted(self._line[1:-1], queries, side="right")]
        for start in np.unique(starts):
            mine = starts == start
            table[mine, start : start + self._size] = self._stencil_table(
                start, queries[mine], derived
            )
        return table

    def _stencil_table(self, start: int, queries: Array, derived: bool) -> Array:
        fit = self.fits[start]
        return (fit.slopes if derived else fit.values)(queries[:, None]).reshape(
            -1, self._size, self._c
        )


class Tensor:
    """The product L of one interpolant for each axis, through `sizes` nodes at a time.

    Hermite data lack the mixed derivatives that a product of Hermite interpolants needs. With Hₐ
    the product that is Hermite on axis a alone, L + Σₐ (Hₐ − L) matches every value and first
    derivative, and its error is of the same order.
    """

    def __init__(
        self, nodes: Array, degree: int, hermite: bool, *, basis: Basis, sizes: Sequence[int]
    ) -> None:
        grid = grid_lines(nodes)
        if grid is None:
            raise ValueError("The nodes do not form a full tensor grid.")
        lines, self._places = grid
        self._axes = [
            [_Line(basis, line, size, kind) for line, size in zip(lines, sizes, strict=True)]
            for kind in ([False, True] if hermite else [False])
        ]

    @property
    def condition(self) -> float:
        return prod(max(fit.condition for fit in axis.fits.values()) for axis in self._axes[-1])

    def values(self, queries: Array) -> Array:
        return self._weights(queries, None)

    def slopes(self, queries: Array) -> Array:
        return np.stack([self._weights(queries, a) for a in range(queries.shape[1])], axis=1)

    def _weights(self, queries: Array, derived: int | None) -> Array:
        plain, *confluent = [
            [
                axis.table(queries[:, a], a == derived)[:, self._places[:, a]]
                for a, axis in enumerate(axes)
            ]
            for axes in self._axes
        ]
        lagrange = reduce(np.multiply, plain)
        if not confluent:
            return lagrange[..., 0]
        weights = np.zeros((*lagrange.shape[:2], 1 + len(plain)))
        weights[..., :1] = (1 - len(plain)) * lagrange
        for a, table in enumerate(confluent[0]):
            weights[..., [0, 1 + a]] += table * np.prod(plain[:a] + plain[a + 1 :], axis=0)
        return weights.reshape(len(queries), -1)
