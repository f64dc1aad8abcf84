"""The paper's chart: rotate the reference onto the first p axes, then take Ξ = Ũ₂Ũ₁⁻¹.

Since Q [I; Ξ] = U (U₀ᴴU)⁻¹ up to signs, a fit needs only the overlap U₀ᴴU, and never forms Q.
`experiments/algorithms.py` has the paper's steps with the reflectors written out.
"""

from grass_mv.coordinates.projective import ProjectiveChart

MV_HOUSEHOLDER = ProjectiveChart(
    "mv-householder",
    select_rows=None,
    remedy="a principal angle to the reference is pi/2. Leave coordinates and stencil on "
    '"auto", or choose another reference.',
)
