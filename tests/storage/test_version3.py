"""Files and pickles of format version 3. They are never written again.

`results.npz` holds what each returned when it was written, under keys such as "asinh/points".
"""

import json
import pickle
from pathlib import Path

import numpy as np

from grass_mv import ManifoldInterpolator
from tests.storage.test_version2 import (
    NOT_IN_THE_FILE,
    POINTS,
    assert_curve_is_whole,
    assert_pickle_is_whole,
    promised_for,
    saved,
)
from tests.support import unwarned

RELEASED = Path(__file__).parent / "saved" / "v3"
NEW_ARRAYS = {"knees", "cells", "gaps", "near_nodes", "mixings", "denominators", "layout", "peaks"}


def as_one_array(result):
    """Join the terms of a dict, or the values and the mix of modes, whose signs mean nothing."""
    if isinstance(result, dict):
        return np.concatenate([result[key].ravel() for key in sorted(result)])
    if isinstance(result, tuple):
        values, mix = result
        return np.r_[values.ravel(), np.abs(mix).ravel()]
    return result


@saved(RELEASED, "*.npz")
def test_a_file_opens(path):
    curve = ManifoldInterpolator.load(path, **NOT_IN_THE_FILE.get(path.stem, {}))
    assert_curve_is_whole(curve, promised_for(path))


@saved(RELEASED, "[!r]*.pkl")
def test_a_pickle_of_a_curve_or_a_predictor_opens(path):
    assert_pickle_is_whole(path)


@saved(RELEASED, "reduced_*.pkl")
def test_a_pickle_of_a_reduced_result_opens(path):
    reduced, promised = pickle.loads(path.read_bytes()), promised_for(path)
    queries = promised["queries"]
    np.testing.assert_allclose(as_one_array(reduced(queries)), promised["values"], 1e-6, POINTS)
    if "estimates" in promised:
        ratios = as_one_array(reduced.error_estimate(queries)) / promised["estimates"]
        assert ratios.min() > 0.1 and ratios.max() < 10


@saved(RELEASED, "carrier*.npz")
def test_a_file_still_knows_the_bases_as_they_were_given(path):
    promised = promised_for(path)
    with unwarned():
        carried = ManifoldInterpolator.load(path).carry(promised["matrices"])
    np.testing.assert_allclose(carried(promised["queries"]), promised["carried"], atol=1e-2)


def test_every_new_array_and_every_recipe_is_among_the_files():
    names, kinds = set(), set()
    for path in set(RELEASED.glob("*.npz")) - {RELEASED / "results.npz"}:
        with np.load(path) as members:
            names |= set(members)
            kinds |= {x["kind"] for x in json.loads(members["header"].item())["recipes"]}
    assert names >= NEW_ARRAYS
    assert kinds == {"polynomial", "product", "kernel", "spline", "least-norm"}
