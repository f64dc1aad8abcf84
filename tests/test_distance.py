import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grass_mv import AccuracyWarning, subspace_error
from tests.support import errors, orthonormal, projector, random_matrix


@given(st.integers(0, 999), st.integers(1, 4), st.booleans())
def test_is_the_relative_distance_of_the_projectors(seed, p, complex_):
    a, b = random_matrix(seed, 2, 9, p, complex_=complex_)
    expected = np.linalg.norm(projector(a) - projector(b)) / np.sqrt(p)
    assert subspace_error(a, b) == pytest.approx(expected, rel=1e-12)
    assert subspace_error(projector(a), projector(b)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("angle", [1e-15, 1e-8, 0.3, np.pi / 2])
def test_is_accurate_at_every_angle(angle):
    error = subspace_error([1, 0], [np.cos(angle), np.sin(angle)])
    assert error == pytest.approx(np.sqrt(2) * np.sin(angle), rel=1e-12, abs=0)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_ignores_extreme_scales(scale):
    a = random_matrix(0, 20, 3)
    assert subspace_error(a * [scale, 1, 1 / scale], a) < 1e-15


def test_broadcasts_stacks():
    a, b = random_matrix(0, 4, 1, 8, 2), random_matrix(1, 3, 8, 2)
    assert subspace_error(a, b)[2, 1] == pytest.approx(subspace_error(a[2, 0], b[1]))
    assert subspace_error(a[:0], b).shape == (0, 3)


def test_inner_product_is_a_change_of_variables():
    a, b, root = (
        random_matrix(0, 8, 2),
        random_matrix(1, 8, 2),
        random_matrix(2, 8, 8, complex_=True),
    )
    weighted = subspace_error(a, b, inner_product=root.conj().T @ root)
    assert weighted == pytest.approx(subspace_error(root @ a, root @ b), rel=1e-12)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (np.ones((7, 2)), "same n x p"),
        (np.ones((2, 8)), "transpose"),
        (np.ones((8, 2)), "b is rank-deficient"),
        (np.full((8, 2), np.nan), "b contains NaN"),
    ],
)
def test_refuses_bad_input(other, message):
    with pytest.raises(ValueError, match=message):
        subspace_error(random_matrix(0, 8, 2), other)


@pytest.mark.parametrize("m", [1, 2, 4, 9, 30, 50])
def test_matlab_stacks(m):
    a, b = orthonormal(random_matrix(0, m, 30, 4)), random_matrix(1, m, 30, 4)
    stacked = [np.moveaxis(x, 0, -1) for x in (a, b)]
    for pair in stacked, (a, stacked[1]), (a, b), (stacked[0], iter(b)):
        found = subspace_error(*pair)
        assert found.shape == (m,)
        np.testing.assert_allclose(found, errors(a, b))


def test_an_ambiguous_layout_is_said_to_be():
    a, b = random_matrix(0, 2, 30, 4, 2)
    with pytest.warns(AccuracyWarning, match="ambiguous"):
        np.testing.assert_allclose(subspace_error(a, b), errors(a, b))
    np.testing.assert_allclose(subspace_error(list(a), list(b)), errors(a, b))
