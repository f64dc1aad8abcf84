"""A seeded slice of the calibration in `integration_tests/benchmarks`."""

import numpy as np
import pytest

calibration = pytest.importorskip("integration_tests.benchmarks.calibration")


def test_the_estimate_holds_and_the_defaults_keep_up_with_the_classical_methods():
    cases = calibration.all_cases(calibration.families.TUNED_KINDS, each=4, seed=0)
    honest, sharp, sharp_at_queries, largest, median, named, at_worst = (
        share for _, share, _ in calibration.summary(cases)
    )
    # Each bound leaves room for two or three cases, which rounding can tip.
    assert len(cases) == 52 and np.mean([case.covered for case in cases]) >= 0.98
    assert min(honest, sharp, largest, median, named) >= 0.94 and sharp_at_queries >= 0.88
    assert at_worst >= 0.9


def test_the_estimate_holds_on_sweeps():
    cases = pytest.importorskip("integration_tests.benchmarks.arrays").all_sweeps(16, seed=0)
    assert np.mean([case.covered for case in cases]) >= 0.97
