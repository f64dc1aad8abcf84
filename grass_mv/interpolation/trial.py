"""What the two ways of fitting several parameters have in common."""

from typing import NamedTuple

from grass_mv.arrays import Array
from grass_mv.interpolation.plan import Recipe
from grass_mv.interpolation.protocols import Survey, View


class Trial(NamedTuple):
    """A recipe in a chart, and the error that it is expected to have near each sample."""

    recipe: Recipe
    kind: int
    estimates: Array


def disagreement(
    survey: Survey, view: View, recipes: tuple[Recipe, Recipe], queries: Array, near: Array
) -> Array:
    """Return the distance between two fits at queries (q, d), which lie by the samples `near`."""
    first, second = (x.fit(survey.nodes.values, survey.hermite).values(queries) for x in recipes)
    changes = (first - second) @ view.values.reshape(first.shape[1], -1)
    return view.errors(changes[:, None], near[:, None])[:, 0]
