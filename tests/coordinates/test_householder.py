"""The paper's lemmas, and its algorithms taken literally."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import KroghInterpolator

from grass_mv import ManifoldInterpolator
from grass_mv.coordinates.householder import HouseholderFrame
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

CASES = st.integers(0, 999), st.booleans(), st.sampled_from([1e-3, 1, 30])


def setting(seed, complex_, scale):
    frame = HouseholderFrame(orthonormal(random_matrix(seed, 9, 3, complex_=complex_)))
    return frame, *(scale * random_matrix(seed + 1, 2, 6, 3, complex_=complex_))


@given(*CASES)
def test_lemma_1_round_trip(seed, complex_, scale):
    frame, coordinates, slope = setting(seed, complex_, scale)
    assert orthogonality(frame.basis(coordinates)) < 1e-13
    np.testing.assert_allclose(
        frame.coordinates(frame.basis(coordinates)), coordinates, atol=1e-11 * scale
    )
    back = frame.coordinate_velocity(*frame.basis_and_velocity(coordinates, slope))
    np.testing.assert_allclose(back, slope, atol=1e-10 * scale)


@given(*CASES)
def test_lemma_2_isometry_at_the_origin(seed, complex_, scale):
    frame, a, b = setting(seed, complex_, scale)
    (_, first), (_, second) = (frame.basis_and_velocity(0 * a, x) for x in (a, b))
    assert np.vdot(first, second) == pytest.approx(np.vdot(a, b), abs=1e-13 * scale**2)


@given(*CASES)
def test_the_projector_moves_at_most_root_two_times_the_coordinates(seed, complex_, scale):
    frame, a, b = setting(seed, complex_, scale)
    moved = np.linalg.norm(projector(frame.basis(a)) - projector(frame.basis(b)))
    assert moved <= np.sqrt(2) * np.linalg.norm(a - b)
    assert scale > 1e-3 or moved > 1.41 * np.linalg.norm(a - b)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("hermite", [False, True])
def test_the_fast_path_is_algorithms_1_and_2_with_a_full_rotation(hermite, complex_):
    nodes, s = chebyshev_nodes(7), 0.37
    points, velocities = Transcendental(30, 3, complex_=complex_).sample(nodes)
    rotation = np.linalg.qr(points[2], mode="complete")[0]
    rotated, moved = adjoint(rotation) @ points, adjoint(rotation) @ velocities
    inverse = np.linalg.inv(rotated[:, :3])
    xi = rotated[:, 3:] @ inverse
    jets = np.stack([xi, (moved[:, 3:] - xi @ moved[:, :3]) @ inverse], axis=1)[:, : 1 + hermite]
    polynomial = KroghInterpolator(np.repeat(nodes, 1 + hermite), jets.reshape(-1, 27, 3))
    point = rotation @ np.vstack([np.eye(3), polynomial(s)])
    velocity = rotation[:, 3:] @ polynomial.derivative(s)

    curve = ManifoldInterpolator(
        nodes, points, velocities if hermite else None, coordinates="MV-Householder", reference=2
    )
    assert errors(curve(s), point) < 1e-12
    np.testing.assert_allclose(
        curve.velocity(s), horizontal_lift(curve(s), point, velocity), atol=1e-11
    )
    top = (adjoint(rotation) @ orthonormal(points))[:, :3]
    expected = np.linalg.norm(np.linalg.inv(top), axis=(1, 2))
    np.testing.assert_allclose(curve.diagnostics.geometric_condition, expected)
    frame = HouseholderFrame(orthonormal(points[2]))
    np.testing.assert_allclose(
        *(np.linalg.svd(x)[1] for x in (frame.coordinates(orthonormal(points)), xi)), atol=1e-13
    )
