"""Find a kernel's lengths and nugget by the likelihood of a Gaussian process.

The data F are features of the points alone, such as a sketch of the projectors, so no chart is
needed. With the variance of the process eliminated, the hyperparameters minimise

    cost = log tr(Fᵀ K⁻¹ F) + log det K / m,    K = [φ(‖(sᵢ − sⱼ) / lengths‖)] + nugget·I.

References
----------
Rasmussen and Williams, "Gaussian Processes for Machine Learning", 2006, section 5.4.1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from grass_mv.arrays import TINY, Array
from grass_mv.geometry.jets import compressed
from grass_mv.neighbours import chords
from grass_mv.polynomials.kernels import KERNELS, RadialKernel
from grass_mv.progress import tick
from grass_mv.triangular import invert_lower, solve_lower

MOST_SAMPLES = 256
"""More samples than this would hardly change the lengths, at a cost that grows like their cube."""
KEPT_FEATURES = 32
"""This many directions of the features are kept, and as many mixtures stand for all others."""
START_LENGTHS = 0.2, 0.5, 1.2, 3.0
"""The search starts from the best of these lengths, which are in half widths of the box."""
FEW_SPACINGS = 1.5
"""Dense nodes add a start of this many spacings. Many waves look like noise to a longer kernel."""
START_NUGGETS = 1e-11, 1e-6, 1e-2
"""The search starts from the best of these nuggets: for exact, rough and noisy samples."""
SHORTEST = 0.01
"""No length is shorter than this, which is about the spacing of the samples that are seen."""
LONGEST = 1e3
"""No length is longer than this, at which a kernel is flat across the box."""
LEAST_NUGGET = 1e-13
"""A nugget of this size keeps the Cholesky factorisation from failing."""
LARGEST_NUGGET = 10.0
"""With a nugget of this size, the samples are taken to be mostly noise."""
LONG = 20.0
"""An axis with a length above this may have no effect at all."""
IDLE = 1e9
"""An axis that has no effect gets this length, with which the kernel ignores it."""
ITERATIONS = 25
"""The search ends after this many steps, since cross-validation refines its result."""
PROGRESS = 1e-3
"""A change of the cost below this level counts as none."""
STEPS_PER_OCTAVE = 8
"""Results are rounded to this grid, so that rounding errors in the samples do not move them."""


class Likeliest(NamedTuple):
    """The hyperparameters under which the features are most likely."""

    lengths: Array
    nugget: float
    cost: float
    """The negative log likelihood for each sample, up to a constant."""


def scaled(sites: Array) -> Array:
    """Return sites with their own bounding box scaled to [−1, 1], as a kernel's lengths count."""
    return 2 * (sites - sites.min(axis=0)) / np.maximum(np.ptp(sites, axis=0), TINY) - 1


def _factor(kernel_matrix: Array, nugget: float) -> Array | None:
    """Return L with LLᵀ = K + nugget·I, or None if that is indefinite."""
    matrix = kernel_matrix.copy()
    matrix.flat[:: len(matrix) + 1] += nugget
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None


def whitener(profile: str, nodes: Array, nugget: float) -> Array | None:
    """Return L⁻¹ for nodes in units of the lengths, or None if K + nugget·I is indefinite."""
    lower = _factor(KERNELS[profile].value(cdist(nodes, nodes)), nugget)
    return None if lower is None else invert_lower(lower)


def _fewer(features: Array) -> Array:
    """Return about the same FFᵀ in few columns: the main directions, and mixtures of the rest."""
    m, count = features.shape
    if min(m, count) <= 2 * KEPT_FEATURES:
        return compressed(features)
    random = np.random.default_rng(0)
    directions = np.linalg.qr(features.T @ random.standard_normal((m, KEPT_FEATURES)))[0]
    mixtures = random.standard_normal((count, KEPT_FEATURES)) / np.sqrt(KEPT_FEATURES)
    mixtures -= directions @ (directions.T @ mixtures)
    return features @ np.hstack([directions, mixtures])


class _Cost:
    """The cost of some features, as a function of the logs of the lengths and of the nugget."""

    def __init__(self, profile: str, nodes: Array, features: Array, periods: ArrayLike) -> None:
        self._profile, self._nodes = KERNELS[profile], nodes
        self._periods = np.broadcast_to(periods, nodes.shape[1])
        features = _fewer(features - features.mean(axis=0))
        self._features = features / max(np.abs(features).max(), TINY)

    def _distances(self, log_lengths: Array) -> Array:
        kernel = RadialKernel(self._profile, np.exp(log_lengths), self._periods)
        return kernel.distances(self._nodes, self._nodes)

    def _chords(self, axis: int) -> Array:
        column = self._nodes[:, [axis]]
        return chords(column[:, None] - column, self._periods[[axis]])[0]

    def __call__(self, logs: Array) -> float:
        return self._costs(logs[:-1], [np.exp(logs[-1])])[0]

    def _costs(self, log_lengths: Array, nuggets: Sequence[float]) -> list[float]:
        matrix = self._profile.value(self._distances(log_lengths))
        costs = []
        for nugget in nuggets:
            if (lower := _factor(matrix, nugget)) is None:
                costs.append(np.inf)
                continue
            energy = np.square(solve_lower(lower, self._features)).sum() + TINY
            costs.append(np.log(energy) + 2 * np.log(lower.diagonal()).mean())
        return costs

    def with_gradient(self, logs: Array) -> tuple[float, Array]:
        """Return the cost and its gradient."""
        tick()
        m, distances, nugget = len(self._nodes), self._distances(logs[:-1]), np.exp(logs[-1])
        if (lower := _factor(self._profile.value(distances), nugget)) is None:
            return np.inf, np.zeros_like(logs)
        inverse_factor = invert_lower(lower)
        whitened = inverse_factor @ self._features
        energy = np.vdot(whitened, whitened) + TINY

        # A change dK changes the cost by the sum of the entries of sensitivity ∘ dK.
        solved = inverse_factor.T @ whitened
        sensitivity = inverse_factor.T @ inverse_factor / m - solved @ solved.T / energy
        weighted = sensitivity * self._profile.first(distances)
        by_length = [-np.vdot(weighted, self._chords(axis) ** 2) for axis in range(len(logs) - 1)]
        gradient = np.r_[by_length * np.exp(-2 * logs[:-1]), nugget * sensitivity.trace()]
        return np.log(energy) + 2 * np.log(lower.diagonal()).mean(), gradient

    def best_start(self) -> Array:
        """Return the best of a few hyperparameters that have one length for all axes."""
        m, d = self._nodes.shape
        spacing = 2 / m ** (1 / d)
        shortest = [FEW_SPACINGS * spacing] * (FEW_SPACINGS * spacing < START_LENGTHS[0])
        log_lengths = np.log([*shortest, *START_LENGTHS])
        costs = np.array([self._costs(np.full(d, x), START_NUGGETS) for x in log_lengths])
        row, column = np.unravel_index(costs.argmin(), costs.shape)
        return np.r_[np.full(d, log_lengths[row]), np.log(START_NUGGETS[column])]


def rough_cost(nodes: Array, features: Array) -> float:
    """Return the Gaussian kernel's cost before any search, to screen ways to place the nodes."""
    cost = _Cost("gaussian", nodes, features, 0)
    return cost(cost.best_start())


def likeliest(profile: str, nodes: Array, features: Array, periods: ArrayLike = 0) -> Likeliest:
    """Return one length for each axis of nodes (m, d) in [−1, 1], and the nugget."""
    d = nodes.shape[1]
    cost = _Cost(profile, nodes, features, periods)
    low, high = np.log([*[(SHORTEST, LONGEST)] * d, (LEAST_NUGGET, LARGEST_NUGGET)]).T
    limits = {
        "type": "ineq",
        "fun": lambda logs: np.concatenate([logs - low, high - logs]),
        "jac": lambda _: np.vstack([np.eye(d + 1), -np.eye(d + 1)]),
    }
    # L-BFGS-B would wake SciPy's BLAS threads at every step, which then hold up NumPy's. The limits
    # are constraints, because some versions of SLSQP warn when rounding crosses a bound.
    result = minimize(
        cost.with_gradient,
        cost.best_start(),
        method="SLSQP",
        jac=True,
        constraints=limits,
        options={"maxiter": ITERATIONS, "ftol": PROGRESS / ITERATIONS},
    )
    logs = np.round(STEPS_PER_OCTAVE * result.x / np.log(2)) / STEPS_PER_OCTAVE * np.log(2)

    # The search crawls along an axis that hardly matters, so try whether it matters at all.
    for axis in np.flatnonzero(logs[:-1] > np.log(LONG)):
        without_axis = np.where(np.arange(d + 1) == axis, np.log(IDLE), logs)
        if d > 1 and cost(without_axis) <= cost(logs) + PROGRESS:
            logs = without_axis
    return Likeliest(np.exp(logs[:-1]), float(np.exp(logs[-1])), float(result.fun))
