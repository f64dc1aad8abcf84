"""The forms that subspaces come in and go out in. Inside, all are n×p bases."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grass_mv.arrays import Array, Tall
from grass_mv.geometry import projectors
from grass_mv.geometry.manifolds import derives_from


@dataclass(frozen=True)
class Form:
    """Bases (n, p), projectors (n, n), or a product of k > 1 bases (k, n, p).

    A product is held as one block-diagonal basis of Gr(kn, kp), which every chart preserves. Its
    rows are interleaved, so that the top kp rows are the top p rows of each factor.
    """

    n: int
    p: int
    k: int = 1
    projectors: bool = False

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

    def basis(self, point: Tall, name: str) -> Tall:
        """Return a basis of one point."""
        if self.projectors:
            return projectors.basis_of(point, self.p, name)
        if self.k == 1:
            return point.reshape(self.n, self.p)
        blocks = np.zeros((self.n, self.k, self.k, self.p), point.dtype)
        blocks[:, range(self.k), range(self.k)] = point.swapaxes(0, 1)
        return blocks.reshape(self.n * self.k, self.k * self.p)

    def tangent(self, basis: Array, velocity: Array, name: str) -> Array:
        """Return the derivative of `basis`, from the velocity of its point."""
        if not self.projectors:
            return self.basis(velocity, name)
        moved = velocity @ basis
        if np.linalg.norm(moved - velocity.conj().T @ basis) > 1e-4 * np.linalg.norm(moved) + 1e-12:
            raise ValueError(f"{name} is not symmetric, as the derivative of a projector must be.")
        return moved

    def points(self, bases: Array) -> Array:
        """Return the user's form of orthonormal bases (..., kn, kp)."""
        if self.projectors:
            return projectors.projector_of(bases)
        if self.k == 1:
            return bases
        blocks = bases.reshape(*bases.shape[:-2], self.n, self.k, self.k, self.p)
        return np.einsum("...nkkp->...knp", blocks).copy()

    def velocities(self, bases: Array, tangents: Array) -> Array:
        """Return the user's form of horizontal `tangents` at `bases`."""
        if self.projectors:
            return projectors.projector_velocity(bases, tangents)
        return self.points(tangents)


def host_form(manifold: Any) -> Form | None:
    """Return the point form of either host's Grassmannian, or None for another manifold."""
    if derives_from(manifold, "geomstats", "Grassmannian"):
        return Form(manifold.n, manifold.p, projectors=True)
    if derives_from(manifold, "pymanopt", "Grassmann", "ComplexGrassmann"):
        return Form(manifold._n, manifold._p, manifold._k)
    return None


def infer_form(point: Tall) -> Form:
    """Return the form of a sample that came without a manifold."""
    shape = point.shape
    if len(shape) == 1 or (len(shape) == 2 and shape[0] == 1):
        shape = (point.size, 1)
    if len(shape) != 2 or 0 in shape:
        raise ValueError(
            f"points[0] has shape {point.shape}, but a sample is a basis (n, p), a vector (n,) or "
            "a projector (n, n). For other points, pass their manifold."
        )
    n, p = shape
    if p > n:
        raise ValueError(
            f"points[0] has shape {shape}, with more columns than rows. "
            "If the modes are in its rows, transpose every basis."
        )
    if n > p:
        return Form(n, p)
    return Form(n, projectors.rank_of(point.reshape(n, n)), projectors=True)
