"""From the user's arguments to a curve: read, choose, explain, build."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Operator
from grass_mv.curves.evaluator import Evaluator
from grass_mv.curves.interpolant import (
    Interpolant,
)
from grass_mv.distance import distance_in
from grass_mv.errors import ChartError
from grass_mv.geometry.manifolds import UserManifold
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.inputs.finite import naming_all
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.options import Options, read_options, read_scales
from grass_mv.inputs.samples import UserSamples, read_samples
from grass_mv.methods.model import Candidate
from grass_mv.progress import fit_progress
from grass_mv.reporting.causes import Concern, concerns
from grass_mv.reporting.factors import factor_concerns
from grass_mv.samples.task import Task, read_task
from grass_mv.selection.binding import bound
from grass_mv.selection.choice import Choice, choose

SAME_SAMPLE = 1e-3
"""The two ends of a closed mesh may differ by this much, as two runs of a solver do."""
LOUD = 0.1
"""Samples that differ by more than this are not suggested to differ by noise."""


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


def fit_curve(
    nodes: ArrayLike,
    points: object,
    velocities: object,
    *,
    manifold: UserManifold = None,
    inner_product: Operator = None,
    period: object = None,
    breaks: object = None,
    coverage: Coverage | None = None,
    like: Evaluator | None = None,
    **method: object,
) -> tuple[Interpolant, list[Concern]]:
    """Return the fit for the arguments of `ManifoldInterpolator`, and why to distrust it.

    With a curve to be `like`, its method and hyperparameters are reused, and no other is tried.
    """
    repeats = bool(np.any(np.asarray(method.get("smooth"))))
    domain = read_domain(nodes, period, repeats, breaks=breaks)
    named = read_scales(method.get("scale", "auto"), domain.box, domain.periods, free=True)
    domain = replace(domain, coverage=coverage, named_scales=named)
    options = read_options(domain, velocities is not None, **method)
    with fit_progress():
        samples = read_samples(domain, points, velocities, manifold, inner_product)
        if like is None:
            return fit_samples(domain, samples, options)
        return bound(_choose_like(read_task(domain, samples, options), like), samples.space), []


def fit_samples(
    domain: Domain, samples: UserSamples, options: Options
) -> tuple[Interpolant, list[Concern]]:
    """Return the fit for arguments that have been read, and why to distrust it."""
    with naming_all(*samples.named):
        task = read_task(domain, samples, options)
    check_closed(domain, samples, task.samples.point_size)
    try:
        choice = choose(task)
    except ChartError:
        # Where the maps of a user's own geometry fail, the entries of its points still serve.
        if task.samples is not task.in_charts or not task.arrays or options.coordinates:
            raise
        choice = choose(task := task._replace(in_charts=None))
    found = concerns(choice, task) or list(factor_concerns(task, samples, choice))
    return bound(choice, samples.space), found
