"""Files and pickles of format version 3 that need a host or pandas. None is written again."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal

from grass_mv import ManifoldInterpolator
from integration_tests.host_cases import CASES
from integration_tests.own_geometries import OWN
from tests.storage import test_version3
from tests.storage.test_version2 import POINTS, promised_for, saved

RELEASED = Path(__file__).parent / "saved" / "v3"
OWN_GEOMETRY = RELEASED.with_name("v3_own_geometry")
OTHER_PICKLES = RELEASED.with_name("v3_other_pickles")
ANGLES = RELEASED.with_name("v3_angles")
AS_ANGLES = {
    "SO3": SpecialOrthogonal(3, "vector"),
    "SE3": SpecialEuclidean(3, "vector"),
    "SE2": SpecialEuclidean(2, "vector"),
}
CASE_OF = {re.sub(r"\W+", "_", name): case for name, case in CASES.items()} | OWN


def case_of(path):
    return CASE_OF[path.stem.removeprefix("predictor_").partition("-")[0]]


def flattened(case, points):
    return np.array([case.invariant(point) for point in points])


def assert_is_whole(curve, path):
    promised = promised_for(path)
    found = flattened(case_of(path), curve(promised["queries"]))
    np.testing.assert_allclose(found, promised["invariants"], atol=POINTS)
    ratios = curve.error_estimate(promised["queries"]) / promised["estimates"]
    assert ratios.min() > 0.1 and ratios.max() < 10


@saved(RELEASED, "*.npz")
def test_a_file_opens(path):
    assert_is_whole(ManifoldInterpolator.load(path, case_of(path).manifold), path)


@saved(RELEASED, "*.pkl")
def test_a_pickle_opens(path):
    released = pickle.loads(path.read_bytes())
    if path.stem.startswith("predictor_"):
        case, promised = case_of(path), promised_for(path)
        found = flattened(case, [released.predict(promised["at"])])
        np.testing.assert_allclose(found, promised["invariants"], atol=1e-5)
    else:
        assert_is_whole(released, path)


@saved(OWN_GEOMETRY, "*.npz")
def test_a_file_on_a_geometry_of_the_users_own_opens(path, tmp_path):
    curve = ManifoldInterpolator.load(path, case_of(path).manifold)
    assert_is_whole(curve, path)
    curve.save(tmp_path / "again.npz")
    assert_is_whole(ManifoldInterpolator.load(tmp_path / "again.npz", case_of(path).manifold), path)


@saved(OWN_GEOMETRY, "*.pkl")
def test_a_pickle_on_a_geometry_of_the_users_own_opens(path):
    test_a_pickle_opens(path)


@saved(ANGLES, "*")
def test_a_curve_or_a_predictor_on_angles_opens(path, tmp_path):
    """The release interpolated these through their own maps, and not as matrices."""
    promised = promised_for(path)
    if path.stem.startswith("predictor_"):
        guess = pickle.loads(path.read_bytes()).predict(promised["at"])
        np.testing.assert_allclose(guess, promised["guess"], atol=1e-5)
        return
    space = AS_ANGLES[path.stem]
    is_file = path.suffix == ".npz"
    curve = ManifoldInterpolator.load(path, space) if is_file else pickle.loads(path.read_bytes())
    curve.save(tmp_path / "again.npz")
    for found in curve, ManifoldInterpolator.load(tmp_path / "again.npz", space):
        np.testing.assert_allclose(found(promised["queries"]), promised["points"], atol=POINTS)
        velocities = found.velocity(promised["queries"])
        np.testing.assert_allclose(velocities, promised["velocities"], atol=1e-5)


@saved(OTHER_PICKLES, "callable_*.pkl")
def test_a_pickle_with_dask_or_a_backend_opens(path):
    released, promised = pickle.loads(path.read_bytes()), promised_for(path)
    np.testing.assert_allclose(released(promised["queries"]), promised["values"], atol=POINTS)


@saved(OTHER_PICKLES, "printed_*.pkl")
def test_a_pickled_report_opens(path):
    numbers, released = re.compile(r"\d[\d.e+-]*"), pickle.loads(path.read_bytes())
    printed = repr(released)
    for row in getattr(released, "rows", []):  # The table of a report now has shorter figures.
        figures = row.geometric_condition, row.basis_condition, row.fit_seconds
        printed += "".join(f" {x:.3g}" for x in (*figures, row.evaluate_seconds))
    assert set(numbers.findall(printed)) >= set(numbers.findall(str(promised_for(path)["repr"])))


def test_the_pickled_samples_of_a_failed_run_can_be_gone_on_from():
    samples = pickle.loads((OTHER_PICKLES / "samples_so_far.pkl").read_bytes())
    curve = ManifoldInterpolator.from_function(lambda t: [1, t, t * t], (0, 1), samples=samples)
    assert len(samples.nodes) == 7 and np.isin(samples.nodes, curve.nodes).all()


def test_a_file_still_knows_the_names_of_its_parameters():
    curve = ManifoldInterpolator.load(test_version3.RELEASED / "named_columns.npz")
    np.testing.assert_array_equal(curve(pd.Series({"angle": 0.7, "speed": 0.2})), curve([0.2, 0.7]))
