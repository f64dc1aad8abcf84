"""Validate each factor of a product by itself. Beside a large one, its error would not show."""

from collections.abc import Iterator

import numpy as np

from grass_mv.arrays import EPSILON
from grass_mv.geometry.manifolds import derives_from
from grass_mv.inputs.samples import UserSamples, read_samples
from grass_mv.reporting.causes import Concern, concerns
from grass_mv.reporting.diagnostics import WARNING_LEVEL
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.lifted import LiftedArrays
from grass_mv.samples.task import Task, read_task
from grass_mv.selection.choice import Choice, choose

DWARFED = 3.0
"""A factor that is this many times smaller than the whole is validated by itself."""
AT_REST_FACTOR = 1e4 * EPSILON
"""A factor that varies by less than this share of the points' entries does not move."""


def _factors_of_arrays(task: Task) -> Iterator[tuple[str, Task]]:
    """Yield the factors that move, of a product that has an embedding."""
    if task.arrays and isinstance(whole := task.arrays.arrays, LiftedArrays):
        least = AT_REST_FACTOR * whole.variation * np.abs(whole.jets[:, 0]).max()
        for name, part in whole.factors(task.domain):
            if part.variation > least:
                yield name, task._replace(in_charts=None, arrays=ArraySamples.of(task.domain, part))


def _factors(task: Task, samples: UserSamples) -> Iterator[tuple[str, Task]]:
    """Yield the name and the task of each factor. geomstats' products have no embedding."""
    space = task.host and task.host.original
    if not derives_from(space, "geomstats", "ProductManifold"):
        yield from _factors_of_arrays(task)
        return
    assert space
    parts = space.project_from_product(np.array(samples.points))
    for index, (factor, points) in enumerate(zip(space.factors, parts, strict=True)):
        try:
            own = read_samples(task.domain, list(points), None, factor, None)
            alone = read_task(task.domain, own, task.options)
        except (ValueError, TypeError):  # A factor need not have a metric, or suit the options.
            continue
        yield from list(_factors_of_arrays(alone)) or [(f"factor {index}", alone)]


def factor_concerns(task: Task, samples: UserSamples, choice: Choice) -> Iterator[Concern]:
    """Fit each small factor alone, if the error of the whole could be large beside it."""
    whole = choice.fit.samples
    largest_error = choice.estimate.largest(whole.domain) * whole.point_size
    for name, alone in _factors(task, samples):
        size = alone.samples.point_size
        if DWARFED * size < whole.point_size and largest_error > WARNING_LEVEL * size:
            for concern in concerns(choose(alone), alone):
                yield concern._replace(text=f"In {name} alone: {concern.text}")
