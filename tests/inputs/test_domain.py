"""The designs that people have: untidy grids, twins, idle axes, decades and periods."""

from itertools import product

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from tests import problems
from tests.problems import bases, inside, sobol
from tests.support import Surface, errors, grid, horizontal_lift, random_matrix, unwarned

SURFACE, QUERIES = Surface(), np.random.default_rng(0).uniform(0.01, 0.99, (40, 2))
A, B, C = random_matrix(0, 3, 50, 3)


def largest(nodes, problem=SURFACE, queries=QUERIES, **options):
    curve, points = (
        ManifoldInterpolator(nodes, bases(problem, nodes), **options),
        bases(problem, nodes),
    )
    assert errors(curve(nodes), points).max() < 1e-10
    return errors(curve(queries), bases(problem, queries)).max()


def through_single_precision(nodes):
    return np.where(np.arange(len(nodes))[:, None] % 2, np.float32(nodes), nodes)


UNTIDY = {
    "a run missing": lambda x: np.delete(x, len(x) // 3, axis=0),
    "a corner missing": lambda x: x[1:],
    "three runs missing": lambda x: np.delete(x, [9, 10, 30], axis=0),
    "single precision": through_single_precision,
    "off by 1e-11": lambda x: x + 1e-11 * random_matrix(0, *x.shape),
    "off by 1e-5": lambda x: x + 1e-5 * random_matrix(0, *x.shape),
    "a twin": lambda x: np.r_[x, x[20:21] + 1e-8],
}


@pytest.mark.parametrize(
    "line", [np.linspace(0, 1, 7), chebyshev_nodes(14)], ids=["coarse", "fine"]
)
@pytest.mark.parametrize("flaw", UNTIDY)
@pytest.mark.sweep
def test_an_untidy_grid_gives_the_clean_result(flaw, line):
    nodes = grid(line, line)
    assert largest(UNTIDY[flaw](nodes)) < 100 * largest(nodes)


def test_an_untidy_grid_with_velocities():
    nodes = UNTIDY["off by 1e-5"](grid(chebyshev_nodes(8), chebyshev_nodes(8)))
    curve = ManifoldInterpolator(nodes, *SURFACE.sample(nodes))
    assert errors(curve(QUERIES), bases(SURFACE, QUERIES)).max() < 1e-8


def test_twins_cost_no_digits():
    nodes, line = np.r_[sobol(2, 60), grid([0, 1], [0, 1])], np.linspace(0, 1, 12)
    assert largest(np.r_[nodes, nodes[7:8] + 1e-8]) < 3 * largest(nodes)
    arguments = Transcendental(40, 3), QUERIES[:, 0]
    assert largest(np.r_[line, line[4] + 1e-8], *arguments) < 10 * largest(line, *arguments)


def test_a_sparse_grid():
    lines = [np.array([0.5]), *(np.round(chebyshev_nodes(2**k + 1), 14) for k in range(1, 5))]
    blocks = [grid(lines[i], lines[j]) for i, j in product(range(5), repeat=2) if i + j <= 4]
    assert largest(np.unique(np.concatenate(blocks), axis=0)) < 1e-5


def test_parameters_that_do_not_matter():
    nodes = sobol(5, 80)
    queries = inside(nodes)
    clean = largest(nodes[:, :2], queries=queries[:, :2])
    assert largest(nodes, lambda u: SURFACE(u[:2]), queries) < 30 * clean


@pytest.mark.parametrize("d", [1, 2])
def test_a_constant_parameter_is_left_out(d):
    nodes = sobol(2, 20)[:, :d]
    points, velocities = SURFACE.sample(np.c_[nodes, np.zeros((20, 2 - d))])
    constant = np.where(np.arange(20) % 2, 0.3, 0.1 + 0.2)
    with unwarned():
        clean = ManifoldInterpolator(nodes, points, velocities[:, :d])
        curve = ManifoldInterpolator(
            np.c_[constant, nodes], points, np.insert(velocities[:, :d], 0, 1, axis=1)
        )
    s = inside(nodes)[0]
    np.testing.assert_allclose(curve([0.3, *s]), clean(s.squeeze()), atol=1e-12)
    np.testing.assert_allclose(
        curve.velocity([0.3, *s])[1:], clean.velocity(s.squeeze()).reshape(d, 60, 3), atol=1e-10
    )
    assert curve.error_estimate([0.4, *s]) > 1 > 1e-3 > curve.error_estimate([0.3, *s])
    with pytest.raises(ValueError, match="outside"):
        curve([0.4, *s])


def decades(s):
    t = np.log10(s) / 8
    return A + np.sin(2 * t) * B / 2 + t * t * C / 2


def decades_slope(s):
    t = np.log10(s) / 8
    return (np.cos(2 * t) * B + t * C) / (8 * np.log(10) * s)


@pytest.mark.parametrize("hermite", [False, True])
def test_the_logarithm_is_found_and_the_units_stay_the_users(hermite):
    nodes, queries = np.logspace(0, 8, 60), np.logspace(0.01, 7.99, 99)
    curve = ManifoldInterpolator(
        nodes, [decades(s) for s in nodes], [decades_slope(s) for s in nodes] if hermite else None
    )
    assert curve.diagnostics.scale == ("log",) and curve.diagnostics.pieces[-1].interval[1] == 1e8
    assert errors(curve(queries), bases(decades, queries)).max() < 1e-12
    exact = horizontal_lift(curve(300.0), decades(300), decades_slope(300))
    np.testing.assert_allclose(curve.velocity(300.0), exact, atol=1e-13)


@pytest.mark.parametrize("options", [{"scale": "linear"}, {"polynomial": "v+a"}, {"stencil": 6}])
def test_the_estimate_holds_over_decades_on_a_linear_scale(options):
    nodes, queries = np.logspace(0, 8, 60), np.logspace(0.01, 7.99, 199)
    with unwarned():
        curve = ManifoldInterpolator(nodes, [decades(s) for s in nodes], **options)
    assert curve.diagnostics.scale == ("linear",)
    assert (
        np.mean(
            errors(curve(queries), bases(decades, queries)) <= 10 * curve.error_estimate(queries)
        )
        >= 0.95
    )


def test_each_axis_has_its_own_scale():
    nodes = sobol(2, 60)
    given = np.c_[10 ** (6 * nodes[:, 0]), 1 + 99 * nodes[:, 1]]
    curve = ManifoldInterpolator(given, bases(SURFACE, nodes))
    assert curve.diagnostics.scale == ("log", "linear")
    assert errors(curve([1e3, 50.5]), SURFACE([0.5, 0.5])) < 1e-7


def test_sweeps_of_one_parameter_at_a_time():
    line = np.linspace(0, 1, 11)
    nodes = np.unique(np.r_[grid(line, [0.5]), grid([0.5], line)], axis=0)
    with pytest.warns(AccuracyWarning, match="cannot show interactions"):
        curve = ManifoldInterpolator(nodes, bases(SURFACE, nodes))
    assert (
        errors(curve(QUERIES), bases(SURFACE, QUERIES)) < 10 * curve.error_estimate(QUERIES)
    ).all()
    assert curve.error_estimate([0.95, 0.95]) > 30 * curve.error_estimate([0.75, 0.5])


def loop(t):
    return A + np.sin(t) * B / 3 + np.cos(2 * t) * C / 4


def moebius(t):
    return np.array([[np.cos(t / 2)], [np.sin(t / 2)], [0.3 * np.sin(1.5 * t)]])


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(
    ("problem", "chart"),
    [
        *product([loop, moebius], ["auto", "mv-householder", "normal", "smoothest"]),
        (loop, "maxvol"),
    ],
)
def test_a_period_has_no_seam(problem, chart, closed):
    nodes, queries = (
        np.linspace(1, 1 + 2 * np.pi, 40 + closed, endpoint=closed),
        np.linspace(1, 1 + 2 * np.pi, 401),
    )
    with unwarned():
        curve = ManifoldInterpolator(
            nodes, bases(problem, nodes), period=2 * np.pi, coordinates=chart
        )
    found = errors(curve(queries - 6 * np.pi), bases(problem, queries))
    assert found.max() < (1e-2 if chart == "maxvol" else 1e-5)
    assert np.r_[found[:20], found[-20:]].max() < 3 * found[20:-20].max()
    assert len(curve.nodes) == len(curve.diagnostics.geometric_condition) == len(nodes)
    # The basis closes too, unless it is a Möbius band, where it comes back with the other sign.
    np.testing.assert_allclose(
        curve(1 - 1e-9), (-1 if problem is moebius else 1) * curve(1.0), atol=1e-7
    )


def test_the_chern_number_survives():
    line = np.arange(14) / 14
    nodes = grid(line, line)
    curve = ManifoldInterpolator(nodes, bases(problems.haldane, nodes), period=[1, 1])

    def chern_number(states):
        links = [np.sum(states.conj() * np.roll(states, -1, axis), axis=-1) for axis in (0, 1)]
        loops = links[0] * np.roll(links[1], -1, 0) / np.roll(links[0], -1, 1) / links[1]
        return np.angle(loops).sum() / (2 * np.pi)

    fine = grid(*[np.arange(30) / 30 - 0.49] * 2)
    found, truth = curve(fine), bases(problems.haldane, fine)
    assert errors(found, truth).max() < 1e-3
    assert chern_number(found.reshape(30, 30, 2)) == pytest.approx(
        chern_number(truth.reshape(30, 30, 2))
    )
    assert abs(chern_number(found.reshape(30, 30, 2))) == pytest.approx(1)


def test_one_periodic_axis_of_scattered_nodes():
    def cylinder(u):
        return A + np.sin(2 * np.pi * u[0]) * B / 3 + u[1] ** 2 * C / 2

    nodes = sobol(2, 64)
    assert largest(nodes, cylinder, inside(nodes) + np.array([2.5, 0]), period=[1, None]) < 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 0}, "positive"),
        ({"period": [1, 2]}, "2 entries"),
        ({"period": 2}, r"points\[0\] and points\[2\] are whole periods apart"),
        ({"scale": "log"}, "positive values"),
        ({"scale": "sqrt"}, "unknown"),
        ({"smooth": 0.1}, "True or False"),
        ({"smooth": True, "stencil": 2}, "one polynomial"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ManifoldInterpolator([0, 1, 2], [A, B, C], **options)


def test_too_many_scattered_samples_are_refused_before_they_are_read():
    with pytest.raises(ValueError, match=r"limit of 10000.*degree"):
        ManifoldInterpolator(np.random.default_rng(0).random((30_000, 2)), None)
