"""Files and pickles of format version 4. They are never written again.

`results.npz` holds what each returned when it was written, under keys such as "rational/points".
An equation or an operator is factorised again on loading, which magnifies the processor's rounding
to a part of its own error. So its results may also differ by their estimate.
"""

import json
import pickle
from pathlib import Path

import numpy as np

from grass_mv import ManifoldInterpolator, ModeInterpolator
from tests.storage.test_version2 import (
    POINTS,
    VELOCITIES,
    assert_curve_is_whole,
    promised_for,
    saved,
)
from tests.storage.test_version3 import as_one_array
from tests.user_backends import overlap

RELEASED = Path(__file__).parent / "saved" / "v4"
STEEPER = 100
"""A difference between two results changes over this share of the range, or more."""


def opened(path, kind, tmp_path):
    """Return what a file or a pickle holds, and the same after saving it again."""
    objects = {"inner_product": overlap} if path.stem.endswith("overlap") else {}
    is_file = path.suffix == ".npz"
    released = kind.load(path, **objects) if is_file else pickle.loads(path.read_bytes())
    released.save(tmp_path / "again.npz")
    return released, kind.load(tmp_path / "again.npz", **objects)


def assert_alike(estimates, promised):
    ratios = (estimates + POINTS) / (promised + POINTS)
    assert ratios.min() > 0.1 and ratios.max() < 100


def assert_near(found, promised, estimates):
    assert np.abs(found - promised).max() <= POINTS + np.max(estimates)


def assert_velocity_is_corrected(spectrum, queries, released):
    """For some operators that are not Hermitian, the release's was not the slope of the values."""
    slopes = (spectrum.values(queries + 1e-3) - spectrum.values(queries - 1e-3)) / 2e-3
    assert np.abs(spectrum.velocity(queries) - slopes).max() < np.abs(released - slopes).max() / 3


@saved(RELEASED, "[fnr][!e]*")
def test_a_curve_opens(path, tmp_path):
    promised = promised_for(path)
    for curve in opened(path, ManifoldInterpolator, tmp_path):
        assert_curve_is_whole(curve, promised)
        np.testing.assert_array_equal(curve.failed, promised["failed"])
        if "poles" in promised:
            np.testing.assert_allclose(curve.poles(), promised["poles"], atol=VELOCITIES)
            np.testing.assert_allclose(curve.residues(), promised["residues"], atol=VELOCITIES)


@saved(RELEASED, "equation*")
def test_an_equation_opens(path, tmp_path):
    promised = promised_for(path)
    queries, estimates = promised["queries"], promised["estimates"]
    for curve in opened(path, ManifoldInterpolator, tmp_path):
        assert_near(curve(queries), promised["points"], estimates)
        assert_near(curve.velocity(queries), promised["velocities"], STEEPER * estimates)
        assert_alike(curve.error_estimate(queries), estimates)
        np.testing.assert_array_equal(curve.nodes, promised["nodes"])
        np.testing.assert_array_equal(curve.diagnostics.noise, promised["noise"])
        assert list(curve.diagnostics.scale) == json.loads(str(promised["diagnostics"]))["scale"]


@saved(RELEASED, "spectrum*")
def test_a_spectrum_opens(path, tmp_path):
    promised = promised_for(path)
    queries, estimates = promised["queries"], promised["estimates"]
    for spectrum in opened(path, ModeInterpolator, tmp_path):
        values, modes = spectrum(queries)
        assert_near(values, promised["values"], estimates)
        np.testing.assert_allclose(np.abs(modes), np.abs(promised["modes"]), atol=1e-3)
        if path.stem == "spectrum_pairs":
            assert_velocity_is_corrected(spectrum, queries, promised["velocities"])
        else:
            assert_near(spectrum.velocity(queries), promised["velocities"], STEEPER * estimates)
        assert spectrum.diagnostics.error_estimate > estimates.max() / 10
        assert_alike(spectrum.error_estimate(queries), estimates)
        np.testing.assert_array_equal(spectrum.nodes, promised["nodes"])
        np.testing.assert_array_equal(spectrum.failed, promised["failed"])


@saved(RELEASED, "reduced_*.pkl")
def test_a_pickle_of_a_reduced_result_opens(path):
    reduced, promised = pickle.loads(path.read_bytes()), promised_for(path)
    queries, estimates = promised["queries"], promised["estimates"]
    assert_near(as_one_array(reduced(queries)), promised["values"], estimates)
    velocities = as_one_array(reduced.velocity(queries))
    assert_near(velocities, promised["velocities"], STEEPER * (estimates + POINTS))
    assert_alike(as_one_array(reduced.error_estimate(queries)), estimates)


def test_every_model_is_among_the_files():
    models = set()
    for path in set(RELEASED.glob("*.npz")) - {RELEASED / "results.npz"}:
        with np.load(path) as members:
            assert members["format_version"] == 4
            models.add(json.loads(members["header"].item()).get("model"))
    assert models == {None, "rational", "equation", "spectrum"}
