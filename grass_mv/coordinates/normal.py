"""Riemannian normal coordinates on the Grassmannian."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.geodesics import CUT_LOCUS, exp_factors, log_factor
from grass_mv.geometry.jets import adjoint, product, value


class NormalChart:
    """Keeps the logarithm X in the form Y = U P, so that X = (I − U₀U₀ᴴ) Y."""

    name = "normal"
    uses_reference = True
    select_rows = None
    remedy = (
        "a principal angle to the reference is π/2, where the logarithm is not unique. "
        'Leave coordinates and stencil on "auto", or add samples between the two.'
    )

    def coordinate_factors(self, overlap: Array) -> tuple[Array, Array]:
        factor, smallest_cosine = log_factor(overlap)
        return factor, smallest_cosine > CUT_LOCUS

    def point_factors(self, moments: Array) -> Array:
        gram, overlap = moments[:, 0], moments[:, 1]
        along, stay = exp_factors(gram - adjoint(value(overlap)) @ overlap)
        return np.array([along, stay - product(overlap, along)]).swapaxes(0, 1)
