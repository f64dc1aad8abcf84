"""Weights from radial functions: a positive definite kernel, or a spline with a polynomial tail.

    Y(s) = Σⱼ aⱼ φ(‖s − sⱼ‖) + tail(s),    with the aⱼ chosen so that Y(sⱼ) = Yⱼ.

SciPy's `RBFInterpolator` has the same splines, but neither derivatives nor cross-validation.

References
----------
Rasmussen and Williams, "Gaussian Processes for Machine Learning", 2006, sections 5.4 and 9.4.
Rippa, "An algorithm for selecting a good value for the parameter c in radial basis function
interpolation", 1999.
"""

import numpy as np
from scipy.linalg import lapack

from grass_mv.arrays import TINY, Array, sized_batches
from grass_mv.caching import cached_property
from grass_mv.polynomials.collocation import Products
from grass_mv.polynomials.kernels import RadialKernel
from grass_mv.polynomials.monomial import power_tables
from grass_mv.polynomials.protocol import exponents, identity_rows, undetermined
from grass_mv.triangular import cholesky_in_place, invert_lower, solve_cholesky

STEADY_CELL = 2.0**-19
"""Across a cell of this many lengths, weights bend by less than K⁻¹ magnifies their rounding."""


class Radial:
    """The weights k(s) (K + nugget·I)⁻¹, for nodes (m, d) in units of the kernel's lengths.

    A nugget leaves small residuals at the samples. Unless the fit is `smooth`, each is
    added back near its node by Shepard's cardinal weights c(s), which gives c + (k − cK)(…)⁻¹.
    In that form the second term is exactly zero at a node, however ill-conditioned K is.

    `degree` is that of the polynomial tail, and negative for none.
    """

    def __init__(
        self,
        nodes: Array,
        degree: int,
        hermite: bool,
        *,
        kernel: RadialKernel,
        nugget: float,
        smooth: bool,
    ) -> None:
        (m, d), self._kernel, self._smooth = nodes.shape, kernel, smooth
        self._nodes, self._c = nodes, 1 + d * hermite
        self._tail = Products(exponents(d, degree), power_tables) if degree >= 0 else None
        self._count = m * self._c
        self._matrix = self._at_nodes()
        size = self._matrix.shape[1]
        system = np.zeros((size, size), order="F")
        system[:, : self._count] = self._matrix.T
        system[: self._count, self._count :] = tail = self._matrix[:, self._count :]
        system[range(self._count), range(self._count)] += nugget
        self._norm = lapack.dlange("1", system)
        self._pivots = None
        if self._tail is None:
            self._factor = cholesky_in_place(system)
        else:
            if np.linalg.matrix_rank(tail) < tail.shape[1]:
                raise undetermined(degree)
            self._factor, self._pivots, failed = lapack.dgetrf(system, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("The kernel matrix is singular.")

    def _solve(self, rows: Array) -> Array:
        """Return some rows (q, columns) times the inverse matrix, without the tail's columns."""
        if self._pivots is not None:
            # SciPy changes the pivots in place during the call, so threads must not share them.
            solved, _ = lapack.dgetrs(self._factor, self._pivots.copy(), rows.T)
        elif len(rows) == 1:  # For one row, SciPy is faster, and wakes none of its threads.
            solved, _ = lapack.dpotrs(self._factor, rows.T, lower=True)
        else:
            solved = solve_cholesky(self._factor, rows.T)
        return solved.T[:, : self._count]

    def _at_nodes(self) -> Array:
        """Return the functions at the nodes: a row for each datum."""
        m, d = self._nodes.shape
        columns = self._count + (len(self._tail.powers) if self._tail else 0)
        rows = np.empty((m, self._c, columns))
        for part in sized_batches(m, rows[0].nbytes + m * d):
            nodes = self._nodes[part]
            rows[part, 0] = self._functions(nodes, r := self._distances(nodes))
            if self._c > 1:
                rows[part, 1:] = self._gradients(nodes, r)
        return rows.reshape(self._count, columns)

    def _distances(self, queries: Array) -> Array:
        return self._kernel.distances(queries, self._nodes)

    def _functions(self, queries: Array, r: Array) -> Array:
        """Return k(s). For Hermite data it includes the kernel's derivatives by each node."""
        rows = self._kernel.values(queries, self._nodes, r, self._c > 1).reshape(len(r), -1)
        return np.hstack([rows, self._tail.values(queries)]) if self._tail else rows

    def _gradients(self, queries: Array, r: Array) -> Array:
        """Return ∇k(s), shape (q, d, columns)."""
        rows = self._kernel.slopes(queries, self._nodes, r, self._c > 1).reshape(*queries.shape, -1)
        return np.concatenate([rows, self._tail.slopes(queries)], axis=-1) if self._tail else rows

    def _shepard(self, queries: Array, r: Array, derived: bool) -> Array:
        """Return c(s) or ∇c(s). The shares go like r⁻⁴, so they are flat at every node."""
        squares = r * r
        shares = (squares.min(axis=1, keepdims=True) / squares) ** 2
        shares /= shares.sum(axis=1, keepdims=True)
        if self._c == 1 and not derived:
            return shares
        offsets = self._kernel.gradients(queries, self._nodes)
        taylor = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=-1)[..., : self._c]
        if not derived:
            return (shares[..., None] * taylor).reshape(len(queries), -1)
        rates = -4 * offsets.swapaxes(1, 2) / squares[:, None]
        changes = shares[:, None] * (rates - rates @ shares[..., None])
        curvatures = self._kernel.curvatures(queries, self._nodes)
        taylor_slopes = np.insert(curvatures, 0, 0, axis=-1)[..., : self._c]
        rows = changes[..., None] * taylor[:, None] + shares[:, None, :, None] * taylor_slopes
        return rows.reshape(-1, self._count)

    def _weights(self, rows: Array, queries: Array, r: Array, derived: bool) -> Array:
        if self._smooth:
            return self._solve(rows)
        cardinal = self._shepard(queries, r, derived)
        return cardinal + self._solve(rows - cardinal @ self._matrix)

    def values(self, queries: Array) -> Array:
        r = self._distances(queries)
        return self._weights(self._functions(queries, r), queries, r, derived=False)

    def steady_values(self, queries: Array) -> Array:
        """Return `values` along their tangent in small cells, within which rounding is the same."""
        centres = STEADY_CELL * np.rint(queries / STEADY_CELL)
        r = self._distances(centres)
        if self._tail or self._c > 1 or r.min(initial=1) < STEADY_CELL * queries.shape[1]:
            return self.values(queries)  # At a node, the weights must stay exact.
        steps = self._kernel.gradients(centres, self._nodes) @ (queries - centres)[..., None]
        at_centres = self._weights(self._functions(centres, r), centres, r, derived=False)
        return at_centres + self._solve(self._kernel.profile.first(r) * steps[..., 0])

    def slopes(self, queries: Array) -> Array:
        r = self._distances(queries)
        rows = self._gradients(queries, r).reshape(queries.size, -1)
        weights = self._weights(rows, queries, r, derived=True)
        return weights.reshape(*queries.shape, -1)

    def residuals(self, data: Array) -> Array:
        """Return some rows of the inverse matrix E.

        Without a set B of the data y, their residuals would be E[B, B]⁻¹ E[B, :] y.
        """
        if self._tail is None and len(data) >= self._count:
            return self.precision[data]
        return self._solve(identity_rows(data, len(self._factor)))

    @cached_property
    def precision(self) -> Array:
        """The matrix (K + nugget·I)⁻¹ of a kernel, as a product that rounding keeps positive."""
        half = invert_lower(self._factor)
        return half.T @ half

    @property
    def condition(self) -> float:
        """LAPACK's estimate for the matrix that was factorised, in the 1-norm."""
        if self._tail:
            return 1 / max(lapack.dgecon(self._factor, self._norm)[0], TINY)
        return 1 / max(lapack.dpocon(self._factor, self._norm, uplo="L")[0], TINY)
