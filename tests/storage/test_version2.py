"""Files and pickles that the release 4732ee3 wrote. They are never written again.

`results.npz` holds what that release returned for each, under keys such as "kernel/points".
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from tests.user_backends import Sphere, overlap

RELEASED = Path(__file__).parent / "saved" / "v2"
NOT_IN_THE_FILE = {
    "manifold": {"manifold": Sphere()},
    "overlap": {"inner_product": overlap},
    "densities_overlap": {"inner_product": overlap},
}
# Weights are solved for again on loading, and a kernel matrix magnifies the processor's rounding.
POINTS, VELOCITIES = 1e-7, 1e-5


def promised_for(path):
    with np.load(path.with_name("results.npz")) as results:
        keys = [key for key in results if key.startswith(f"{path.stem}/")]
        return {key.partition("/")[2]: results[key] for key in keys}


def saved(folder, pattern):
    paths = sorted(path for path in folder.glob(pattern) if path.name != "results.npz")
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def assert_curve_is_whole(curve, promised):
    queries, diagnostics = promised["queries"], curve.diagnostics
    np.testing.assert_allclose(curve(queries), promised["points"], atol=POINTS)
    np.testing.assert_allclose(curve(queries[0]), promised["points"][0], atol=POINTS)
    np.testing.assert_allclose(curve.velocity(queries), promised["velocities"], atol=VELOCITIES)
    np.testing.assert_array_equal(curve.nodes, promised["nodes"])
    np.testing.assert_allclose(diagnostics.error_estimate, promised["estimate"], rtol=1e-12)
    np.testing.assert_array_equal(diagnostics.noise, promised["noise"])
    found = {
        "scale": diagnostics.scale,
        "jumps": diagnostics.jumps,
        "pieces": [(x.coordinates, x.polynomial, x.stencil, x.degree) for x in diagnostics.pieces],
    }
    assert json.dumps(found) == promised["diagnostics"]
    # The way from the stored estimates to a query may become more cautious, but not lose them.
    ratios = curve.error_estimate(queries) / promised["estimates"]
    assert ratios.min() > 0.1 and ratios.max() < 100


def assert_pickle_is_whole(path):
    released, promised = pickle.loads(path.read_bytes()), promised_for(path)
    for found in released, pickle.loads(pickle.dumps(released)):
        if path.stem.startswith("reduced_"):
            np.testing.assert_allclose(found(promised["queries"]), promised["values"], atol=POINTS)
        elif path.stem.startswith("predictor_"):
            assert repr(found) == promised["repr"]
            # A later release may guess by other rules, as long as it guesses about as well.
            miss = np.linalg.norm(found.predict(promised["at"]) - promised["guess"])
            assert miss <= max(promised["estimate"], 1e-10) * 10
        else:
            assert_curve_is_whole(found, promised)


@saved(RELEASED, "*.npz")
def test_a_file_opens_and_can_be_saved_again(path, tmp_path):
    objects = NOT_IN_THE_FILE.get(path.stem, {})
    curve = ManifoldInterpolator.load(path, **objects)
    assert_curve_is_whole(curve, promised_for(path))
    curve.save(tmp_path / "again.npz")
    again = ManifoldInterpolator.load(tmp_path / "again.npz", **objects)
    assert_curve_is_whole(again, promised_for(path))


@saved(RELEASED, "*.pkl")
def test_a_pickle_opens(path):
    assert_pickle_is_whole(path)


def test_every_recipe_is_among_the_files():
    kinds = set()
    for path in set(RELEASED.glob("*.npz")) - {RELEASED / "results.npz"}:
        with np.load(path) as members:
            kinds |= {x["kind"] for x in json.loads(members["header"].item())["recipes"]}
    assert kinds == {"polynomial", "product", "kernel", "spline", "least-norm"}
