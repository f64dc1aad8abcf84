"""The candidate for a tensor grid: a stencil for each axis, chosen as along one parameter."""

from dataclasses import replace

import numpy as np

from grass_mv.arrays import Array, evenly, sized_batches
from grass_mv.curves.estimate import nearest
from grass_mv.curves.piece import Frame, Piece
from grass_mv.inputs.options import HIGHEST_DEGREE
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.grid import Grid, find_grid
from grass_mv.polynomials.protocol import Basis, unit_rows
from grass_mv.polynomials.recipes import Product
from grass_mv.polynomials.stencils import midpoints, nearest_first
from grass_mv.polynomials.tensor import Tensor
from grass_mv.selection.candidates import MET, Candidate, first_good
from grass_mv.selection.ladder import (
    FASTEST_DECAY,
    WIDEST,
    Errors,
    Ladder,
    climb,
    local_ladder,
    whole_ladder,
)
from grass_mv.selection.survey import View
from grass_mv.selection.validation import Validator

FIRST_SIZE = 10
"""The stencil by which samples are moved onto their grid, before the stencils are chosen."""
WHOLE_LINE = 2
"""The whole line is kept unless a stencil is this many times as good."""
MOST_PROBES = 512
"""The cells that keep their own estimate: so many evenly, and so many of the worst."""


def _on_grid(validator: Validator, view: View, grid: Grid) -> View:
    """Return a view with one entry for each point of the grid."""
    survey = validator.survey
    sizes = tuple(min(count, FIRST_SIZE) for count in grid.shape)
    tensor = validator.fit(Product(default_polynomial(survey.hermite), sizes))
    assert isinstance(tensor.fit, Tensor)
    data = view.values.reshape(len(tensor.units), -1) * tensor.units[:, None]
    values = (
        tensor.fit.on_grid(data.view(float)).view(data.dtype).reshape(-1, *view.values.shape[1:])
    )
    samples = nearest(survey.domain.unit, survey.domain.to_unit(grid.points), 1)[:, 0]
    values /= tensor.units[: values.shape[1], None]
    return replace(
        view, values=values, measure=lambda changes, near: view.measure(changes, samples[near])
    )


def _along(view: View, line: Array, entries: Array, unit: float) -> Errors:
    """Return the errors (lines, intervals, sizes) along the grid lines `entries` (lines, count).

    The sizes are 1 to the widest local stencil, and last the whole line.
    """
    hermite, intervals = view.values.shape[1] > 1, np.arange(len(line) - 1)
    members = nearest_first(line, intervals, min(len(line), WIDEST[hermite]))
    ladders = [(local_ladder(line, members, hermite), members, slice(None))]
    everyone = np.tile(np.arange(len(line)), (len(intervals), 1))
    ladders.append((whole_ladder(line, intervals, hermite), everyone, slice(-1, None)))
    tables = []
    for ladder, used, kept in ladders:
        found = []
        for part in sized_batches(len(entries), 4 * ladder.weights.nbytes):
            mine = entries[part]
            repeated = Ladder(*(np.concatenate([x] * len(mine)) for x in ladder))
            usable = np.full(len(repeated.widths), ladder.weights.shape[1])
            near, combined = (
                mine[:, members[:, :2]].reshape(-1, 2),
                mine[:, used].reshape(len(usable), -1),
            )
            found.append(np.array(climb(view, repeated, usable, near, combined, unit))[..., kept])
        tables.append(np.concatenate(found, axis=1))
    return Errors(*np.concatenate(tables, axis=-1).reshape(2, len(entries), len(intervals), -1))


def _choose_sizes(
    view: View, grid: Grid, stencil: int | None, unit: float
) -> tuple[tuple[int, ...], Errors]:
    """Return each axis's stencil, and the axes' summed errors in the cell beside each point."""
    entries, hermite = np.arange(len(view.values)).reshape(grid.shape), view.values.shape[1] > 1
    sizes, total = [], np.zeros((2, entries.size))
    for axis, line in enumerate(grid.lines):
        along, count = np.moveaxis(entries, axis, -1).reshape(-1, len(line)), len(line)
        one_axis = replace(view, values=view.values[:, [0, 1 + axis]]) if hermite else view
        errors = _along(one_axis, line, along, unit)
        _, *local, whole = errors.likely.max(axis=(0, 1))
        choices = [count, *range(2, len(local) + 2)]
        whole = whole / WHOLE_LINE if count * (1 + hermite) <= HIGHEST_DEGREE else np.inf
        size = min(stencil or choices[first_good(np.array([whole, *local]), unit)], count)
        if size not in choices:
            raise ValueError(f'On a grid, stencil is "all" or at most {choices[-1]} on each axis.')
        chosen = np.array(errors)[..., -1 if size == count else size - 1]
        total[:, along] += chosen[..., np.minimum(np.arange(count), count - 2)]
        sizes.append(size)
    return tuple(sizes), Errors(*total)


def grid_candidate(
    validator: Validator, frame: Frame, view: View, basis: str | Basis, stencil: int | None
) -> Candidate:
    """Return the best product of polynomials in one frame."""
    survey, domain = validator.survey, validator.survey.domain
    grid = find_grid(domain.sites)
    assert grid is not None
    sizes, errors = _choose_sizes(_on_grid(validator, view, grid), grid, stencil, survey.unit)
    centres = grid._replace(
        lines=[np.r_[midpoints(x), midpoints(x)[-1]] for x in grid.lines]
    ).points
    cells = np.flatnonzero((centres == np.clip(centres, *domain.site_box)).all(axis=1))
    cells = np.union1d(
        cells[evenly(len(cells), MOST_PROBES)],
        cells[np.argsort(-errors.cautious[cells])[: MOST_PROBES // 8]],
    )
    probes, hidden = centres[cells], np.zeros(len(cells))
    recipe, exact = Product(basis, sizes), Product(default_polynomial(survey.hermite), sizes)
    weights = validator.fit(recipe)
    if survey.hermite and min(sizes) > 2:
        # The mixed derivatives are missing, and no grid line shows what that costs. Take it as the
        # next correction after the one from stencils that are one sample smaller.
        smaller = validator.fit(replace(exact, sizes=tuple(size - 1 for size in sizes)))
        hidden += FASTEST_DECAY[False] * validator.disagreement(
            view, validator.fit(exact), smaller, probes
        )
    if recipe != exact:  # Another basis may be less than exact, which shows between the nodes.
        hidden += validator.disagreement(view, weights, validator.fit(exact), probes)
    twins = np.setdiff1d(validator.sites, np.unique(grid.places, return_index=True)[1])
    if len(twins):  # The grid does not use them, so it must be seen to meet them.
        misses = weights.values(domain.sites[twins]) - unit_rows(
            twins * view.values.shape[1], len(weights.units)
        )
        hidden += (
            np.inf if view.errors(misses[:, None], twins[:, None]).max() > MET * survey.unit else 0
        )
    piece = Piece(0, len(domain.sites) - 1, range(len(domain.sites)), frame, recipe)
    return Candidate(
        [piece], probes, errors.likely[cells] + hidden, errors.cautious[cells] + hidden
    )
