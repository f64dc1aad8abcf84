"""Hold arrays of any one shape as matrices with many rows, and with few columns or one."""

from dataclasses import dataclass
from math import prod

import numpy as np

from grass_mv.arrays import Array, Tall

MOST_COLUMNS = 16
"""An axis up to this long may count columns that share their poles, as responses to loads do."""


@dataclass(frozen=True)
class AsMatrix:
    """The way in which arrays of this `shape` are n×k matrices."""

    shape: tuple[int, ...]
    columns: int = 1
    is_transposed: bool = False
    """Whether the columns run along the arrays' first axis, and not along their last."""

    @classmethod
    def with_columns(cls, shape: tuple[int, ...]) -> "AsMatrix":
        """Return the way that takes the shorter outer axis for the columns, if that is short."""
        long_axes = [size for size in shape if size > 1]
        if len(long_axes) < 2:
            return cls(shape)
        first, last = long_axes[0], long_axes[-1]
        if min(first, last) > MOST_COLUMNS:
            return cls(shape)
        return cls(shape, min(first, last), is_transposed=first < last)

    @property
    def rows(self) -> int:
        return prod(self.shape) // self.columns

    @property
    def layout(self) -> Array:
        """The fields as one array, which a file holds."""
        return np.array([self.columns, self.is_transposed, *self.shape])

    def matrix(self, array: Tall) -> Tall:
        """Return one array as a matrix."""
        if self.is_transposed:
            return array.reshape(self.columns, self.rows).T
        return array.reshape(self.rows, self.columns)

    def arrays(self, matrices: Tall) -> Tall:
        """Return matrices (..., n, k) as arrays, or the same entries as one column (..., nk, 1)."""
        batch = matrices.shape[:-2]
        if self.is_transposed:
            matrices = np.swapaxes(matrices.reshape(*batch, self.rows, self.columns), -1, -2)
        return matrices.reshape((*batch, *self.shape))
