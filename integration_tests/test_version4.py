"""Every kind of object that the release 4291d11 could save or pickle. None is written again.

The rational function, the equation and further spectra are in `tests/storage/saved/v4`.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator, ModeInterpolator
from integration_tests.saved_kinds import KINDS, queries_between, readings
from tests.storage import test_version4
from tests.storage.test_version2 import POINTS, VELOCITIES, promised_for, saved
from tests.storage.test_version3 import NEW_ARRAYS
from tests.storage.test_version4 import STEEPER, assert_alike, assert_velocity_is_corrected

RELEASED = Path(__file__).parent / "saved" / "v4"


def assert_is_whole(item, path):
    promised, found = promised_for(path), readings(item, KINDS[path.stem].invariant)
    # Loading factorises a kernel matrix again, which magnifies the processor's rounding: for an
    # equation up to its own error, and for weights to a small part of that.
    is_solved = path.stem.startswith("spectrum") or path.stem.endswith("equation")
    slack = np.max(promised.get("estimates", 0)) * (1 if is_solved else 1e-3)
    tolerances = {"points": POINTS + slack, "velocities": VELOCITIES + STEEPER * slack}
    tolerances |= {"guess": 1e-5, "modes": 1e-3, "poles": VELOCITIES}
    assert promised and found.keys() >= promised.keys()
    if path.with_suffix("") == RELEASED / "spectrum_of_more_modes_than_rows":
        assert_velocity_is_corrected(item, queries_between(item.nodes), promised.pop("velocities"))
    for name, expected in promised.items():
        if name == "estimates":
            assert_alike(found[name], expected)
        elif name.endswith("basis_condition"):  # Near 1e16, rounding sets its leading digit.
            np.testing.assert_allclose(np.log10(found[name]), np.log10(expected), atol=1)
        elif name in tolerances:
            np.testing.assert_allclose(found[name], expected, atol=tolerances[name], err_msg=name)
        elif expected.dtype.kind == "f":
            rtol = 1e-2 if name.endswith("lebesgue_constant") else 1e-9
            np.testing.assert_allclose(found[name], expected, rtol=rtol, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], expected, err_msg=name)


def assert_pickle_opens(path):
    assert_is_whole(released := pickle.loads(path.read_bytes()), path)
    assert_is_whole(pickle.loads(pickle.dumps(released)), path)


def assert_file_opens(path, tmp_path):
    kind = ModeInterpolator if path.stem.startswith("spectrum") else ManifoldInterpolator
    objects = KINDS[path.stem].passed_to_load or {}
    kind.load(path, **objects).save(tmp_path / "again.npz")
    for file in path, tmp_path / "again.npz":
        item = kind.load(file, **objects)
        if path.stem == "own_class":  # Only a pickle keeps a user's attributes.
            item.name = "wing"
        assert_is_whole(item, path)


@saved(RELEASED, "*.pkl")
def test_a_pickle_opens_and_can_be_pickled_again(path):
    assert_pickle_opens(path)


@saved(RELEASED, "*.npz")
def test_a_file_opens_and_can_be_saved_again(path, tmp_path):
    assert_file_opens(path, tmp_path)


def test_every_optional_array_recipe_and_power_is_among_the_files():
    names, recipes, powers = set(), set(), set()
    for path in [*RELEASED.glob("*.npz"), *test_version4.RELEASED.glob("*.npz")]:
        if path.name != "results.npz":
            with np.load(path) as members:
                assert members["format_version"] == 4
                header = json.loads(members["header"].item())
            names |= set(header["members"])
            recipes |= {recipe["kind"] for recipe in header.get("recipes", [])}
            powers.add(header.get("power"))
    assert names >= NEW_ARRAYS | {"factors", "tables", "twist", "interactions", "references"}
    assert recipes == {"polynomial", "product", "kernel", "spline", "least-norm"}
    assert powers == {None, "plain", "square", "log"}


@pytest.mark.parametrize(
    ("name", "which", "sigma"),
    [
        ("spectrum_in_a_box", "SA", None),
        ("spectrum_of_the_largest", "LA", None),
        ("spectrum_complex", "SR", None),
        ("spectrum_of_displacements", "SM", None),
        ("spectrum_in_a_window", None, None),
        ("spectrum_around_sigma", None, 3.6),
    ],
)
def test_a_spectrum_tells_the_end_that_it_was_saved_with(name, which, sigma):
    diagnostics = ModeInterpolator.load(RELEASED / f"{name}.npz").diagnostics
    assert (diagnostics.which, diagnostics.sigma) == (which, sigma)
