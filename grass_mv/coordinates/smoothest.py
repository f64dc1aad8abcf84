"""The smoothest basis: coordinates Yⱼ = Uⱼ Pⱼ without a reference, and so without its poles.

Other charts get each Pⱼ from the sample's overlap with a reference. Here all are chosen together,
so that Y(s) is as smooth as it can be. There are two measures of smoothness:

    transported:  minimise Σⱼ ‖Yⱼ₊₁ − Yⱼ‖² over unitary Pⱼ, along one parameter;
    least rough:  minimise tr(PᴴMP) − Σⱼ log |det Pⱼ|², where Mᵢⱼ = (K⁻¹)ᵢⱼ UᵢᴴUⱼ for a kernel K.

The way back is the paper's stage III, as in any projective chart.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.projective import safe_inverse
from grass_mv.coordinates.protocol import Entries, StageOne
from grass_mv.geometry.jets import adjoint, inverse_cholesky, orthonormalizer, polar_factor
from grass_mv.triangular import cholesky_in_place, repeated_solver

SWEEPS = 5
"""The iteration for the least rough basis takes this many sweeps. More do not change the error."""


class SmoothestChart:
    """The chart of the transported basis."""

    name = "smoothest"
    has_edge = False
    uses_reference = False
    select_rows = None
    remedy = "choose another chart."

    def _factors_of(self, entries: Entries) -> Array:
        return entries.transported

    def stage_one(self, entries: Entries) -> StageOne:
        factors = self._factors_of(entries)
        pivots, inside = safe_inverse(factors[:, 0])
        return StageOne(factors, inside, pivots)

    def pivot_sizes(self, entries: Entries) -> Array:
        # U₁ = P⁻¹ has no scale of its own, so its largest singular value is set to 1.
        sizes = np.linalg.svd(self._factors_of(entries)[:, 0], compute_uv=False)
        return sizes[:, -1:] / sizes

    def point_factors(self, moments: Array) -> Array:
        return orthonormalizer(moments)


@dataclass(frozen=True, eq=False)
class LeastRoughChart(SmoothestChart):
    """The chart of the basis that is smoothest for one kernel."""

    kind: ClassVar[str] = "least rough"
    factors: Array
    """The jets Pⱼ of all sites, shape (m, c, p, p)."""

    def _factors_of(self, entries: Entries) -> Array:
        return self.factors[entries.sites]

    def among(self, sites: Array, count: int) -> "LeastRoughChart":
        """Return this chart for `count` sites, of which its own are the `sites`."""
        factors = np.zeros((count, *self.factors.shape[1:]), self.factors.dtype)
        factors[sites] = self.factors
        return LeastRoughChart(factors)


SMOOTHEST = SmoothestChart()


def _roughness(grams: Array, precision: Array) -> Array:
    """Return M with Σ precision[iα, jβ] tr(YᵢₐᴴYⱼᵦ) = tr(PᴴMP), where P stacks all (Pⱼ, Ṗⱼ)."""
    inner = grams.transpose(0, 2, 4, 1, 3, 5)  # Axes: sample, jet, column; and again.
    m, c, p = inner.shape[:3]
    weights = precision[:, :, None, :, :, None]
    matrix = weights * inner[:, :1, :, :, :1]
    # Ṗ enters Ẏ = U̇P + UṖ through U alone, but P enters every part of the jet.
    for a in range(1, c):
        matrix[:, 0] += weights[:, a] * inner[:, a, :, :, :1]
        matrix[..., 0, :] += weights[..., a, :] * inner[:, :1, :, :, a]
        for b in range(1, c):
            matrix[:, 0, :, :, 0] += weights[:, a, :, :, b] * inner[:, a, :, :, b]
    return matrix.reshape(m * c * p, -1)


def least_rough(
    grams: Array,
    precision: Array,
    centre: int,
    aligned: Array | None = None,
) -> Array:
    """Return the jets Pⱼ (m, c, p, p) that minimise tr(PᴴMP) − Σⱼ log |det Pⱼ|².

    The first term is the squared norm of the kernel interpolant of the Yⱼ, and the second keeps
    them from losing rank. At the minimum MP = [Pⱼ⁻ᴴ], which is iterated.

    Parameters
    ----------
    grams : (m, m, c, c, p, p)
        The inner products of the samples' jets.
    precision : (m, c, m, c)
        The inverse of the kernel matrix.
    centre
        The sample whose own basis is kept as far as possible.
    aligned : (m, 1, p, p) or None
        For real samples, unitary factors that give neighbours the same signs, as a second start.

    Raises
    ------
    LinAlgError
        If rounding has made M indefinite, or a Pⱼ is singular.
    """
    m, _, c, _, p, _ = grams.shape
    solve = repeated_solver(cholesky_in_place(_roughness(grams, precision)))
    right = np.zeros((m, c, p, p), grams.dtype)
    right[centre, 0] = np.eye(p)
    cost, factors = _descend(solve, right)
    if aligned is not None:
        signs = np.linalg.slogdet(factors[:, 0] @ aligned[:, 0])[0]
        # No sweep can change the sign of a real determinant, so a wrong one is a local minimum.
        if np.ptp(signs) > 0:
            right[:, 0] = aligned[:, 0]
            other_cost, others = _descend(solve, right)
            factors = others if other_cost < cost else factors
    return factors @ adjoint(polar_factor(factors[centre, 0]))


@np.errstate(all="ignore")
def _descend(solve: Callable[[Array], Array], right: Array) -> tuple[float, Array]:
    """Iterate MP = `right`, with Pⱼ⁻ᴴ as the next right side. Return the cost of P, and P."""
    m, c, p, _ = right.shape
    for _ in range(SWEEPS):
        solution = solve(right.reshape(-1, p))
        # The scale is free, and an ill-conditioned M can make its square overflow.
        size = np.abs(solution).max()
        if not 0 < size < np.inf:
            raise np.linalg.LinAlgError("The roughness matrix is singular.")
        solution = solution / size
        image = right.reshape(-1, p) / size

        # A factor that is common to all Pⱼ changes no span. Choose it so that ΣPⱼᴴPⱼ = m I.
        found = solution.reshape(m, c, p, p)
        stacked = found[:, 0].reshape(-1, p)
        factors = found @ inverse_cholesky(adjoint(stacked) @ stacked / m)
        right[:, 0] = adjoint(np.linalg.inv(factors[:, 0]))

    # This form of the cost is the minimum over that common factor, up to a constant.
    log_roughness = np.linalg.slogdet(adjoint(solution) @ image)[1]
    log_volume = np.linalg.slogdet(found[:, 0])[1].sum()
    return m * log_roughness - 2 * log_volume, factors


def transport(steps: Array, centre: int) -> Array:
    """Return the unitary Pⱼ (m, 1, p, p) that minimise Σ ‖Yⱼ₊₁ − Yⱼ‖², from `steps` UⱼᴴUⱼ₊₁.

    This is parallel transport from sample to sample: the smoothest basis to first order, at a cost
    that is linear in m. On evenly spaced nodes it is smooth to every order. The sample `centre`
    keeps its own basis.
    """
    turns = adjoint(polar_factor(steps))
    factors = np.empty((len(steps) + 1, *steps.shape[1:]), steps.dtype)
    factors[0] = np.eye(steps.shape[-1])
    for j, turn in enumerate(turns):
        factors[j + 1] = turn @ factors[j]
    return (factors @ adjoint(factors[centre]))[:, None]
