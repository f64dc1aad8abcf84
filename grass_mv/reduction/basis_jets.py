"""The basis of a small curve together with its true derivative, which is not horizontal.

For U = Y R⁻¹ with an upper triangle R, let W = Ẏ R⁻¹ and S = UᴴW. Since UᴴU̇ is skew and ṘR⁻¹ is an
upper triangle with a real diagonal,

    U̇ = W − U ṘR⁻¹,    ṘR⁻¹ = the upper triangle of S + Sᴴ, with half of its diagonal.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.curve import Curve
from grass_mv.curves.span_patch import SpanPatch
from grass_mv.geometry.geodesics import exp_factors
from grass_mv.geometry.jets import adjoint, inverse_cholesky, join, product, slopes, value
from grass_mv.tall import row_blocks

CHOLESKY_PASSES = 3
"""This many passes make even a basis orthonormal whose first one had to be shifted."""


def _exponentials(patch: SpanPatch, sums: Array) -> Array:
    """Return the jets of the points that have some normal coordinates (sides, q, e, r, p)."""
    base = patch.stack[:, patch.frame.reference - patch.sites.start, None, :1]
    tangents = sums - base @ (adjoint(base[0]) @ sums[-1])
    along, stay = exp_factors(adjoint(value(tangents[0])) @ tangents[-1], is_horizontal=False)
    return product(tangents, along) + base @ stay


def _orthonormal(jets: Array) -> Array:
    """Return (U, U̇) of shape (q, e, r, p), from (Y, Ẏ) and perhaps M times them."""
    for _ in range(CHOLESKY_PASSES):
        jets = jets @ inverse_cholesky(adjoint(value(jets[0])) @ value(jets[-1]))
    basis, turns = value(jets[0]), adjoint(value(jets[0])) @ slopes(jets[-1])
    stretch = np.triu(turns + adjoint(turns)) * (1 - np.eye(turns.shape[-1]) / 2)
    return join(basis, slopes(jets[0]) - basis @ stretch)


def basis_jets(curve: Curve, queries: Array) -> Iterator[tuple[int, Array, Array]]:
    """Yield a patch's index, the places of some queries (q, d) in it, and their jets."""
    domain = curve.domain
    for patch, weights, gauges, places in curve.jobs(queries, velocity=True):
        patch = cast(SpanPatch, patch)
        sums = row_blocks.weighted_sums(patch.stack, patch.factors, weights)
        jets = _orthonormal(_exponentials(patch, sums) if patch.chart.uses_reference else sums)
        jets = jets if gauges is None else jets @ gauges[:, None]
        if curve.gauge and curve.gauge.twist is not None:
            axis = domain.varying[0]
            jets[:, 1 + axis] += jets[:, 0] @ curve.gauge.twist / domain.periods[axis]
        yield curve.patches.index(patch), places, jets
