"""Find the rational function behind `poles` and `residues`, also where another method has won."""

from typing import cast

import numpy as np

from grass_mv.arrays import EPSILON, Array, Tall
from grass_mv.curves.array_patch import QuotientPatch
from grass_mv.curves.curve import Curve
from grass_mv.curves.evaluator import Evaluator
from grass_mv.curves.interpolant import Interpolant
from grass_mv.geometry.jets import inverse_or_nan
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.nodes import read_domain, stretches_of
from grass_mv.inputs.options import Options
from grass_mv.methods.rational.curve import RationalCurve
from grass_mv.samples.arrays import ArraySamples, read_arrays
from grass_mv.samples.samples import FEWEST_FOR_POLES
from grass_mv.samples.task import Task
from grass_mv.selection.choice import choose

NOT_RATIONAL = 1e-2
"""Samples have no rational function if its median error is above this share of their size."""


def _samples_of(curve: Evaluator) -> list[list[Tall]]:
    """Return the point at each site, with its noise if the curve smooths, and its velocity."""
    domain = curve.domain
    places = domain.wrapped(domain.positions)
    parts = [list(curve.evaluate(places, False)[:, 0])]
    if curve.hermite:
        parts.append(list(curve.evaluate(places, True)[:, domain.varying[0]]))
    for patch in cast(list[QuotientPatch], curve.patches if isinstance(curve, Curve) else []):
        inverses = inverse_or_nan(patch.denominators[:, 0])
        for index in np.flatnonzero(np.isfinite(inverses).all(axis=(1, 2))):
            sample = patch.stack[0, index, 0] @ inverses[index]
            parts[0][patch.sites[index]] = patch.as_matrix.arrays(sample)
    return parts


def _stretches(fit: Interpolant) -> list[Array]:
    """Return the sites between the breaks and the jumps, where those are enough to show a pole."""
    domain = fit.curve.domain
    wholes = [np.arange(len(domain.sites))]
    if domain.breaks:  # A sample on a break may belong to the other side.
        is_off = ~np.isin(domain.positions[:, 0], domain.breaks)
        wholes = [sites[is_off[sites]] for sites, _ in stretches_of(domain)]
    after_jumps = fit.quality.jumps[:, 1]
    runs = [run for x in wholes for run in np.split(x, np.flatnonzero(np.isin(x, after_jumps)))]
    return [run for run in runs if len(run) >= FEWEST_FOR_POLES] if len(runs) > 1 else runs


def as_rationals(fit: Interpolant) -> list[RationalCurve]:
    """Return the curve if it is rational, or else a rational function for each stretch."""
    curve, domain = fit.curve, fit.curve.domain
    if isinstance(curve, RationalCurve):
        return [curve]
    if not isinstance(fit.space.host, Euclidean):
        raise ValueError('Only arrays have poles. Fit the solutions with manifold="euclidean".')
    if len(domain.varying) > 1:
        raise ValueError(
            f"Poles need one parameter, but there are {len(domain.varying)}. Evaluate the curve "
            "along the frequency, with the others fixed, and fit those values."
        )

    parts, found, errors = _samples_of(curve), [], []
    for sites in _stretches(fit):
        is_whole = len(sites) == len(domain.sites)
        own = domain if is_whole else read_domain(domain.positions[sites], repeats=True)
        samples = ArraySamples.of(own, read_arrays(own, parts, sites, EPSILON))
        options = Options(polynomial="rational", smooth=True)
        choice = choose(Task(own, options, fit.space.host, None, samples))
        found.append(cast(RationalCurve, choice.fit.bind()))
        errors.append(np.median(choice.relative))
    if not (min(errors, default=np.inf) < NOT_RATIONAL or any(len(x.poles) for x in found)):
        raise ValueError(
            "No rational function suits these samples, and none has a steady pole. They may have "
            "kinks, jumps or noise. If they have resonances, add samples, or let "
            "ManifoldInterpolator.from_function place them."
        )
    return found
