"""The charts Ξ = U₂U₁⁻¹, which differ only in how they pick the p×p block U₁."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.protocol import Entries, RowRule, StageOne
from grass_mv.geometry.geodesics import CUT_LOCUS
from grass_mv.geometry.jets import adjoint, join, orthonormalizer, slopes, value


def safe_inverse(block: Array) -> tuple[Array, Array]:
    """Invert each block that has an inverse, and say which do. The others give zero."""
    try:
        inverse = np.linalg.inv(block)
    except np.linalg.LinAlgError:
        left, values, right = np.linalg.svd(block)
        inverse = adjoint((left / np.maximum(values, CUT_LOCUS**2)[..., None, :]) @ right)
    inside = np.abs(inverse).max(axis=(-2, -1)) < 1 / CUT_LOCUS
    inverse[~inside] = 0
    return inverse, inside


def inverse_jets(overlap: Array) -> tuple[Array, Array]:
    """Return the jets P = Ũ₁⁻¹, and whether each exists.

    The derivative Ṗ = −Ũ₁⁻¹T̃₁Ũ₁⁻¹ comes from the line for Ξ̇ in the paper's Algorithm 2.
    """
    inverse, inside = safe_inverse(value(overlap))
    if overlap.shape[-3] > 1:
        inverse = join(inverse, -inverse @ slopes(overlap) @ inverse)
    return inverse, inside[..., 0]


def anchored_blocks(stack: Array, references: Array, sites: Array, rows: Array) -> Array:
    """Return the jets U₁ (entries, c, p, p) of a chart that takes the `rows` (entries, p).

    They are divided by the reference's, which changes no subspace and makes the basis there U₀.
    """
    scale = np.linalg.pinv(stack[0, references[:, None], 0, rows], CUT_LOCUS)
    parts = np.arange(stack.shape[2])[:, None]
    return scale[:, None] @ stack[0, sites[:, None, None], parts, rows[:, None]]


@dataclass(frozen=True)
class ProjectiveChart:
    """A chart that keeps Ξ in the homogeneous form Y = U U₁⁻¹ = Q [I; Ξ].

    The rotation or permutation Q is linear, so it commutes with interpolation and need never be
    applied. The Cholesky retraction is then Y L⁻ᴴ, with LLᴴ = YᴴY = I + ΞᴴΞ.
    """

    name: str
    select_rows: RowRule | None
    remedy: str
    has_edge: ClassVar[bool] = True
    uses_reference: ClassVar[bool] = False

    def stage_one(self, entries: Entries) -> StageOne:
        if self.select_rows is None:
            pivots = entries.overlaps
        else:
            pivots = entries.scaled_row_blocks(self.select_rows)
        return StageOne(*inverse_jets(pivots), pivots[:, 0])

    def pivot_sizes(self, entries: Entries) -> Array:
        if self.select_rows is None:
            return entries.cosines
        return np.linalg.svd(entries.row_blocks(self.select_rows), compute_uv=False)

    def point_factors(self, moments: Array) -> Array:
        """Stage III: the retraction B = L⁻ᴴ, with the tangent recovery as its derivative."""
        return orthonormalizer(moments)
