"""The one kernel k(x, y) = φ(r), with r² = Σₐ (δₐ / lengthₐ)² for the chords δ from y to x.

With the gradient g of r²/2, ∇φ = φ₁ g for φ₁ = φ′/r, and likewise ∇φ₁ = φ₂ g.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from grass_mv.arrays import Array
from grass_mv.neighbours import chords, on_circles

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


class RadialKernel(NamedTuple):
    """A profile between queries (q, d) and nodes (m, d)."""

    profile: Profile
    lengths: Array
    periods: Array
    """Each axis has its period here, in the nodes' units, or 0 if it has none."""

    def distances(self, queries: Array, nodes: Array) -> Array:
        """Return r (q, m), kept just above zero."""
        periods = self.periods / self.lengths
        ends = (on_circles(x / self.lengths, periods) for x in (queries, nodes))
        return np.maximum(cdist(*ends), NEAREST)

    def gradients(self, queries: Array, nodes: Array) -> Array:
        """Return the gradients g (q, m, d) of r²/2 by the query."""
        deltas, cosines = chords(queries[:, None] - nodes, self.periods)
        return deltas * (cosines / self.lengths**2)

    def curvatures(self, queries: Array, nodes: Array) -> Array:
        """Return the second derivatives (q, d, m, d) of r²/2. Without periods, q and m are 1."""
        diagonal = np.diag(self.lengths**-2.0)[None, :, None]
        if not self.periods.any():
            return diagonal
        return diagonal * (2 * chords(queries[:, None] - nodes, self.periods)[1][:, None] ** 2 - 1)

    def values(self, queries: Array, nodes: Array, r: Array, hermite: bool) -> Array:
        """Return k (q, m, c) at the `distances` r: for Hermite data, with ∂k/∂y after each."""
        values = self.profile.value(r)[..., None]
        if not hermite:
            return values
        by_node = -self.profile.first(r)[..., None] * self.gradients(queries, nodes)
        return np.concatenate([values, by_node], axis=-1)

    def slopes(self, queries: Array, nodes: Array, r: Array, hermite: bool) -> Array:
        """Return the derivatives (q, d, m, c) of `values` by the query."""
        gradients, first = self.gradients(queries, nodes), self.profile.first(r)[:, None, :, None]
        by_query = gradients.swapaxes(1, 2)[..., None]
        if not hermite:
            return first * by_query
        assert self.profile.second
        mixed = self.profile.second(r)[:, None, :, None] * by_query * gradients[:, None]
        mixed += first * self.curvatures(queries, nodes)
        return np.concatenate([first * by_query, -mixed], axis=-1)
