"""How often the error estimate holds with several parameters."""

from itertools import product

import numpy as np
from scipy.stats import qmc

from grass_mv import ManifoldInterpolator, subspace_error
from grass_mv.experiments.problems import chebyshev_nodes
from integration_tests.benchmarks.calibration import behind_named, blurred, judge, report, sampled
from integration_tests.benchmarks.families import FAMILIES, is_narrower_than_spacing
from tests.support import grid, unwarned

ALONG = "example 1", "rotation", "eigenspace", "runge", "front", "layer", "kink"
FRESH_ALONG = "saturation", "chirp", "narrow peak"


class Folded:
    """A curve along a bent coordinate of the box, whose rows are rescaled along another."""

    def __init__(self, curve, d, random):
        self.curve, self.shares = curve, random.dirichlet(np.full(d, 2))
        if hasattr(curve, "peak"):
            self.peak = curve.peak
        self.rates = random.standard_normal((d, len(curve(0.5)), 1)) / 2

    def _parts(self, s):
        return self.shares @ (s + s * s) / 2, np.exp(np.tensordot(s, self.rates, 1))

    def __call__(self, s):
        t, scale = self._parts(s)
        return scale * self.curve(t)

    def velocity(self, s):
        t, scale = self._parts(s)
        along = np.multiply.outer(self.shares * (0.5 + s), self.curve.velocity(t))
        return scale * (along + self.rates * self.curve(t))


def node_sets(side, d, random):
    even = grid(*[np.linspace(0, 1, side)] * d)
    return {
        "chebyshev grid": grid(*[chebyshev_nodes(side)] * d),
        "equispaced grid": even,
        "a run missing": np.delete(even, random.integers(len(even)), axis=0),
        "off the lines": even + 1e-6 * random.random(even.shape),
        "halton": qmc.Halton(d, seed=random).random(side**d),
        "random": random.random((side**d, d)),
    }


def draw_box(curve, random):
    """Return a name, a surface along a curve, its nodes and some queries."""
    d = 2 if random.random() < 2 / 3 else 3
    sets = node_sets(int(random.integers(4, 9 if d == 2 else 6)), d, random)
    nodes = sets[kind := str(random.choice(list(sets)))]
    # Denser towards the faces of the box, where errors are largest.
    shares = np.sin(np.pi / 2 * random.random((200, d))) ** 2
    queries = nodes.min(axis=0) + shares * np.ptp(nodes, axis=0)
    return (kind, nodes.shape), Folded(curve, d, random), nodes, queries


def run_case(label, random):
    name, problem, nodes, queries = draw_box(FAMILIES[label](random), random)
    noise, hermite = float(random.choice([0, 1e-4])), bool(random.random() < 0.5)
    truth = np.array([problem(s) for s in queries])
    samples = nodes, *blurred(*sampled(problem, nodes, hermite), noise, hermite, random)
    curve = ManifoldInterpolator(*samples)
    errors = subspace_error(curve(queries), truth)
    case = judge((label, *name, noise, hermite), curve, queries, errors)
    behind = behind_named(errors, queries, truth, *samples)
    return case._replace(behind=behind, is_narrow=is_narrower_than_spacing(problem, nodes))


def run():
    with unwarned():
        draws = product(enumerate(ALONG + FRESH_ALONG), range(30))
        cases = [run_case(label, np.random.default_rng([2, k, i])) for (k, label), i in draws]
    yield from report(cases)
