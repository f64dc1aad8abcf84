"""From the user's arguments to a curve: read, survey, choose, join."""

from dataclasses import replace
from typing import Any

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.curves.curve import Curve, Geometry
from grass_mv.curves.piece import Plan
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import Subspaces, wrap_host
from grass_mv.geometry.retraction import polar
from grass_mv.inputs.domain import Nodes, read_nodes
from grass_mv.inputs.options import Options, label, read_options
from grass_mv.inputs.samples import (
    Samples,
    manifold_jets,
    read_samples,
    refuse_on_dask,
    subspace_stack,
)
from grass_mv.polynomials.stencils import central
from grass_mv.selection.explicit_survey import ExplicitSurvey
from grass_mv.selection.jumps import find_jumps
from grass_mv.selection.ladder import WIDEST
from grass_mv.selection.line import plan_line
from grass_mv.selection.several import plan_several
from grass_mv.selection.span_survey import SpanSurvey
from grass_mv.selection.survey import Survey

DEFAULT_CHARTS = ("mv-householder", "normal")


def _centre(nodes: Nodes) -> int:
    """Return the sample nearest the centre of the domain; of equally near ones, the first."""
    m, d = nodes.values.shape
    if d == 1:
        return int(central(nodes.values[:, 0], np.array(0), np.array(m)))
    distances = np.linalg.norm(nodes.unit, axis=1)
    return int(np.argmax(distances <= distances.min() + 1e-6))


def _survey(
    nodes: Nodes, samples: Samples, options: Options, manifold: Any, inner_product: Any
) -> Survey:
    chart, (m, d) = options.coordinates, nodes.values.shape
    centre = _centre(nodes) if options.reference is None else options.reference
    if samples.form is None:
        host = wrap_host(manifold)
        if inner_product is not None or (isinstance(chart, str) and chart != "normal"):
            asked = "inner_product" if inner_product is not None else f'coordinates="{chart}"'
            raise ValueError(
                f"{asked} needs a Grassmannian, but manifold is a {type(manifold).__name__}. "
                'Only coordinates="normal" works there, with the manifold\'s own metric.'
            )
        chart = HostNormalChart(host) if chart is None or isinstance(chart, str) else chart
        return ExplicitSurvey(nodes, manifold_jets(nodes, samples, manifold), host, chart, centre)
    own = None if isinstance(chart, str) else chart
    if samples.lazy and (own or (isinstance(chart, str) and CHARTS[chart].select_rows)):
        raise refuse_on_dask(f'The "{label(chart)}" chart')
    if own and inner_product is not None:
        raise ValueError(
            f'The chart "{label(chart)}" cannot honour inner_product. Choose a built-in chart.'
        )
    if own and samples.form.k > 1:
        raise ValueError(
            f'The chart "{label(chart)}" cannot be used on a product. Fit each factor.'
        )
    raw = subspace_stack(nodes, samples, samples.form, inner_product)
    if own:
        return ExplicitSurvey(nodes, raw.orthonormalized()[0], Subspaces(), own, centre)
    charts = [CHARTS[name] for name in ([chart] if isinstance(chart, str) else DEFAULT_CHARTS)]
    if d > 1:
        reach = m
    else:
        reach = (
            WIDEST[len(samples.parts) > 1] - 1 if options.stencil is None else options.stencil + 1
        )
    return SpanSurvey(nodes, raw, charts, centre, reach, options.stencil or 4)


def _geometry(survey: Survey, plan: Plan, angles: Array) -> Geometry:
    """Report each sample's worst condition in any chart that it is used in."""
    condition, largest = np.full(len(survey.nodes.values), np.nan), 0.0
    for chart, index, members in plan.groups():
        conditions, turns = survey.conditions(chart, plan.pieces["origin"][index], members)
        np.fmax.at(condition, members, conditions)
        largest = max(largest, float(turns.max()))
    return Geometry(condition, largest, angles)


def _gauges(turns: Array) -> Array:
    """Return the unitary G of each piece that makes its basis start where the last one's ended."""
    steps = adjoint(turns[1:, 0]) @ turns[:-1, 1]
    gauges = np.empty_like(turns[:, 0])
    gauges[0] = np.eye(turns.shape[-1])
    for index, step in enumerate(steps):
        gauges[index + 1] = step @ gauges[index]
    # One Newton step removes the drift of a long product, to the last digit.
    gauges = polar(gauges)
    return gauges @ (1.5 * np.eye(turns.shape[-1]) - 0.5 * adjoint(gauges) @ gauges)


def fit_curve(
    given_nodes: Any,
    points: Any,
    velocities: Any,
    *,
    manifold: Any = None,
    inner_product: Any = None,
    **method: Any,
) -> Curve:
    """Return the curve for the arguments of `ManifoldInterpolator`, without its warning."""
    nodes = read_nodes(given_nodes)
    options = read_options(nodes, velocities is not None, **method)
    samples = read_samples(nodes, points, velocities, manifold)
    survey = _survey(nodes, samples, options, manifold, inner_product)
    if nodes.values.shape[1] == 1:
        angles = survey.neighbour_angles()
        plan = plan_line(survey, options, angles, find_jumps(nodes.values[:, 0], angles))
    else:
        angles, plan = np.zeros((0, 1)), plan_several(survey, options)
    if samples.form is not None:  # No two subspaces are further apart than this.
        plan = replace(plan, estimates=np.minimum(plan.estimates, np.sqrt(2)))
    geometry = _geometry(survey, plan, angles)
    source, turns = survey.finish(plan)
    gauges = None if turns is None or len(turns) == 1 else _gauges(turns)
    return Curve(nodes, survey.hermite, plan, source, gauges, samples.form, geometry)


def check_samples(nodes: Nodes, samples: Samples, manifold: Any, inner_product: Any) -> None:
    """Raise what a fit would raise about the data, whatever the method."""
    cheapest = Options(None, None, stencil=2, degree=None, reference=None)
    survey = _survey(nodes, samples, cheapest, manifold, inner_product)
    survey.neighbour_angles()  # This is where a manifold without a log shows.
