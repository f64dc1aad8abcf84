"""A seeded slice of the calibration in `integration_tests/benchmarks`."""

import numpy as np
import pytest

calibration = pytest.importorskip("integration_tests.benchmarks.calibration")


def test_the_estimate_holds_and_the_defaults_keep_up_with_the_classical_methods():
    cases = calibration.all_cases(seed=3, stride=13)
    honest, sharp, sharp_at_queries, largest, median, named = (
        share for _, share, _ in calibration.summary(cases)
    )
    assert named >= 0.97
    assert len(cases) == 150 and np.mean([case.covered for case in cases]) >= 0.98
    assert honest >= 0.95 and sharp >= 0.97 and sharp_at_queries >= 0.94
    assert largest >= 0.97 and median >= 0.97 and max(case.worst_ratio for case in cases) < 8
