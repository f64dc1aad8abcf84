"""From the user's arguments to a curve: read, choose, explain, build."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, Operator
from grass_mv.curves.evaluator import Evaluator
from grass_mv.curves.interpolant import Interpolant
from grass_mv.curves.results import results
from grass_mv.distance import distance_in
from grass_mv.errors import ChartError
from grass_mv.geometry.manifolds import UserManifold
from grass_mv.inputs.containers import naming_all
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.options import read_options, read_scales
from grass_mv.inputs.periods import SAME_SAMPLE
from grass_mv.inputs.queries import read_queries
from grass_mv.inputs.samples import UserSamples, read_samples
from grass_mv.methods.model import Candidate
from grass_mv.progress import fit_progress
from grass_mv.reporting.causes import Concern, concerns
from grass_mv.reporting.factors import factor_concerns
from grass_mv.samples.task import Task, read_task
from grass_mv.selection.binding import bound
from grass_mv.selection.choice import Choice, choose, winner

LOUD = 0.1
"""Samples that differ by more than this are not suggested to differ by noise."""

Chosen = TypeVar("Chosen")


def check_closed(domain: Domain, samples: UserSamples, point_size: float) -> None:
    """A sample that is whole periods from another is not used, so it must be the same."""
    unused = np.flatnonzero(np.bincount(domain.sources, minlength=len(domain.nodes)) == 0)
    for node, twin in zip(unused, domain.twins[unused], strict=True):
        pair = samples.points[twin], samples.points[node]
        gap = distance_in(samples.space, *pair, domain.nodes[twin])
        if not gap <= SAME_SAMPLE * point_size:
            axis = np.flatnonzero(domain.periods * (domain.nodes[twin] - domain.nodes[node]))[0]
            several = len(domain.periods) > 1
            raise ValueError(
                f"The samples do not repeat with the period {domain.periods[axis]:g}"
                f"{f' of parameter {axis}' * several}: points[{twin}] and points[{node}] are whole "
                f"periods apart, but differ by {gap:.1e}. Check period"
                f"{', and give None for a parameter without one' * several}."
                f"{' If that is noise, pass smooth=True.' * bool(gap < LOUD * point_size)}"
            )


def _choose_like(task: Task, like: Evaluator) -> Choice:
    """Validate only the method of an earlier curve, on its scales and with its hyperparameters."""
    task = task.on_scales(like.domain)._replace(options=replace(task.options, scales=()))
    assert like.fit_again
    return choose(task, only=Candidate(str(like.kind), partial(like.fit_again, task.samples), 0))


def read_arguments(
    nodes: ArrayLike,
    points: object,
    velocities: object,
    *,
    manifold: UserManifold = None,
    inner_product: Operator = None,
    period: object = None,
    breaks: object = None,
    coverage: Coverage | None = None,
    **method: object,
) -> tuple[Task, UserSamples]:
    """Check the arguments of `ManifoldInterpolator`, and reduce the samples to small matrices."""
    repeats = bool(np.any(np.asarray(method.get("smooth"))))
    domain = read_domain(nodes, period, repeats, breaks=breaks)
    named = read_scales(method.get("scale", "auto"), domain.box, domain.periods, free=True)
    domain = replace(domain, coverage=coverage, named_scales=named)
    options = read_options(domain, velocities is not None, **method)
    samples = read_samples(domain, points, velocities, manifold, inner_product)
    with naming_all(*samples.named):
        task = read_task(domain, samples, options)
    check_closed(domain, samples, task.samples.point_size)
    return task, samples


def _in_a_form_that_works(task: Task, select: Callable[[Task], Chosen]) -> tuple[Chosen, Task]:
    """Where the maps of a user's own geometry fail, the entries of its points still serve."""
    try:
        return select(task), task
    except ChartError:
        if task.samples is not task.in_charts or not task.arrays or task.options.coordinates:
            raise
        task = task._replace(in_charts=None)
        return select(task), task


def fit_curve(
    *arguments: Any, like: Evaluator | None = None, **options: Any
) -> tuple[Interpolant, list[Concern]]:
    """Return the fit for the arguments of `read_arguments`, and why to distrust it.

    With a curve to be `like`, its method and hyperparameters are reused, and no other is tried.
    """
    with fit_progress():
        task, samples = read_arguments(*arguments, **options)
        if like is not None:
            return bound(_choose_like(task, like), samples.space), []
        choice, task = _in_a_form_that_works(task, choose)
        found = concerns(choice, task) or list(factor_concerns(task, samples, choice))
        return bound(choice, samples.space), found


def predict_once(query: Array, *arguments: Any, **options: Any) -> Array:
    """Return the point of `fit_curve`'s curve at a query (d,), with no estimate or diagnostics."""
    task, samples = read_arguments(*arguments, **options)
    curve = _in_a_form_that_works(task, winner)[0].bind()
    queries = read_queries(curve.domain, query[0] if len(query) == 1 else query, False)[0]
    return results(curve, samples.space, queries, False)[0, 0]
