from math import factorial

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator, KroghInterpolator, RBFInterpolator

from grass_mv.experiments.problems import chebyshev_nodes
from grass_mv.polynomials import POLYNOMIALS, stencils
from grass_mv.polynomials.arnoldi import Arnoldi
from grass_mv.polynomials.kernels import KERNELS
from grass_mv.polynomials.recipes import Kernel, Spline
from tests.support import random_matrix

BASES = [POLYNOMIALS[name].basis for name in ("monomial", "cv+a", "cv+a-surrogate")]
NODES = np.array([-1, -0.7, -0.1, 0.2, 0.75, 1])


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("count", [1, 9])
def test_weights_are_scipys_interpolant(basis, hermite, count):
    c, queries = 1 + hermite, np.linspace(-0.9, 1, count)
    fit, expected = (
        basis(NODES[:, None], 6 * c - 1, hermite),
        KroghInterpolator(np.repeat(NODES, c), np.eye(6 * c)),
    )
    np.testing.assert_allclose(fit.values(queries[:, None]), expected(queries), atol=1e-11)
    np.testing.assert_allclose(
        fit.slopes(queries[:, None])[:, 0], expected.derivative(queries), atol=1e-10
    )


@pytest.mark.parametrize("basis", BASES)
def test_a_lower_degree_is_least_squares(basis):
    data, queries = random_matrix(0, 6), np.linspace(-1, 1, 7)
    expected = np.polyval(np.polyfit(NODES, data, 3), queries)
    np.testing.assert_allclose(
        basis(NODES[:, None], 3, False).values(queries[:, None]) @ data, expected
    )


@pytest.mark.parametrize("basis", BASES)
def test_two_variables_with_gradients_reproduce_a_cubic(basis):
    def jet(s):
        x, y = s.T
        return np.stack([x * x * y - y + 2, 2 * x * y, x * x - 1], axis=1)

    nodes, queries = np.random.default_rng(0).uniform(-1, 1, (2, 7, 2))
    fit, data = basis(nodes, 3, True), jet(nodes).ravel()
    np.testing.assert_allclose(fit.values(queries) @ data, jet(queries)[:, 0], atol=1e-12)
    np.testing.assert_allclose(fit.slopes(queries) @ data, jet(queries)[:, 1:], atol=1e-12)


@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("nodes", [np.linspace(-1, 1, 40), chebyshev_nodes(100, -1, 1)])
def test_arnoldi_basis_has_condition_one(nodes, hermite):
    fit = Arnoldi(nodes[:, None], len(nodes) * (1 + hermite) - 1, hermite)
    assert fit.condition == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_chebyshev_hermite_rate(k):
    """Theorem 3 on [0, 1], for sin(3t), whose derivative of order 2k + 2 is at most 3^(2k + 2)."""
    x, queries = np.polynomial.chebyshev.chebpts1(k + 1), np.linspace(-1, 1, 200)
    data = np.stack([np.sin(1.5 * (x + 1)), 1.5 * np.cos(1.5 * (x + 1))], axis=1).ravel()
    found = Arnoldi(x[:, None], 2 * k + 1, True).values(queries[:, None]) @ data
    bound = 3 ** (2 * k + 2) / (2 ** (4 * k + 2) * factorial(2 * k + 2))
    assert bound / 2 < np.abs(found - np.sin(1.5 * (queries + 1))).max() <= bound


def test_the_weights_of_a_stencil_are_those_of_its_interpolant():
    weights = stencils.lagrange_weights(NODES[None], np.array([0]), np.array([0.05]), True)[0]
    expected = KroghInterpolator(np.repeat(NODES, 2), np.eye(12))(0.05)
    np.testing.assert_allclose(weights, expected, atol=1e-13)


def test_exact_weights_do_not_overflow_at_high_degree():
    nodes, probes = chebyshev_nodes(1500), np.array([1e-3, 0.4])
    expected = BarycentricInterpolator(nodes, np.sin(40 * nodes))(probes)
    weights = stencils.lagrange_weights(nodes[None], np.zeros(2, int), probes, False)
    np.testing.assert_allclose(weights @ np.sin(40 * nodes), expected)


@pytest.mark.parametrize(
    ("name", "degree"), [("linear", 0), ("thin_plate_spline", 1), ("cubic", 2), ("quintic", 2)]
)
def test_splines_and_their_slopes_are_scipys(name, degree):
    nodes, queries = np.random.default_rng(0).uniform(-1, 1, (2, 30, 2))
    nodes[:2] = [[-1, -1], [1, 1]]
    data, step = np.sin(nodes @ [1, 2]), np.array([1e-5, 0])
    fit, expected = (
        Spline(name, degree).fit(nodes, False),
        RBFInterpolator(nodes, data, kernel=name, degree=degree),
    )
    np.testing.assert_allclose(fit.values(queries) @ data, expected(queries), atol=1e-9)
    slope = (expected(queries + step) - expected(queries - step)) / 2e-5
    np.testing.assert_allclose(fit.slopes(queries)[:, 0] @ data, slope, atol=1e-6)


@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("profile", KERNELS)
def test_kernel_weights_are_cardinal_despite_a_nugget_and_have_their_slopes(profile, hermite):
    nodes, queries = np.random.default_rng(0).uniform(-1, 1, (2, 12, 2))
    fit, c = Kernel(profile, (0.7, 1.3), 1e-3).fit(nodes, hermite), 1 + 2 * hermite
    at_nodes = np.concatenate([fit.values(nodes)[:, None], fit.slopes(nodes)], axis=1)[:, :c]
    np.testing.assert_allclose(at_nodes.reshape(12 * c, -1), np.eye(12 * c), atol=1e-12)
    step = np.array([0, 1e-6])
    np.testing.assert_allclose(
        fit.slopes(queries)[:, 1],
        (fit.values(queries + step) - fit.values(queries - step)) / 2e-6,
        atol=1e-6,
    )
