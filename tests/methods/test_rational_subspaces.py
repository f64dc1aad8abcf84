"""The rational function of subspaces, on spaces that come from solving a linear system."""

import pickle

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator, compare
from grass_mv.experiments.problems import Helmholtz
from tests.support import (
    adjoint,
    errors,
    horizontal_lift,
    largest_gap_at_nodes,
    orthogonality,
    random_matrix,
    unwarned,
)

N, NODES, QUERIES = 40, np.linspace(0, 1, 13), np.linspace(0.003, 0.997, 41)
NAMED = {"polynomial": "rational"}


class Responses:
    """span (A − s)⁻¹ B, for eight eigenvalues of A among the nodes. That is rational in s."""

    def __init__(self, complex_=False):
        self.values = np.linspace(0.0413, 0.9317, 8)[:, None] + (0.02j if complex_ else 0)
        self.modes = random_matrix(0, N, 8, complex_=complex_)
        self.loads = random_matrix(1, 8, 2, complex_=complex_)

    def __call__(self, s, power=1):
        return self.modes @ (self.loads / (self.values - np.asarray(s)[..., None, None]) ** power)


@pytest.fixture(scope="module", params=[False, True], ids=["real", "complex"])
def fitted(request):
    problem = Responses(request.param)
    curve = ManifoldInterpolator(NODES, problem(NODES))
    assert curve.diagnostics.pieces[0].polynomial == "rational"
    return curve, problem


def test_the_defaults_recover_a_rational_subspace_and_its_velocity(fitted):
    curve, problem = fitted
    bases = curve(QUERIES)
    assert errors(bases, problem(QUERIES)).max() < 1e-10 and orthogonality(bases) < 1e-13
    assert errors(curve(0.37), problem(0.37)) < 1e-10 and curve.diagnostics.error_estimate < 1e-8
    expected = horizontal_lift(bases, problem(QUERIES), problem(QUERIES, 2))
    np.testing.assert_allclose(curve.velocity(QUERIES), expected, atol=1e-7)


def test_the_basis_is_continuous_and_the_figures_are_finite(fitted):
    curve, found = fitted[0], fitted[0].diagnostics
    assert largest_gap_at_nodes(curve) < 1e-8
    assert np.abs(np.diff(curve(np.linspace(0, 1, 4001)), axis=0)).max() < 0.05
    figures = found.lebesgue_constant, found.basis_condition, found.max_angle
    assert np.isfinite([*figures, *found.geometric_condition]).all()
    with pytest.raises(ValueError, match="Only arrays have poles"):
        curve.poles()


def test_reduced_results_and_files(fitted, tmp_path):
    (curve, problem), matrix = fitted, np.diag(np.linspace(1, 2, N))
    bases, points = curve(QUERIES), problem(NODES)
    expected = adjoint(bases) @ matrix @ bases
    np.testing.assert_allclose(curve.reduce(matrix)(QUERIES), expected, atol=1e-10)
    with unwarned():
        carried = curve.carry(adjoint(points) @ matrix @ points)
    misfits = np.linalg.norm(carried(QUERIES) - expected, axis=(1, 2))
    assert (misfits < 30 * carried.error_estimate(QUERIES) + 1e-6).all()
    curve.save(tmp_path / "curve")
    for again in ManifoldInterpolator.load(tmp_path / "curve"), pickle.loads(pickle.dumps(curve)):
        np.testing.assert_array_equal(again(QUERIES, out=np.empty_like(bases)), bases)
        assert again.diagnostics == curve.diagnostics


@pytest.mark.parametrize("complex_", [False, True])
def test_velocities_halve_the_samples(complex_):
    problem, nodes = Responses(complex_), 100 + 50 * NODES[::2]
    curve = ManifoldInterpolator(nodes, problem(NODES[::2]), problem(NODES[::2], 2) / 50, **NAMED)
    assert errors(curve(100 + 50 * QUERIES), problem(QUERIES)).max() < 1e-9


@pytest.mark.parametrize("hermite", [False, True])
def test_it_meets_samples_that_are_not_rational(hermite):
    points, velocities = random_matrix(0, N, 2) + 0.01 * random_matrix(1, 2, len(NODES), N, 2)
    with unwarned():
        curve = ManifoldInterpolator(NODES, points, velocities if hermite else None, **NAMED)
    assert errors(curve(NODES), points).max() < 1e-12 and largest_gap_at_nodes(curve) < 1e-7
    if hermite:
        expected = horizontal_lift(curve(NODES), points, velocities)
        np.testing.assert_allclose(curve.velocity(NODES), expected, atol=1e-9)


def test_an_inner_product_a_period_and_a_scale():
    problem, mass = Responses(), np.linspace(1, 50, N)
    curve = ManifoldInterpolator(
        np.exp(NODES), problem(NODES), inner_product=mass, scale="log", **NAMED
    )
    bases = curve(np.exp(QUERIES))
    assert errors(bases, problem(QUERIES)).max() < 1e-9
    assert orthogonality(bases, np.diag(mass)) < 1e-12

    def periodic(s):
        return problem(2 + np.sin(2 * np.pi * s) / 2)

    nodes = np.arange(24) / 24
    curve = ManifoldInterpolator(nodes, periodic(nodes), period=1, **NAMED)
    assert errors(curve(QUERIES + 3), periodic(QUERIES)).max() < 1e-3
    np.testing.assert_allclose(curve(1 - 1e-10), curve(0.0), atol=1e-7)


def test_a_basis_that_nearly_loses_rank_between_the_nodes_shows_in_the_estimate():
    first, second = random_matrix(0, 2, N, 2)

    def turning(s):
        """One column nearly vanishes at 0.54, and turns over within 1e-5 of that."""
        return first * [1, s - 0.54] + 1e-5 * second

    points = [turning(s) + 1e-6 * random_matrix(j, N, 2) for j, s in enumerate(NODES)]
    with pytest.warns(AccuracyWarning):
        curve = ManifoldInterpolator(NODES, points, **NAMED)
    assert errors(curve(0.54), turning(0.54)) < 10 * curve.error_estimate(0.54)


def test_the_wave_model_from_14_samples():
    problem, nodes = Helmholtz(), np.linspace(10, 60, 14)
    curve, queries = ManifoldInterpolator(nodes, [problem(k) for k in nodes]), 10 + 50 * QUERIES
    assert errors(curve(queries), np.array([problem(k) for k in queries])).max() < 1e-8


def test_a_rational_subspace_needs_one_parameter():
    with pytest.raises(ValueError, match="needs one parameter"):
        ManifoldInterpolator(random_matrix(0, 13, 2), Responses()(NODES), **NAMED)


def test_compare_runs_it_and_other_options_are_refused():
    problem = Responses()
    report = compare(NODES, problem(NODES), truth=problem, polynomials=["rational"])
    assert [row.max_error < 1e-9 for row in report.rows] == [True, True]
    for name, option in ("coordinates", "local"), ("stencil", 4), ("degree", 3):
        with pytest.raises(ValueError, match=f"takes no {name}"):
            ManifoldInterpolator(NODES, problem(NODES), **NAMED, **{name: option})
