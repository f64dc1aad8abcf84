"""The ways to interpolate each kind of point. A new way is a function that fits it, and a row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from grass_mv.curves.equation import EquationCurve
from grass_mv.curves.estimate import nearest
from grass_mv.curves.model_curve import ModelCurve
from grass_mv.curves.rational import RationalCurve
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.inputs.options import MODEL_NAMES
from grass_mv.samples.graphs import GraphSurvey
from grass_mv.samples.plain_survey import PlainSurvey
from grass_mv.samples.task import Task
from grass_mv.selection.contender import Contender
from grass_mv.selection.contest import Skip, Standings, Way, beats
from grass_mv.selection.equation import EquationFit, fit_equation, fit_equation_like
from grass_mv.selection.jumps import typical_step
from grass_mv.selection.line.polynomial import NEAR_ROUNDING
from grass_mv.selection.methods import fit_weights
from grass_mv.selection.noise import is_limited_by_noise
from grass_mv.selection.rational import RationalFit, fit_rational

PLAIN_NAMES = "local", "normal"
"""With these charts named, arrays are interpolated as they are."""
LIGHT = 0.01
"""A graph whose weight is this share of the arrays' size suits resonances."""
HEAVY = 1.0
"""A graph whose weight is this share of the arrays' size suits arrays that vary more gently."""
NOTHING_TO_GAIN = 1e-11
"""No further way is tried on arrays once the estimate is below this level."""
NOISELESS = 1e-9
"""A ratio whose median estimate is below this level is held back only by a few wide gaps."""
MANY_DIRECTIONS = 20
"""Where an equation of this order leads, a graph seldom beats it. On few entries one often can."""
ROUNDING_GROWTH = 100
"""No further way is tried once the estimate is within this factor of the samples' rounding."""
FEWEST_FOR_POLES = 5
"""With fewer data than this, nothing could tell a true pole from a spurious one."""
COARSE = 1e-3
"""Samples count as coarse if their arrays leave an estimate above this level."""
LONG_STEP = 0.05
"""Coarse samples also lie this far apart. Over shorter steps, all charts are nearly straight."""
STRAIGHT = 1e-6
"""Logarithms that are linear in the parameters within this share lie on geodesics."""


def _in_charts(task: Task, _: Standings) -> Contender:
    assert task.in_charts
    return fit_weights(task.in_charts, task.options)


def _entries(task: Task, _: Standings) -> Contender:
    assert task.arrays
    return fit_weights(PlainSurvey(task.domain, task.arrays.as_one_column()), task.options)


def _graph(task: Task, earlier: Standings, weight: float) -> Contender:
    assert task.arrays
    scales = earlier.best.domain if earlier.best else None
    return fit_weights(GraphSurvey(task.domain, task.arrays, weight), task.options, scales)


def _graph_of_one_column(task: Task, earlier: Standings) -> Contender:
    """Give all columns one denominator, with the weight that has suited them better."""
    assert task.arrays
    light, heavy = (earlier.contenders.get(way.name) for way in (LIGHT_GRAPH, HEAVY_GRAPH))
    weight = HEAVY if heavy and (not light or beats(heavy, light)) else LIGHT
    return _graph(task._replace(arrays=task.arrays.as_one_column()), earlier, weight)


def _rational(task: Task, earlier: Standings) -> Contender:
    assert task.arrays
    domain = earlier.best.domain if earlier.best else task.domain.on_scales(task.options.scales)
    return fit_rational(domain, task.arrays, task.options.smooth)


def _equation(task: Task, earlier: Standings) -> Contender:
    assert task.arrays
    return fit_equation(task.domain, task.arrays, task.options, earlier.best)


def _is_accurate(task: Task, earlier: Standings) -> bool:
    assert task.arrays
    enough = max(NOTHING_TO_GAIN, ROUNDING_GROWTH * task.arrays.rounding)
    return earlier.best is not None and not earlier.best.estimate.relative.max() > enough


def _is_noisy(task: Task, earlier: Standings) -> bool:
    best = earlier.best
    interpolates = best is not None and not task.options.smooth and not task.options.coordinates
    return bool(best and interpolates and is_limited_by_noise(best.survey, best.estimate.relative))


def _ratio_is_exact(_: Task, earlier: Standings) -> bool:
    """Only under noise, or on few samples, does a graph still beat the rational function."""
    best = earlier.best
    return isinstance(best, RationalFit) and bool(np.median(best.estimate.relative) < NOISELESS)


def _equation_has_field(_: Task, earlier: Standings) -> bool:
    best = earlier.best
    return isinstance(best, EquationFit) and best.model.jets.shape[2] >= MANY_DIRECTIONS


def _has_too_few_for_poles(task: Task, earlier: Standings) -> bool:
    assert task.arrays
    m, c = task.arrays.jets.shape[:2]
    return (
        earlier.best is not None
        and task.options.coordinates is None
        and (m <= 2 or m * c < FEWEST_FOR_POLES)
    )


def _lie_on_geodesics(task: Task, best: Contender) -> bool:
    """Look at the few samples around the central one, on the scales of the best fit."""
    assert task.in_charts
    places, centre = best.domain.unit_sites, best.domain.centre
    near = nearest(places, places[centre, None], 2 * places.shape[1] + 2)[0]
    points = task.in_charts.without_velocities()
    view = points.view_from(points.frame(points.charts(None)[0], centre, 0), near)
    logs, offsets = view.values[:, 0], places[near] - places[centre]
    residuals = logs - offsets @ np.linalg.lstsq(offsets, logs, rcond=None)[0]
    return bool(np.linalg.norm(residuals) <= STRAIGHT * np.linalg.norm(logs))


def _arrays_suffice(task: Task, earlier: Standings) -> bool:
    """Normal coordinates are exact on geodesics, and better on coarse samples, but slow."""
    if (best := earlier.best) is None:
        return False
    largest = best.estimate.relative.max()
    is_coarse = largest > COARSE and typical_step(best.survey) > LONG_STEP
    return largest <= NEAR_ROUNDING or not (is_coarse or _lie_on_geodesics(task, best))


ACCURATE = Skip("an earlier way leaves nothing to gain", _is_accurate)
NOISE = Skip("noise in the samples sets the error of any interpolant", _is_noisy)
TOO_FEW_FOR_POLES = Skip("the samples are too few to tell a true pole", _has_too_few_for_poles)
SEVERAL_PARAMETERS = Skip("it needs one parameter", lambda x, _: len(x.domain.varying) > 1)
ONE_PARAMETER = Skip(
    "on a line, a ratio is surer at peaks", lambda x, _: len(x.domain.varying) == 1
)
ONE_COLUMN = Skip("the arrays have one column", lambda x, _: x.arrays and x.arrays.columns == 1)
ARRAYS_SUFFICE = Skip("the samples are neither coarse nor on geodesics", _arrays_suffice)
EXACT_RATIO = Skip("the rational function meets the samples to rounding", _ratio_is_exact)
FIELD_SOLVED = Skip("the equation of a field leads", _equation_has_field)
OWN_MAPS_WORK = Skip("the manifold's own maps work", lambda _, earlier: earlier.best)

# fmt: off
IN_CHARTS = Way("the points in their own charts", _in_charts)
ENTRIES = Way("the entries as they are", _entries)
RATIONAL = Way("by a rational function", _rational, has_poles=True,
               unless=(SEVERAL_PARAMETERS, TOO_FEW_FOR_POLES, ACCURATE))
EQUATION = Way("by the smoothest equation", _equation, has_poles=True,
               unless=(ONE_PARAMETER, TOO_FEW_FOR_POLES, ACCURATE))
LIGHT_GRAPH = Way("the graph, with a small weight", partial(_graph, weight=LIGHT), has_poles=True,
                  unless=(TOO_FEW_FOR_POLES, ACCURATE, EXACT_RATIO, FIELD_SOLVED, NOISE))
HEAVY_GRAPH = Way("the graph, with a large weight", partial(_graph, weight=HEAVY), has_poles=True,
                  unless=(TOO_FEW_FOR_POLES, ACCURATE, EXACT_RATIO, FIELD_SOLVED, NOISE))
ONE_COLUMN_GRAPH = Way("the graph of one long column", _graph_of_one_column, has_poles=True,
                       unless=(TOO_FEW_FOR_POLES, ACCURATE, EXACT_RATIO, FIELD_SOLVED, ONE_COLUMN,
                               NOISE))
NORMAL = Way("in normal coordinates", _in_charts, unless=(ARRAYS_SUFFICE, NOISE))
GRAPHS = LIGHT_GRAPH, HEAVY_GRAPH, ONE_COLUMN_GRAPH
# fmt: on


def _names_polynomial(task: Task) -> bool:
    return task.options.names_weights and task.options.polynomial != "kernel"


def ways_for_arrays(task: Task) -> Sequence[Way]:
    """Return the weighted sums that suit the arrays of a task, and what the user has named."""
    if task.options.coordinates not in (None, *PLAIN_NAMES):
        return GRAPHS
    # A named polynomial is one of the entries.
    return (ENTRIES,) if task.options.coordinates or _names_polynomial(task) else (ENTRIES, *GRAPHS)


def _ways_on_manifold(task: Task, host: EmbeddedHost) -> Sequence[Way]:
    chart, as_arrays = task.options.coordinates, ways_for_arrays(task)
    if host.embedding.is_flat or not (chart == "normal" or (chart is None and host.has_sound_log)):
        return as_arrays
    if host.has_own_geometry:
        return NORMAL, ENTRIES._replace(unless=(OWN_MAPS_WORK,))
    # Here a named polynomial means normal coordinates, and two samples mean their geodesic.
    if chart == "normal" or _names_polynomial(task) or len(task.domain.sites) == 2:
        return (NORMAL,)
    return *as_arrays, NORMAL


def ways_for(task: Task) -> Sequence[Way]:
    """Return the ways that suit the kind of point, and what the user has named."""
    if task.arrays is None:
        return (IN_CHARTS,)
    if isinstance(task.host, EmbeddedHost):
        return _ways_on_manifold(task, task.host)
    if task.options.polynomial in MODEL_NAMES:
        named = RATIONAL if task.options.polynomial == "rational" else EQUATION
        return (named._replace(unless=()),)
    if task.options.names_a_method:
        return ways_for_arrays(task)
    return ENTRIES, RATIONAL, EQUATION, *GRAPHS


def same_way(task: Task, like: ModelCurve) -> Contender:
    """Fit some arrays by the way of an earlier curve, on its scales and with its settings."""
    assert task.arrays
    domain = replace(task.domain, scales=like.domain.scales)
    if isinstance(like, RationalCurve):
        return fit_rational(domain, task.arrays, smooth=True, images=like.model.has_images)
    assert isinstance(like, EquationCurve)
    return fit_equation_like(domain, task.arrays, like.model)
