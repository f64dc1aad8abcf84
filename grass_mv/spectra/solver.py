"""Find the wanted eigenpairs of a learnt operator, and none that its unknown part makes up.

The operator A is known only on some directions. So the eigenpairs are those of

    M = T (A − βI) T + βI,        T = (I + (κV)²)^−½.

T is the identity where the variance V is small. Every other direction is moved to the value β,
away from the wanted ones. For Hermitian samples, each entry of A is taken from its surer side.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.eigenpairs import ranked
from grass_mv.geometry.jets import adjoint
from grass_mv.neighbours import linear_weights
from grass_mv.spectra.ends import End
from grass_mv.spectra.operators import Operators, Posterior
from grass_mv.spectra.readings import Power

HALF_TRUSTED = 0.2
"""A direction moves half the way if its error is this share of the range. At 1, false modes win."""
UNTRUSTED = 0.1
"""A direction whose T is below this is left out of M. It would move no value that is known."""
DOUBTFUL = 0.03
"""Unless M is Hermitian, a mode with this error ranks as if it were one range further out."""
SAMPLED = 0.1
"""A mode is among those of the samples around it if they hold at least this share of it."""
SPARE_MODES = 4
"""This many modes beyond the wanted ones are kept in view, since they may cross those."""


class Pairs(NamedTuple):
    """The first few eigenpairs of M, in the order of the end."""

    scaled: Array
    """The values of M. They may be complex although the samples are real."""
    right: Array
    """The unit vectors (r, p), in the directions of the posterior."""
    left: Array
    """These vectors have leftᴴ right = I."""
    deviations: Array
    """Each value's error is about this many times the operator's amplitude."""
    trust: Array
    """‖Tx‖² for each vector x."""


class Decomposed(NamedTuple):
    """All eigenpairs of M."""

    values: Array
    vectors: Array
    variances: Array
    """xᴴVx for each vector x."""
    trust: Array
    """‖Tx‖²."""
    directions: Array
    """The directions of the posterior that the vectors refer to."""


@dataclass(frozen=True, eq=False)
class Solver:
    """A learnt operator, and how to read the user's values from it."""

    operator: Operators
    amplitude: float
    """The error of Av is about this many times √(vᴴVv), as a share of the range."""
    power: Power
    end: End
    parking: complex
    """β."""
    is_symmetric: bool
    has_real_values: bool
    skips_unsampled: bool = False
    """Whether a mode ranks last if the samples around it lack it. Its value may be false."""

    def of(self, operator: Operators) -> "Solver":
        """Return the same for the operator on other samples."""
        return replace(self, operator=operator)

    @property
    def _kappa(self) -> float:
        return (max(self.amplitude, 1) / HALF_TRUSTED) ** 2

    @property
    def _is_hermitian(self) -> bool:
        return self.is_symmetric and not self.parking.imag

    def matrix(self, posterior: Posterior) -> Array:
        """Return A."""
        return posterior.symmetric(posterior.mean) if self.is_symmetric else posterior.mean

    def _shifted(self, posterior: Posterior) -> Array:
        """Return A − βI."""
        return self.matrix(posterior) - self.parking * np.eye(len(posterior.mean))

    def decompose(self, posterior: Posterior, count: int) -> Decomposed:
        """Return the eigenpairs of M, of which there are enough to choose `count` from."""
        trust = 1 / np.hypot(1, self._kappa * posterior.variances)
        size = max(np.count_nonzero(trust > UNTRUSTED), count + SPARE_MODES)
        matrix = trust[:size, None] * self._shifted(posterior)[:size, :size] * trust[:size]
        values, vectors = (np.linalg.eigh if self._is_hermitian else np.linalg.eig)(matrix)
        shares, directions = np.abs(vectors) ** 2, posterior.directions[:, :size]
        variances, trusts = posterior.variances[:size] @ shares, trust[:size] ** 2 @ shares
        return Decomposed(values + self.parking, vectors, variances, trusts, directions)

    def as_given(self, scaled: Array) -> Array:
        """Return the user's values for some of M."""
        return self.power.inverse(scaled.real if self.has_real_values else scaled.astype(complex))

    def _sampled_shares(self, found: Decomposed, x: Array, is_left_out: bool) -> Array:
        """Return |yᴴPx| for each eigenpair, with the samples' projectors P interpolated to x."""
        operator, right = self.operator, found.vectors
        near, weights = linear_weights(operator.nodes, operator.kernel.periods, x, is_left_out)
        of_samples = np.zeros(len(operator.nodes))
        of_samples[near] = weights
        rows = np.flatnonzero(of_samples[operator.owners])
        columns = operator.columns[rows] @ found.directions
        projector = adjoint(columns) * of_samples[operator.owners[rows]] @ columns
        return np.abs(np.linalg.solve(right, projector @ right).diagonal())

    def ranks(self, found: Decomposed, x: Array, is_left_out: bool = False) -> Array:
        """Return the indices of the eigenpairs at a place (d,), with the wanted ones first."""
        values = self.as_given(found.values)
        keys = self.end.keys(values, x, is_left_out)
        is_unwanted = (keys < 0) & self.end.is_one_sided
        if self.skips_unsampled:
            is_unwanted |= self._sampled_shares(found, x, is_left_out) < SAMPLED
        if not self._is_hermitian:
            # No theorem keeps the false values of such a matrix away from the wanted ones.
            doubts = self._kappa * found.variances * (HALF_TRUSTED / DOUBTFUL) ** 2
            keys = keys + self.power.width * doubts / (1 + doubts)
        order = ranked(keys, values, self.end.order.is_paired)
        return order[np.argsort(is_unwanted[order], kind="stable")]

    def select(self, found: Decomposed, chosen: Array) -> Pairs:
        """Return the eigenpairs with some indices."""
        right = left = found.vectors[:, chosen]
        if not self._is_hermitian:
            left = np.linalg.solve(adjoint(found.vectors), np.eye(len(right))[:, chosen])
        deviations = np.sqrt(found.variances[chosen]) * np.linalg.norm(left, axis=0)
        return Pairs(found.values[chosen], right, left, deviations, found.trust[chosen])

    def solve(self, posterior: Posterior, x: Array, count: int, is_left_out: bool = False) -> Pairs:
        """Return the wanted pairs at a place (d,), followed by some spare ones."""
        found = self.decompose(posterior, count)
        return self.select(found, self.ranks(found, x, is_left_out)[: count + SPARE_MODES])

    def rates(self, posterior: Posterior, x: Array, pairs: Pairs) -> Array:
        """Return the derivatives yᴴM′x (d, p) of the scaled values, along the unit box's axes."""
        variances, size = posterior.variances, len(pairs.right)
        trust, shifted = 1 / np.hypot(1, self._kappa * variances), self._shifted(posterior)
        # T′ is V′ times the divided differences of the function that makes T of V.
        differences = -(self._kappa**2) * np.add.outer(variances, variances)
        differences *= np.outer(trust, trust) ** 2 / np.add.outer(trust, trust)
        # That function drops to zero on the directions that M leaves out, which turn with x too.
        steps = np.maximum(variances[size:, None] - variances[:size], self.operator.nugget)
        differences[size:, :size] = -trust[:size] / steps
        asymmetry = posterior.mean - shifted - self.parking * np.eye(len(trust))
        right, left = (trust[:size, None] * vectors for vectors in (pairs.right, pairs.left))
        found = []
        for of_variance, of_mean in self.operator.rates(x, posterior):
            if self.is_symmetric:
                of_mean = posterior.symmetric(of_mean, of_variance @ asymmetry)
            of_trust = (differences * of_variance)[:, :size]
            terms = adjoint(left) @ (of_mean[:size, :size] @ right)
            terms = terms + adjoint(of_trust @ pairs.left) @ (shifted[:, :size] @ right)
            terms += adjoint(left) @ (shifted[:size] @ (of_trust @ pairs.right))
            found.append(terms.diagonal())
        return np.array(found)
