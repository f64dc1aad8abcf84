"""Bind the winner to the tall data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from grass_mv.curves.estimate import AT_A_NODE
from grass_mv.curves.evaluator import Evaluator
from grass_mv.curves.interpolant import Interpolant, Quality
from grass_mv.inputs.samples import Space
from grass_mv.selection.choice import Choice


def bound(choice: Choice, space: Space, bind: Callable[[], Evaluator] | None = None) -> Interpolant:
    """Return the winner's curve, with what it keeps for its reports."""
    samples = choice.fit.samples
    domain, size = samples.domain, samples.point_size
    conditions, max_angle = choice.fit.conditions()
    steps, lefts = np.zeros((0, 1)), np.arange(len(domain.sites) - 1)
    if len(domain.varying) == 1 and samples.are_subspaces:
        steps = samples.angles(lefts, lefts + 1)
    elif len(domain.varying) == 1:
        steps = size * samples.steps(lefts, lefts + 1)[:, None]

    estimate, curve = choice.estimate.in_units(size), (bind or choice.fit.bind)()
    if curve.may_have_poles and not samples.are_subspaces:
        with np.errstate(all="ignore"):
            gains = curve.amplification(choice.validation.probes)[0]
            errors = np.maximum(choice.validation.errors, AT_A_NODE)
            gains = choice.estimate.errors / choice.largest_near_probes(errors / gains)
        estimate = replace(estimate, amplification=gains)
    worst = estimate.at_probes(domain).argmax(axis=0, keepdims=True)
    quality = Quality(
        estimate,
        ceiling=samples.ceiling,
        worst=domain.region_around(estimate.probes[worst]),
        jumps=choice.jumps,
        condition=conditions[domain.order],
        max_angle=max_angle * size,
        neighbour_angles=steps,
        noise=choice.noise * size,
        point_size=size,
    )
    return Interpolant(curve, space, quality)
