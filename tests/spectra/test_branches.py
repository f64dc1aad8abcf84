"""Following modes by their shapes, on problems whose branches are known in closed form."""

import numpy as np
import pytest

from grass_mv import ModeInterpolator
from tests.eigenproblems import by_index, membrane, solved
from tests.problems import sobol
from tests.support import orthonormal, random_matrix, unwarned

NODES = np.linspace(0, 1, 15)


def levels(u):
    """Return five branches. The fourth falls through two others, and the first rises and leaves."""
    return np.array([0.1 + 3.7 * u, 1 + 0 * u, 2 + 0.3 * np.sin(3 * u), 3.1 - 2.6 * u, 6 + u]).T


def with_levels(diagonal, count):
    def matrix(u):
        turn = orthonormal(
            np.eye(len(diagonal(0))) + 0.3 * u[0] * random_matrix(0, 5, 5)[:size, :size]
        )
        return turn @ diagonal(u[0]) @ turn.T

    size = len(diagonal(0))
    with unwarned():
        return ModeInterpolator(*solved(by_index(matrix, 0, count), NODES))


def curves(spectrum, path):
    labels = spectrum.branches(path)
    return np.where(labels < 0, np.nan, np.take_along_axis(spectrum.values(path), labels, -1))


@pytest.fixture(scope="module")
def crossing():
    return with_levels(lambda u: np.diag(levels(u)), 3)


@pytest.mark.parametrize("points", [2, 3, 40])
def test_branches_cross_leave_and_enter(crossing, points):
    path = np.linspace(0, 1, points)
    truth = levels(path)
    truth[np.argsort(np.argsort(truth)) >= 3] = np.nan
    assert np.allclose(curves(crossing, path), truth[:, :4], atol=1e-3, equal_nan=True)


def test_a_branch_that_comes_back_keeps_its_column(crossing):
    assert crossing.branches([0, 1, 0]).tolist() == [[0, 1, 2, -1], [-1, 1, 2, 0], [0, 1, 2, -1]]


def test_a_path_may_stop_on_a_crossing(crossing):
    assert crossing.branches([0, 0.9 / 3.7, 0.3])[-1].tolist() == [1, 0, 2]


@pytest.mark.parametrize("points", [2, 4, 101])
def test_modes_that_veer_keep_their_places(points):
    spectrum = with_levels(lambda u: np.array([[u, 0.01], [0.01, 1 - u]]), 2)
    assert (spectrum.branches(np.linspace(0, 1, points)) == [0, 1]).all()


def test_a_coarse_path_gives_what_a_fine_one_does():
    with unwarned():
        spectrum = ModeInterpolator(*solved(by_index(membrane, 0, 8), sobol(2, 40)), count=6)
    fine = np.linspace([0.05, 0.2], [0.95, 0.8], 61)
    assert np.array_equal(spectrum.branches(fine[::20]), spectrum.branches(fine)[::20])


def test_bad_paths(crossing):
    assert crossing.branches([]).shape == (0, 3)
    for path, message in (
        ([0, 2], "extrapolate"),
        ([0, np.nan], "NaN"),
        (np.zeros((2, 2, 2)), "path"),
    ):
        with pytest.raises(ValueError, match=message):
            crossing.branches(path)
