"""Choose the chart and the weights for several parameters. One chart holds all samples."""

from collections.abc import Iterator
from itertools import count, product
from math import comb
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array, batches
from grass_mv.interpolation import estimate
from grass_mv.interpolation.candidates import require_inside
from grass_mv.interpolation.choose import first_good
from grass_mv.interpolation.options import HIGHEST_DEGREE, Options
from grass_mv.interpolation.plan import Plan, Recipe, one_piece
from grass_mv.interpolation.protocols import Survey, View
from grass_mv.polynomials.least_norm import generous_degree
from grass_mv.polynomials.rbf import LOWEST_DEGREES
from grass_mv.polynomials.stencils import midpoints, nearest_first
from grass_mv.polynomials.tensor import grid_lines

FOLDS = 10
MOST_HELD_OUT = 240
"""Cross-validation stops after this many samples, which is plenty to rank the settings."""


class Trial(NamedTuple):
    """A recipe in a chart, and the error that it is expected to have near each sample."""

    recipe: Recipe
    kind: int
    estimates: Array
    score: float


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


def _grid_trial(
    survey: Survey, view: View, kind: int, polynomial: object, stencil: int | None
) -> Trial:
    """Choose each axis's stencil as for one parameter. The errors of the axes add up."""
    nodes, grid = survey.nodes.values, grid_lines(survey.nodes.unit)
    assert grid is not None
    lines, places = grid
    samples = np.empty([len(line) for line in lines], int)
    samples[tuple(places.T)] = np.arange(len(nodes))
    sizes, estimates = [], np.zeros(len(nodes))
    for axis, unit_line in enumerate(lines):
        along = np.moveaxis(samples, axis, -1).reshape(-1, len(unit_line))
        line = nodes[along[0], axis]
        table = _axis_estimates(view, line, along, axis)
        options = [len(line), *range(2, table.shape[2])]
        if stencil is None:
            worst = table[..., 0].max(axis=(0, 1))
            size = options[first_good(np.r_[worst[-1] / 2, worst[1:-1]])]
        else:
            size = min(stencil, len(line))
        if size not in options:
            raise ValueError(f'On a grid, stencil is "all" or at most {options[-1]} on each axis.')
        errors = np.pad(table[..., -1 if size == len(line) else size - 1, 1], ((0, 0), (1, 1)))
        estimates[along] += np.maximum(errors[:, 1:], errors[:, :-1])
        sizes.append(size)
    return Trial(Recipe(polynomial, None, {"sizes": sizes}), kind, estimates, estimates.max())


def _audit_grid(survey: Survey, view: View, trial: Trial) -> Trial:
    """Add the distance to Arnoldi's weights, since another basis may be less than exact."""
    nodes, data = survey.nodes.values, view.values.reshape(-1, view.values.shape[-1])
    exact = Recipe("cv+a" if survey.hermite else "v+a", None, trial.recipe.settings)
    if trial.recipe == exact:
        return trial
    probes = nodes.copy()
    for axis, column in enumerate(nodes.T):
        middles = midpoints(np.unique(column))
        probes[:, axis] = middles[np.minimum(np.searchsorted(middles, column), len(middles) - 1)]
    slips = np.subtract(
        *(r.fit(nodes, survey.hermite).values(probes) for r in (trial.recipe, exact))
    )
    errors = view.errors((slips @ data)[:, None], np.arange(len(nodes))[:, None])[:, 0]
    return trial._replace(estimates=trial.estimates + errors)


def _recipes(
    options: Options, polynomial: object, m: int, d: int, hermite: bool
) -> Iterator[Recipe]:
    """Yield the settings to cross-validate on scattered samples."""
    data = m * (1 + d * hermite)
    degrees = [k for k in range(40) if comb(k + d, d) <= max(0.7 * data, d + 1)]
    if options.polynomial == "rbf" or (
        options.polynomial is None and options.degree is None and not hermite
    ):
        tails = degrees[:9] if options.degree is None else [options.degree]
        for kernel, lowest in LOWEST_DEGREES.items():
            highest = (
                8
                if kernel == "quintic" or options.degree is not None
                else lowest + (kernel == "cubic")
            )
            yield from (
                Recipe("rbf", k, {"kernel": kernel})
                for k in tails
                if lowest <= k <= max(highest, options.degree or 0)
            )
    elif options.degree is not None:
        yield Recipe(polynomial, options.degree)
    elif options.polynomial is None:
        for decay in (1.3, 1.7, 2.5, 4.0):
            yield Recipe(polynomial, generous_degree(data, d), {"decay": decay})
    else:
        yield from (Recipe(polynomial, k) for k in degrees)


def _cross_validate(survey: Survey, views: dict[int, View], recipe: Recipe) -> list[Trial]:
    """Predict each sample from those outside its fold. An estimate of 0 means not held out."""
    nodes, c = survey.nodes.values, 1 + survey.nodes.values.shape[1] * survey.hermite
    m, estimates = len(nodes), {kind: np.zeros(len(nodes)) for kind in views}
    folds = m if m <= 4 * FOLDS else FOLDS
    # The same samples every time, and not every tenth, which could be a line of a near-grid.
    shuffled = np.random.default_rng(0).permutation(m)
    for part in batches(min(m, max(MOST_HELD_OUT, m // folds)), -(-m // folds)):
        held = shuffled[part]
        kept = np.setdiff1d(np.arange(m), held)
        try:
            weights = recipe.fit(nodes, survey.hermite, kept).values(nodes[held])
        except ValueError:
            return [Trial(recipe, kind, np.full(m, np.inf), np.inf) for kind in views]
        for kind, view in views.items():
            misses = weights @ view.values.reshape(m * c, -1) - view.values[0, held, 0]
            estimates[kind][held] = view.errors(misses[:, None], held[:, None])[:, 0]
    # The largest miss is one sample's luck. The root mean square ranks more steadily.
    return [Trial(recipe, kind, e, float(np.linalg.norm(e))) for kind, e in estimates.items()]


def _check_gaps(survey: Survey, view: View, trial: Trial, rival: Recipe) -> Trial:
    """Cross-validation sees nothing where no sample is. There, compare with another recipe."""
    nodes, unit, d = survey.nodes.values, survey.nodes.unit, survey.nodes.values.shape[1]
    corners = np.array(
        [corner for corner, _ in zip(product((-1.0, 1.0), repeat=d), range(64), strict=False)]
    )
    probes = np.concatenate([corners, np.random.default_rng(0).uniform(-1, 1, (64, d))])
    nearest = np.linalg.norm(probes[:, None] - unit, axis=-1).argmin(axis=1)
    low, high = survey.nodes.box
    queries = low + (probes + 1) / 2 * (high - low)
    slips = np.subtract(
        *(r.fit(nodes, survey.hermite).values(queries) for r in (trial.recipe, rival))
    )
    errors = view.errors(
        (slips @ view.values.reshape(slips.shape[1], -1))[:, None], nearest[:, None]
    )
    estimates = trial.estimates.copy()
    np.maximum.at(estimates, nearest, errors[:, 0])
    return trial._replace(estimates=estimates)


def _scattered_trial(
    survey: Survey, views: dict[int, View], options: Options, polynomial: object
) -> Trial:
    m, d = survey.nodes.values.shape
    data, degree = m * (1 + d * survey.hermite), options.degree
    if options.stencil not in (None, m):
        raise ValueError("With several parameters, an integer stencil needs nodes on a full grid.")
    if degree is not None and comb(degree + d, d) > min(data, HIGHEST_DEGREE + 1):
        highest = next(k for k in count() if comb(k + 1 + d, d) > min(data, HIGHEST_DEGREE + 1))
        raise ValueError(
            f"degree={degree} is out of range: these data allow a total degree of {highest}."
        )
    recipes = _recipes(options, polynomial, m, d, survey.hermite)
    trials = [trial for recipe in recipes for trial in _cross_validate(survey, views, recipe)]
    trials.sort(key=lambda trial: trial.score * (1.2 if trial.kind else 1))
    best = trials[0]
    rivals = [t.recipe for t in trials[1:] if t.kind == best.kind and t.score < np.inf]
    if not rivals and degree:
        rivals = (
            [Recipe(best.recipe.polynomial, degree - 1, best.recipe.settings)]
            if options.polynomial != "rbf"
            else []
        )
    if not rivals:
        return best
    if best.score == np.inf:  # No sample can be spared, so only the rival can tell.
        best = best._replace(estimates=np.zeros(m))
    return _check_gaps(survey, views[best.kind], best, rivals[0])


def plan_several(survey: Survey, options: Options) -> Plan:
    """Choose how to fit samples on a grid, or scattered, within what the user has named."""
    nodes, centre = survey.nodes.values, np.array([survey.centre])
    everyone = np.arange(len(nodes))[None]
    views = {k: survey.view(chart, centre, everyone, True) for k, chart in enumerate(survey.charts)}
    require_inside(survey, views[0], centre, everyone)
    views = {k: v for k, v in views.items() if v.inside.all() or k == len(survey.charts) - 1}
    polynomial = options.polynomial or ("cv+a" if survey.hermite else "v+a")
    grid = grid_lines(survey.nodes.unit)
    if grid is not None and options.degree is None and polynomial != "rbf":
        trials = [_grid_trial(survey, v, k, polynomial, options.stencil) for k, v in views.items()]
        best = trials[first_good(np.array([trial.score for trial in trials]))]
        best = _audit_grid(survey, views[best.kind], best)
    else:
        best = _scattered_trial(survey, views, options, polynomial)
    if (
        len(nodes) <= (nodes.shape[1] + 1 if grid is None else 2 ** nodes.shape[1])
        and not survey.hermite
    ):
        best = best._replace(estimates=np.full(len(nodes), np.nan))  # Nothing shows any curvature.
    weights = best.recipe.fit(nodes, survey.hermite)
    region = _cell_around(survey.nodes.values, survey.nodes.unit, int(best.estimates.argmax()))
    pieces = one_piece(len(nodes), survey.centre, best.kind)
    return Plan(
        pieces, survey.charts, best.recipe, best.estimates, region, np.zeros(0, int), weights
    )


def _cell_around(nodes: Array, unit: Array, sample: int) -> Array:
    """Return the corners of the box that holds a sample and its 2d nearest neighbours."""
    near = np.argsort(np.linalg.norm(unit - unit[sample], axis=1))[: 2 * nodes.shape[1] + 1]
    return np.stack([nodes[near].min(axis=0), nodes[near].max(axis=0)])
