"""What each rule of the selection is worth: its hard case with the rule, and without it.

This reaches into private names, so it must follow when they change. The tests do not.
"""

from importlib import import_module
from unittest.mock import patch

import numpy as np

from tests.selection.hard_cases import HARD_CASES


def replaced(path, value):
    return patch(f"grass_mv.{path}", value)


def called_with(path, **changes):
    """Switch a function's keyword arguments."""
    module, name = path.rsplit(".", 1)
    function = getattr(import_module(f"grass_mv.{module}"), name)
    return replaced(path, lambda *given, **named: function(*given, **named | changes))


def constant(path, result):
    return replaced(path, lambda *_: result)


def second_argument(path):
    return replaced(path, lambda _, argument: argument)


SWITCHES = {
    "later corrections add up": replaced("selection.line.nested.LONGEST_TAIL", 1),
    "noise is propagated": replaced("selection.line.nested.HIDDEN_NOISE", 0),
    "unseen corrections decay slowly": replaced(
        "selection.line.nested.FASTEST_DECAY", {False: 0, True: 0}
    ),
    "a slow decay counts against a stencil": replaced("selection.line.nested.LIKELY_SHARE", 0),
    "a basis that loses rank between two samples is not trusted": constant(
        "selection.kernel.adaptation.SmoothestAdaptation.rank_loss", 1
    ),
    "a refit raises the estimate": constant("selection.weighted_sums.refit_winner", []),
    "a geodesic is judged by its bends": called_with(
        "selection.line.intervals.nested_errors", bends_only=False
    ),
    "a small gain on the geodesic is not claimed": replaced("selection.estimate.LITTLE_GAIN", 0),
    "a kernel's estimate is raised where it peaks": replaced("selection.estimate.OUTCLASSED", 0),
    "a kernel is checked against its runner-up": constant(
        "selection.kernel.adaptation.SmoothestAdaptation.gaps", 0
    ),
    "stencils in the smoothest basis take over the kernel's estimate": constant(
        "selection.estimate._errors_of_basis", 0.0
    ),
    "least squares is audited": second_argument("selection.line.named.audited"),
    "whole planes of a grid are left out": constant("selection.kernel.validation.graded_axes", {}),
    "a prediction's error fades slowly": replaced("selection.kernel.validation.FADING", 1),
    "a rival judges what cannot be left out": constant("selection.box.scattered._rival", None),
    "a stencil ends at the edge of its chart": constant(
        "selection.line.intervals.Line.may_cross_edge", False
    ),
    "a chart is not shared across a wide turn": replaced(
        "selection.line.intervals.WIDEST_TURN", np.inf
    ),
    "crowded nodes are passed over": replaced("polynomials.stencils.CROWDED", 1e-30),
    "stencils are wider in the smoothest basis": replaced(
        "selection.line.stencils.WIDER_WITHOUT_EDGE", 0
    ),
    "other charts are tried where they could gain": constant("selection.reasons.could_gain", False),
    "an unstable polynomial needs a search": replaced("selection.line.polynomial.STABLE", np.inf),
    "a polynomial that has not converged needs a search": replaced(
        "selection.line.polynomial.CONVERGED", np.inf
    ),
    "the median error counts too": replaced("selection.candidates.TYPICAL_SLACK", 1e30),
    "one piece may lose a little to many": replaced("selection.candidates.LARGEST_SLACK", 1),
    "a kernel is tried above its floor": replaced("selection.search.KERNEL_FLOOR", np.inf),
    "a kernel is tried on a grid too": replaced("selection.reasons.KERNEL_FLOOR", np.inf),
    "a kernel's length is searched for": replaced(
        "selection.kernel.settings._Trials.walk",
        lambda trials, start, *_: trials.score(start) and start,
    ),
    "rough profiles are tried on rough data": replaced(
        "selection.kernel.settings.SMOOTH_DATA", np.inf
    ),
    "noisy samples are tried with their likeliest nugget": replaced(
        "selection.kernel.settings.SAFER_NUGGET", np.inf
    ),
    "the smoothest basis has a second start": called_with(
        "selection.kernel.adaptation.least_rough", aligned=None
    ),
    "a grid must meet the samples that it leaves unused": constant(
        "selection.kernel.validation.Validator.meets", True
    ),
    "a sudden step is a jump": replaced("selection.jumps.SUDDEN", np.inf),
    "a right angle among wide steps is a jump": replaced("selection.jumps.RIGHT_ANGLE", np.inf),
    "a step that a kernel resolves is no jump": replaced("selection.search.RESOLVED", 0),
    "a step is compared with the one straight on": replaced("selection.jumps.STRAIGHT_ON", -2),
    "a lone crossing is chance": replaced("selection.jumps.FEWEST_CROSSINGS", 0),
}


def run():
    yield f"{'rule':66}{'figure':17}{'bound':>8}{'with':>9}{'without':>9}"
    for name, case in HARD_CASES.items():
        with_rule = case.measure()
        with SWITCHES[name]:
            without = case.measure()
        verdict = "" if with_rule < case.bound <= without else "  not shown to be needed"
        yield f"{name:66}{case.figure:17}{case.bound:8.2g}{with_rule:9.2g}{without:9.2g}{verdict}"
