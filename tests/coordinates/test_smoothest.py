"""The smoothest basis and kernel weights, by default and by name."""

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Rotation, Transcendental
from grass_mv.methods.weighted_sums import kernel
from tests import problems
from tests.problems import bases, inside, sobol
from tests.support import (
    Surface,
    errors,
    grid,
    horizontal_lift,
    orthogonality,
    random_matrix,
    unwarned,
)

SIDE = np.linspace(0, 1, 13)


@pytest.mark.parametrize(
    ("problem", "nodes", "median", "largest"),
    [
        (problems.helmholtz, np.linspace(0, 1, 14), 2e-8, 1.5e-6),
        (problems.advection, sobol(2, 100), 8e-4, 5e-2),
        (problems.turn, sobol(2, 100), 2e-8, 2e-6),
        (problems.fading, sobol(8, 100), 4e-4, 1.5e-3),
        (problems.haldane, grid(SIDE, SIDE), 5e-5, 1e-3),
        (problems.front, sobol(2, 80), 0.1, 0.22),
    ],
    ids=lambda x: getattr(x, "__name__", ""),
)
def test_the_defaults_on_data_that_no_chart_holds(problem, nodes, median, largest):
    points, queries = bases(problem, nodes), inside(nodes)
    with unwarned():
        curve = ManifoldInterpolator(nodes, points)
    found, estimates = (
        errors(curve(queries), bases(problem, queries)),
        curve.error_estimate(queries),
    )
    assert np.median(found) <= median and found.max() <= largest
    assert errors(curve(nodes), points).max() < 1e-12
    assert np.mean(found <= 10 * estimates) >= 0.95 and np.median(estimates / found) <= 300
    assert len(curve.diagnostics.pieces) == 1


def test_velocities_double_the_samples():
    nodes = np.linspace(0, 1, 8)
    samples = ([problems.helmholtz(u, slope) for u in nodes] for slope in (False, True))
    curve, queries = ManifoldInterpolator(nodes, *samples), inside(nodes)
    assert errors(curve(queries), bases(problems.helmholtz, queries)).max() < 1e-6


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("chart", ["smoothest", "mv-householder", "normal", "maxvol"])
def test_kernel_weights_in_every_chart_with_two_parameters(chart, hermite, complex_):
    surface, nodes = Surface(complex_=complex_), sobol(2, 30 if hermite else 70)
    points, velocities = surface.sample(nodes)
    turns = random_matrix(0, len(nodes), 3, 3, complex_=complex_)
    given = velocities @ turns[:, None] if hermite else None
    with unwarned():
        curve = ManifoldInterpolator(
            nodes, points @ turns, given, coordinates=chart, polynomial="kernel"
        )
    queries, bound = inside(nodes), 1e-6 if chart == "smoothest" else 1e-2
    found, (truth, slopes) = curve(queries), surface.sample(queries)
    assert errors(found, truth).max() < bound and orthogonality(found) < 1e-13
    assert (
        np.abs(
            curve.velocity(queries) - horizontal_lift(found[:, None], truth[:, None], slopes)
        ).max()
        < 30 * bound
    )
    assert errors(curve(nodes), points).max() < 1e-12
    if hermite:
        exact = horizontal_lift(curve(nodes)[:, None], points[:, None], velocities)
        np.testing.assert_allclose(curve.velocity(nodes), exact, atol=1e-10)


def test_the_basis_itself_is_smooth_across_the_nodes():
    nodes, step = np.linspace(0, 1, 25), 1e-3
    curve = ManifoldInterpolator(
        nodes, Rotation().sample(nodes)[0] @ random_matrix(0, 25, 4, 4), coordinates="smoothest"
    )
    at_nodes, between = (
        np.abs(curve(s + step) - 2 * curve(s) + curve(s - step)).max() / step**2
        for s in (nodes[1:-1], nodes[1:-1] + 0.02)
    )
    assert at_nodes < 1.2 * between < 100


@pytest.mark.parametrize(
    "options",
    [{"stencil": "all", "polynomial": "v+a"}, {"stencil": 12}, {"polynomial": "monomial"}],
)
def test_polynomials_in_the_smoothest_basis(options):
    problem, nodes = Rotation(40, 3, angle=4), np.linspace(0, 1, 20)
    curve = ManifoldInterpolator(
        nodes, problem.sample(nodes)[0], coordinates="smoothest", **options
    )
    queries = inside(nodes)
    assert errors(curve(queries), problem.sample(queries)[0]).max() < min(
        1e-4, 10 * curve.diagnostics.error_estimate
    )
    assert {piece.coordinates for piece in curve.diagnostics.pieces} == {"smoothest"}


@pytest.mark.parametrize("hermite", [False, True])
def test_the_basis_of_a_subset_extends_to_all_samples(hermite, monkeypatch):
    monkeypatch.setattr(kernel, "ROUGHNESS_ORDER", 150)
    surface, nodes = Surface(complex_=True), sobol(2, 150)
    points, velocities = surface.sample(nodes)
    curve = ManifoldInterpolator(
        nodes, points, velocities if hermite else None, coordinates="smoothest"
    )
    queries = inside(nodes)
    assert errors(curve(queries), surface.sample(queries)[0]).max() < 1e-6


@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("problem", [Transcendental(60, 3), Rotation(60, 3, angle=4)])
@pytest.mark.parametrize("noise", [1e-5, 1e-2])
def test_smoothing_averages_the_noise_out_and_estimates_it(problem, noise, repeats):
    nodes, queries = np.repeat(np.linspace(0, 1, 150 // repeats), repeats), np.linspace(0, 1, 77)
    exact = bases(problem, nodes)
    noisy = exact + noise * random_matrix(0, *exact.shape) / np.sqrt(120)
    with unwarned():
        curve = ManifoldInterpolator(nodes, noisy, smooth=True)
    found, level = errors(curve(queries), bases(problem, queries)), np.median(errors(noisy, exact))
    assert np.median(found) < 0.4 * level
    assert curve.diagnostics.noise == pytest.approx(level, rel=0.3)
    assert 0.5 < np.median(curve.error_estimate(queries) / found) < 10


@pytest.mark.sweep
def test_smoothing_gains_from_more_samples_than_its_search_sees():
    problem, nodes, queries = Transcendental(20, 1), np.linspace(0, 1, 1500), np.linspace(0, 1, 77)
    exact = bases(problem, nodes)
    noisy = exact + 1e-3 * random_matrix(0, *exact.shape) / np.sqrt(40)
    curve = ManifoldInterpolator(nodes, noisy, smooth=True)
    found, level = errors(curve(queries), bases(problem, queries)), np.median(errors(noisy, exact))
    assert np.median(found) < 0.1 * level
    assert (found < 10 * curve.error_estimate(queries)).all()


def test_a_kernel_keeps_its_digits_on_many_sorted_nodes():
    start, swing = random_matrix(0, 2, 30, 2)
    nodes, queries = np.linspace(0, 1, 200), np.linspace(0.1, 0.9, 77)
    points, truth = (start + np.cos(50 * x)[:, None, None] * swing for x in (nodes, queries))
    curve = ManifoldInterpolator(nodes, points, polynomial="kernel")
    assert errors(curve(queries), truth).max() < 1e-9


def test_smoothing_with_two_parameters():
    nodes = sobol(2, 200)
    exact, queries = bases(Surface(), nodes), inside(nodes)
    noisy = exact + 1e-3 * random_matrix(0, *exact.shape) / np.sqrt(120)
    curve = ManifoldInterpolator(nodes, noisy, smooth=True)
    assert np.median(errors(curve(queries), bases(Surface(), queries))) < 0.5 * np.median(
        errors(noisy, exact)
    )
