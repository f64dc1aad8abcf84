import numpy as np
import pytest
from scipy.stats import qmc

from grass_mv import AccuracyWarning, ManifoldInterpolator
from grass_mv.experiments.problems import Rotation, chebyshev_nodes
from tests.support import Surface, errors, grid, horizontal_lift, orthogonality, unwarned

SURFACE, QUERIES = Surface(), np.random.default_rng(0).random((60, 2))
HALTON = np.r_[qmc.Halton(2, seed=0).random(76), grid([0, 1], [0, 1])]


def square(line):
    return np.random.default_rng(0).permutation(grid(line, line))


@pytest.mark.parametrize(
    ("nodes", "hermite", "options", "bound"),
    [
        (square(chebyshev_nodes(14)), False, {}, 3e-10),
        (square(chebyshev_nodes(8)), True, {}, 1e-8),
        (
            square(chebyshev_nodes(8)),
            True,
            {"polynomial": "monomial", "coordinates": "normal"},
            1e-7,
        ),
        (square(np.linspace(0, 1, 36)), False, {}, 1e-11),
        (square(np.linspace(0, 1, 9)), False, {"stencil": 4}, 1e-3),
        (grid([0, 1], chebyshev_nodes(9))[:, ::-1], True, {}, 1e-2),
        (HALTON, False, {}, 3e-7),
        (HALTON, False, {"degree": 8}, 1e-4),
        (HALTON, False, {"polynomial": "v+a"}, 1e-4),
        (HALTON, True, {}, 1e-7),
        (HALTON, True, {"degree": 12}, 1e-6),
        (HALTON, True, {"degree": 8, "polynomial": "cv+a-surrogate"}, 1e-4),
    ],
)
def test_accuracy_estimate_and_velocity(nodes, hermite, options, bound):
    points, velocities = SURFACE.sample(nodes)
    shift, scale = np.array([2e9, 0]), np.array([1e9, 1e-6])
    velocities = velocities / scale[:, None, None] if hermite else None
    with unwarned():
        curve = ManifoldInterpolator(shift + scale * nodes, points, velocities, **options)
    bases, (truth, slopes) = curve(shift + scale * QUERIES), SURFACE.sample(QUERIES)
    error = errors(bases, truth).max()
    assert error <= min(bound, max(10 * curve.diagnostics.error_estimate, 1e-12))
    assert curve.diagnostics.error_estimate <= 300 * error
    assert orthogonality(bases) < 1e-13
    found = curve.velocity(shift + scale * QUERIES) * scale[:, None, None]
    assert (
        np.abs(found - horizontal_lift(bases[:, None], truth[:, None], slopes)).max() < 100 * bound
    )
    if "degree" not in options and options.get("polynomial") != "v+a":
        assert errors(curve(shift + scale * nodes), points).max() < 1e-11


@pytest.mark.parametrize("nodes", [square(chebyshev_nodes(9)), HALTON], ids=["grid", "scattered"])
def test_data_that_a_named_chart_does_not_hold_is_warned_about(nodes):
    rotation = Rotation(30, 2)
    with pytest.warns(AccuracyWarning, match="one chart"):
        ManifoldInterpolator(nodes, [rotation(x + 0.2 * y) for x, y in nodes], coordinates="normal")


def test_the_estimate_covers_empty_corners_of_the_box():
    nodes = HALTON[HALTON.sum(axis=1) <= 1]
    with unwarned():
        curve = ManifoldInterpolator(nodes, SURFACE.sample(nodes)[0])
    assert errors(curve([1, 1]), SURFACE([1, 1])) <= 10 * curve.diagnostics.error_estimate


def test_the_fewest_samples():
    for nodes in grid([0, 0.1], [0, 0.1]), grid([0, 0.1], [0, 0.1])[:3]:
        points = SURFACE.sample(nodes)[0]
        curve = ManifoldInterpolator(nodes, points)
        assert errors(curve(nodes), points).max() < 1e-14
        assert np.isnan(curve.diagnostics.error_estimate)


def test_bad_input():
    points = SURFACE.sample(HALTON)[0]
    with pytest.raises(ValueError, match="lie on a line"):
        ManifoldInterpolator(np.outer(HALTON[:70, 0], [1, 3]), points[:70])
    with pytest.raises(ValueError, match="total degree of 11"):
        ManifoldInterpolator(HALTON, points, degree=12)
    circle = np.stack([np.cos(np.arange(20)), np.sin(np.arange(20))], axis=1)
    with pytest.raises(ValueError, match="do not determine"):
        ManifoldInterpolator(circle, points[:20], degree=2)
    curve = ManifoldInterpolator(HALTON, points)
    assert curve(np.zeros((0, 2))).shape == (0, 60, 3) and curve.velocity([0.5, 0.5]).shape == (
        2,
        60,
        3,
    )
    with pytest.raises(ValueError, match="extrapolate=True"):
        curve([0.5, 1.1])
    with pytest.raises(ValueError, match=r"\(..., 2\)"):
        curve([0.5, 0.5, 0.5])


@pytest.mark.parametrize("side", [5, 8])
def test_the_estimate_on_a_grid_covers_the_missing_mixed_derivatives(side):
    """For a function of x + y, their share exceeds that of the axes by (2k)! / k!²."""

    def line(s):
        return np.stack([np.ones(len(s)), 0.1 * np.sin(3 * s.sum(axis=1))], axis=1)[..., None]

    nodes = square(chebyshev_nodes(side))
    slopes = np.multiply.outer(0.3 * np.cos(3 * nodes.sum(axis=1)), [[[0], [1]]] * 2)
    curve = ManifoldInterpolator(nodes, line(nodes), slopes, coordinates="mv-householder")
    error = errors(curve(QUERIES), line(QUERIES)).max()
    assert error / 10 <= curve.diagnostics.error_estimate <= 100 * error
