"""Choose a stencil for each axis of a tensor grid, as along one parameter."""

from dataclasses import replace

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.piece import Recipe, default_polynomial
from grass_mv.polynomials.stencils import midpoints, nearest_first
from grass_mv.selection import ladder as estimate
from grass_mv.selection.line import first_good
from grass_mv.selection.survey import Survey, View
from grass_mv.selection.trial import Trial, disagreement


def _axis_estimates(view: View, line: Array, samples: Array, axis: int) -> Array:
    """Return the errors (lines, intervals, sizes, 2) along the grid lines `samples` (lines, k).

    The sizes are 1 to the widest local stencil, and last the whole line.
    """
    hermite, intervals = view.values.shape[2] > 1, np.arange(len(line) - 1)
    values = view.values[0][:, [0, 1 + axis] if hermite else [0]]
    members = nearest_first(line, intervals, min(len(line), estimate.WIDEST[hermite]))
    usable, weights = np.full(len(members), members.shape[1]), estimate.whole_ladder(line, hermite)
    table = []
    for mine in samples:
        near = mine[members[:, :2]]
        local = estimate.local_ladder(view, values[mine[members]], line, members, usable, near)
        whole = estimate.whole_estimates(view, values[None, mine], line, weights, near)
        table.append(np.concatenate([local.errors, whole[:, None]], axis=1))
    return np.array(table)


def _choose_sizes(
    survey: Survey, view: View, samples: Array, stencil: int | None
) -> tuple[list[int], Array]:
    """Return each axis's stencil, and the error near each sample. Those of the axes add up."""
    sizes, estimates = [], np.zeros(samples.size)
    for axis, count in enumerate(samples.shape):
        along = np.moveaxis(samples, axis, -1).reshape(-1, count)
        table = _axis_estimates(view, survey.nodes.values[along[0], axis], along, axis)
        choices = [count, *range(2, table.shape[2])]
        worst = table[..., 0].max(axis=(0, 1))
        # As along one parameter, the whole line is kept unless a stencil is twice as good.
        size = min(stencil or choices[first_good(np.r_[worst[-1] / 2, worst[1:-1]])], count)
        if size not in choices:
            raise ValueError(f'On a grid, stencil is "all" or at most {choices[-1]} on each axis.')
        errors = np.pad(table[..., -1 if size == count else size - 1, 1], ((0, 0), (1, 1)))
        estimates[along] += np.maximum(errors[:, 1:], errors[:, :-1])
        sizes.append(size)
    return sizes, estimates


def _cell_centres(nodes: Array, places: Array) -> Array:
    """Return the centre of a cell beside each node."""
    centres = nodes.copy()
    for axis, place in enumerate(places.T):
        line = nodes[np.unique(place, return_index=True)[1], axis]
        centres[:, axis] = midpoints(line)[np.minimum(place, len(line) - 2)]
    return centres


def grid_trial(
    survey: Survey, views: dict[int, View], places: Array, polynomial: object, stencil: int | None
) -> Trial:
    """Return the best fit to samples that have the `places` (m, d) on a full grid."""
    nodes, samples = survey.nodes.values, np.empty(places.max(axis=0) + 1, int)
    samples[tuple(places.T)] = np.arange(len(nodes))
    found = [(kind, *_choose_sizes(survey, view, samples, stencil)) for kind, view in views.items()]
    kind, sizes, estimates = found[first_good(np.array([errors.max() for *_, errors in found]))]
    exact = Recipe(default_polynomial(survey.hermite), None, {"sizes": sizes})
    recipe = Recipe(polynomial, None, exact.settings)
    centres, everyone = _cell_centres(nodes, places), np.arange(len(nodes))
    if survey.hermite and min(sizes) > 2:
        # The mixed derivatives are missing, and no grid line shows what that costs. Take it as the
        # next correction after the one from stencils that are one sample smaller.
        smaller = replace(exact, settings={"sizes": [size - 1 for size in sizes]})
        last = disagreement(survey, views[kind], (exact, smaller), centres, everyone)
        estimates = np.maximum(estimates, estimate.FASTEST_DECAY[False] * last)
    if recipe != exact:  # Another basis may be less than exact, which shows between the nodes.
        estimates += disagreement(survey, views[kind], (recipe, exact), centres, everyone)
    return Trial(recipe, kind, estimates)
