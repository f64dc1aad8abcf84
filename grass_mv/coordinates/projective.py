"""The charts Ξ = U₂U₁⁻¹, which differ only in how they pick the p×p block U₁."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.geodesics import CUT_LOCUS
from grass_mv.geometry.jets import adjoint, join, orthonormalizer, slopes, value


def _inverse(block: Array) -> tuple[Array, Array]:
    """Invert each block that has an inverse, and say which do. The others give zero."""
    try:
        inverse = np.linalg.inv(block)
    except np.linalg.LinAlgError:
        left, values, right = np.linalg.svd(block)
        inverse = adjoint((left / np.maximum(values, CUT_LOCUS**2)[..., None, :]) @ right)
    inside = np.abs(inverse).max(axis=(-2, -1)) < 1 / CUT_LOCUS
    inverse[~inside] = 0
    return inverse, inside


@dataclass(frozen=True)
class ProjectiveChart:
    """Keeps Ξ in the homogeneous form Y = U U₁⁻¹ = Q [I; Ξ].

    The rotation or permutation Q is linear, so it commutes with interpolation and need never be
    applied. The Cholesky retraction is then Y L⁻ᴴ, with LLᴴ = YᴴY = I + ΞᴴΞ.
    """

    name: str
    select_rows: Callable[[Array], Array] | None
    remedy: str
    uses_origin: bool = False

    def coordinate_factors(self, overlap: Array) -> tuple[Array, Array]:
        inverse, inside = _inverse(value(overlap))
        if overlap.shape[-3] > 1:
            inverse = join(inverse, -inverse @ slopes(overlap) @ inverse)
        return inverse, inside[..., 0]

    def point_factors(self, moments: Array) -> Array:
        return orthonormalizer(moments)
