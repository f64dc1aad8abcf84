"""A product of polynomials on a tensor grid, with one stencil size for each axis.

    Y(s) = Σⱼ Πₐ ℓ_{jₐ}(sₐ) Uⱼ Pⱼ.

Along every grid line, `nested` estimates the error of each stencil size, as for one parameter. An
axis takes the size with the least largest error. The error in a cell is the sum over the axes.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from grass_mv.arrays import TEMPORARIES, Array, evenly, sized_batches
from grass_mv.curves.estimate import nearest
from grass_mv.curves.piece import Frame, Piece
from grass_mv.inputs.options import HIGHEST_DEGREE
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.grid import Grid, find_grid
from grass_mv.polynomials.recipes import Product
from grass_mv.polynomials.stencils import midpoints, nearest_first
from grass_mv.polynomials.tensor import Tensor
from grass_mv.samples.samples import View
from grass_mv.selection.box.layout import on_settings, switches
from grass_mv.selection.candidates import Candidate, first_good
from grass_mv.selection.kernel.validation import Validator
from grass_mv.selection.line.nested import (
    FASTEST_DECAY,
    WIDEST,
    Errors,
    NestedStencils,
    last_stencils,
    nested_errors,
    nested_stencils,
)
from grass_mv.selection.search import Search

FIRST_SIZE = 10
"""Before the stencils are chosen, stencils of this size move the samples onto their grid."""
WHOLE_LINE = 2
"""The whole line fills in missing samples best, so a stencil must be this many times as good."""
EVEN_PROBES = 512
"""This many cells, spread evenly, keep an estimate of their own."""
WORST_PROBES = 64
"""This many of the worst cells keep their estimate too, so that no peak is lost."""


def grid_polynomials(search: Search, frame: Frame) -> Candidate | None:
    """Return the best product of polynomials in one frame."""
    survey, validator, view = search.survey, search.validator, search.survey.whole_view(frame)
    m = len(survey.domain.sites)
    grid = find_grid(survey.domain.sites)
    if grid is None:  # Without the samples that a refit holds out, too many may be missing.
        return None
    on_grid = _on_grid(validator, view, grid)
    sizes, errors = _choose_sizes(on_grid, grid, search.options.stencil, list(switches(survey)))
    cells, probes = _probes(grid, errors.cautious, survey.domain.site_box)
    probes = on_settings(probes, survey, grid.points[cells])

    recipe = Product(search.options.polynomial or default_polynomial(survey.hermite), sizes)
    unseen = _unseen_on_lines(validator, view, grid, recipe, probes)
    piece = Piece(0, m - 1, range(m), frame, recipe)
    return Candidate(
        [piece], probes, errors.likely[cells] + unseen, errors.cautious[cells] + unseen
    )


def _on_grid(validator: Validator, view: View, grid: Grid) -> View:
    """Return a view with one entry for each point of the grid."""
    domain, hermite = validator.survey.domain, validator.survey.hermite
    sizes = tuple(min(count, FIRST_SIZE) for count in grid.shape)
    weights = validator.fit(Product(default_polynomial(hermite), sizes))

    # The tensor works on real numbers, and on derivatives by the scaled parameters.
    scales = weights.jet_scales[: weights.jet_size, None]
    data = (view.values * scales).reshape(len(weights.jet_scales), -1)
    moved = cast(Tensor, weights.fit).on_grid(data.view(float)).view(data.dtype)
    values = moved.reshape(-1, *view.values.shape[1:]) / scales

    nearest_samples = nearest(domain.unit_sites, domain.to_unit_box(grid.points), 1)[:, 0]

    def measure(changes: Array, near: Array) -> Array:
        return view.measure(changes, nearest_samples[near])

    return replace(view, values=values, measure=measure)


def _on_lines(view: View, stencils: NestedStencils, members: Array, entries: Array) -> Array:
    """Return the `Errors` (2, lines, intervals, levels) of nested stencils on the lines `entries`.

    `members` (intervals, k) are the places on a line of the samples that the stencils combine.
    """
    intervals, levels, _ = stencils.weights.shape
    ends = np.arange(intervals)[:, None] + np.arange(2)
    found = []
    for part in sized_batches(len(entries), TEMPORARIES * stencils.weights.nbytes):
        lines = entries[part]
        repeated = NestedStencils(*(np.concatenate([field] * len(lines)) for field in stencils))
        near = lines[:, ends].reshape(-1, 2)
        combined = lines[:, members].reshape(-1, members.shape[1])
        found.append(nested_errors(view, repeated, np.full(len(near), levels), near, combined))
    return np.concatenate(found, axis=1).reshape(2, len(entries), intervals, levels)


def _along(view: View, line: Array, entries: Array) -> Errors:
    """Return the errors (lines, intervals, sizes) along the grid lines `entries` (lines, count).

    The sizes are 1 to the widest local stencil, and last the whole line.
    """
    hermite = view.values.shape[1] > 1
    intervals = np.arange(len(line) - 1)
    members = nearest_first(line, intervals, min(len(line), WIDEST[hermite]))
    local = _on_lines(view, nested_stencils(line, members, hermite), members, entries)
    everyone = np.tile(np.arange(len(line)), (len(intervals), 1))
    whole = _on_lines(view, last_stencils(line, intervals, hermite), everyone, entries)
    return Errors(*np.concatenate([local, whole[..., -1:]], axis=-1))


def _size(errors: Errors, count: int, hermite: bool, stencil: int | None) -> int:
    """Return the stencil size for an axis with `count` nodes, from the result of `_along`."""
    _, *local, whole = errors.likely.max(axis=(0, 1))
    sizes = [count, *range(2, len(local) + 2)]
    if stencil is None:
        whole = whole / WHOLE_LINE if count * (1 + hermite) <= HIGHEST_DEGREE else np.inf
        return sizes[first_good(np.array([whole, *local]))]
    if min(stencil, count) not in sizes:
        raise ValueError(f'On a grid, stencil is "all" or at most {sizes[-1]} on each axis.')
    return min(stencil, count)


def _choose_sizes(
    view: View, grid: Grid, stencil: int | None, unjudged: list[int]
) -> tuple[tuple[int, ...], Errors]:
    """Return each axis's stencil, and the axes' summed errors in the cell beside each point.

    The errors along the axes `unjudged`, which have two lines each, are left out.
    """
    hermite = view.values.shape[1] > 1
    entries = np.arange(len(view.values)).reshape(grid.shape)
    sizes = []
    total = np.zeros((2, entries.size))
    for axis, line in enumerate(grid.lines):
        count = len(line)
        if axis in unjudged:
            sizes.append(count)
            continue
        grid_lines = np.moveaxis(entries, axis, -1).reshape(-1, count)
        one_axis = replace(view, values=view.values[:, [0, 1 + axis]]) if hermite else view
        errors = _along(one_axis, line, grid_lines)
        size = _size(errors, count, hermite, stencil)
        sizes.append(size)

        # A point stands for the interval after it, and the last point for the one before it.
        chosen = np.array(errors)[..., -1 if size == count else size - 1]
        total[:, grid_lines] += chosen[..., np.minimum(np.arange(count), count - 2)]
    return tuple(sizes), Errors(*total)


def _probes(grid: Grid, errors: Array, box: Array) -> tuple[Array, Array]:
    """Return some of the cells within the `box`, among them the worst, and their centres."""
    middles = [np.r_[midpoints(line), midpoints(line)[-1]] for line in grid.lines]
    centres = grid._replace(lines=middles).points
    cells = np.flatnonzero((centres == np.clip(centres, *box)).all(axis=1))
    worst = cells[np.argsort(-errors[cells])[:WORST_PROBES]]
    cells = np.union1d(cells[evenly(len(cells), EVEN_PROBES)], worst)
    return cells, centres[cells]


def _unseen_on_lines(
    validator: Validator, view: View, grid: Grid, recipe: Product, probes: Array
) -> Array:
    """Return the errors at the probes that no grid line shows."""
    survey = validator.survey
    weights = validator.fit(recipe)
    errors = np.zeros(len(probes))

    # The grid does not use a second sample at one of its points, so it must be seen to meet it.
    unused = np.setdiff1d(validator.sites, np.unique(grid.places, return_index=True)[1])
    if len(unused) and not validator.meets(view, weights, unused):
        return errors + np.inf

    exact = replace(recipe, basis=default_polynomial(survey.hermite))
    exact_weights = weights if recipe == exact else validator.fit(exact)
    if recipe != exact:  # Another basis may be less than exact, which shows between the nodes.
        errors += survey.disagreement(view, weights, exact_weights, probes)
    if survey.hermite and min(recipe.sizes) > 2:
        # Velocities have no mixed derivatives. What that costs is taken to be the next correction
        # after the one from stencils that are one sample smaller.
        smaller = validator.fit(replace(exact, sizes=tuple(size - 1 for size in recipe.sizes)))
        errors += FASTEST_DECAY[False] * survey.disagreement(view, exact_weights, smaller, probes)
    return errors
