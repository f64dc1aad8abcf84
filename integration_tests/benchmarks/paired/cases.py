"""Draw a case of each group: its function, the place and size of its feature, nodes and noise."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pymanopt import manifolds
from scipy.linalg import expm
from scipy.stats import qmc

from grass_mv.experiments.problems import chebyshev_nodes
from integration_tests.benchmarks.paired import families
from integration_tests.benchmarks.paired.full_rank import FULL_RANK
from tests.kinds import KINDS
from tests.problems import sobol
from tests.support import distances, errors, grid
from tests.sweeps import BAND, Designs, Structure

QUERIES = np.linspace(0.001, 0.999, 211)
ARRAYS = {"manifold": "euclidean"}
CURVES = families.FAMILIES | FULL_RANK
# An eigensolver's signs are arbitrary, which suits a subspace but no array.
FIELDS = {label: draw for label, draw in CURVES.items() if label != "eigenspace"}
FIELDS |= {
    "damped": partial(families.Resonant, damping=0.05),
    "resonant": partial(families.Resonant, damping=1e-3),
}


class Case(NamedTuple):
    name: str
    nodes: np.ndarray
    points: Any
    velocities: Any
    options: dict
    queries: np.ndarray
    truth: Any
    distance: Callable = errors
    is_narrow: bool = False
    """Whether it has a peak that is narrower than the spacing of its nodes."""


def _pick(random, choices):
    return list(choices)[random.integers(len(choices))]


def line_nodes(m, random):
    inner = np.arange(1, m - 1)
    return {
        "chebyshev": chebyshev_nodes(m),
        "equispaced": np.linspace(0, 1, m),
        "jittered": np.r_[0, (inner + random.uniform(-0.4, 0.4, m - 2)) / (m - 1), 1],
        "random": np.r_[0, np.sort(random.random(m - 2)), 1],
        "graded": np.linspace(0, 1, m) ** 2,
    }


def box_nodes(side, d, random):
    even = grid(*[np.linspace(0, 1, side)] * d)
    return {
        "chebyshev grid": grid(*[chebyshev_nodes(side)] * d),
        "equispaced grid": even,
        "a run missing": np.delete(even, random.integers(len(even)), axis=0),
        "off the lines": even + 1e-6 * random.random(even.shape),
        "halton": qmc.Halton(d, seed=random).random(side**d),
        "random": random.random((side**d, d)),
    }


def _on_line(random, m=None):
    """Return the name of a layout, its nodes and the queries."""
    return *_pick(random, line_nodes(m or families.node_count(random), random).items()), QUERIES


def _in_box(random):
    d = 2 if random.random() < 2 / 3 else 3
    side = int(random.integers(4, 9 if d == 2 else 6))
    layout, nodes = _pick(random, box_nodes(side, d, random).items())
    # Denser towards the faces of the box, where errors are largest.
    shares = np.sin(np.pi / 2 * random.random((200, d))) ** 2
    return layout, nodes, nodes.min(axis=0) + shares * np.ptp(nodes, axis=0)


def _sampled(label, problem, placed, noise, hermite):
    """Return a case with exact samples, whose name tells the noise that they are to get."""
    layout, nodes, queries = placed
    hermite = hermite and label not in families.WITHOUT_VELOCITY
    return Case(
        f"{label}, {layout} {nodes.shape}, noise {noise:g}" + ", velocities" * hermite,
        nodes,
        np.array([problem(s) for s in nodes]),
        np.array([problem.velocity(s) for s in nodes]) if hermite else None,
        {},
        queries,
        np.array([problem(s) for s in queries]),
        is_narrow=families.is_narrower_than_spacing(problem, nodes),
    )


def _as_subspaces(random, label, problem, placed, noises, may_have_velocities=True):
    noise = _pick(random, noises)
    case = _sampled(label, problem, placed, noise, may_have_velocities and random.random() < 0.4)
    triangles = np.linalg.qr(case.points)[1] * noise / np.sqrt(case.points.shape[1])

    def blurred(x):
        """Noise is relative to the orthonormal basis, so that it is an error of about its size."""
        return x + np.einsum("m...p,mpq->m...q", random.standard_normal(x.shape), triangles)

    velocities = None if case.velocities is None else blurred(case.velocities)
    return case._replace(points=blurred(case.points), velocities=velocities)


def _as_arrays(random, label, problem, placed, noises):
    """Interpolate a problem whole or in some of its entries, in units of its median size."""
    parts = {"matrix": np.s_[..., :, :3], "vector": np.s_[..., :3, 0], "number": np.s_[..., 0, 0]}
    (name, part), noise = _pick(random, parts.items()), _pick(random, noises)
    case = _sampled(label, problem, placed, noise, random.random() < 0.4)
    size = np.median(distances(0, case.truth[part])) or 1.0

    def blurred(x):
        blur = noise / np.sqrt(case.truth[part][0].size)
        return x[part] / size + blur * random.standard_normal(x[part].shape)

    return case._replace(
        name=f"{case.name}, {name}",
        points=blurred(case.points),
        velocities=None if case.velocities is None else blurred(case.velocities),
        options=ARRAYS,
        truth=case.truth[part] / size,
        distance=distances,
    )


def _curve(random, choices):
    """About a third of the curves have full rank."""
    label = _pick(random, FULL_RANK if random.random() < 0.2 else choices)
    return label, choices[label](random)


def _surface(random, choices):
    label = _pick(random, [x for x in choices if x not in families.WITHOUT_VELOCITY])
    placed = _in_box(random)
    return label, families.Folded(choices[label](random), placed[1].shape[1], random), placed


def subspaces_on_a_line(random):
    return _as_subspaces(random, *_curve(random, CURVES), _on_line(random), [0, 1e-8, 1e-3])


def subspaces_in_a_box(random):
    return _as_subspaces(random, *_surface(random, CURVES), [0, 1e-4])


def arrays_on_a_line(random):
    return _as_arrays(random, *_curve(random, FIELDS), _on_line(random), [0, 1e-8, 1e-3])


def arrays_in_a_box(random):
    if random.random() < 0.85:
        return _as_arrays(random, *_surface(random, FIELDS), [0, 1e-8, 1e-3])
    chain = Designs(damping=random.uniform(0.1, 1))
    nodes = sobol(2, int(random.integers(30, 100)), int(random.integers(99)))
    queries = nodes.min(axis=0) + random.random((200, 2)) * np.ptp(nodes, axis=0)
    size, name = np.median(distances(0, chain(queries))), f"chain of masses, sobol {nodes.shape}"
    points, truth = chain(nodes) / size, chain(queries) / size
    return Case(name, nodes, points, None, ARRAYS, queries, truth, distances)


def sweeps(random):
    """A structure's response, from unresolved to oversampled."""
    modes, damping = int(random.integers(2, 16)), 10 ** random.uniform(-3.5, -1.3)
    structure = Structure.random(random, modes, damping, (20, 3))
    layout, *shares = _on_line(random, int(random.integers(8, 20 + 5 * modes)))
    placed = layout, *(BAND[0] + np.ptp(BAND) * x for x in shares)
    return _as_arrays(random, f"{modes} modes", structure, placed, [0, 1e-8, 1e-5, 1e-3])


def rough_arrays(random):
    """Arrays that have no pole, with queries dense enough to show one that a fit makes up."""
    (label, shape), entries = _pick(random, families.ROUGH.items()), _pick(random, [1, 1, 2, 3, 8])
    places, offsets = random.uniform(0.1, 0.9, entries), random.standard_normal(entries)
    noise, (layout, nodes, _) = _pick(random, [0, 0, 1e-6, 1e-4, 1e-2]), _on_line(random)
    queries = np.linspace(0, 1, 4001)[1:-1]
    points, truth = (shape(s[:, None] - places) + offsets for s in (nodes, queries))
    points = points + noise * random.standard_normal(points.shape)
    name = f"{label}, {layout} {nodes.shape}, noise {noise:g}, {entries} entries"
    return Case(name, nodes, points, None, ARRAYS, queries, truth, distances)


def smoothed(random):
    noises, kind = [1e-4, 1e-3, 1e-2], random.random()
    if kind < 0.2:
        case = _as_subspaces(random, *_surface(random, CURVES), noises, False)
    elif kind < 0.6:
        placed = _on_line(random, int(random.integers(15, 120)))
        case = _as_subspaces(random, *_curve(random, CURVES), placed, noises, False)
    else:
        placed = _on_line(random, int(random.integers(15, 120)))
        case = _as_arrays(random, *_curve(random, FIELDS), placed, noises)
    return case._replace(options=case.options | {"smooth": True})


def layouts(random):
    """Decades, jumps, switches, holes, periods and untidy grids."""
    draw = _pick(random, KINDS)
    kind = draw(random)
    name = f"{draw.__name__.replace('_', ' ')} {kind.nodes.shape}"
    return Case(name, kind.nodes, kind.points(), None, kind.options, kind.queries, kind.truth())


def named_methods(random):
    on_line = [
        {"coordinates": "normal"},
        {"coordinates": "mv-householder"},
        {"coordinates": "smoothest", "stencil": 4},
        {"coordinates": "normal", "stencil": 2},
        {"stencil": 4},
        {"polynomial": "kernel"},
        {"polynomial": "monomial"},
        {"degree": 3},
    ]
    in_box = [{"polynomial": "kernel"}, {"polynomial": "rbf"}, {"degree": 2}]
    if random.random() < 0.75:
        placed = _on_line(random, int(random.integers(8, 40)))
        options, drawn = _pick(random, on_line), (*_curve(random, CURVES), placed)
    else:
        options, drawn = _pick(random, in_box), _surface(random, CURVES)
    case = _as_subspaces(random, *drawn, [0, 1e-8, 1e-3], options.get("polynomial") != "rbf")
    return case._replace(name=f"{case.name}, {options}", options=options)


def _log_distance(found, truth):
    ratios = np.linalg.eigvals(np.linalg.solve(truth, found))
    return np.linalg.norm(np.log(np.abs(ratios)), axis=-1)


def other_manifolds(random):
    """Each is the image of a drawn curve of 3×3 matrices. Some are geodesics."""
    kinds = {
        "sphere": (manifolds.Sphere(3), lambda x: expm(x - x.T)[0], distances),
        "rotations": (manifolds.SpecialOrthogonalGroup(3), lambda x: expm(x - x.T), distances),
        "frames": (manifolds.Stiefel(3, 2), lambda x: expm(x - x.T)[:, :2], distances),
        "definite": (
            manifolds.SymmetricPositiveDefinite(3),
            lambda x: expm((x + x.T) / 2),
            _log_distance,
        ),
    }
    name, (manifold, image, distance) = _pick(random, kinds.items())
    label = _pick(random, ["geodesic", "runge", "odd", "front", "waves", "kink", "chirp"])
    curve, direction = CURVES[label](random), random.standard_normal((3, 3))
    layout, nodes, queries = _on_line(random, round(families.between(random, 5, 40)))
    if in_box := random.random() < 0.25:
        layout, nodes, queries = _in_box(random)

    def point(s):
        t, across = (np.mean(s), s[0] - s[1]) if in_box else (s, 0)
        along = t * direction if label == "geodesic" else curve(t)[:3, :3]
        return image(along / 2 + across * direction.T / 4)

    points, truth = (np.array([point(s) for s in x]) for x in (nodes, queries))
    name = f"{name}, {label}, {layout} {nodes.shape}"
    return Case(name, nodes, points, None, {"manifold": manifold}, queries, truth, distance)


GROUPS = {
    subspaces_on_a_line: 30,
    subspaces_in_a_box: 12,
    arrays_on_a_line: 17,
    arrays_in_a_box: 6,
    sweeps: 8,
    rough_arrays: 8,
    smoothed: 5,
    layouts: 8,
    named_methods: 5,
    other_manifolds: 6,
}
"""Each group has this many cases in a tenth of the benchmark."""


def draw(seed, index):
    """Return the group of one case, and the case."""
    turns = [group for group, count in GROUPS.items() for _ in range(count)]
    group = turns[index % len(turns)]
    return group.__name__.replace("_", " "), group(np.random.default_rng([seed, index]))
