import numpy as np
import pytest
from scipy.linalg import expm, subspace_angles

from grass_mv.geometry import geodesics
from tests.support import adjoint, errors, orthonormal, random_matrix

ANGLES = [[0.3, 0.7, 1.2], [0, 0, 0], [0.5, 0.5, 0.5], [1e-9, 1e-9, 1.5], [0.4, 0.4 + 1e-10, 1.57]]


def frame(angles, complex_):
    origin, across = np.split(orthonormal(random_matrix(0, 12, 6, complex_=complex_)), 2, axis=1)
    turn = orthonormal(random_matrix(1, 3, 3, complex_=complex_))
    return origin @ turn, (across * angles) @ turn


def rotate(origin, tangent):
    return expm(tangent @ adjoint(origin) - origin @ adjoint(tangent))


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("angles", ANGLES)
class TestAgainstTheMatrixExponential:
    def test_exp_and_log(self, angles, complex_):
        origin, tangent = frame(angles, complex_)
        end = rotate(origin, tangent) @ origin
        np.testing.assert_allclose(geodesics.exp(origin, tangent), end, atol=1e-14)
        other_basis = end @ orthonormal(random_matrix(2, 3, 3))
        np.testing.assert_allclose(geodesics.log(origin, other_basis), tangent, atol=1e-13)
        assert np.linalg.norm(subspace_angles(origin, end)) == pytest.approx(
            np.linalg.norm(angles), abs=1e-7
        )

    def test_transport(self, angles, complex_):
        origin, tangent = frame(angles, complex_)
        carried = random_matrix(3, 12, 3, complex_=complex_)
        carried -= origin @ (adjoint(origin) @ carried)
        expected = rotate(origin, tangent) @ carried
        np.testing.assert_allclose(
            geodesics.transport(origin, tangent, carried), expected, atol=1e-13
        )

    def test_derivatives(self, angles, complex_):
        origin, tangent = frame(angles, complex_)
        change = random_matrix(3, 12, 3, complex_=complex_)
        change -= origin @ (adjoint(origin) @ change)
        # The exponential of [[A, E], [0, A]] holds the exact derivative of exp at A along E.
        a, e = (x @ adjoint(origin) - origin @ adjoint(x) for x in (tangent, change))
        end, moved = np.split(expm(np.block([[a, e], [0 * a, a]]))[:12], 2, axis=1) @ origin
        moved -= end @ (adjoint(end) @ moved)

        along, stay = geodesics.exp_factors(adjoint(tangent) @ np.stack([tangent, change]))
        found = change @ along[0] + tangent @ along[1] + origin @ stay[1]
        np.testing.assert_allclose(found, moved, atol=1e-13)

        (factor, d_factor), _ = geodesics.log_factor(adjoint(origin) @ np.stack([end, moved]))
        found = moved @ factor + end @ d_factor
        found -= origin @ (adjoint(origin) @ found)
        np.testing.assert_allclose(found, change, atol=1e-13 / np.cos(max(angles)) ** 2)


def test_log_at_the_cut_locus_is_a_shortest_way():
    origin, end = np.eye(4)[:, :2], np.eye(4)[:, [0, 3]]
    tangent = geodesics.log(origin, end)
    assert np.linalg.norm(tangent) == pytest.approx(np.pi / 2)
    assert errors(geodesics.exp(origin, tangent), end) < 1e-15
