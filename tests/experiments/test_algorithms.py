"""The paper's lemmas, and its algorithms, to which the fast path is held."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import KroghInterpolator

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.algorithms import algorithm_1, algorithm_2, householder, reflect
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from tests.support import (
    adjoint,
    errors,
    horizontal_lift,
    orthogonality,
    orthonormal,
    projector,
    random_matrix,
)

NODES = chebyshev_nodes(7, 0, 0.7)


def samples(complex_):
    points, velocities = Transcendental(30, 3, complex_=complex_).sample(NODES)
    bases, triangles = np.linalg.qr(points)
    return bases, velocities @ np.linalg.inv(triangles)


@given(st.integers(0, 999), st.booleans(), st.sampled_from([1e-3, 1, 30]))
def test_the_projector_moves_at_most_root_two_times_the_coordinates(seed, complex_, scale):
    reflectors = householder(orthonormal(random_matrix(seed, 9, 3, complex_=complex_)))
    a, b = scale * random_matrix(seed + 1, 2, 6, 3, complex_=complex_)
    first, second = (
        projector(reflect(reflectors[::-1], np.vstack([np.eye(3), x]))) for x in (a, b)
    )
    assert np.linalg.norm(first - second) <= np.sqrt(2) * np.linalg.norm(a - b)
    assert scale > 1e-3 or np.linalg.norm(first - second) > 1.41 * np.linalg.norm(a - b)


@pytest.mark.parametrize("complex_", [False, True])
def test_algorithm_2_is_scipys_hermite_interpolation_after_a_full_rotation(complex_):
    points, velocities = samples(complex_)
    rotation = np.linalg.qr(points[-1], mode="complete")[0]
    rotated, moved = adjoint(rotation) @ points, adjoint(rotation) @ velocities
    inverse = np.linalg.inv(rotated[:, :3])
    xi = rotated[:, 3:] @ inverse
    jets = np.stack([xi, (moved[:, 3:] - xi @ moved[:, :3]) @ inverse], axis=1)
    polynomial = KroghInterpolator(np.repeat(NODES, 2), jets.reshape(-1, 27, 3))
    point, velocity = (
        rotation @ np.vstack([np.eye(3), polynomial(0.37)]),
        rotation[:, 3:] @ polynomial.derivative(0.37),
    )
    basis, lift = algorithm_2(NODES, points, velocities, 13, 0.37)
    assert errors(basis, point) < 1e-12 and orthogonality(basis) < 1e-14
    np.testing.assert_allclose(lift, horizontal_lift(basis, point, velocity), atol=1e-11)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("degree", [4, 6])
def test_the_fast_path_is_algorithm_1(degree, complex_):
    points, _ = samples(complex_)
    curve = ManifoldInterpolator(
        NODES, points, coordinates="mv-householder", degree=degree, reference=-1
    )
    assert errors(curve(0.37), algorithm_1(NODES, points, degree, 0.37)) < 1e-14
    tops = reflect(householder(points[-1]), points)[:, :3]
    np.testing.assert_allclose(
        curve.diagnostics.geometric_condition, np.linalg.norm(np.linalg.inv(tops), axis=(1, 2))
    )


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(("approach", "polynomial"), [(1, "cv+a"), (2, "cv+a-surrogate")])
def test_the_fast_path_is_algorithm_2(approach, polynomial, complex_):
    curve = ManifoldInterpolator(
        NODES, *samples(complex_), coordinates="MV-Householder", polynomial=polynomial, reference=-1
    )
    basis, lift = algorithm_2(NODES, *samples(complex_), 13, 0.37, approach)
    assert errors(curve(0.37), basis) < 1e-13
    np.testing.assert_allclose(
        curve.velocity(0.37), horizontal_lift(curve(0.37), basis, lift), atol=1e-12
    )
