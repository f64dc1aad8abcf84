"""Each selection rule, on a case that needs it: the check holds with the rule and not without.

Those for sweeps, idle axes, untidy grids and mixed derivatives are tested beside those features.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from grass_mv.coordinates import smoothest
from grass_mv.experiments.problems import Rotation
from grass_mv.polynomials import stencils as orders
from grass_mv.selection import (
    automatic,
    box,
    candidates,
    frames,
    jumps,
    kernels,
    ladder,
    likelihood,
    line,
    scattered,
    stencils,
    validation,
)
from tests import problems
from tests.selection.figures import calibration, figures, in_box, on_line
from tests.support import Surface, errors, grid, random_matrix, unwarned


class Rule(NamedTuple):
    switch: tuple
    """The object, attribute and value that switch it off."""
    holds: Callable[[], bool]


def below(bound, figure, measure, *case, **options):
    return lambda: measure(*case, **options)[figure] < bound


def first_arguments(function, count):
    return lambda *arguments: function(*arguments[:count])


def reparametrized(label, to_unit, nodes, queries, **options):
    curve = calibration.curves(0)[label]
    return figures(lambda s: curve(to_unit(s)), nodes, queries, **options)


def far_sweep():
    return figures(Rotation(200, 10, 5, 0.3), np.linspace(0, 1, 36), np.array([0.31]))


def finds_the_jump(angle, speed):
    """A line turns at this speed, and out of its plane by this angle between two samples."""
    nodes = np.linspace(0, 1, 16)
    off = angle * (nodes > 0.5)
    points = [np.cos(speed * nodes) * np.cos(off), np.sin(speed * nodes) * np.cos(off), np.sin(off)]
    with unwarned():
        curve = ManifoldInterpolator(nodes, np.transpose(points)[..., None])
    return curve.diagnostics.jumps == ((nodes[7], nodes[8]),)


def at_nodes(problem, nodes, **options):
    return figures(problem, nodes, problems.inside(nodes), **options)


def meets_a_twin_on_a_grid():
    nodes = grid(*[np.linspace(0, 1, 12)] * 2)
    nodes = np.r_[nodes, nodes[40:41] + 1e-6]
    points = Surface().sample(nodes)[0]
    points[-1] += 1e-5 * random_matrix(0, *points.shape[1:])
    return errors(ManifoldInterpolator(nodes, points)(nodes), points).max() < 1e-10


smoothest_stencils = partial(on_line, coordinates="smoothest", stencil=6)
FEW, MANY = np.random.default_rng(0).random((12, 2)), problems.sobol(2, 200)
TWINS = np.r_[problems.sobol(2, 30), problems.sobol(2, 30) + 1e-6]
kernel_on_line = partial(on_line, polynomial="kernel")
DECADES = np.geomspace(1e-4, 1, 20), np.geomspace(1.1e-4, 0.9, 100)
over_decades = partial(reparametrized, "odd", lambda s: np.log10(s) / 4 + 1, *DECADES)
WIDE = np.linspace(1, 21, 14), np.linspace(1.1, 20.9, 50)
over_a_wide_range = partial(reparametrized, "eigenspace", lambda s: (s - 1) / 20, *WIDE)

ESTIMATES = {
    "later corrections add up": Rule(
        (ladder, "LONGEST_TAIL", 1),
        below(0.15, "optimism", on_line, "example 1", "jittered", 25),
    ),
    "noise is propagated": Rule(
        (ladder, "HIDDEN_NOISE", 0),
        below(1e-7, "median", on_line, "kink", "random", 25, noise=1e-8),
    ),
    "unseen corrections decay slowly": Rule(
        (ladder, "FASTEST_DECAY", {False: 0, True: 0}),
        below(10, "optimism", on_line, "faint kink", "random", 9, hermite=True),
    ),
    "a correction that is small by luck is not reported": Rule(
        (ladder, "_envelope", lambda pairs, _: pairs),
        below(3.3, "local optimism", on_line, "kink", "jittered", 25, hermite=True),
    ),
    "a remote sample corrects little": Rule(
        (ladder, "_remoteness", lambda *_: 1),
        below(100, "local optimism", over_decades, scale="linear"),
    ),
    "a geodesic is judged by its bends": Rule(
        (stencils, "climb", first_arguments(stencils.climb, 6)),
        below(6, "pessimism", on_line, "geodesic", "random", 9, noise=1e-3),
    ),
    "a small gain on the geodesic is not claimed": Rule(
        (automatic, "LITTLE_GAIN", 0),
        below(3, "optimism", on_line, "kink", "equispaced", 14),
    ),
    "a kernel is doubted where it is least sure": Rule(
        (automatic, "SURE", np.inf),
        below(5, "optimism", on_line, "kink", "equispaced", 25),
    ),
    "a kernel is checked against its runner-up": Rule(
        (kernels, "gaps_between", lambda *x: np.zeros(len(x[-1]))),
        below(10, "optimism", on_line, "kink", "chebyshev", 14, hermite=True),
    ),
    "stencils in the smoothest basis share the kernel's doubts": Rule(
        (frames.Frames, "with_doubts", lambda _, candidate: candidate),
        below(6, "local optimism", smoothest_stencils, "geodesic", "random", 9, noise=1e-3),
    ),
    "least squares is audited": Rule(
        (line, "audited", lambda _, candidate: candidate),
        below(10, "optimism", on_line, "complex", "chebyshev", 25, degree=5),
    ),
    "whole planes of a grid are left out": Rule(
        (validation, "find_grid", lambda _: None),
        below(2, "optimism", in_box, "runge", "equispaced grid", 3, noise=1e-4, hermite=True),
    ),
    "a prediction's error fades slowly": Rule(
        (validation, "FADING", 1),
        below(1.4, "local optimism", in_box, "front", "halton", 3),
    ),
    "a rival judges what cannot be left out": Rule(
        (scattered, "_rival", lambda *_: None),
        below(3, "pessimism", at_nodes, Surface(), problems.sobol(2, 6), degree=2),
    ),
}

CHOICES = {
    "a stencil ends where its chart tears": Rule(
        (stencils.Line, "_may_tear", lambda *_: False),
        below(0.15, "largest", on_line, "front", "random", 14, hermite=True, coordinates="normal"),
    ),
    "a chart is not shared across a wide turn": Rule(
        (stencils, "WIDEST_TURN", np.inf),
        below(1e-3, "largest", on_line, "rotation", "jittered", 25, coordinates="normal"),
    ),
    "crowded nodes are passed over": Rule(
        (orders, "CROWDED", 1e-30),
        below(1e-7, "median", on_line, "kink", "random", 25, noise=1e-8),
    ),
    "stencils are wider in the smoothest basis": Rule(
        (stencils, "WIDER_WITHOUT_EDGE", 0),
        below(1e-11, "largest", on_line, "rotation", "chebyshev", 25, hermite=True),
    ),
    "a slow decay counts against a stencil": Rule(
        (ladder, "LIKELY_SHARE", 0),
        below(7e-4, "largest", on_line, "rotation", "graded", 25),
    ),
    "other charts are tried where they could gain": Rule(
        (stencils.Line, "could_gain", lambda *_: False),
        below(1e-14, "median", on_line, "example 1", "random", 60),
    ),
    "a far sweep keeps to one basis": Rule(
        (stencils, "FAR", np.inf),
        below(2, "charts", far_sweep),
    ),
    "an unstable polynomial needs a search": Rule(
        (automatic, "STABLE", np.inf),
        below(1e-9, "largest", on_line, "odd", "equispaced", 25, hermite=True),
    ),
    "so does one that has not converged": Rule(
        (automatic, "CONVERGED", np.inf),
        below(1e-6, "largest", on_line, "example 1", "chebyshev", 5, hermite=True),
    ),
    "so does one that gains little on geodesics": Rule(
        (automatic, "PLAINLY", np.inf),
        below(1e-9, "largest", on_line, "runge", "chebyshev", 25, hermite=True),
    ),
    "a geodesic stays unless it is beaten": Rule(
        (automatic, "_unless_geodesic", lambda _, candidate, __: candidate),
        below(3e-7, "largest", on_line, "geodesic", "graded", 9, noise=1e-8),
    ),
    "the median error counts too": Rule(
        (candidates, "TYPICAL_SLACK", 1e30),
        below(1e-12, "median", on_line, "kink", "jittered", 25, hermite=True),
    ),
    "one piece may lose a little to many": Rule(
        (candidates, "LARGEST_SLACK", 1),
        below(2, "pieces", on_line, "front", "equispaced", 25, noise=1e-3, hermite=True),
    ),
    "a kernel is tried above its floor": Rule(
        (automatic, "KERNEL_FLOOR", np.inf),
        below(1e-7, "largest", on_line, "runge", "equispaced", 25),
    ),
    "a kernel is tried on a grid too": Rule(
        (box, "KERNEL_FLOOR", np.inf),
        below(1e-4, "largest", in_box, "runge", "equispaced grid", 8, hermite=True),
    ),
    "a kernel's length is searched for": Rule(
        (kernels._Search, "walk", lambda search, start, *_: search.score(start) and start),
        below(1e-4, "largest", on_line, "runge", "equispaced", 5, hermite=True),
    ),
    "rough profiles are tried on rough data": Rule(
        (kernels, "SMOOTH_DATA", np.inf),
        below(0.08, "median", at_nodes, problems.front, MANY, polynomial="kernel"),
    ),
    "twins are left out together": Rule(
        (validation, "JITTER", 0),
        below(0.5, "largest", at_nodes, problems.front, TWINS),
    ),
    "a kernel that fails is tried with a larger nugget": Rule(
        (kernels, "SAFER_NUGGET", np.inf),
        below(0.05, "largest", on_line, "layer", "graded", 5, hermite=True),
    ),
    "noisy samples are tried with their likeliest nugget": Rule(
        (kernels, "SAFER_NUGGET", np.inf),
        below(1e-2, "largest", kernel_on_line, "runge", "random", 60, noise=1e-3),
    ),
    "the smoothest basis has a second start": Rule(
        (smoothest, "least_rough", first_arguments(smoothest.least_rough, 4)),
        below(0.11, "median", on_line, "waves", "chebyshev", 5, noise=1e-3, hermite=True),
    ),
    "a grid must meet the samples that it leaves unused": Rule(
        (validation.Validator, "meets", lambda *_: True),
        meets_a_twin_on_a_grid,
    ),
    "a logarithm must be clearly likelier": Rule(
        (likelihood, "LOG_GAIN", 0),
        below(1e-3, "largest", over_a_wide_range),
    ),
}

JUMPS = {
    "a sudden step is a jump": Rule(
        (jumps, "SUDDEN", np.inf),
        partial(finds_the_jump, angle=0.4, speed=0.5),
    ),
    "so is a right angle among wide steps": Rule(
        (jumps, "RIGHT_ANGLE", np.inf),
        partial(finds_the_jump, angle=np.pi / 2, speed=5),
    ),
    "a step that a kernel resolves is none": Rule(
        (line, "RESOLVED", 0),
        below(1e-2, "largest", on_line, "front", "jittered", 9, hermite=True),
    ),
    "a step is compared with the one straight on": Rule(
        (jumps, "STRAIGHT_ON", -2),
        below(1, "jumps", at_nodes, problems.turn, FEW),
    ),
    "a lone crossing is chance": Rule(
        (jumps, "FEWEST_CROSSINGS", 0),
        below(1, "jumps", at_nodes, problems.turn, FEW),
    ),
}
RULES = ESTIMATES | CHOICES | JUMPS


@pytest.mark.parametrize("name", RULES)
def test_a_rule_earns_its_place(name, monkeypatch):
    rule = RULES[name]
    assert rule.holds()
    monkeypatch.setattr(*rule.switch)
    assert not rule.holds()
