"""Find a kernel's lengths, and the scale of each axis, by the likelihood of a Gaussian process.

The data are features of the points alone, such as a sketch of the projectors, so no chart is
needed.

References
----------
Rasmussen and Williams, "Gaussian Processes for Machine Learning", 2006, section 5.4.1.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from grass_mv.arrays import TINY, Array
from grass_mv.geometry.jets import compressed
from grass_mv.inputs.domain import Domain
from grass_mv.polynomials.profiles import KERNELS
from grass_mv.polynomials.radial import distances
from grass_mv.progress import tick
from grass_mv.samples.survey import Survey
from grass_mv.tall.threads import one_blas_thread

MOST_SAMPLES = 256
"""More would hardly change the lengths, at a cost that grows like the cube."""
START_LENGTHS, START_NUGGETS = (0.2, 0.5, 1.2, 3.0), (1e-11, 1e-6, 1e-2)
"""What the search may start from. Lengths are in half widths of the box."""
SHORTEST, LONGEST = 0.02, 1e3
"""The bounds of a length: below the spacing of any samples, and where a kernel is flat."""
LEAST_NUGGET, LARGEST_NUGGET = 1e-13, 10.0
"""The least keeps Cholesky from failing. With the largest, the samples are mostly noise."""
LONG, IDLE = 20.0, 1e9
"""A length that may belong to an idle axis, and one with which the axis has no effect."""
ITERATIONS, PROGRESS = 25, 1e-3
"""The search ends after so many steps, or one that gains less. Cross-validation does the rest."""
STEPS_PER_OCTAVE = 8
"""Results are rounded to this grid, so that rounding errors in the samples do not move them."""
LOG_GAIN = 0.2
"""What a log scale must gain in log likelihood, for each sample, to be taken."""


class Likeliest(NamedTuple):
    """The settings under which the features are most likely."""

    lengths: Array
    nugget: float
    cost: float
    """The negative log likelihood for each sample, up to a constant."""


def spread_subset(points: Array, size: int, first: Sequence[int] = (0,)) -> Array:
    """Return `size` of the points, sorted: the `first`, then always the farthest from those."""
    if size >= len(points):
        return np.arange(len(points))
    chosen, gaps = list(dict.fromkeys(first)), np.full(len(points), np.inf)
    for count in range(max(size, len(chosen))):
        if count == len(chosen):
            chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(points - points[chosen[count]]).sum(axis=1))
        gaps[chosen[count]] = -1
    return np.sort(chosen)


def scaled(sites: Array) -> Array:
    """Return sites with their own bounding box scaled to [−1, 1], as a kernel's lengths count."""
    return 2 * (sites - sites.min(axis=0)) / np.maximum(np.ptp(sites, axis=0), TINY) - 1


def whitener(profile: str, nodes: Array, nugget: float) -> tuple[Array, float] | None:
    """Return L⁻¹ and log det LLᵀ for LLᵀ = K + nugget·I, or None if that is indefinite."""
    matrix = KERNELS[profile].value(distances(nodes, nodes)) + nugget * np.eye(len(nodes))
    lower, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return None
    return lapack.dtrtri(lower, lower=True)[0], 2 * np.log(lower.diagonal()).sum()


def _cost(logs: Array, profile: str, nodes: Array, features: Array) -> tuple[float, Array]:
    """Return log tr(FᵀK⁻¹F) + log det K / m and its gradient, by the logs of lengths and nugget."""
    tick()
    nodes, nugget, m = nodes / np.exp(logs[:-1]), np.exp(logs[-1]), len(nodes)
    if (found := whitener(profile, nodes, nugget)) is None:
        return np.inf, np.zeros_like(logs)
    half, log_determinant = found
    whitened = half @ features
    energy, solved = np.vdot(whitened, whitened) + TINY, half.T @ whitened
    sensitivity = half.T @ half / m - solved @ solved.T / energy
    weighted = sensitivity * KERNELS[profile].first(distances(nodes, nodes))
    by_length = [-np.vdot(weighted, np.subtract.outer(x, x) ** 2) for x in nodes.T]
    gradient = np.array([*by_length, nugget * sensitivity.trace()])
    return np.log(energy) + log_determinant / m, gradient


@one_blas_thread
def likeliest(profile: str, nodes: Array, features: Array) -> Likeliest:
    """Return one length for each axis of nodes (m, d) in [−1, 1], and the nugget."""
    features, d = compressed(features - features.mean(axis=0)), nodes.shape[1]  # Only FFᵀ matters.
    arguments = profile, nodes, features / max(np.abs(features).max(), TINY)
    starts = (np.log([*[x] * d, nugget]) for x, nugget in product(START_LENGTHS, START_NUGGETS))
    result = minimize(
        _cost,
        min(starts, key=lambda logs: _cost(logs, *arguments)[0]),
        arguments,
        method="L-BFGS-B",
        jac=True,
        bounds=np.log([*[(SHORTEST, LONGEST)] * d, (LEAST_NUGGET, LARGEST_NUGGET)]),
        options={"maxfun": 2 * ITERATIONS, "maxiter": ITERATIONS, "ftol": PROGRESS / ITERATIONS},
    )
    logs = np.round(STEPS_PER_OCTAVE * result.x / np.log(2)) / STEPS_PER_OCTAVE * np.log(2)
    # The search crawls along an axis that hardly matters, so try whether it matters at all.
    for axis in np.flatnonzero(logs[:-1] > np.log(LONG)):
        idle = np.where(np.arange(d + 1) == axis, np.log(IDLE), logs)
        if d > 1 and _cost(idle, *arguments)[0] <= _cost(logs, *arguments)[0] + PROGRESS:
            logs = idle
    return Likeliest(np.exp(logs[:-1]), float(np.exp(logs[-1])), float(result.fun))


def choose_scales(survey: Survey, scales: tuple[str | None, ...]) -> Domain:
    """Return the domain on the `scales`. An open axis takes a logarithm if clearly likelier."""
    domain = survey.domain.on_scale(np.array([scale == "log" for scale in scales]))
    undecided = [axis for axis in domain.varying if scales[axis] is None]
    if not undecided or len(domain.sites) <= len(domain.varying) + 2:
        return domain
    # By rank, so that the subset favours neither scale.
    ranks = np.argsort(np.argsort(domain.sites, axis=0, kind="stable"), axis=0)
    subset = spread_subset(ranks, MOST_SAMPLES)
    features = survey.features(subset)

    def cost(trial: Domain) -> float:
        if len(np.unique(trial.sites, axis=0)) < len(np.unique(domain.sites, axis=0)):
            return np.inf  # The logarithm has rounded two nodes into one.
        return likeliest("gaussian", scaled(trial.sites[subset]), features).cost

    lowest = cost(domain)
    # One axis on the wrong scale can mask the gain of another, so all are tried together too.
    for axes in [undecided, *([axis] for axis in undecided if len(undecided) > 1)]:
        trial = domain.on_scale(domain.logarithmic ^ np.isin(np.arange(len(scales)), axes))
        margin = LOG_GAIN if trial.logarithmic[axes[0]] else -LOG_GAIN
        if (found := cost(trial)) < lowest - margin:
            domain, lowest = trial, found
    return domain
