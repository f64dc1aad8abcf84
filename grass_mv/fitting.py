"""From the user's arguments to a curve: read, choose, explain, build."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Operator
from grass_mv.curves.interpolant import Interpolant, Quality, region_around
from grass_mv.curves.model_curve import ModelCurve
from grass_mv.distance import distance_in
from grass_mv.geometry.manifolds import UserManifold
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.inputs.finite import naming_all
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.options import Options, read_options, read_scales
from grass_mv.inputs.samples import UserSamples, read_samples
from grass_mv.progress import fit_progress
from grass_mv.reporting.causes import Concern, concerns
from grass_mv.reporting.factors import factor_concerns
from grass_mv.samples.task import read_task
from grass_mv.selection.contender import Contender
from grass_mv.selection.contest import hold_contest
from grass_mv.selection.smoothing import smoothing_pays
from grass_mv.selection.ways import same_way, ways_for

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


def quality_of(winner: Contender) -> Quality:
    """Return what a curve keeps for its reports, in the user's units."""
    survey, domain, size = winner.survey, winner.domain, winner.survey.point_size
    estimate = winner.estimate.in_units(size, survey.sizes(winner.estimate.probes))
    conditions, max_angle = winner.conditions()
    steps, lefts = np.zeros((0, 1)), np.arange(len(domain.sites) - 1)
    if len(domain.varying) == 1 and survey.gives_subspaces:
        steps = survey.angles(lefts, lefts + 1)
    elif len(domain.varying) == 1:
        steps = size * survey.distances(lefts, lefts + 1)[:, None]
    return Quality(
        estimate,
        ceiling=survey.ceiling,
        worst=region_around(
            domain, estimate, estimate.at_probes(domain).argmax(axis=0, keepdims=True)
        ),
        jumps=winner.jumps,
        condition=conditions[domain.order],
        max_angle=max_angle * size,
        neighbour_angles=steps,
        noise=winner.noise * size,
        point_size=size,
    )


def fit_curve(
    nodes: ArrayLike,
    points: object,
    velocities: object,
    *,
    manifold: UserManifold = None,
    inner_product: Operator = None,
    period: object = None,
    coverage: Coverage | None = None,
    like: ModelCurve | None = None,
    **method: object,
) -> tuple[Interpolant, list[Concern]]:
    """Return the fit for the arguments of `ManifoldInterpolator`, and why to distrust it.

    With a curve to be `like`, its way and settings are reused, without a contest or any test.
    """
    domain = read_domain(nodes, period, repeats=bool(np.any(np.asarray(method.get("smooth")))))
    named = read_scales(method.get("scale", "auto"), domain.box, domain.periods, free=True)
    domain = replace(domain, coverage=coverage, named_scales=named)
    options = read_options(domain, velocities is not None, **method)
    with fit_progress():
        samples = read_samples(domain, points, velocities, manifold, inner_product)
        if like is None:
            return fit_samples(domain, samples, options)
        again = same_way(read_task(domain, samples, options), like)
        return Interpolant(again.build(), samples.space, quality_of(again)), []


def fit_samples(
    domain: Domain, samples: UserSamples, options: Options
) -> tuple[Interpolant, list[Concern]]:
    """Return the fit for arguments that have been read, and why to distrust it."""
    with naming_all(*samples.named):
        task = read_task(domain, samples, options)
    check_closed(domain, samples, task.point_size)
    winner = hold_contest(task, ways_for(task))
    if options.smooth and not options.names_weights and not smoothing_pays(winner):
        plain = task._replace(options=replace(options, smooth=False))
        winner = replace(hold_contest(plain, ways_for(plain)), noise=winner.noise)
    quality, found_concerns = quality_of(winner), concerns(winner, task)
    largest_error = quality.estimate.largest(winner.domain)
    found_concerns = found_concerns or list(factor_concerns(task, samples, largest_error))
    return Interpolant(winner.build(), samples.space, quality), found_concerns
