"""Condition an unknown operator L(s), with a Gaussian prior, on what it does to some columns.

Each column z tells L(sⱼ) z, and each velocity tells L′(sⱼ) z + L(sⱼ) ż. Without velocities, these
data have the covariance G = k(sᵢ, sⱼ) ∘ ZᴴZ = RRᴴ. At a query, let F = R⁻¹ (Z ∘ k(s))ᴴ. Then
L(s) v is known up to the variance vᴴVv, where V = I − FᴴF.

Only triangular solves are used, since an inverse of G would lose the digits that this gains.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import DOUBLE, TEMPORARIES, Array, sized_batches
from grass_mv.caching import cached_property
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.domain import Domain
from grass_mv.polynomials.kernels import KERNELS, RadialKernel
from grass_mv.progress import tick
from grass_mv.triangular import NARROW_BLOCK, Triangle, cholesky_in_place

FEWEST_TO_SPARE = 5
"""An axis with this many levels can spare one, and still be predicted about as well."""
MOST_DIRECTIONS = 300
"""An equation has at most this order, at which a query takes tens of milliseconds."""
RAISED_NUGGET = 10.0
"""If rounding has made G indefinite, its nugget is raised by this factor until it is not."""


def gaussian_prior(domain: Domain, lengths: Array) -> RadialKernel:
    """Return the kernel of an unknown operator on a domain's unit box."""
    return RadialKernel(KERNELS["gaussian"], lengths, np.sign(domain.periods[domain.varying]))


class Columns(NamedTuple):
    """The data L(sⱼ) a + ∂L(sⱼ) b, with the derivative along one axis, held as rows."""

    owners: Array
    """The node of each datum."""
    plain: Array
    """The aᴴ have shape (N, r)."""
    derived: Array | None = None
    """The bᴴ, if there are velocities."""
    axes: Array | None = None


@dataclass(frozen=True, eq=False)
class Equation:
    """What some columns at nodes (m, d) in the unit box tell of an operator."""

    kernel: RadialKernel
    nodes: Array
    columns: Columns
    nugget: float
    """Each datum is taken to be uncertain by this share of its variance."""

    def _kernel_jets(self, places: Array, is_slope: bool) -> Array:
        """Return the kernel's `values` or `slopes` between some places and the nodes."""
        r, hermite = self.kernel.distances(places, self.nodes), self.columns.axes is not None
        jets = self.kernel.slopes if is_slope else self.kernel.values
        return jets(places, self.nodes, r, hermite)

    def _covariances(self, part: slice) -> Array:
        """Return some rows of G."""
        owners, plain, derived, axes = self.columns
        places = self.nodes[owners[part]]
        values = self._kernel_jets(places, False)
        products = values[:, owners, 0] * (plain[part] @ adjoint(plain))
        if derived is not None and axes is not None:
            slopes = self._kernel_jets(places, True)[np.arange(len(places)), axes[part]]
            products += values[:, owners, 1 + axes] * (plain[part] @ adjoint(derived))
            products += slopes[:, owners, 0] * (derived[part] @ adjoint(plain))
            products += slopes[:, owners, 1 + axes] * (derived[part] @ adjoint(derived))
        return products

    @cached_property
    def triangle(self) -> Triangle:
        """The factor R."""
        count, nugget = len(self.columns.owners), self.nugget
        matrix = np.empty((count, count), self.columns.plain.dtype)
        while True:
            tick()
            for part in sized_batches(
                count, TEMPORARIES * DOUBLE * count * self.nodes.shape[1] ** 2
            ):
                matrix[part] = self._covariances(part)
            matrix[np.diag_indices(count)] *= 1 + nugget
            try:
                return Triangle(cholesky_in_place(matrix), NARROW_BLOCK)
            except np.linalg.LinAlgError:
                if (nugget := RAISED_NUGGET * nugget) > 1:
                    raise

    def _on_columns(self, jets: Array) -> Array:
        """Weigh the data with the kernel's jets (..., m, c): shape (..., N, r)."""
        owners, plain, derived, axes = self.columns
        weighted = jets[..., owners, 0, None] * plain
        if derived is not None and axes is not None:
            weighted += jets[..., owners, 1 + axes, None] * derived
        return weighted

    def cross(self, x: Array) -> Array:
        """Return (Z ∘ k(x))ᴴ of shape (N, r), the covariance of the data with L(x)."""
        return self._on_columns(self._kernel_jets(x[None], False)[0])

    def cross_slopes(self, x: Array, directions: Array) -> Array:
        """Return the derivatives (e, N, r) of `cross` along some directions (e, d)."""
        slopes = self._kernel_jets(x[None], True)[0]
        return self._on_columns(np.einsum("ed,dmc->emc", directions, slopes))

    def known(self, x: Array) -> Array:
        """Return F at a place (d,)."""
        return self.triangle.solve(self.cross(x))

    def _fold(self, node: int) -> Array:
        """Tell the nodes to leave out with one. On a grid, its level would give it away."""
        column = self.nodes[:, node % self.nodes.shape[1]]
        is_inner = column.min() < column[node] < column.max()
        if is_inner and len(np.unique(column)) >= FEWEST_TO_SPARE:
            return column == column[node]
        return (self.nodes == self.nodes[node]).all(axis=1)

    def folds(self, nodes: Array) -> list[tuple[Array, Array]]:
        """Return for each node the data that are left out with it, and their columns of R⁻¹."""
        owns = [np.flatnonzero(self._fold(node)[self.columns.owners]) for node in nodes]
        needed = np.unique(np.concatenate(owns))
        units = np.zeros((len(self.columns.owners), len(needed)), self.columns.plain.dtype)
        units[needed, np.arange(len(needed))] = 1
        solved = self.triangle.solve(units)
        return [(own, solved[:, np.searchsorted(needed, own)]) for own in owns]

    def known_without(self, node: int) -> Array:
        """Return F at a node, as it would be without the data there."""
        ((_, units),) = self.folds(np.array([node]))
        basis, known = np.linalg.qr(units)[0], self.known(self.nodes[node])
        return known - basis @ (adjoint(basis) @ known)

    def variance(self, known: Array) -> Array:
        """Return V for some F."""
        variance = -(adjoint(known) @ known)
        variance.flat[:: len(variance) + 1] += 1 + self.nugget
        return variance
