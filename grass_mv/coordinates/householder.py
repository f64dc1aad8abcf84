"""The paper's chart: rotate the reference onto the first p axes, then take Ξ = Ũ₂Ũ₁⁻¹."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from grass_mv.arrays import Array
from grass_mv.coordinates.projective import ProjectiveChart
from grass_mv.geometry.jets import adjoint, orthonormalizer, product
from grass_mv.geometry.retraction import invert_overlap, polar

MV_HOUSEHOLDER = ProjectiveChart(
    "mv-householder",
    select_rows=None,
    remedy="a principal angle to the reference is π/2. Leave coordinates and stencil on "
    '"auto", or choose another reference.',
)


class HouseholderFrame:
    """The coordinates Ξ themselves, of shape (..., n − p, p), around one reference basis.

    Interpolation never needs them, because Q folds into Y = Q [I; Ξ]. Here Q = I − V T Vᴴ is kept
    in LAPACK's compact form.
    """

    def __init__(self, reference: Array) -> None:
        n, self._p = reference.shape
        (geqrt,) = get_lapack_funcs(("geqrt",), (reference,))
        packed, triangle, _ = geqrt(self._p, reference)
        self._vectors, self._triangle = np.tril(packed, -1) + np.eye(n, self._p), np.triu(triangle)

    def _reflect(self, triangle: Array, matrix: Array) -> Array:
        return matrix - self._vectors @ (triangle @ (adjoint(self._vectors) @ matrix))

    def _split(self, matrix: Array) -> tuple[Array, Array]:
        """Return the two blocks of Qᴴ matrix."""
        rotated = self._reflect(adjoint(self._triangle), matrix)
        return rotated[..., : self._p, :], rotated[..., self._p :, :]

    def _embed(self, top: float, bottom: Array) -> Array:
        """Return Q [top·I; bottom]."""
        block = np.broadcast_to(top * np.eye(self._p), (*bottom.shape[:-2], self._p, self._p))
        return self._reflect(self._triangle, np.concatenate([block, bottom], axis=-2))

    def coordinates(self, basis: Array) -> Array:
        """Return Ξ = Ũ₂Ũ₁⁻¹ for orthonormal bases (..., n, p)."""
        top, bottom = self._split(basis)
        return bottom @ invert_overlap(top)

    def coordinate_velocity(self, basis: Array, velocity: Array) -> Array:
        """Return Ξ̇ = (T̃₂ − ΞT̃₁) Ũ₁⁻¹."""
        (top, bottom), (d_top, d_bottom) = self._split(basis), self._split(velocity)
        inverse = invert_overlap(top)
        return (d_bottom - bottom @ (inverse @ d_top)) @ inverse

    def basis(self, coordinates: Array) -> Array:
        """Return Q [I; Ξ] (I + ΞᴴΞ)^(-1/2)."""
        return polar(self._embed(1, coordinates))

    def basis_and_velocity(self, coordinates: Array, slope: Array) -> tuple[Array, Array]:
        """Return an orthonormal basis of Q [I; Ξ], and the horizontal lift of Ξ̇ at it."""
        parts = np.broadcast_arrays(self._embed(1, coordinates), self._embed(0, slope))
        jet = np.stack(parts, axis=-3)
        for _ in range(2):  # One pass loses orthogonality like κ(I + ΞᴴΞ) ε.
            jet = product(jet, orthonormalizer(adjoint(jet[..., :1, :, :]) @ jet))
        return jet[..., 0, :, :], jet[..., 1, :, :]
