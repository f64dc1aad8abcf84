"""Small seeded slices of the benchmarks of rough spectra, poles and causes."""

import numpy as np

from integration_tests.benchmarks import causes, poles, rough_spectra
from tests.support import unwarned


def test_rough_spectra_are_seldom_far_behind_a_spline():
    with unwarned():
        ratios = [rough_spectra.over_the_spline(rough_spectra.draw(7, x)).max() for x in range(8)]
    assert np.sort(ratios)[-2] < 3


def test_poles_are_seldom_false_or_missing():
    with unwarned():
        reported, false, due, missing = sum(
            np.array(poles.counts(poles.draw(7, x))) for x in range(4)
        )
    assert reported >= due - missing > 5 and false + missing <= 1


def test_most_warnings_name_the_true_cause():
    drawn = [causes.draw(7, index) for index in range(len(causes.PHRASES))]
    assert sum(case.cause in (causes.named_causes(case) or ()) for case in drawn) >= 8
