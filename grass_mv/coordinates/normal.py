"""Riemannian normal coordinates on the Grassmannian."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.protocol import Entries, StageOne
from grass_mv.geometry.geodesics import CUT_LOCUS, exp_factors, log_factor
from grass_mv.geometry.jets import adjoint, product, value


class NormalChart:
    """A chart that keeps the logarithm X in the form Y = U P, so that X = (I − U₀U₀ᴴ) Y."""

    name = "normal"
    has_edge = True
    uses_reference = True
    select_rows = None
    remedy = (
        "a principal angle to the reference is pi/2, where the logarithm is not unique. "
        'Leave coordinates and stencil on "auto", or add samples between the two.'
    )

    def stage_one(self, entries: Entries) -> StageOne:
        """Return the jets P = V (Θ / sin Θ) Wᴴ for U₀ᴴU = W cos Θ Vᴴ."""
        factors, smallest_cosines = log_factor(entries.overlaps)
        return StageOne(factors, smallest_cosines > CUT_LOCUS, entries.overlaps[:, 0])

    def pivot_sizes(self, entries: Entries) -> Array:
        return entries.cosines

    def point_factors(self, moments: Array) -> Array:
        """Return B = sin Θ / Θ and D = cos Θ − U₀ᴴY B, where Θ² = XᴴX."""
        gram, overlap = moments[:, 0], moments[:, 1]
        along, stay = exp_factors(gram - adjoint(value(overlap)) @ overlap)
        return np.array([along, stay - product(overlap, along)]).swapaxes(0, 1)
