from itertools import combinations

import numpy as np
import pytest

from grass_mv.coordinates.maxvol import _best_swap, common_rows, maximum_volume_rows
from grass_mv.experiments.problems import Transcendental
from tests.support import orthonormal, random_matrix


def worst(bases, rows):
    return np.linalg.norm(np.linalg.inv(bases[:, list(rows)]), axis=(1, 2)).max()


@pytest.mark.parametrize("complex_", [False, True])
def test_no_swap_enlarges_the_volume(complex_):
    basis = random_matrix(0, 400, 8, complex_=complex_)
    assert np.abs(basis @ np.linalg.inv(basis[maximum_volume_rows(basis)])).max() <= 1.01


def test_best_swap_is_that_of_a_brute_force_search():
    bases, rows = random_matrix(0, 4, 12, 3, complex_=True), np.array([0, 1, 2])
    swaps = {
        (i, j): worst(bases, np.where(rows == j, i, rows)) for i in range(3, 12) for j in range(3)
    }
    assert _best_swap(bases, rows) == min(swaps, key=swaps.get)


@pytest.mark.parametrize("seed", range(3))
def test_common_rows_are_nearly_the_best_of_all(seed):
    bases = orthonormal(Transcendental(14, 3, seed).sample(np.linspace(0, 1, 6))[0])
    best = min(worst(bases, rows) for rows in combinations(range(14), 3))
    assert worst(bases, common_rows(bases)) <= 1.3 * best
