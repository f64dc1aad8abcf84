import numpy as np
import pytest
from scipy.linalg import cholesky, lapack

from grass_mv.triangular import cholesky_in_place, invert_lower, repeated_solver
from tests.support import adjoint, orthonormal, random_matrix


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("order", [1, 33, 601])
def test_the_factor_and_its_inverse_are_scipys(order, complex_):
    half = random_matrix(0, order, 2 * order, complex_=complex_)
    matrix = half @ adjoint(half)
    lower = cholesky_in_place(matrix.copy())
    np.testing.assert_allclose(lower, cholesky(matrix, lower=True), atol=1e-11)
    np.testing.assert_allclose(invert_lower(lower) @ lower, np.eye(order), atol=1e-12)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("order", [90, 250])
def test_an_ill_conditioned_solve_is_backward_stable(order, complex_):
    vectors = orthonormal(random_matrix(0, order, order, complex_=complex_))
    matrix = vectors * np.geomspace(1, 1e-13, order) @ adjoint(vectors)
    right = matrix @ vectors[:, :3]
    found = repeated_solver(cholesky_in_place(matrix.copy()))(right)
    assert np.linalg.norm(matrix @ found - right) < 2e-15


@pytest.mark.parametrize("order", [100, 250])
def test_the_inverse_of_a_kernel_matrixs_factor_is_as_good_as_lapacks(order):
    nodes = np.linspace(0, 1, order)
    kernel = np.exp(-np.square(order / 8 * np.subtract.outer(nodes, nodes)))
    lower = cholesky(kernel + 1e-13 * np.eye(order), lower=True)
    ours, lapacks = (
        np.abs(inverse @ lower - np.eye(order)).max()
        for inverse in (invert_lower(lower), lapack.dtrtri(lower, lower=True)[0])
    )
    assert ours < 10 * lapacks
