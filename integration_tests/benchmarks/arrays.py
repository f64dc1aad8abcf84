"""How often the estimate holds on arrays, and how the defaults compare with plain interpolation."""

from functools import partial
from itertools import product

import numpy as np

from grass_mv import ManifoldInterpolator
from integration_tests.benchmarks import calibration, surfaces
from integration_tests.benchmarks.families import (
    FAMILIES,
    WITHOUT_VELOCITY,
    is_narrower_than_spacing,
    node_count,
)
from tests.support import distances, unwarned
from tests.sweeps import BAND, Structure

PARTS = {"matrix": np.s_[..., :, :], "three entries": np.s_[..., :3, 0], "number": np.s_[..., 0, 0]}
"""Each problem is interpolated whole, and in some of its entries."""


class Resonant:
    """A response with a few poles, each damped by about this much."""

    def __init__(self, random, damping):
        count = random.integers(3, 10)
        self.poles = random.uniform(-0.2, 1.2, count) + 1j * damping * random.uniform(0.5, 2, count)
        shapes, loads = (
            random.standard_normal((count, 40, 1)),
            random.standard_normal((count, 1, 3)),
        )
        self.residues = shapes * loads

    def __call__(self, t):
        return np.tensordot(1 / (self.poles - t), self.residues, 1)

    def velocity(self, t):
        return np.tensordot((self.poles - t) ** -2, self.residues, 1)


# An eigensolver's signs are arbitrary, which suits a subspace but no array.
FIELDS = {label: draw for label, draw in FAMILIES.items() if label != "eigenspace"}
FIELDS |= {"damped": partial(Resonant, damping=0.05), "resonant": partial(Resonant, damping=1e-3)}


def _fit(queries, truth, *samples, **options):
    curve = ManifoldInterpolator(*samples, manifold="euclidean", **options)
    return distances(curve(queries), truth), curve


def run_case(name, problem, nodes, queries, random):
    *_, part, noise, hermite = name
    exact = [x[PARTS[part]] for x in calibration.sampled(problem, nodes, hermite)]
    truth = np.array([problem(s) for s in queries])[PARTS[part]]

    # All errors are in units of the usual size of a point.
    size = np.median(distances(0, truth)) or 1.0
    blur = noise / np.sqrt(exact[0][0].size)
    samples = [x / size + blur * random.standard_normal(x.shape) for x in exact[: 1 + hermite]]
    errors, curve = _fit(queries, truth / size, nodes, *samples)
    plain = _fit(queries, truth / size, nodes, *samples, coordinates="local")[0]
    behind = max(errors.max(), calibration.EQUAL) / max(plain.max(), calibration.EQUAL)
    case = calibration.judge(name, curve, queries, errors)
    return case._replace(behind=behind, is_narrow=is_narrower_than_spacing(problem, nodes))


def draw_case(label, random):
    """Return the arguments of `run_case`. One case in four has two or three parameters."""
    problem = FIELDS[label](random)
    if random.random() < 0.25 and label not in WITHOUT_VELOCITY:
        name, problem, nodes, queries = surfaces.draw_box(problem, random)
    else:
        sets = calibration.node_sets(m := node_count(random), random)
        name = str(random.choice(list(sets))), m
        nodes, queries = sets[name[0]], calibration.QUERIES
    part, noise = str(random.choice(list(PARTS))), float(random.choice([0, 1e-8, 1e-3]))
    hermite = bool(random.random() < 0.5) and label not in WITHOUT_VELOCITY
    return (label, *name, part, noise, hermite), problem, nodes, queries, random


def all_cases(each, seed):
    """Return `each` cases of every family."""
    with unwarned():
        draws = product(enumerate(FIELDS), range(each))
        return [run_case(*draw_case(x, np.random.default_rng([seed, k, i]))) for (k, x), i in draws]


def draw_sweep(random):
    """Return the arguments of `run_case` for a structure, from unresolved to oversampled."""
    modes, damping = int(random.integers(2, 16)), 10 ** random.uniform(-3.5, -1.3)
    structure = Structure.random(random, modes, damping, (20, 3))
    sets = calibration.node_sets(m := int(random.integers(8, 20 + 5 * modes)), random)
    kind, part = str(random.choice(list(sets))), str(random.choice(list(PARTS)))
    noise, hermite = float(random.choice([0, 1e-8, 1e-5, 1e-3])), bool(random.random() < 0.3)
    nodes, queries = (BAND[0] + np.ptp(BAND) * x for x in (sets[kind], calibration.QUERIES))
    return ("sweep", kind, m, part, noise, hermite), structure, nodes, queries, random


def all_sweeps(count, seed):
    with unwarned():
        return [run_case(*draw_sweep(np.random.default_rng([seed, i]))) for i in range(count)]


def run():
    yield "The named option here is plain interpolation."
    cases = all_cases(each=50, seed=3)
    yield from calibration.report(cases)
    yield from calibration.by_family(cases)
    yield "Frequency sweeps:"
    yield from calibration.report(all_sweeps(300, seed=3))
