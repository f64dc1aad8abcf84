"""Pickles that the release 8b1047c wrote. They are never written again."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy

from tests.storage.kinds import assert_same

RELEASED = Path(__file__).parent / "saved" / "v1_pickles"


def assert_gives_the_promised_results(path):
    released, name = pickle.loads(path.read_bytes()), path.stem
    with np.load(path.with_name("results.npz")) as promised:
        queries = promised[f"{name}_queries"]
        for found in released, pickle.loads(pickle.dumps(released)):
            assert_same(name, found(queries), promised[name], atol=1e-10)
            if not name.endswith("_reduced"):
                velocities = promised[f"{name}_velocity"]
                assert_same(name, found.velocity(queries), velocities, atol=1e-7)
                assert found.diagnostics.error_estimate == promised[f"{name}_estimate"]


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.pkl")), ids=lambda path: path.stem)
def test_released_pickles_open(path):
    if (
        b"RBFInterpolator" in path.read_bytes()
        and np.lib.NumpyVersion(scipy.__version__) < "1.17.0"
    ):
        pytest.skip("It holds an object of SciPy 1.17, which an older SciPy cannot read.")
    assert_gives_the_promised_results(path)
