"""Files and pickles of format version 3 that need a host or pandas. None is written again."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd

from grass_mv import ManifoldInterpolator
from integration_tests.host_cases import CASES
from tests.storage import test_version3
from tests.storage.test_version2 import POINTS, promised_for, saved

RELEASED = Path(__file__).parent / "saved" / "v3"
CASE_OF = {re.sub(r"\W+", "_", name): case for name, case in CASES.items()}


def flattened(case, points):
    return np.array([case.invariant(point) for point in points])


def assert_is_whole(curve, path):
    promised = promised_for(path)
    found = flattened(CASE_OF[path.stem], curve(promised["queries"]))
    np.testing.assert_allclose(found, promised["invariants"], atol=POINTS)
    ratios = curve.error_estimate(promised["queries"]) / promised["estimates"]
    assert ratios.min() > 0.1 and ratios.max() < 10


@saved(RELEASED, "*.npz")
def test_a_file_opens(path):
    assert_is_whole(ManifoldInterpolator.load(path, CASE_OF[path.stem].manifold), path)


@saved(RELEASED, "*.pkl")
def test_a_pickle_opens(path):
    released = pickle.loads(path.read_bytes())
    if path.stem.startswith("predictor_"):
        case, promised = CASE_OF[path.stem.removeprefix("predictor_")], promised_for(path)
        found = flattened(case, [released.predict(promised["at"])])
        np.testing.assert_allclose(found, promised["invariants"], atol=1e-5)
    else:
        assert_is_whole(released, path)


def test_a_file_still_knows_the_names_of_its_parameters():
    curve = ManifoldInterpolator.load(test_version3.RELEASED / "named_columns.npz")
    np.testing.assert_array_equal(curve(pd.Series({"angle": 0.7, "speed": 0.2})), curve([0.2, 0.7]))
