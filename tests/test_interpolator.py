"""The paper's examples, and what must not change a result."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import subspace_angles

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.paper import examples
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from tests.support import (
    errors,
    largest_error,
    orthogonality,
    random_matrix,
    unwarned,
    velocity_error,
)

EXAMPLE_1, SMALL, QUERIES = Transcendental(), Transcendental(40, 3), np.linspace(0, 1, 200)


def fit(problem, nodes, hermite, **options):
    points, velocities = problem.sample(nodes)
    return ManifoldInterpolator(nodes, points, velocities if hermite else None, **options)


@pytest.mark.parametrize(
    ("m", "hermite", "bound"),
    [(8, True, 7e-9), (18, True, 1e-14), (60, True, 1e-14), (30, False, 1e-14)],
)
def test_example_1_by_the_papers_method(m, hermite, bound):
    assert (
        largest_error(fit(EXAMPLE_1, chebyshev_nodes(m), hermite), EXAMPLE_1) <= 2 * bound + 8e-14
    )
    curve = fit(EXAMPLE_1, chebyshev_nodes(m), hermite, coordinates="mv-householder", stencil="all")
    assert largest_error(curve, EXAMPLE_1) <= bound
    assert orthogonality(curve(QUERIES)) <= 1e-14
    (piece,) = curve.diagnostics.pieces
    assert (piece.coordinates, piece.degree) == ("mv-householder", m * (1 + hermite) - 1)


@pytest.mark.parametrize(
    "options", [{}, {"polynomial": "cv+a-surrogate"}, {"coordinates": "normal"}]
)
def test_example_1_with_its_velocity(options):
    curve = fit(EXAMPLE_1, chebyshev_nodes(18), True, **options)
    assert largest_error(curve, EXAMPLE_1, 50) <= 1e-14
    assert velocity_error(curve, EXAMPLE_1, QUERIES) <= 2e-12


def test_velocity_without_velocities():
    assert velocity_error(fit(SMALL, chebyshev_nodes(34), False), SMALL, QUERIES) <= 1e-10


@pytest.mark.parametrize(
    ("example", "bound"), [(examples()[2], 4e-11), (examples()[3], 1e-9)], ids=["2", "3"]
)
def test_examples_2_and_3(example, bound):
    assert largest_error(ManifoldInterpolator(*example.samples()), example.problem) <= bound


def test_least_squares_averages_noise_out():
    nodes = np.linspace(0, 1, 400)
    points = SMALL.sample(nodes)[0] + 1e-3 * random_matrix(0, 400, 40, 3)
    smooth, rough = (
        ManifoldInterpolator(nodes, points, degree=10),
        ManifoldInterpolator(nodes, points),
    )
    assert largest_error(smooth, SMALL) < 0.6 * largest_error(rough, SMALL)
    assert 0.1 < smooth.diagnostics.error_estimate / largest_error(smooth, SMALL) < 100


def test_diagnostics_of_one_polynomial():
    nodes = np.linspace(0, 1, 13)
    found = fit(SMALL, nodes, False, reference=5).diagnostics
    cardinal = BarycentricInterpolator(nodes, np.eye(13))(np.linspace(0, 1, 5000))
    assert found.lebesgue_constant == pytest.approx(np.abs(cardinal).sum(axis=1).max(), rel=0.01)
    assert found.basis_condition == pytest.approx(1)
    assert found.geometric_condition[5] == pytest.approx(np.sqrt(3))
    assert found.max_angle == pytest.approx(
        max(subspace_angles(SMALL(nodes[5]), SMALL(t))[0] for t in nodes)
    )
    assert "lebesgue_constant" in str(found)


def test_orthogonality_survives_a_huge_lebesgue_constant():
    with unwarned():
        for chart in ("mv-householder", "normal", "local"):
            curve = fit(EXAMPLE_1, np.linspace(0, 1, 60), False, stencil="all", coordinates=chart)
            assert orthogonality(curve(QUERIES[::7])) < 2e-13


@pytest.mark.parametrize(
    "nodes", [chebyshev_nodes(10), np.linspace(0, 1, 30)], ids=["one", "pieces"]
)
class TestInvariance:
    @given(seed=st.integers(0, 999), hermite=st.booleans())
    def test_basis_and_order_of_the_samples(self, nodes, seed, hermite):
        points, velocities = SMALL.sample(nodes)
        change, rate = random_matrix(seed, 2, len(nodes), 3, 3, complex_=True)
        order = np.random.default_rng(seed).permutation(len(nodes))
        moved = (velocities @ change + points @ rate)[order] if hermite else None
        other = ManifoldInterpolator(nodes[order], (points @ change)[order], moved)
        curve = fit(SMALL, nodes, hermite)
        # Rounding may tip the choice between two stencils, which then differ by their own error.
        allowed = max(1e-11, 2 * min(curve.diagnostics.error_estimate, 1e-10))
        assert errors(other(QUERIES[::9]), curve(QUERIES[::9])).max() < allowed

    @pytest.mark.parametrize(("shift", "scale"), [(1e-9, 1e-9), (2e9, 1e9), (-5, 3), (0, 1e-60)])
    def test_shift_and_scale_of_the_nodes(self, nodes, shift, scale):
        points, velocities = SMALL.sample(nodes)
        other, curve = (
            ManifoldInterpolator(shift + scale * nodes, points, velocities / scale),
            fit(SMALL, nodes, True),
        )
        # Near rounding, the weights of a rational function differ by as much as its error.
        allowed = 1e-9 if curve.diagnostics.pieces[0].polynomial == "rational" else 1e-12
        assert errors(other(shift + scale * QUERIES), curve(QUERIES)).max() < allowed
        speeds = [
            np.linalg.norm(x)
            for x in (other.velocity(shift + scale * 0.3) * scale, curve.velocity(0.3))
        ]
        assert speeds[0] == pytest.approx(speeds[1], rel=1e-9)
