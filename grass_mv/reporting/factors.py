"""Judge each factor of a product by its own size. Beside a large one, its error would not show."""

from collections.abc import Iterator

import numpy as np

from grass_mv.arrays import EPSILON
from grass_mv.reporting.causes import Concern, concerns
from grass_mv.reporting.diagnostics import WARNING_LEVEL
from grass_mv.samples.lifted_samples import LiftedSamples
from grass_mv.samples.task import Task
from grass_mv.selection.contest import hold_contest
from grass_mv.selection.ways import ways_for_arrays

DWARFED = 3.0
"""A factor that is this many times smaller than the whole is judged by itself."""
AT_REST_FACTOR = 1e4 * EPSILON
"""A factor that varies by less than this share of the points' entries does not move."""


def factor_concerns(task: Task, largest_error: float) -> Iterator[Concern]:
    """Fit each small factor alone, if the error of the whole could be large beside it."""
    if not isinstance(whole := task.arrays, LiftedSamples):
        return
    least = AT_REST_FACTOR * whole.spread * np.abs(whole.jets[:, 0]).max()
    for name, part in whole.factors(task.domain):
        is_small = DWARFED * part.size < whole.size
        if is_small and part.spread > least and largest_error > WARNING_LEVEL * part.point_size:
            alone = task._replace(in_charts=None, arrays=part)
            for concern in concerns(hold_contest(alone, ways_for_arrays(alone)), alone):
                yield concern._replace(text=f"In {name} alone: {concern.text}")
