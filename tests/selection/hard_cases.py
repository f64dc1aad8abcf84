"""Inputs that each need one rule of the selection, with the bound that a user can count on.

The benchmark `rules` measures the same inputs with their rule switched off. The inputs for sweeps,
idle axes, untidy grids and mixed derivatives are tested beside those features.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Rotation
from tests import kinds, problems
from tests.selection.figures import families, figures, in_box, on_line
from tests.support import Surface, errors, grid, random_matrix, unwarned


class HardCase(NamedTuple):
    bound: float
    figure: str
    fit: Callable[[], dict]

    def measure(self):
        return self.fit()[self.figure]


def case(bound, figure, fit, *arguments, **options):
    return HardCase(bound, figure, partial(fit, *arguments, **options))


def reparametrized(label, to_share, nodes, queries, **options):
    curve = families.tuned_curves()[label]
    return figures(lambda s: curve(to_share(s)), nodes, queries, **options)


def far_sweep():
    return figures(Rotation(200, 10, 5, 0.3), np.linspace(0, 1, 36), np.array([0.31]))


def with_a_jump(angle, speed):
    """A line turns at this speed, and out of its plane by this angle between two samples."""
    nodes = np.linspace(0, 1, 16)
    off = angle * (nodes > 0.5)
    points = [np.cos(speed * nodes) * np.cos(off), np.sin(speed * nodes) * np.cos(off), np.sin(off)]
    with unwarned():
        curve = ManifoldInterpolator(nodes, np.transpose(points)[..., None])
    return {"misplaced jumps": len(set(curve.diagnostics.jumps) ^ {(nodes[7], nodes[8])})}


def four_smoothed():
    kind = kinds.few_exact_samples_smoothed(np.random.default_rng(0))
    return figures(kind.model, kind.nodes, kind.queries, smooth=True)


def two_kinks():
    def model(t):
        return np.array([[1], [3 * abs(t - 0.21)], [3 * abs(t - 0.77)]])

    return figures(model, np.linspace(0, 1, 25), np.arange(1, 48, 2) / 48)


def at_nodes(problem, nodes, **options):
    return figures(problem, nodes, problems.inside(nodes), **options)


def with_a_twin_on_a_grid():
    nodes = grid(*[np.linspace(0, 1, 12)] * 2)
    nodes = np.r_[nodes, nodes[40:41] + 1e-6]
    points = Surface().sample(nodes)[0]
    points[-1] += 1e-5 * random_matrix(0, *points.shape[1:])
    return {"at nodes": errors(ManifoldInterpolator(nodes, points)(nodes), points).max()}


smoothest_stencils = partial(on_line, coordinates="smoothest", stencil=6)
FEW = np.random.default_rng(0).random((12, 2))
TWINS = np.r_[problems.sobol(2, 30), problems.sobol(2, 30) + 1e-6]
kernel_on_line = partial(on_line, polynomial="kernel")
DECADES = np.geomspace(1e-4, 1, 20), np.geomspace(1.1e-4, 0.9, 100)
over_decades = partial(reparametrized, "odd", lambda s: np.log10(s) / 4 + 1, *DECADES)
WIDE = np.linspace(1, 21, 14), np.linspace(1.1, 20.9, 50)
over_a_wide_range = partial(reparametrized, "eigenspace", lambda s: (s - 1) / 20, *WIDE)

ESTIMATES = {
    "later corrections add up": case(0.15, "optimism", on_line, "example 1", "jittered", 25),
    "noise is propagated": case(1e-7, "median", on_line, "kink", "random", 25, noise=1e-8),
    "unseen corrections decay slowly": case(
        10, "optimism", on_line, "faint kink", "random", 9, hermite=True
    ),
    "a refit raises the estimate": case(10, "optimism", four_smoothed),
    "a geodesic is judged by its bends": case(
        6, "pessimism", on_line, "geodesic", "random", 9, noise=1e-3
    ),
    "a small gain on the geodesic is not claimed": case(
        5, "optimism", on_line, "kink", "random", 20, hermite=True
    ),
    "a kernel's estimate is raised where it peaks": case(
        6, "local optimism", on_line, "kink", "jittered", 7, hermite=True
    ),
    "a kernel is checked against its runner-up": case(
        10, "optimism", on_line, "kink", "chebyshev", 14, hermite=True
    ),
    "stencils in the smoothest basis take over the kernel's estimate": case(
        6, "local optimism", smoothest_stencils, "geodesic", "random", 9, noise=1e-3
    ),
    "least squares is audited": case(10, "optimism", on_line, "complex", "chebyshev", 25, degree=5),
    "whole planes of a grid are left out": case(
        2, "optimism", in_box, "runge", "equispaced grid", 3, noise=1e-4, hermite=True
    ),
    "a prediction's error fades slowly": case(
        1.4, "local optimism", in_box, "front", "halton", 3, polynomial="rbf"
    ),
    "a rival judges what cannot be left out": case(
        3, "pessimism", at_nodes, Surface(), problems.sobol(2, 6), degree=2
    ),
}

CHOICES = {
    "a basis that loses rank between two samples is not trusted": case(
        0.05, "largest", on_line, "eigenspace", "graded", 7, noise=1e-3
    ),
    "a slow decay counts against a stencil": case(
        1e-11, "median", on_line, "faint kink", "chebyshev", 20, hermite=True
    ),
    "a stencil ends at the edge of its chart": case(
        0.4, "largest", on_line, "front", "random", 25, coordinates="normal"
    ),
    "a chart is not shared across a wide turn": case(
        1e-3, "largest", on_line, "rotation", "jittered", 25, coordinates="normal"
    ),
    "crowded nodes are passed over": case(
        1e-7, "median", on_line, "kink", "random", 25, noise=1e-8
    ),
    "stencils are wider in the smoothest basis": case(
        1e-11, "largest", on_line, "rotation", "chebyshev", 25, hermite=True
    ),
    "other charts are tried where they could gain": case(
        1e-14, "median", on_line, "example 1", "random", 60
    ),
    "an unstable polynomial needs a search": case(
        1e-7, "median", on_line, "geodesic", "random", 9, noise=1e-8
    ),
    "a polynomial that has not converged needs a search": case(
        1e-6, "largest", on_line, "example 1", "chebyshev", 5, hermite=True
    ),
    "the median error counts too": case(
        1e-12, "median", on_line, "kink", "jittered", 25, hermite=True
    ),
    "one piece may lose a little to many": case(
        2, "pieces", on_line, "geodesic", "chebyshev", 14, noise=1e-3, hermite=True
    ),
    "a kernel is tried above its floor": case(1e-7, "largest", on_line, "runge", "equispaced", 25),
    "a kernel is tried on a grid too": case(
        1e-4, "largest", in_box, "runge", "equispaced grid", 8, hermite=True
    ),
    "a kernel's length is searched for": case(
        1e-4, "largest", on_line, "runge", "equispaced", 5, hermite=True
    ),
    "rough profiles are tried on rough data": case(
        5e-3, "largest", on_line, "front", "graded", 25, noise=1e-3
    ),
    "noisy samples are tried with their likeliest nugget": case(
        5e-3, "largest", kernel_on_line, "example 1", "random", 25, noise=1e-3
    ),
    "the smoothest basis has a second start": case(
        8e-3, "median", on_line, "rotation", "equispaced", 9, noise=1e-8
    ),
    "a grid must meet the samples that it leaves unused": case(
        1e-10, "at nodes", with_a_twin_on_a_grid
    ),
}

JUMPS = {
    "a sudden step is a jump": case(1, "misplaced jumps", with_a_jump, angle=0.4, speed=0.5),
    "a right angle among wide steps is a jump": case(
        1, "misplaced jumps", with_a_jump, angle=np.pi / 2, speed=5
    ),
    "a step that a kernel resolves is no jump": case(
        1e-2, "largest", on_line, "front", "jittered", 9, hermite=True
    ),
    "a step is compared with the one straight on": case(1, "jumps", at_nodes, problems.turn, FEW),
    "a lone crossing is chance": case(1, "jumps", at_nodes, problems.turn, FEW),
}
HARD_CASES = ESTIMATES | CHOICES | JUMPS

MET_IN_SEVERAL_WAYS = {
    "a correction that is small by luck": case(
        10, "local optimism", on_line, "kink", "jittered", 25, hermite=True
    ),
    "two kinks": case(3, "local optimism", two_kinks),
    "one kink": case(3, "optimism", on_line, "kink", "equispaced", 14),
    "a kink with velocities": case(
        20, "local optimism", on_line, "kink", "graded", 25, hermite=True
    ),
    "noise on random nodes": case(0.01, "largest", on_line, "odd", "random", 25, noise=1e-3),
    "corrections that decay slowly": case(7e-4, "largest", on_line, "rotation", "graded", 25),
    "a polynomial near a pole": case(
        1e-9, "largest", on_line, "runge", "chebyshev", 25, hermite=True
    ),
    "a noisy geodesic": case(3e-7, "largest", on_line, "geodesic", "graded", 9, noise=1e-8),
    "a wide range that needs no logarithm": case(1e-3, "largest", over_a_wide_range),
    "a kernel matrix that is singular": case(
        0.05, "largest", on_line, "layer", "graded", 5, hermite=True
    ),
    "twins": case(0.5, "largest", at_nodes, problems.front, TWINS),
    "a chart's edge": case(
        0.15, "largest", on_line, "front", "random", 14, hermite=True, coordinates="normal"
    ),
    "a noisy front": case(10, "local optimism", on_line, "front", "graded", 25, noise=1e-3),
    "a noisy peak": case(3e-3, "median", kernel_on_line, "runge", "random", 60, noise=1e-3),
    "its estimate": case(10, "local optimism", kernel_on_line, "runge", "random", 60, noise=1e-3),
    "a far sweep": case(2, "charts", far_sweep),
    "samples that are far off": case(100, "local optimism", over_decades, scale="linear"),
}
"""No single rule decides these."""
