"""The coefficient of determination on a manifold: R² = 1 − Σ wᵢ d(yᵢ, ŷᵢ)² / Σ wᵢ d(yᵢ, ȳ)².

Here ȳ is the Fréchet mean, the point that makes the second sum least.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from grass_mv.arrays import EPSILON, Array, working_type
from grass_mv.distance import orthonormal_sides
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.geometry.geodesics import exp_factors, log_factor
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.samples import Space

STEPS_TO_MEAN = 100
"""The Fréchet mean is sought in at most this many steps."""
SETTLED_SUM = 1e-10
"""The search ends once a step changes the sum of squares by less than this share."""
SAME_POINT = 1e3 * EPSILON
"""Points that differ by this share of their size are equal, as far as a prediction can be."""


class _Geometry(Protocol):
    def exp(self, base: Array, tangent: Array, /) -> Array: ...

    def log(self, base: Array, point: Array, /) -> Array: ...

    def dist(self, base: Array, point: Array, /) -> float: ...


class _TwoSided:
    """Subspaces in any inner product M. A basis or tangent (sides, n, p) has M times it too."""

    def exp(self, base: Array, tangent: Array) -> Array:
        along, stay = exp_factors((adjoint(tangent[0]) @ tangent[-1])[None])
        return tangent @ along + base @ stay

    def log(self, base: Array, point: Array) -> Array:
        overlap = adjoint(base[0]) @ point[-1]
        return (point - base @ overlap) @ log_factor(overlap[None])[0]

    def dist(self, base: Array, point: Array) -> float:
        tangent = self.log(base, point)
        return float(np.sqrt(abs(np.vdot(tangent[0], tangent[-1]))))


def _sum_of_squares(geometry: _Geometry, centre: Array, points: Array, weights: Array) -> float:
    return float(weights @ [geometry.dist(centre, point) ** 2 for point in points])


def _least_sum(geometry: _Geometry, mean: Array, points: Array, weights: Array) -> float:
    """Descend along the mean logarithm, and shorten a step that overshoots."""
    least, length = _sum_of_squares(geometry, mean, points, weights), 1.0
    for _ in range(STEPS_TO_MEAN):
        step = np.average([geometry.log(mean, point) for point in points], 0, weights)
        trial = geometry.exp(mean, length * step)
        total = _sum_of_squares(geometry, trial, points, weights)
        if abs(total - least) <= SETTLED_SUM * least:
            break
        mean, least, length = (trial, total, length) if total < least else (mean, least, length / 2)
    return least


def _variation(geometry: _Geometry, points: Array, weights: Array) -> float:
    """Without a sound logarithm, the point nearest to the mean of the arrays stands in for ȳ."""
    if not isinstance(geometry, EmbeddedHost):
        return _least_sum(geometry, points[0], points, weights)
    mean = geometry.embedding.nearest(np.average(geometry.embedding.lift(points), 0, weights))
    least = _least_sum if geometry.has_sound_log else _sum_of_squares
    return least(geometry, mean, points, weights)


def _are_equal(geometry: _Geometry, point: Array, other: Array) -> bool:
    """Compare the arrays first, as a host's distance between equal ones need not be zero."""
    size = float(np.linalg.norm(point))
    if np.linalg.norm(point - other) <= SAME_POINT * size:
        return True
    return geometry.dist(point, other) <= SAME_POINT * min(size, 1)


def _as_points(space: Space, s: Array, samples: Sequence[Array]) -> Array:
    """Return samples in the form that their geometry takes."""
    if space.host:
        return np.array(samples, working_type(*(x.dtype for x in samples)))
    assert space.form and space.inner_product
    matrix = space.inner_product.at(s)
    bases = np.array([space.form.basis(x, "y", matrix) for x in samples])
    return orthonormal_sides(bases, matrix, "y").swapaxes(0, 1)


def r_squared(
    space: Space, s: Array, truth: Sequence[Array], found: Sequence[Array], weights: Array
) -> float:
    """Return R² or, for a constant truth, 1 if it is met and else 0.

    An inner product that changes is taken at s.
    """
    geometry: _Geometry = space.host or _TwoSided()
    targets, predictions = (_as_points(space, s, x)[weights > 0] for x in (truth, found))
    weights, pairs = weights[weights > 0], list(zip(targets, predictions, strict=True))
    is_constant = all(_are_equal(geometry, targets[0], point) for point in targets)
    if is_constant or not (variation := _variation(geometry, targets, weights)):
        return float(all(_are_equal(geometry, *pair) for pair in pairs))
    return float(1 - weights @ [geometry.dist(*pair) ** 2 for pair in pairs] / variation)
