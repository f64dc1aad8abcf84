"""Learn an operator A(s) from its eigenpairs. With the images Y = AZ of all columns, its mean is

    A(s) = (R⁻¹Yᴴ)ᴴ F(s),

and A(s) v is off by about √(vᴴVv) times an amplitude.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.caching import cached_property
from grass_mv.geometry.jets import adjoint
from grass_mv.methods.equation.core import Columns, Equation
from grass_mv.polynomials.kernels import RadialKernel

KEPT_OF_COLUMN = 0.5
"""Dropping directions leaves at least this share of each column's squared length."""


class Posterior(NamedTuple):
    """The operator at one place, in the eigenvectors of V."""

    variances: Array
    """They ascend, so the best known direction is the first."""
    directions: Array
    mean: Array
    known: Array
    """F."""

    def symmetric(self, matrix: Array, more: Array | float = 0.0) -> Array:
        """Solve VS + SV = V·matrix + more + their adjoints: each entry from its surer side."""
        half = (self.variances[:, None] * matrix + more) / np.add.outer(*[self.variances] * 2)
        return half + adjoint(half)


@dataclass(frozen=True, eq=False)
class Operators:
    """Small columns with their images, and the hyperparameters of their equation."""

    kernel: RadialKernel
    nodes: Array
    owners: Array
    """The node of each column."""
    columns: Array
    """The rows zᴴ (N, r) are orthonormal within each sample."""
    images: Array
    """The rows (Az)ᴴ."""
    nugget: float

    @cached_property
    def equation(self) -> Equation:
        return Equation(self.kernel, self.nodes, Columns(self.owners, self.columns), self.nugget)

    @cached_property
    def whitened(self) -> Array:
        """R⁻¹Yᴴ."""
        return self.equation.triangle.solve(self.images.copy())

    @property
    def rank(self) -> int:
        return self.columns.shape[1]

    def of_samples(self, kept: Array) -> "Operators":
        """Return the same hyperparameters on the samples with these ascending indices."""
        own = np.isin(self.owners, kept)
        owners = np.searchsorted(kept, self.owners[own])
        columns, images = self.columns[own], self.images[own]
        return replace(self, nodes=self.nodes[kept], owners=owners, columns=columns, images=images)

    @property
    def tails(self) -> Array:
        """The most that a median sample loses, if the directions from each on are dropped."""
        tails = np.sqrt(np.cumsum(np.abs(self.columns[:, ::-1]) ** 2, axis=1))[:, ::-1]
        return np.median(np.maximum.reduceat(tails, np.unique(self.owners, True)[1]), axis=0)

    def truncated(self, rank: int) -> "Operators":
        """Return the same on the first directions only, as far as every column can spare them."""
        # A mode that only one sample has may lie wholly in the last direction.
        kept = np.cumsum(np.abs(self.columns) ** 2, axis=1).min(axis=0)
        needed = int(np.count_nonzero(kept < KEPT_OF_COLUMN)) + 1
        rank = max(rank, needed, np.bincount(self.owners).max())
        columns, images = (np.ascontiguousarray(x[:, :rank]) for x in (self.columns, self.images))
        return replace(self, columns=columns, images=images)

    def posterior(self, known: Array) -> Posterior:
        """Return the operator for some F."""
        variances, directions = np.linalg.eigh(self.equation.variance(known))
        mean = adjoint(directions) @ (adjoint(self.whitened) @ known) @ directions
        return Posterior(np.maximum(variances, self.nugget), directions, mean, known)

    def rates(self, x: Array, posterior: Posterior) -> list[tuple[Array, Array]]:
        """Return the derivatives of V and of the mean along each axis, in the same directions."""
        directions, found = posterior.directions, []
        known, whitened = posterior.known @ directions, self.whitened @ directions
        for cross in self.equation.cross_slopes(x, np.eye(len(x))):
            slope = self.equation.triangle.solve(cross) @ directions
            half = adjoint(known) @ slope
            found.append((-half - adjoint(half), adjoint(whitened) @ slope))
        return found

    def left_out(self, tested: Array) -> tuple[Array, Array]:
        """Return ‖(A − Â)z‖ for some samples' columns, with Â from the others, and √(zᴴVz)."""
        residuals, deviations, factors = [], [], {}
        for node, (own, units) in zip(tested, self.equation.folds(tested), strict=True):
            if (key := own.tobytes()) not in factors:  # On a grid, samples share their fold.
                basis, triangle = np.linalg.qr(units)
                factors[key] = np.linalg.inv(triangle), adjoint(basis) @ self.whitened
            rows = factors[key][0][self.owners[own] == node]
            residuals.append(np.linalg.norm(rows @ factors[key][1], axis=1))
            deviations.append(np.linalg.norm(rows, axis=1))
        return np.concatenate(residuals), np.concatenate(deviations)

    def residuals(self, tested: Array) -> Array:
        """Return the first result of `left_out`."""
        return self.left_out(tested)[0]

    def residuals_on(self, others: "Operators") -> Array:
        """Return the largest ‖(A − Â)z‖ of each sample of another set."""
        weights, found = self.equation.triangle.solve_adjoint(self.whitened), []
        for node, x in enumerate(others.nodes):
            own = others.owners == node
            predicted = others.columns[own] @ (adjoint(self.equation.cross(x)) @ weights)
            found.append(np.linalg.norm(predicted - others.images[own], axis=1).max())
        return np.array(found)
