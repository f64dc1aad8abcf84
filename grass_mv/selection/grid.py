"""The candidate for a tensor grid: a stencil for each axis, chosen as along one parameter."""

from dataclasses import replace

import numpy as np

from grass_mv.arrays import TEMPORARIES, Array, evenly, sized_batches
from grass_mv.curves.estimate import nearest
from grass_mv.curves.piece import Frame, Piece
from grass_mv.inputs.options import HIGHEST_DEGREE
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.grid import Grid, find_grid
from grass_mv.polynomials.protocol import Basis
from grass_mv.polynomials.recipes import Product
from grass_mv.polynomials.stencils import midpoints, nearest_first
from grass_mv.polynomials.tensor import Tensor
from grass_mv.samples.survey import View
from grass_mv.selection.candidates import Candidate, first_good
from grass_mv.selection.ladder import (
    FASTEST_DECAY,
    WIDEST,
    Errors,
    Ladder,
    climb,
    local_ladder,
    whole_ladder,
)
from grass_mv.selection.validation import Validator

FIRST_SIZE = 10
"""The stencil by which samples are moved onto their grid, before the stencils are chosen."""
WHOLE_LINE = 2
"""The whole line fills in missing samples best, so a stencil must be this many times as good."""
EVEN_PROBES, WORST_PROBES = 512, 64
"""The cells that keep their own estimate: so many evenly, and so many of the worst."""


def _on_grid(validator: Validator, view: View, grid: Grid) -> View:
    """Return a view with one entry for each point of the grid."""
    survey = validator.survey
    sizes = tuple(min(count, FIRST_SIZE) for count in grid.shape)
    tensor = validator.fit(Product(default_polynomial(survey.hermite), sizes))
    assert isinstance(tensor.fit, Tensor)
    data = view.values.reshape(len(tensor.jet_scales), -1) * tensor.jet_scales[:, None]
    moved = tensor.fit.on_grid(data.view(float)).view(data.dtype)
    values = (
        moved.reshape(-1, *view.values.shape[1:]) / tensor.jet_scales[: view.values.shape[1], None]
    )
    samples = nearest(survey.domain.unit_sites, survey.domain.to_unit_box(grid.points), 1)[:, 0]

    def measure(changes: Array, near: Array) -> Array:
        return view.measure(changes, samples[near])

    return replace(view, values=values, measure=measure)


def _climb_lines(view: View, ladder: Ladder, members: Array, entries: Array, unit: float) -> Array:
    """Return the `Errors` (2, lines, intervals, levels) of one ladder on each line of `entries`.

    `members` (intervals, k) are the places on a line of the samples that the ladder combines.
    """
    (intervals, levels, _), found = ladder.weights.shape, []
    ends = np.arange(intervals)[:, None] + np.arange(2)
    for part in sized_batches(len(entries), TEMPORARIES * ladder.weights.nbytes):
        lines = entries[part]
        repeated = Ladder(*(np.concatenate([x] * len(lines)) for x in ladder))
        near, combined = (lines[:, x].reshape(-1, x.shape[1]) for x in (ends, members))
        found.append(climb(view, repeated, np.full(len(near), levels), near, combined, unit))
    return np.concatenate(found, axis=1).reshape(2, len(entries), intervals, levels)


def _along(view: View, line: Array, entries: Array, unit: float) -> Errors:
    """Return the errors (lines, intervals, sizes) along the grid lines `entries` (lines, count).

    The sizes are 1 to the widest local stencil, and last the whole line.
    """
    hermite, intervals = view.values.shape[1] > 1, np.arange(len(line) - 1)
    members = nearest_first(line, intervals, min(len(line), WIDEST[hermite]))
    everyone = np.tile(np.arange(len(line)), (len(intervals), 1))
    local = _climb_lines(view, local_ladder(line, members, hermite), members, entries, unit)
    whole = _climb_lines(view, whole_ladder(line, intervals, hermite), everyone, entries, unit)
    return Errors(*np.concatenate([local, whole[..., -1:]], axis=-1))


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


def _probes(grid: Grid, errors: Array, box: Array) -> tuple[Array, Array]:
    """Return some of the cells within the `box`, among them the worst, and their centres."""
    middles = [np.r_[midpoints(line), midpoints(line)[-1]] for line in grid.lines]
    centres = grid._replace(lines=middles).points
    cells = np.flatnonzero((centres == np.clip(centres, *box)).all(axis=1))
    worst = cells[np.argsort(-errors[cells])[:WORST_PROBES]]
    cells = np.union1d(cells[evenly(len(cells), EVEN_PROBES)], worst)
    return cells, centres[cells]


def _without_mixed_derivatives(
    validator: Validator, view: View, exact: Product, probes: Array
) -> Array:
    """Return what it costs that velocities have no mixed derivatives, which no grid line shows.

    It is taken as the next correction after the one from stencils that are one sample smaller.
    """
    smaller = replace(exact, sizes=tuple(size - 1 for size in exact.sizes))
    correction = validator.disagreement(view, validator.fit(exact), validator.fit(smaller), probes)
    return FASTEST_DECAY[False] * correction


def grid_candidate(
    validator: Validator, frame: Frame, view: View, basis: str | Basis, stencil: int | None
) -> Candidate:
    """Return the best product of polynomials in one frame."""
    survey, domain = validator.survey, validator.survey.domain
    grid = find_grid(domain.sites)
    assert grid is not None
    sizes, errors = _choose_sizes(_on_grid(validator, view, grid), grid, stencil, survey.point_size)
    cells, probes = _probes(grid, errors.cautious, domain.site_box)
    recipe, exact = Product(basis, sizes), Product(default_polynomial(survey.hermite), sizes)
    weights, hidden = validator.fit(recipe), np.zeros(len(cells))
    if survey.hermite and min(sizes) > 2:
        hidden += _without_mixed_derivatives(validator, view, exact, probes)
    if recipe != exact:  # Another basis may be less than exact, which shows between the nodes.
        hidden += validator.disagreement(view, weights, validator.fit(exact), probes)
    # The grid does not use a second sample at one of its points, so it must be seen to meet it.
    twins = np.setdiff1d(validator.sites, np.unique(grid.places, return_index=True)[1])
    if len(twins) and not validator.meets(view, weights, twins):
        hidden[:] = np.inf
    piece = Piece(0, len(domain.sites) - 1, range(len(domain.sites)), frame, recipe)
    likely, cautious = (x[cells] + hidden for x in errors)
    return Candidate([piece], probes, likely, cautious)
