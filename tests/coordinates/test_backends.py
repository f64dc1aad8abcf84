import numpy as np
import pytest
from scipy.linalg import expm

from grass_mv import AccuracyWarning, ChartError, ManifoldInterpolator
from grass_mv.experiments.problems import Rotation, Transcendental, chebyshev_nodes
from tests.support import (
    errors,
    largest_error,
    largest_gap_at_nodes,
    orthogonality,
    orthonormal,
    random_matrix,
    unwarned,
    velocity_error,
)
from tests.user_backends import Graph

CHARTS = ["mv-householder", "normal", "maxvol", "local", Graph()]
BASES = [
    ("v+a", False),
    ("monomial", False),
    ("monomial", True),
    ("cv+a", True),
    ("cv+a-surrogate", True),
]


class Gentle(Transcendental):
    """Example 1 with a heavy top block, so that even the local chart has no pole."""

    def __call__(self, t):
        return super().__call__(t) + 8 * np.eye(*self._terms.shape[1:])


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(("polynomial", "hermite"), BASES)
@pytest.mark.parametrize("chart", CHARTS)
def test_every_chart_with_every_basis(chart, polynomial, hermite, complex_):
    problem, nodes = Gentle(120, 3, complex_=complex_), chebyshev_nodes(14 if hermite else 28)
    points, velocities = problem.sample(nodes)
    curve = ManifoldInterpolator(
        nodes,
        points,
        velocities if hermite else None,
        coordinates=chart,
        polynomial=polynomial,
        stencil="all",
    )
    queries = np.linspace(0, 1, 15)
    assert largest_error(curve, problem, 15) < 1e-9
    assert velocity_error(curve, problem, queries) < 1e-7
    assert orthogonality(curve(queries)) < 1e-13
    assert curve.diagnostics.pieces[0].polynomial == polynomial


@pytest.mark.parametrize("n", [12, 150])
@pytest.mark.parametrize("stencil", [2, 5, "auto"])
@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("chart", CHARTS)
def test_pieces_meet_at_the_nodes_in_one_continuous_basis(chart, hermite, stencil, n):
    problem, nodes = Gentle(n, 3, complex_=True), np.linspace(0, 1, 16) ** 1.3
    points, velocities = problem.sample(nodes)
    turns = random_matrix(0, 16, 3, 3, complex_=True)
    curve = ManifoldInterpolator(
        nodes,
        points @ turns,
        velocities @ turns if hermite else None,
        coordinates=chart,
        stencil=stencil,
    )
    assert errors(curve(nodes), points).max() < 1e-12
    assert largest_gap_at_nodes(curve) < 1e-9
    assert largest_error(curve, problem, 31) < 10 * curve.diagnostics.error_estimate + 1e-12
    assert not hermite or velocity_error(curve, problem, nodes) < 1e-9
    assert stencil == "auto" or {piece.stencil for piece in curve.diagnostics.pieces} == {stencil}


@pytest.mark.parametrize("hermite", [False, True])
def test_normal_coordinates_are_exact_on_a_geodesic(hermite):
    problem, nodes = Rotation(angle=2.5, wobble=0), np.array([0, 0.3, 0.5, 1])
    points, velocities = problem.sample(nodes)
    curve = ManifoldInterpolator(
        nodes, points, velocities if hermite else None, coordinates="normal", stencil="all"
    )
    assert largest_error(curve, problem) < 1e-13
    assert velocity_error(curve, problem, np.linspace(0, 1, 9)) < 1e-12


def test_two_samples_give_their_geodesic():
    start, tangent = np.split(
        orthonormal(random_matrix(0, 10, 6)) * [1, 1, 1, 0.2, 0.2, 1.3], 2, axis=1
    )
    generator = tangent @ start.T - start @ tangent.T
    with pytest.warns(AccuracyWarning, match="too few"):
        curve = ManifoldInterpolator([0, 1], [start, expm(generator) @ start])
    np.testing.assert_allclose(curve(0.3), expm(0.3 * generator) @ start, atol=1e-14)
    assert np.isnan(curve.diagnostics.error_estimate)


def test_local_chart_names_a_better_one_for_zero_rows():
    nodes = chebyshev_nodes(8)
    points = Transcendental(30, 3).sample(nodes)[0]
    points[:, 0] = 0
    with pytest.raises(ChartError, match="mv-householder"):
        ManifoldInterpolator(nodes, points, coordinates="local")
    with unwarned():
        assert (
            errors(ManifoldInterpolator(nodes, points, coordinates="maxvol")(nodes), points).max()
            < 1e-13
        )


@pytest.mark.parametrize("stencil", ["all", 2, "auto"])
@pytest.mark.parametrize("chart", ["mv-householder", "normal", Graph()])
def test_a_sample_outside_a_named_chart_is_named(chart, stencil):
    lines = [[0, 0, 1], [1, 0, 0], [1, 0.1, 0]]
    with pytest.raises(ChartError, match=r"points\[0\] is outside"):
        ManifoldInterpolator(
            [2, 0, 1], np.array(lines)[..., None], coordinates=chart, stencil=stencil
        )


def test_the_default_chart_warns_instead():
    with pytest.warns(AccuracyWarning):
        curve = ManifoldInterpolator(
            [2, 0, 1], np.array([[0, 0, 1], [1, 0, 0], [1, 0.1, 0]])[..., None]
        )
    assert orthogonality(curve(np.linspace(0, 2, 9))) < 1e-14


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"coordinates": "polar"}, ValueError, "mv-householder"),
        ({"polynomial": "spline"}, ValueError, "cv\\+a-surrogate"),
        ({"polynomial": "CV+A"}, ValueError, "needs velocities"),
        (
            {"polynomial": "v+a", "velocities": np.ones((5, 9, 2))},
            ValueError,
            "cannot use velocities",
        ),
        ({"coordinates": 3}, TypeError, "to_coordinates"),
        ({"stencil": 1}, ValueError, "stencil=1"),
        ({"stencil": 2.5}, TypeError, "integer"),
        ({"degree": 5}, ValueError, "0 to 4"),
        ({"reference": 5}, ValueError, "5 samples"),
        ({"degree": 2, "stencil": 3}, ValueError, "one polynomial"),
        ({"coordinates": Graph(), "inner_product": np.eye(9)}, ValueError, "cannot honour"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        ManifoldInterpolator(range(5), random_matrix(0, 5, 9, 2), **options)


def test_one_polynomial_above_degree_2000_is_refused_before_the_points_are_read():
    with pytest.raises(ValueError, match="2000"):
        ManifoldInterpolator(range(2002), None, stencil="all")


def test_a_chart_that_does_not_give_a_sample_back_is_refused():
    class Lossy(Graph):
        def to_point(self, coordinates, reference):
            return orthonormal(coordinates + 0.1 * reference)

    with pytest.raises(ChartError, match=r"points\[0\] is outside.*give the sample back"):
        ManifoldInterpolator(
            range(5), Gentle(9, 2).sample(range(5))[0], coordinates=Lossy(), stencil="all"
        )
