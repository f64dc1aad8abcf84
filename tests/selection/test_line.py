"""The choice of pieces, the error estimate and the warning."""

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from grass_mv.experiments.problems import Helmholtz, Rotation, Transcendental, chebyshev_nodes
from tests.support import (
    errors,
    largest_error,
    largest_gap_at_nodes,
    orthogonality,
    orthonormal,
    random_matrix,
    unwarned,
)

SMALL, QUERIES = Transcendental(40, 3), np.linspace(0.002, 0.998, 167)


@pytest.mark.parametrize(
    ("problem", "nodes", "hermite", "bound"),
    [
        (Transcendental(), np.linspace(0, 1, 60), False, 3e-13),
        (Transcendental(), np.linspace(0, 1, 30), True, 1e-13),
        (Rotation(), np.linspace(0, 1, 60), False, 4e-8),
        (Helmholtz(), np.linspace(10, 60, 120), False, 1e-6),
        (SMALL, chebyshev_nodes(900), False, 3e-14),
        (SMALL, np.linspace(0, 1, 5000), False, 1e-14),
        (SMALL, np.r_[0, np.geomspace(1e-12, 1, 120)], False, 1e-3),
    ],
)
def test_accuracy(problem, nodes, hermite, bound):
    points, velocities = problem.sample(nodes)
    curve = ManifoldInterpolator(nodes, points, velocities if hermite else None)
    error, estimate = largest_error(curve, problem), curve.diagnostics.error_estimate
    assert error <= min(bound, max(10 * estimate, 1e-12))
    assert estimate <= 100 * max(error, 1e-14)
    assert errors(curve(nodes), points).max() < 1e-9 * bound + 1e-12 * np.linalg.cond(points[0])
    assert orthogonality(curve(np.linspace(nodes[0], nodes[-1], 99))) < 5e-14


@pytest.mark.parametrize("hermite", [False, True])
def test_the_basis_is_continuous_through_a_long_rotation(hermite):
    nodes = np.linspace(0, 1, 40)
    points, velocities = Rotation().sample(nodes)
    turns = random_matrix(0, 40, 4, 4)
    assert (
        largest_gap_at_nodes(
            ManifoldInterpolator(nodes, points @ turns, velocities @ turns if hermite else None)
        )
        < 1e-9
    )


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-2])
@pytest.mark.parametrize("spacing", ["equal", "random"])
@pytest.mark.parametrize("m", [9, 30])
@pytest.mark.parametrize(
    "problem", [SMALL, Rotation(40, 3, angle=4), Rotation(40, 3, angle=2, wobble=0)]
)
def test_never_much_worse_than_the_classical_methods(problem, m, spacing, noise):
    nodes = (
        np.linspace(0, 1, m)
        if spacing == "equal"
        else np.r_[0, np.random.default_rng(m).random(m - 2), 1]
    )
    points = orthonormal(problem.sample(nodes)[0]) + noise * random_matrix(1, m, 40, 3) / np.sqrt(
        40
    )
    truth = problem.sample(QUERIES)[0]
    with unwarned():
        curve = ManifoldInterpolator(nodes, points)
        rivals = [
            ManifoldInterpolator(nodes, points, coordinates="normal", stencil=k) for k in (2, "all")
        ]
    ours, *classical = (errors(x(QUERIES), truth) for x in (curve, *rivals))
    assert ours.max() <= max(2 * min(map(np.max, classical)), 1e-13)
    assert np.median(ours) <= max(1.5 * min(map(np.median, classical)), 1e-13)
    assert ours.max() <= max(10 * curve.diagnostics.error_estimate, 1e-12)


@pytest.mark.parametrize("m", [5, 6, 9])
def test_symmetry_does_not_hide_the_error(m):
    def odd(t):
        return np.array([[1.0], [np.sin(3 * t)], [t**3]])

    nodes = chebyshev_nodes(m, -1, 1)
    with unwarned():
        curve = ManifoldInterpolator(
            nodes, [odd(t) for t in nodes], coordinates="mv-householder", stencil="all"
        )
    assert largest_error(curve, odd) <= 10 * curve.diagnostics.error_estimate


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (SMALL, {"stencil": "all"}),
        (SMALL, {"degree": 1}),
        (SMALL, {"coordinates": "local", "degree": 6}),
        (Rotation(), {"coordinates": "mv-householder", "degree": 12}),
        (Rotation(), {"coordinates": "normal", "stencil": 30}),
    ],
)
def test_a_named_method_that_fails_warns_once(problem, options):
    nodes = np.linspace(0, 1, 62)
    with pytest.warns(AccuracyWarning, match=r"auto.*in \[.*\]") as caught:
        curve = ManifoldInterpolator(nodes, problem.sample(nodes)[0], **options)
        error = largest_error(curve, problem)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert 1e-2 < error <= 10 * curve.diagnostics.error_estimate


@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("nodes", [np.linspace(0, 1, 40), chebyshev_nodes(40)])
def test_a_crossing_is_explained_and_spoils_no_other_interval(nodes, hermite):
    modes = Transcendental(60, 4)

    def sample(values):
        points, velocities = modes.sample(values)
        bases, triangles = np.linalg.qr(points)
        lifts = velocities @ np.linalg.inv(triangles)
        skew = np.tril(bases.swapaxes(1, 2) @ lifts, -1)
        lifts += bases @ (skew - skew.swapaxes(1, 2) - bases.swapaxes(1, 2) @ lifts)
        kept = np.where(values[:, None, None] < 0.43, [0, 1, 2], [0, 1, 3])
        return [np.take_along_axis(x, kept, axis=2) for x in (bases, lifts)]

    with pytest.warns(AccuracyWarning, match="singular values cross"):
        curve = ManifoldInterpolator(nodes, *sample(nodes)[: 1 + hermite])
    ((low, high),) = curve.diagnostics.jumps
    assert low < 0.43 < high and curve.diagnostics.worst_interval == (low, high)
    outside = QUERIES[(low > QUERIES) | (high < QUERIES)]
    assert errors(curve(outside), sample(outside)[0]).max() < 1e-7
    assert errors(curve(nodes), sample(nodes)[0]).max() < 1e-12
    assert orthogonality(curve(QUERIES)) < 1e-13
    assert largest_gap_at_nodes(curve, step=1e-13) < 1e-9


def test_a_constant_curve():
    basis = random_matrix(0, 20, 3)
    curve = ManifoldInterpolator(np.linspace(0, 1, 25), basis @ random_matrix(1, 25, 3, 3))
    assert errors(curve(QUERIES), basis).max() < 1e-13
    assert np.abs(curve.velocity(QUERIES)).max() < 1e-11
    assert curve.diagnostics.error_estimate < 1e-12 and not curve.diagnostics.jumps


@pytest.mark.parametrize(
    ("problem", "count", "bound"),
    [
        (Rotation(300, 100, 5), 100, 1e-13),
        pytest.param(Rotation(12, 3, 2000), 20_000, 1e-9, marks=pytest.mark.sweep),
    ],
)
def test_wide_or_many_samples_get_high_orders_too(problem, count, bound):
    """Each candidate is so costly here that a fixed budget would end at a low order."""
    nodes, queries = np.linspace(0, 1, count), QUERIES[20::40]
    curve = ManifoldInterpolator(nodes, [problem(s) for s in nodes])
    assert errors(curve(queries), problem.sample(queries)[0]).max() < bound
