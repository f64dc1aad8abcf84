"""Two values that leave the real axis between real samples, against the closed form."""

import re

import numpy as np
import pytest
from scipy import linalg

from grass_mv import AccuracyWarning, ModeInterpolator
from tests.eigenproblems import Family, by_index, solved
from tests.support import grid, random_matrix

LINE = np.linspace(0, 1, 14)


def meeting(centre, coupling, seed=0, other=-1, dtype=float):
    """Return a solver whose first values are 1.5 ± √((u − centre)² + other · coupling²)."""
    mixture = np.eye(9, 4) + random_matrix(seed, 9, 4) / 5

    def solver(u):
        offset = u.mean() - centre
        pair = [[1.5 + offset, coupling], [other * coupling, 1.5 - offset]]
        values, modes = np.linalg.eig(linalg.block_diag(pair, 4 + u[0] ** 2, 6))
        order = np.argsort(values.real)
        pairs = values[order], mixture @ modes[:, order]
        return tuple(np.real_if_close(x).astype(dtype) for x in pairs)

    return solver


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("seed", range(5))
def test_flutter_is_named_and_the_estimate_covers_it(seed, dtype):
    random = np.random.default_rng(seed)
    left, share = [0, 3, 6, 9, 12][seed], random.uniform(0.15, 0.85)
    centre, coupling = (left + share) / 13, random.uniform(0.2, 0.9) * min(share, 1 - share) / 13
    with pytest.warns(AccuracyWarning, match="leave the real axis") as caught:
        spectrum = ModeInterpolator(*solved(meeting(centre, coupling, seed, dtype=dtype), LINE))
    low, high = re.search(r"in \[(\S+), (\S+)\]", str(caught[0].message)).groups()
    np.testing.assert_allclose([float(low), float(high)], LINE[left : left + 2], atol=1e-5)
    assert np.isrealobj(spectrum.values(centre))
    np.testing.assert_allclose(spectrum.values(centre)[:2], 1.5, atol=1e-4)
    assert (spectrum.error_estimate(centre)[:2] > 0.99 * coupling).all()
    assert spectrum.diagnostics.error_estimate > 0.9 * coupling
    assert spectrum.diagnostics.worst_interval == tuple(LINE[left : left + 2])


def test_flutter_is_found_in_a_box_and_with_the_next_value():
    samples = solved(meeting(0.45, 0.02), grid(*[np.linspace(0, 1, 6)] * 2))
    with pytest.warns(AccuracyWarning, match="leave the real axis"):
        ModeInterpolator(*samples, count=1, which="SA")


@pytest.mark.parametrize("other", [0, 1, 0.01], ids=["crossing", "veering", "narrow veering"])
@pytest.mark.parametrize("seed", range(3))
def test_values_that_stay_real_are_silent(seed, other):
    ModeInterpolator(*solved(meeting(0.3 + seed / 7, 0.02, seed, other), LINE))


@pytest.mark.parametrize("seed", range(4))
def test_crossings_of_modes_that_are_not_orthogonal_are_silent(seed):
    families, skew = [Family(seed + x, n=8) for x in (0, 10)], random_matrix(seed, 16, 16) / 8
    lowest = by_index(lambda u: linalg.block_diag(*(x(u) for x in families)), 0, 16)

    def solver(u):
        values, modes = lowest(u)
        return values, (np.eye(16) + u[0] * skew) @ modes

    ModeInterpolator(*solved(solver, LINE))
