"""Find the rational function behind `poles` and `residues`, also where another way has won."""

from typing import cast

import numpy as np

from grass_mv.arrays import EPSILON
from grass_mv.curves.interpolant import Interpolant
from grass_mv.curves.rational import RationalCurve
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.options import Options
from grass_mv.inputs.periods import wrap
from grass_mv.reporting.diagnostics import WARNING_LEVEL
from grass_mv.samples.arrays import ArraySamples, read_arrays
from grass_mv.samples.task import Task
from grass_mv.selection.choice import choose


def as_rational(fit: Interpolant) -> RationalCurve:
    """Return the curve if it is rational, or else a ratio through its values at the nodes."""
    curve, domain = fit.curve, fit.curve.domain
    if isinstance(curve, RationalCurve):
        return curve
    if not isinstance(fit.space.host, Euclidean):
        raise ValueError('Only arrays have poles. Fit the solutions with manifold="euclidean".')
    if len(domain.varying) > 1:
        raise ValueError(
            f"Poles need one parameter, but there are {len(domain.varying)}. Evaluate the curve "
            "along the frequency, with the others fixed, and fit those values."
        )

    places = wrap(domain.positions, domain.box[0], domain.periods)
    parts = [curve.evaluate(places, False)[:, 0]]
    if curve.hermite:
        parts.append(curve.evaluate(places, True)[:, domain.varying[0]])
    samples = ArraySamples.of(domain, read_arrays(domain, parts, np.arange(len(places)), EPSILON))
    options = Options(polynomial="rational", smooth=True)
    choice = choose(Task(domain, options, fit.space.host, None, samples))
    largest, rational = choice.relative.max(), cast(RationalCurve, choice.fit.bind())
    if not (largest < WARNING_LEVEL or len(rational.poles.places)):
        raise ValueError(
            f"No rational function suits these samples: its error may be {largest:.0e} of their "
            "size, and it has no steady pole. They may have a kink, a jump or noise. If they have "
            "resonances, add samples, or let ManifoldInterpolator.from_function place them."
        )
    return rational
