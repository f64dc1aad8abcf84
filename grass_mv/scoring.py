"""The coefficient of determination on a manifold: R² = 1 − Σ d(yᵢ, ŷᵢ)² / Σ d(yᵢ, ȳ)².

Here ȳ is the Fréchet mean, the point that makes the second sum least.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from grass_mv.arrays import Array
from grass_mv.distance import orthonormal_sides
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.geometry.geodesics import exp_factors, log_factor
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import Host
from grass_mv.inputs.samples import Space

STEPS_TO_MEAN = 100
"""The Fréchet mean is sought in at most this many steps."""
SETTLED_SUM = 1e-10
"""The search ends once a step changes the sum of squares by less than this share."""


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


def _sum_of_squares(geometry: _Geometry, centre: Array, points: Sequence[Array]) -> float:
    return sum(geometry.dist(centre, point) ** 2 for point in points)


def _least_sum(geometry: _Geometry, mean: Array, points: Sequence[Array]) -> float:
    """Descend along the mean logarithm, and shorten a step that overshoots."""
    least, length = _sum_of_squares(geometry, mean, points), 1.0
    for _ in range(STEPS_TO_MEAN):
        step = np.mean([geometry.log(mean, point) for point in points], axis=0)
        total = _sum_of_squares(geometry, trial := geometry.exp(mean, length * step), points)
        if abs(total - least) <= SETTLED_SUM * least:
            break
        mean, least, length = (trial, total, length) if total < least else (mean, least, length / 2)
    return least


def _variation_on(host: Host, points: Sequence[Array]) -> float:
    """Without a sound logarithm, the point nearest to the mean of the arrays stands in."""
    if not isinstance(host, EmbeddedHost):
        return _least_sum(host, points[0], points)
    mean = host.embedding.nearest(host.embedding.lift(np.array(points)).mean(axis=0))
    return (_least_sum if host.has_sound_log else _sum_of_squares)(host, mean, points)


def r_squared(space: Space, s: Array, truth: Sequence[Array], found: Sequence[Array]) -> float:
    """Return R², or 0 if the truth does not vary. An inner product that changes is taken at s."""
    geometry: _Geometry = space.host or _TwoSided()
    if space.host:
        variation = _variation_on(space.host, truth)
    else:
        assert space.form and space.inner_product
        form, matrix = space.form, space.inner_product.at(s)
        bases = (np.array([form.basis(x, "y", matrix) for x in part]) for part in (truth, found))
        truth, found = (list(orthonormal_sides(x, matrix, "y").swapaxes(0, 1)) for x in bases)
        variation = _least_sum(geometry, truth[0], truth)
    residual = sum(geometry.dist(*pair) ** 2 for pair in zip(truth, found, strict=True))
    varies = any(not np.array_equal(point, truth[0]) for point in truth)
    return float(1 - residual / variation) if varies and variation else 0.0
