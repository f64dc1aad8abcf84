import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from tests.support import orthogonality, random_matrix

N, QUERIES = 150, np.linspace(0, 1, 23)
WIDTHS = np.geomspace(1e-6, 1e-2, N + 1)
MASS = sparse.diags(
    [WIDTHS[1:-1], 2 * (WIDTHS[1:] + WIDTHS[:-1]), WIDTHS[1:-1]], [-1, 0, 1]
).tocsr()
ROOT = np.linalg.cholesky(MASS.toarray()).T
PROBLEM = Transcendental(N, 3, complex_=True)


def operator(matrix):
    return LinearOperator(matrix.shape, lambda x: matrix @ x, dtype=float)


@pytest.mark.parametrize(
    "matrix", [MASS, MASS.toarray(), operator(MASS)], ids=["sparse", "dense", "operator"]
)
@pytest.mark.parametrize("chart", ["mv-householder", "normal"])
@pytest.mark.parametrize("stencil", ["all", 4])
def test_is_the_euclidean_curve_of_the_transformed_data(matrix, chart, stencil):
    nodes, options = chebyshev_nodes(8), {"coordinates": chart, "stencil": stencil}
    points, velocities = PROBLEM.sample(nodes)
    curve = ManifoldInterpolator(nodes, points, velocities, inner_product=matrix, **options)
    plain = ManifoldInterpolator(nodes, ROOT @ points, ROOT @ velocities, **options)
    np.testing.assert_allclose(ROOT @ curve(QUERIES), plain(QUERIES), atol=1e-13)
    np.testing.assert_allclose(ROOT @ curve.velocity(QUERIES), plain.velocity(QUERIES), atol=1e-11)
    assert curve.diagnostics.max_angle == pytest.approx(plain.diagnostics.max_angle)
    assert curve.diagnostics.error_estimate / plain.diagnostics.error_estimate == pytest.approx(
        1, rel=0.3
    )


@pytest.mark.parametrize("options", [{}, {"stencil": 14}, {"coordinates": "maxvol"}])
def test_bases_are_orthonormal_in_it(options):
    nodes = np.linspace(0, 1, 40)
    points = PROBLEM.sample(nodes)[0] @ (np.ones((3, 3)) + 1e-5 * np.eye(3))
    curve = ManifoldInterpolator(nodes, points, inner_product=MASS, **options)
    assert orthogonality(curve(np.linspace(0, 1, 200)), MASS) < 1e-13


ONE_NEGATIVE = sparse.diags(np.r_[-1.0, np.ones(N - 1)])


@pytest.mark.parametrize(
    "matrix",
    [
        -MASS,
        sparse.triu(MASS),
        ONE_NEGATIVE,
        operator(ONE_NEGATIVE),
        operator(0 * MASS),
        MASS * np.nan,
        sparse.diags([0.8, 1, 0.8], [-1, 0, 1], (N, N)),
        np.eye(N) + 0.01j,
    ],
)
def test_what_is_not_hermitian_positive_definite_is_refused(matrix):
    with pytest.raises(ValueError, match="Hermitian positive definite"):
        ManifoldInterpolator([0, 1], random_matrix(0, 2, N, 3), inner_product=matrix)


def test_weights_and_an_operator_without_a_dtype():
    class Unsure(LinearOperator):
        def _matvec(self, x):
            return twisted @ x

    twisted, weights = (
        MASS + 1j * sparse.diags([-WIDTHS[1:-1], WIDTHS[1:-1]], [-1, 1]) / 2,
        WIDTHS[1:],
    )
    nodes = chebyshev_nodes(16)
    points = Transcendental(N, 3).sample(nodes)[0]
    for given, matrix in (
        (Unsure(None, (N, N)), twisted),
        (weights, sparse.diags(weights)),
        (list(weights), sparse.diags(weights)),
    ):
        curve = ManifoldInterpolator(nodes, points, inner_product=given)
        assert orthogonality(curve(QUERIES), matrix) < 1e-13
        np.testing.assert_allclose(
            curve.reduce(Unsure(None, (N, N)))(0.3),
            curve(0.3).conj().T @ twisted @ curve(0.3),
            atol=1e-12,
        )
