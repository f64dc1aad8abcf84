"""The derivatives of a `Chart`: its own where it has them, finite differences otherwise."""

from collections.abc import Callable

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.protocol import Chart
from grass_mv.errors import ChartError
from grass_mv.geometry.manifolds import Manifold

STEP = 1e-2
"""The first step is this share of the point's size. At order six it leaves errors near 1e-13."""
AGREEMENT = 1e-6
"""If the orders four and six agree to this share, the order six is good to about 1e-9."""
SHRINK = 8
"""While the two orders disagree, as near a manifold's boundary, the step shrinks by this factor."""
MOST_TRIES = 6
"""After this many steps, rounding would outweigh what a shorter one gains."""


def derivative(path: Callable[[float], Array], step: float) -> Array:
    """Return path′(0) by central differences. No step is absolute, so units do not matter."""
    best, least = None, np.inf
    for _ in range(MOST_TRIES):
        try:
            near, middle, far = (path(k * step) - path(-k * step) for k in (1, 2, 3))
        except ChartError:
            near = middle = far = np.array(np.nan)
        sixth = (45 * near - 9 * middle + far) / (60 * step)
        disagreement = np.linalg.norm(sixth - (8 * near - middle) / (12 * step))
        if disagreement >= least:  # Rounding has taken over.
            break
        if disagreement < least:
            best, least = sixth, float(disagreement)
        if disagreement <= AGREEMENT * np.linalg.norm(sixth):
            break
        step /= SHRINK
    if best is None:
        raise ChartError("The chart has no derivative here: its maps fail on all nearby points.")
    return best


def first_step(rate: Array, size: float) -> float:
    """Return the time in which `rate` changes something of this size by the share `STEP`."""
    return STEP * (size / float(np.linalg.norm(rate)) if size else 1.0)


def coordinate_velocity(
    chart: Chart, manifold: Manifold, point: Array, velocity: Array, reference: Array
) -> Array:
    """Return the rate of change of the coordinates when `point` moves with `velocity`."""
    if hasattr(chart, "coordinate_velocity"):
        return np.asarray(chart.coordinate_velocity(point, velocity, reference))

    def path(time: float) -> Array:
        return np.asarray(chart.to_coordinates(manifold.exp(point, time * velocity), reference))

    if not velocity.any():
        return 0 * path(0)
    return derivative(path, first_step(velocity, max(map(manifold.reach, (point, reference)))))


def point_velocity(
    chart: Chart,
    manifold: Manifold,
    coordinates: Array,
    slope: Array,
    reference: Array,
    extent: Array,
) -> Array:
    """Return the tangent at the point with `coordinates`, when these change at the rate `slope`.

    `extent` holds coordinates of the usual size, for a point that is itself near zero.
    """
    if hasattr(chart, "point_velocity"):
        return np.asarray(chart.point_velocity(coordinates, slope, reference))
    point = chart.to_point(coordinates, reference)

    def path(time: float) -> Array:
        return manifold.log(point, chart.to_point(coordinates + time * slope, reference))

    if not slope.any():
        return np.zeros_like(point)
    return derivative(path, first_step(slope, max(map(manifold.reach, (point, extent)))))
