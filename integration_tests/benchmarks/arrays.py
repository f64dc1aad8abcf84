"""How often the estimate holds on arrays, and how the defaults compare with plain interpolation."""

from itertools import count, product

import numpy as np

from grass_mv import ManifoldInterpolator
from integration_tests.benchmarks import calibration, surfaces
from tests.support import distances, unwarned

PARTS = {"matrix": np.s_[..., :, :], "three entries": np.s_[..., :3, 0], "number": np.s_[..., 0, 0]}
"""Each problem is interpolated whole, and in some of its entries."""


class Resonant:
    """A response with six poles, each damped by this much."""

    def __init__(self, seed, damping):
        random = np.random.default_rng(seed)
        self.poles = random.uniform(-0.2, 1.2, 6) + 1j * damping
        self.residues = random.standard_normal((6, 40, 1)) * random.standard_normal((6, 1, 3))

    def __call__(self, t):
        return np.tensordot(1 / (self.poles - t), self.residues, 1)

    def velocity(self, t):
        return np.tensordot((self.poles - t) ** -2, self.residues, 1)


def fields(seed):
    # An eigensolver's signs are arbitrary, which suits a subspace but no array.
    curves = {k: x for k, x in calibration.curves(seed).items() if k != "eigenspace"}
    return curves | {"damped": Resonant(seed, 0.05), "resonant": Resonant(seed, 1e-3)}


def _fit(queries, truth, *samples, **options):
    curve = ManifoldInterpolator(*samples, manifold="euclidean", **options)
    return distances(curve(queries), truth), curve


def run_case(name, problem, nodes, queries, random):
    *_, part, noise, hermite = name
    exact = [np.array([f(s) for s in nodes])[PARTS[part]] for f in (problem, problem.velocity)]
    truth = np.array([problem(s) for s in queries])[PARTS[part]]

    # All errors are in units of the usual size of a point.
    size = np.median(distances(0, truth)) or 1.0
    blur = noise / np.sqrt(exact[0][0].size)
    samples = [x / size + blur * random.standard_normal(x.shape) for x in exact[: 1 + hermite]]
    errors, curve = _fit(queries, truth / size, nodes, *samples)
    plain = _fit(queries, truth / size, nodes, *samples, coordinates="local")[0]
    behind = max(errors.max(), calibration.EQUAL) / max(plain.max(), calibration.EQUAL)
    return calibration.judge(name, curve, queries, errors)._replace(behind=behind)


def _problems(seed, random):
    for (label, problem), m in product(fields(seed).items(), (5, 9, 14, 25, 60)):
        for kind, nodes in calibration.node_sets(m, random).items():
            yield (label, kind, m), problem, nodes, np.linspace(0.001, 0.999, 211)
    for (label, problem), side in product(fields(seed).items(), (4, 7)):
        for kind, nodes in surfaces.node_sets(side, 2, random).items():
            queries = nodes.min(axis=0) + random.random((200, 2)) * np.ptp(nodes, axis=0)
            yield (label, kind, side), surfaces.Folded(problem, 2, random), nodes, queries


def all_cases(seed=0, stride=7):
    """Return every `stride`-th case."""
    random, places, cases = np.random.default_rng(seed), count(), []
    with unwarned():
        for name, *case in _problems(seed, random):
            for variant in product(PARTS, (0, 1e-8, 1e-3), (False, True)):
                if not next(places) % stride:
                    cases.append(run_case(name + variant, *case, random))
    return cases


def run():
    yield "The named option here is plain interpolation."
    yield from calibration.report(all_cases(seed=3))
