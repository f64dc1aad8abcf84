"""The forms that subspaces come in and go out in. Inside, all are n×p bases."""

from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import Array, Operator, Tall
from grass_mv.geometry import projectors
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import ON_MANIFOLD, UserManifold, derives_from

ASYMMETRY = 1e-4
"""The derivative of a projector may be this unsymmetric, as one from finite differences is."""
AT_REST = 1e-12
"""A velocity below this is rounding noise, which need not be symmetric."""


@dataclass(frozen=True)
class Form:
    """Bases (n, p), projectors or densities (n, n), or a product of k > 1 bases (k, n, p).

    A product is held as one block-diagonal basis of Gr(kn, kp), which every chart preserves. Its
    rows are interleaved, so that the top kp rows are the top p rows of each factor.
    """

    n: int
    p: int
    k: int = 1
    projectors: bool = False
    occupation: float = 1.0
    """The factor c of a density matrix c CCᴴ."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one point as the user sees it."""
        if self.projectors:
            return self.n, self.n
        return (self.k, self.n, self.p) if self.k > 1 else (self.n, self.p)

    @property
    def is_plain(self) -> bool:
        """Whether the user's points are the bases themselves."""
        return self.k == 1 and not self.projectors

    def basis(self, point: Tall, name: str, overlap: Operator = None) -> Tall:
        """Return a basis of one point. Only a density matrix needs the `overlap`."""
        if self.projectors:
            return projectors.basis_of(point, self.p, name, overlap, self.occupation)
        if self.k == 1:
            return point.reshape(self.n, self.p)
        blocks = np.zeros((self.n, self.k, self.k, self.p), point.dtype)
        blocks[:, range(self.k), range(self.k)] = point.swapaxes(0, 1)
        return blocks.reshape(self.n * self.k, self.k * self.p)

    def tangent(self, basis: Array, velocity: Array, name: str, overlap: Operator = None) -> Array:
        """Return the derivative of `basis` from its point's velocity: Ḋ S C / c for a density."""
        if not self.projectors:
            return self.basis(velocity, name)
        dual = (basis if overlap is None else overlap @ basis) / self.occupation
        moved = velocity @ dual
        asymmetry = np.linalg.norm(moved - adjoint(velocity) @ dual)
        if asymmetry > ASYMMETRY * np.linalg.norm(moved) + AT_REST:
            raise ValueError(f"{name} is not symmetric, as the derivative of a projector must be.")
        return moved

    def points(self, bases: Array) -> Array:
        """Return the user's form of orthonormal bases (..., kn, kp)."""
        if self.projectors:
            return projectors.projector_of(np.sqrt(self.occupation) * bases)
        if self.k == 1:
            return bases
        blocks = bases.reshape(*bases.shape[:-2], self.n, self.k, self.k, self.p)
        return np.einsum("...nkkp->...knp", blocks).copy()

    def velocities(self, bases: Array, tangents: Array) -> Array:
        """Return the user's form of `tangents` at `bases`."""
        if self.projectors:
            return projectors.projector_velocity(bases, self.occupation * tangents)
        return self.points(tangents)


def host_form(manifold: UserManifold) -> Form | None:
    """Return the point form of either host's Grassmannian, or None for another manifold."""
    if derives_from(manifold, "geomstats", "Grassmannian"):
        return Form(int(manifold.n), int(manifold.p), projectors=True)
    if derives_from(manifold, "grass_mv", "MVSubspaces"):
        return Form(manifold.n, manifold.p)
    if derives_from(manifold, "pymanopt", "Grassmann", "ComplexGrassmann"):
        return Form(int(manifold._n), int(manifold._p), int(manifold._k))
    return None


def check_orthonormal(bases: Array, name: str) -> None:
    """Refuse matrices (..., n, p) that are no points of `MVSubspaces`."""
    defect = np.abs(adjoint(bases) @ bases - np.eye(bases.shape[-1])).max(initial=0)
    if not defect <= ON_MANIFOLD:
        raise ValueError(
            f"{name} is not orthonormal: U^T U differs from I by {defect:.1e}. Make it so with "
            "space.projection(point) or np.linalg.qr(point)[0], which keep its span."
        )


def is_square(point: Tall) -> bool:
    """Tell whether a sample that came without a manifold is a projector or a density matrix."""
    return point.ndim == 2 and point.shape[0] == point.shape[1] > 1


def infer_form(point: Tall, name: str, overlap: Operator = None) -> Form:
    """Return the form of a sample that came without a manifold."""
    shape = point.shape
    if len(shape) == 1 or (len(shape) == 2 and shape[0] == 1):
        shape = (point.size, 1)
    if len(shape) == 3 and shape[0] == 2 and shape[1] >= shape[2]:
        raise ValueError(
            f"{name} has shape {shape}, like the densities or orbitals of two spins. Fit one curve "
            "for each spin: one to points[:, 0], and one to points[:, 1]."
        )
    if len(shape) != 2 or 0 in shape:
        raise ValueError(
            f"{name} has shape {point.shape}, but a sample is a basis (n, p), a vector (n,) or "
            "a projector (n, n). For other points, pass their manifold."
        )
    n, p = map(int, shape)
    if p > n:
        raise ValueError(
            f"{name} has shape {shape}, with more columns than rows. "
            "If the modes are in its rows, transpose every basis."
        )
    if n > p:
        return Form(n, p)
    rank, occupation = projectors.rank_and_occupation(point.reshape(n, n), overlap, name)
    return Form(n, rank, projectors=True, occupation=occupation)
