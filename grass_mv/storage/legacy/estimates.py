"""Rebuild the estimate of a file before version 5, which holds no result of any refit."""

from dataclasses import replace

import numpy as np

from grass_mv.curves.estimate import Estimate
from grass_mv.curves.evaluator import ModelCurve
from grass_mv.curves.interpolant import AnyCurve, may_have_poles
from grass_mv.methods.equation.curve import EquationCurve
from grass_mv.storage.contents import Contents, expect


@np.errstate(all="ignore")
def upgraded(estimate: Estimate, contents: Contents, curve: AnyCurve) -> Estimate:
    """Multiply in the growth towards poles, which those versions stored apart as "peaks"."""
    if "peaks" not in contents.members:
        return estimate
    expect(may_have_poles(curve), "estimates")
    peaks = contents.array("peaks", "f", len(estimate.probes))
    growth = np.maximum(peaks, peaks**2)
    estimate = replace(estimate, errors=estimate.errors * growth)
    if not isinstance(curve, ModelCurve):
        return replace(estimate, amplification=growth)
    # A model's error was this many times its own estimate, which only an equation still has.
    factors = contents.numbers("factors", len(peaks), kinds="f")
    is_equation = isinstance(curve, EquationCurve)
    return replace(estimate, amplification=estimate.errors / factors if is_equation else None)
