"""Kinds of input whose layout or roughness misleads an estimate. Each is drawn from a seed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.problems import sobol
from tests.support import grid


class Kind(NamedTuple):
    model: Callable
    nodes: np.ndarray
    queries: np.ndarray
    options: dict = {}  # noqa: RUF012
    noise: float = 0.0

    def points(self):
        exact = np.array([self.model(s) for s in self.nodes])
        return exact + self.noise * np.random.default_rng(1).standard_normal(exact.shape)

    def truth(self):
        return np.array([self.model(s) for s in self.queries])


def _family(random, *functions):
    """Return s ↦ Y₀ + Σᵢ gᵢ(s) Yᵢ with random 40×2 matrices."""
    first, *terms = random.standard_normal((len(functions) + 1, 40, 2))
    return lambda s: first + sum(g(s) * term for g, term in zip(functions, terms, strict=True))


def _saturations(random, *exponents):
    knees = 10 ** (exponents + random.uniform(-0.3, 0.3, len(exponents)))
    return [lambda s, knee=knee: s / (abs(s) + knee) for knee in knees]


def _surface(random):
    rate = random.uniform(1, 2)
    return _family(
        random, lambda u: np.sin(rate * u[0]), lambda u: u[0] * u[1], lambda u: np.exp(-u[1])
    )


INSIDE = np.linspace(0.013, 0.987, 60)


def positive_decades(random):
    nodes = np.logspace(-6, 1, random.integers(14, 22))
    return Kind(_family(random, *_saturations(random, -4, -2, 0)), nodes, 10 ** (7 * INSIDE - 6))


def decades_with_a_zero(random):
    kind = positive_decades(random)
    return kind._replace(nodes=np.r_[0, kind.nodes])


def negative_decades(random):
    kind = positive_decades(random)
    return Kind(lambda s: kind.model(-s), -kind.nodes, -kind.queries)


def decades_of_both_signs(random):
    kind = positive_decades(random)
    return Kind(kind.model, np.r_[-kind.nodes, kind.nodes], np.r_[-kind.queries, kind.queries])


def weak_effect_at_the_small_end(random):
    (weak,) = _saturations(random, -2.5)
    model = _family(random, lambda s: 0.02 * weak(s), lambda s: 0.003 * s)
    return Kind(model, np.logspace(-4, 2, random.integers(12, 18)), 10 ** (6 * INSIDE - 4))


def decades_in_a_box(random):
    low, high = _saturations(random, -3, -1)
    model = _family(random, lambda u: low(u[0]), lambda u: high(u[0]) * u[1], lambda u: u[1] ** 2)
    nodes = grid(np.r_[0, np.logspace(-4, 0, 11)], np.linspace(0, 1, 5))
    return Kind(model, nodes, np.c_[10 ** (4 * INSIDE - 4), random.random(60)])


def sharp_resonances(random):
    poles = random.uniform(0, 1, 12)
    shapes = random.standard_normal((50, 12)) * 10 ** random.uniform(-2, 0, 12)
    return Kind(
        lambda s: shapes @ (1 / (poles - s + 1e-3j))[:, None], np.linspace(0, 1, 40), INSIDE
    )


def few_exact_samples_smoothed(random):
    model = _family(random, lambda s: np.sin(3 * s), lambda s: s * s)
    return Kind(model, np.linspace(0, 1, random.integers(3, 7)), INSIDE, {"smooth": True})


def few_noisy_samples_smoothed(random):
    model = _family(random, lambda s: 0.01 * s)
    return Kind(model, np.linspace(0, 1, random.integers(3, 13)), INSIDE, {"smooth": True}, 0.02)


def _with_a_jump(before, after, place, axis=()):
    return lambda s: (before if np.asarray(s)[axis] < place else after)(s)


def jump_smoothed(random):
    sides = _family(random, np.sin), _family(random, np.cos)
    model = _with_a_jump(*sides, random.uniform(0.3, 0.7))
    return Kind(model, np.linspace(0, 1, 40), INSIDE, {"smooth": True}, 1e-3)


def jump_along_a_grid_line(random):
    axis = int(random.integers(2))
    model = _with_a_jump(_surface(random), _surface(random), 0.52, axis)
    queries = random.random((60, 2))
    queries[:, axis] = random.choice([0, 0.65], 60) + 0.35 * queries[:, axis]
    return Kind(model, grid(np.linspace(0, 1, 12), np.linspace(0, 1, 14)), queries)


def tidy_grid(random):
    nodes = grid(np.linspace(0, 1, 9), np.linspace(0, 1, 8))
    return Kind(_surface(random), nodes, random.uniform(0.02, 0.98, (60, 2)))


def grid_that_wanders(random):
    kind = tidy_grid(random)
    return kind._replace(nodes=kind.nodes + 0.003 * random.random(kind.nodes.shape))


def grid_with_two_nodes_missing(random):
    kind = tidy_grid(random)
    return kind._replace(nodes=np.delete(kind.nodes, random.choice(72, 2, replace=False), axis=0))


def grid_with_a_node_repeated(random):
    kind = tidy_grid(random)
    return kind._replace(
        nodes=np.r_[kind.nodes, [kind.nodes[random.integers(9, 60)] * (1 + 4e-15)]]
    )


def switch_on_a_grid(random):
    nodes = grid(np.linspace(0, 1, random.integers(7, 12)), [0, 1])
    return Kind(_surface(random), nodes, np.c_[INSIDE, np.arange(60) % 2])


def switch_among_scattered_nodes(random):
    surface, change = _surface(random), random.standard_normal((40, 2))
    nodes = np.c_[sobol(2, 80, int(random.integers(99))), np.arange(80) % 3 == 0]
    queries = np.c_[random.uniform(0.1, 0.9, (60, 2)), np.arange(60) % 2]
    return Kind(lambda u: surface(u) + u[2] * change, nodes, queries)


def nodes_on_a_sphere(random):
    places = random.standard_normal((180, 3))
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    model = _family(random, lambda u: u[0], lambda u: np.sin(u[1]), lambda u: u[0] * u[2])
    return Kind(model, places[:120], places[120:], {"extrapolate": True})


def nodes_in_a_triangle(random):
    places = random.dirichlet([1, 1, 1], 120)[:, :2]
    return Kind(_surface(random), places[:60], places[60:], {"extrapolate": True})


def several_periods(random):
    d = int(random.integers(2, 6))
    model = _family(random, lambda u: np.sin(u).mean() / 2, lambda u: np.cos(u[0] - u[-1]) / 4)
    nodes = 2 * np.pi * sobol(d, 120, int(random.integers(99)))
    return Kind(model, nodes, random.uniform(0.3, 6, (60, d)), {"period": 2 * np.pi})


KINDS = [
    positive_decades,
    decades_with_a_zero,
    negative_decades,
    decades_of_both_signs,
    weak_effect_at_the_small_end,
    decades_in_a_box,
    sharp_resonances,
    few_exact_samples_smoothed,
    few_noisy_samples_smoothed,
    jump_smoothed,
    jump_along_a_grid_line,
    grid_that_wanders,
    grid_with_two_nodes_missing,
    grid_with_a_node_repeated,
    switch_on_a_grid,
    switch_among_scattered_nodes,
    nodes_on_a_sphere,
    nodes_in_a_triangle,
    several_periods,
]
