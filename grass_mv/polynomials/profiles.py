"""Radial functions φ(r), with the derivatives that slopes and Hermite data need.

For x and y at distance r, ∇φ = (x − y) φ₁ with φ₁ = φ′/r, and likewise ∇φ₁ = (x − y) φ₂.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array

NEAREST = 1e-30
"""Distances are at least this, so that φ₁ and φ₂ stay finite where they are multiplied by zero."""
ROOT_3, ROOT_5 = np.sqrt(3), np.sqrt(5)


class Profile(NamedTuple):
    """φ, φ₁ and φ₂. A spline takes no Hermite data, so it has no φ₂."""

    value: Callable[[Array], Array]
    first: Callable[[Array], Array]
    second: Callable[[Array], Array] | None = None


def _gaussian(r: Array) -> Array:
    return np.exp(-r * r / 2)


KERNELS = {
    "gaussian": Profile(_gaussian, lambda r: -_gaussian(r), _gaussian),
    "matern-5/2": Profile(
        lambda r: (1 + ROOT_5 * r + 5 / 3 * r * r) * np.exp(-ROOT_5 * r),
        lambda r: -5 / 3 * (1 + ROOT_5 * r) * np.exp(-ROOT_5 * r),
        lambda r: 25 / 3 * np.exp(-ROOT_5 * r),
    ),
    "matern-3/2": Profile(
        lambda r: (1 + ROOT_3 * r) * np.exp(-ROOT_3 * r),
        lambda r: -3 * np.exp(-ROOT_3 * r),
        lambda r: 3 * ROOT_3 * np.exp(-ROOT_3 * r) / r,
    ),
}
"""These profiles are positive definite. They are listed from the smoothest to the roughest."""

SPLINES = {
    "linear": Profile(lambda r: -r, lambda r: -1 / r),
    "thin_plate_spline": Profile(lambda r: r * r * np.log(r), lambda r: 2 * np.log(r) + 1),
    "cubic": Profile(lambda r: r * r * r, lambda r: 3 * r),
    "quintic": Profile(lambda r: -((r * r) ** 2) * r, lambda r: -5 * r * r * r),
}
"""These are the splines of SciPy's `RBFInterpolator`, which have no length to choose."""

LOWEST_DEGREES = {"linear": 0, "thin_plate_spline": 1, "cubic": 1, "quintic": 2}
"""Each spline requires a polynomial tail of at least this degree."""
