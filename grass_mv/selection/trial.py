"""What the two ways of fitting several parameters have in common."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array, batches
from grass_mv.curves.piece import Recipe
from grass_mv.selection.survey import Survey, View


class Trial(NamedTuple):
    """A recipe in a chart, and the error that it is expected to have near each sample."""

    recipe: Recipe
    kind: int
    estimates: Array


def disagreement(
    survey: Survey, view: View, recipes: tuple[Recipe, Recipe], queries: Array, near: Array
) -> Array:
    """Return the distance between two fits at queries (q, d), which lie by the samples `near`."""
    first, second = (x.fit(survey.nodes.values, survey.hermite) for x in recipes)
    data, distances = view.values.reshape(len(first.units), -1), np.empty(len(queries))
    for part in batches(len(queries), 2**20 // len(data)):
        changes = (first.values(queries[part]) - second.values(queries[part])) @ data
        distances[part] = view.errors(changes[:, None], near[part, None])[:, 0]
    return distances
