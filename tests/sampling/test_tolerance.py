"""Samples in single precision, and the warning that a tolerance was not reached."""

import re

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ModeInterpolator
from tests.sampling.test_confirm import from_function, smooth
from tests.sampling.test_workers import eigenpairs
from tests.support import errors

RANDOM = np.random.default_rng(3)
K0, K1 = np.diag(np.arange(1.0, 31)), RANDOM.standard_normal((30, 30)) / 20
LOAD = RANDOM.standard_normal(30)


def lowest_modes(s, dtype):
    return np.linalg.eigh((K0 + s * (K1 + K1.T)).astype(dtype))[1][:, :3]


def solution(s, dtype):
    return 1e3 * np.linalg.solve((K0 + np.sin(s) * K1).astype(dtype), LOAD.astype(dtype))


@pytest.mark.parametrize("f", [lambda s, dtype: smooth(s).astype(dtype), lowest_modes])
def test_bases_in_single_precision_stop_at_their_rounding(f):
    curve = from_function(lambda s: f(s, np.float32), (0, 1))
    assert len(curve.nodes) <= 25
    assert errors(curve(0.31), f(0.31, float)) < 1e-5


def test_arrays_in_single_precision_stop_at_their_rounding():
    curve = from_function(lambda s: solution(s, np.float32), (0, 1), manifold="euclidean")
    assert len(curve.nodes) <= 25
    np.testing.assert_allclose(curve(0.31), solution(0.31, float), atol=1e-2)


def test_a_tolerance_below_single_precision_is_not_reached():
    with pytest.warns(AccuracyWarning, match="rounding of the samples.*was not reached"):
        from_function(lambda s: smooth(s).astype(np.float32), (0, 1), 1e-11)


def test_a_relative_tolerance_is_compared_with_a_relative_error():
    with pytest.warns(AccuracyWarning, match="was not reached") as caught:
        from_function(
            lambda s: 1e-6 * np.abs(s - 0.37) ** 0.5 + 1e-7,
            (0, 1),
            rtol=1e-3,
            max_samples=14,
            manifold="euclidean",
        )
    share = re.search(r"is (\S+) in relative terms, above rtol=0.001", str(caught[0].message))
    assert float(share[1]) > 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_with_failures_the_tolerance_is_met_or_said_not_to_be(seed):
    random = np.random.default_rng(seed)

    def flaky(s):
        if random.random() < 0.6:
            raise RuntimeError("lost")
        return smooth(s)

    with pytest.warns(AccuracyWarning, match="f failed at") as caught:
        curve = from_function(flaky, (0, 1), 1e-7, max_samples=22, skip_failures=True)
    is_met = curve.diagnostics.error_estimate <= 1e-7
    assert is_met or "was not reached" in str(caught[0].message)


def test_a_spectrum_says_so_too():
    with pytest.warns(AccuracyWarning, match="was not reached.*of the range"):
        ModeInterpolator.from_function(
            lambda s: eigenpairs(9 * s), (0, 1), rtol=1e-9, max_samples=9
        )
