"""How often the error estimate holds with several parameters."""

import warnings
from itertools import count, product

import numpy as np
from scipy.stats import qmc

from grass_mv import AccuracyWarning, ManifoldInterpolator, subspace_error
from grass_mv.experiments.problems import chebyshev_nodes
from integration_tests.benchmarks.calibration import behind_named, blurred, curves, judge, report
from tests.support import grid

ALONG = "example 1", "rotation", "eigenspace", "runge", "front", "layer", "kink"


class Folded:
    """A curve along a bent coordinate of the box, whose rows are rescaled along another."""

    def __init__(self, curve, d, random):
        self.curve, self.shares = curve, random.dirichlet(np.full(d, 2))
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


def all_cases(seed=0, sizes=((4, 2), (7, 2), (4, 3)), noises=(0, 1e-4), stride=1):
    random, cases, places = np.random.default_rng(seed), [], count()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        for label, (side, d) in product(ALONG, sizes):
            problem = Folded(curves(seed)[label], d, random)
            for kind, nodes in node_sets(side, d, random).items():
                # Denser towards the faces of the box, where errors are largest.
                shares = np.sin(np.pi / 2 * random.random((200, d))) ** 2
                queries = nodes.min(axis=0) + shares * np.ptp(nodes, axis=0)
                truth = np.array([problem(s) for s in queries])
                exact = [np.array([f(s) for s in nodes]) for f in (problem, problem.velocity)]
                for noise, hermite in product(noises, (False, True)):
                    if next(places) % stride:
                        continue
                    samples = nodes, *blurred(*exact, noise, hermite, random)
                    curve = ManifoldInterpolator(*samples)
                    errors = subspace_error(curve(queries), truth)
                    behind = behind_named(errors, queries, truth, *samples)
                    name = label, kind, side, d, noise, hermite
                    cases.append(judge(name, curve, queries, errors)._replace(behind=behind))
    return cases


def run():
    yield from report(all_cases(seed=3))
