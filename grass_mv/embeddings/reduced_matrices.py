"""Reduced matrices as a subspace: what is linear in a basis is more rows of it.

A sample's A = UᴴKU changes with its basis U. But the rows UA are linear in that basis, and so are
the rows bᴴ of a load b = Uᴴf. So the span of

    [U; α U (A − shift); β bᴴ]

does not depend on the basis, and is smooth wherever the subspace and the operator are. The factors
give each block the size of U. `curves.carried` has the way back.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.jets import adjoint, squared_norm

LEAST_NORM = 1e-2
"""A matrix counts as at least this far from a multiple of I, or its rounding would be magnified."""


class ReducedSamples(NamedTuple):
    """The samples of one matrix (m, p, p) or load (m, p, r), in orthonormal bases."""

    values: Array
    two_sided: bool

    @property
    def shift(self) -> complex:
        """The mean eigenvalue of a matrix, which U itself carries. A load has none."""
        m, p, _ = self.values.shape
        return np.trace(self.values, axis1=1, axis2=2).sum() / (m * p) if self.two_sided else 0.0

    @property
    def norm(self) -> float:
        """The median size of the samples, less their shift."""
        sizes = frobenius(self.values - self.shift * np.eye(*self.values.shape[1:]))
        return float(max(np.median(sizes), LEAST_NORM * frobenius(self.values).mean())) or 1.0

    @property
    def small_rows(self) -> Array:
        """The rows A or bᴴ, which a change of basis multiplies from the right."""
        return self.values if self.two_sided else adjoint(self.values)


def frobenius(matrices: Array) -> Array:
    """Return ‖·‖_F over the last two axes, for entries of any size."""
    largest = float(np.abs(matrices).max(initial=0)) or 1.0
    return largest * np.sqrt(squared_norm(matrices / largest))


def with_reduced_rows(bases: Array, reduced: list[ReducedSamples]) -> Array:
    """Return the bases at the top of this module, from orthonormal bases (m, n, p)."""
    p = bases.shape[-1]
    blocks = [bases]
    for samples in reduced:
        rows = (
            bases @ (samples.values - samples.shift * np.eye(p))
            if samples.two_sided
            else samples.small_rows
        )
        blocks.append(np.sqrt(p) / samples.norm * rows)
    return np.concatenate(blocks, axis=1)
