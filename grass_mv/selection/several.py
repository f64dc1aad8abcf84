"""Choose the chart and the weights for several parameters. One chart holds all samples."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.piece import Plan, default_polynomial, one_piece
from grass_mv.inputs.domain import Nodes
from grass_mv.inputs.options import Options
from grass_mv.polynomials.tensor import grid_lines
from grass_mv.selection.candidates import require_inside
from grass_mv.selection.grid import grid_trial
from grass_mv.selection.scattered import scattered_trial
from grass_mv.selection.survey import Survey


def _cell_around(nodes: Nodes, sample: int) -> Array:
    """Return the corners of the box that holds a sample and its 2d nearest neighbours."""
    distances = np.linalg.norm(nodes.unit - nodes.unit[sample], axis=1)
    near = nodes.values[np.argsort(distances)[: 2 * nodes.values.shape[1] + 1]]
    return np.stack([near.min(axis=0), near.max(axis=0)])


def plan_several(survey: Survey, options: Options) -> Plan:
    """Choose how to fit samples on a grid, or scattered, within what the user has named."""
    m, d = survey.nodes.values.shape
    everyone = np.array([survey.centre]), np.arange(m)[None]
    views = {kind: survey.view(chart, *everyone, True) for kind, chart in enumerate(survey.charts)}
    require_inside(survey, views[0], *everyone)
    views = {kind: view for kind, view in views.items() if view.inside.all() or kind == max(views)}
    polynomial = options.polynomial or default_polynomial(survey.hermite)
    grid = grid_lines(survey.nodes.unit)
    if grid is not None and options.degree is None and polynomial != "rbf":
        recipe, kind, estimates = grid_trial(survey, views, grid[1], polynomial, options.stencil)
    else:
        recipe, kind, estimates = scattered_trial(survey, views, options, polynomial)
    if not survey.hermite and m <= (d + 1 if grid is None else 2**d):
        estimates = np.full(m, np.nan)  # So few samples show no curvature.
    worst = _cell_around(survey.nodes, int(estimates.argmax()))
    pieces, no_jumps = one_piece(m, survey.centre, kind), np.zeros(0, int)
    weights = recipe.fit(survey.nodes.values, survey.hermite)
    return Plan(pieces, survey.charts, recipe, estimates, worst, no_jumps, weights)
