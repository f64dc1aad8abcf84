"""Every kind of object that format version 5 can save or pickle. None is written again."""

import json
from pathlib import Path

import numpy as np

from integration_tests.test_version4 import assert_file_opens, assert_pickle_opens
from tests.storage.test_version2 import saved

RELEASED = Path(__file__).parent / "saved" / "v5"
NEW_ARRAYS = {
    *("amplification", "breaks", "support_nodes", "first_terms", "small_numerators", "poles"),
    *("plain.header", "cuts", "gaps", "1.header"),
}


@saved(RELEASED, "*.pkl")
def test_a_pickle_opens_and_can_be_pickled_again(path):
    assert_pickle_opens(path)


@saved(RELEASED, "*.npz")
def test_a_file_opens_and_can_be_saved_again(path, tmp_path):
    assert_file_opens(path, tmp_path)


def test_every_new_array_model_and_recipe_is_among_the_files():
    headers = []
    for path in set(RELEASED.glob("*.npz")) - {RELEASED / "results.npz"}:
        with np.load(path) as members:
            assert members["format_version"] == 5
            headers.append(json.loads(members["header"].item()))
    assert {name for x in headers for name in x["members"]} >= NEW_ARRAYS
    assert {x["model"] for x in headers} == {None, "rational", "equation", "spectrum"}
    recipes = {recipe["kind"] for x in headers for recipe in x.get("recipes", [])}
    assert recipes == {"polynomial", "product", "kernel", "spline", "least-norm", "rational"}
    assert {x["is_matched"] for x in headers if "plain.header" in x["members"]} == {False, True}
