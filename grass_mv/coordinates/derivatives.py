"""The derivatives of a `Chart`: its own where it has them, finite differences otherwise."""

from collections.abc import Callable

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.protocol import Chart
from grass_mv.geometry.manifolds import Manifold

STEP = 1e-2
"""The step on the manifold. At order six it balances truncation and rounding near 1e-13."""


def _derivative(path: Callable[[float], Array], step: float) -> Array:
    near, middle, far = (path(k * step) - path(-k * step) for k in (1, 2, 3))
    return (45 * near - 9 * middle + far) / (60 * step)


def coordinate_velocity(
    chart: Chart, manifold: Manifold, point: Array, velocity: Array, reference: Array
) -> Array:
    """Return the rate of change of the coordinates when `point` moves with `velocity`."""
    if hasattr(chart, "coordinate_velocity"):
        return np.asarray(chart.coordinate_velocity(point, velocity, reference))
    speed = manifold.norm(point, velocity)

    def path(time: float) -> Array:
        return np.asarray(chart.to_coordinates(manifold.exp(point, time * velocity), reference))

    return _derivative(path, STEP / speed if speed else 1.0)


def point_velocity(
    chart: Chart,
    manifold: Manifold,
    coordinates: Array,
    slope: Array,
    reference: Array,
    span: float,
) -> Array:
    """Return the tangent at the point with `coordinates`, when these change at the rate `slope`.

    `span` is a length of time over which the coordinates change moderately.
    """
    if hasattr(chart, "point_velocity"):
        return np.asarray(chart.point_velocity(coordinates, slope, reference))
    point = chart.to_point(coordinates, reference)

    def path(time: float) -> Array:
        return manifold.log(point, chart.to_point(coordinates + time * slope, reference))

    trial = 1e-3 * span
    speed = manifold.norm(point, path(trial)) / trial
    return _derivative(path, STEP / max(speed, 1e-3 / span))
