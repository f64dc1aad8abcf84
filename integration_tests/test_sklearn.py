import inspect
import pickle
import tracemalloc

import numpy as np
import pymanopt.manifolds as pm
import pytest
import sklearn
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.learning.frechet_mean import FrechetMean
from scipy.linalg import expm, polar, subspace_angles
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from grass_mv import AccuracyWarning, ChartError
from grass_mv.geomstats import MVChart, MVGrassmannian
from grass_mv.sklearn import ManifoldRegressor, MVCoordinates
from tests.support import errors, projector, random_matrix

pytestmark = pytest.mark.filterwarnings("ignore::grass_mv.AccuracyWarning")

A, B, C = random_matrix(0, 3, 8, 2)
X, TEST = np.linspace(0, 1, 14)[:, None], np.array([[-0.02], [0.31], [0.55], [0.9]])
DO_NOT_APPLY = {
    "check_complex_data": "complex bases are subspaces too",
    "check_estimators_dtypes": "its integer data have a row of zeros, which spans no line",
}


def basis(t):
    return polar(2 * A + np.sin(2 * t) * B + t * t * C)[0]


@parametrize_with_checks(
    [ManifoldRegressor(coordinates="local", polynomial="kernel", scale="linear"), MVCoordinates()],
    expected_failed_checks=lambda x: DO_NOT_APPLY if isinstance(x, MVCoordinates) else {},
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


KINDS = {
    "bases": (None, basis),
    "lines": (None, lambda t: basis(t)[:, 0]),
    "numbers": (None, np.sin),
    "arrays": ("euclidean", lambda t: A * t + np.cos(t)),
    "projectors": (MVGrassmannian(8, 2), lambda t: projector(basis(t))),
    "a sphere": (Hypersphere(7), lambda t: basis(t)[:, 0]),
    "definite": (SPDMatrices(2), lambda t: expm(np.array([[t, t * t], [t * t, -1]]))),
    "frames": (pm.Stiefel(8, 2), basis),
    "tuples": (pm.Product([pm.Sphere(8), pm.Euclidean(2)]), lambda t: [basis(t)[:, 0], t * A[0]]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_point_is_predicted_and_scored(kind):
    manifold, f = KINDS[kind]
    model = clone(ManifoldRegressor(manifold)).fit(X, [f(t) for t in X[:, 0]])
    truth = [f(t) for t in TEST[:, 0]]
    found, estimates = pickle.loads(pickle.dumps(model)).predict(TEST, return_error=True)
    assert len(found) == 4 and estimates.shape == (4,) and model.score(TEST, truth) > 1 - 1e-6
    assert kind == "tuples" or found.shape == np.shape(truth)


@pytest.mark.parametrize("kind", ["projectors", "a sphere", "definite", "bases"])
def test_the_score_is_that_of_geomstats(kind):
    manifold, f = KINDS[kind]
    model = ManifoldRegressor(manifold, degree=1).fit(X, [f(t) for t in X[:, 0]])
    truth, found = np.array([f(t) for t in TEST[:, 0]]), model.predict(TEST)
    score = model.score(TEST, truth)
    if kind == "bases":
        manifold, truth, found = KINDS["projectors"][0], projector(truth), projector(found)
    mean = FrechetMean(manifold).set(epsilon=1e-12, max_iter=200).fit(truth).estimate_
    residual, variation = (manifold.metric.squared_dist(truth, x).sum() for x in (found, mean))
    assert 1 - score == pytest.approx(residual / variation, rel=1e-4)


def test_weights_count_as_in_r2_score():
    outputs, weights = np.c_[np.sin(3 * X), X**3], np.r_[0, np.arange(13.0) % 4]
    for y, manifold in (outputs[:, 0], None), (outputs, "euclidean"):
        model = ManifoldRegressor(manifold, degree=1).fit(X, y)
        options = {"sample_weight": weights, "multioutput": "variance_weighted"}
        assert model.score(X, y, weights) == pytest.approx(r2_score(y, model.predict(X), **options))


@pytest.mark.parametrize("kind", ["bases", "a sphere", "frames", "tuples"])
def test_a_weight_counts_like_repeats_of_its_sample(kind):
    (manifold, f), weights = KINDS[kind], [2, 0, 1, 3]
    model = ManifoldRegressor(manifold, degree=1).fit(X, [f(t) for t in X[:, 0]])
    repeated = np.repeat(TEST, weights, axis=0)
    expected = model.score(repeated, [f(t) for t in repeated[:, 0]])
    assert model.score(TEST, [f(t) for t in TEST[:, 0]], weights) == pytest.approx(expected)


@pytest.mark.parametrize("weights", [[1, 2], [1, -1, 1, 1], [0] * 4, [1, np.nan, 1, 1]])
def test_bad_weights_are_named(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        ManifoldRegressor().fit(X, X[:, 0]).score(TEST, TEST[:, 0], weights)


def test_a_pipeline_routes_the_weights():
    y, weights = np.sin(3 * X[:, 0]), np.arange(14.0)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(ManifoldRegressor(degree=1)).fit(X, y)
        assert pipeline.score(X, y) == pytest.approx(r2_score(y, pipeline.predict(X)))
        pipeline[-1].set_score_request(sample_weight=True)
        expected = r2_score(y, pipeline.predict(X), sample_weight=weights)
        assert pipeline.score(X, y, sample_weight=weights) == pytest.approx(expected)


def test_one_sample_has_no_score():
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(ManifoldRegressor().fit(X, X[:, 0]).score([[0.5]], [0.5]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_scores_one_if_it_is_met_and_else_zero(kind):
    manifold, f = KINDS[kind]
    model = ManifoldRegressor(manifold).fit(X, [f(0.3)] * 14)
    assert [model.score(TEST, [f(t)] * 4) for t in (0.3, 0.3001)] == [1, 0]


def test_a_subspace_is_constant_in_any_basis():
    bases = A @ (2 * np.eye(2) + random_matrix(0, 14, 2, 2) / 2)
    assert ManifoldRegressor().fit(X, bases).score(X, bases[::-1]) == 1


@pytest.mark.filterwarnings("error::grass_mv.AccuracyWarning")
@pytest.mark.parametrize("dtype", [float, "f4"])
def test_rows_of_different_lengths_are_still_lines_but_warn(dtype):
    outputs = np.c_[np.sin(X) + 3, X**2 + 300].astype(dtype)
    lines = outputs / np.linalg.norm(outputs, axis=1, keepdims=True)
    with pytest.warns(AccuracyWarning, match='manifold="euclidean".*one length mean lines'):
        found = ManifoldRegressor().fit(X, outputs).predict(X)
    np.testing.assert_allclose(np.abs(found), lines, atol=1e-6)
    ManifoldRegressor().fit(X, 7 * lines)
    ManifoldRegressor("euclidean").fit(X, outputs)
    ManifoldRegressor(inner_product=np.array([1, 2.0])).fit(X, outputs)


def test_repeated_rows_turn_smoothing_on():
    rows = np.repeat(X, 3, axis=0)
    noisy = [basis(t) + 1e-2 * random_matrix(i, 8, 2) for i, t in enumerate(rows[:, 0])]
    model = ManifoldRegressor().fit(rows, noisy)
    assert errors(model.predict([[0.5]])[0], basis(0.5)) < 2e-2 and model.smooth is False


@pytest.mark.parametrize("kind", [ManifoldRegressor, MVCoordinates])
def test_the_source_is_found_and_a_pickle_names_no_internal_module(kind):
    assert inspect.getsource(kind).startswith(f"class {kind.__name__}(")
    pickled = pickle.dumps(kind().fit(np.c_[X + 1, 0 * X + 2], np.sin(X[:, 0])))
    assert pickled.count(b"grass_mv.") == pickled.count(b"grass_mv.sklearn") == 1


def test_a_search_in_a_pipeline_on_two_processes():
    points, folds = np.array([basis(t) for t in X[:, 0]]), KFold(3, shuffle=True, random_state=0)
    pipeline = make_pipeline(StandardScaler(), ManifoldRegressor())
    search = GridSearchCV(pipeline, {"manifoldregressor__degree": [1, 6]}, cv=folds, n_jobs=2)
    assert search.fit(X, points).best_params_ == {"manifoldregressor__degree": 6}


def test_a_fold_may_hold_out_the_zero_of_an_axis_over_decades():
    rows = np.r_[0, np.geomspace(1e-4, 1, 20)][:, None]
    points = np.array([basis(np.log10(t + 1e-4) / 4) for t in rows[:, 0]])
    scores = cross_val_score(ManifoldRegressor(), rows, points, cv=[(np.arange(1, 21), [0, 9, 15])])
    assert np.isfinite(scores).all()


@pytest.mark.parametrize("complex_", [False, True])
def test_coordinates_have_the_tangents_of_the_angles_and_go_back(complex_):
    bases = 3 * A + random_matrix(1, 9, 8, 2, complex_=complex_)
    chart = MVCoordinates().fit(bases)
    coordinates = chart.transform(bases @ random_matrix(2, 9, 2, 2))
    assert coordinates.shape == (9, 12) == (9, len(chart.get_feature_names_out()))
    tangents = np.linalg.svd(coordinates[4].reshape(6, 2), compute_uv=False)
    np.testing.assert_allclose(tangents, np.tan(subspace_angles(bases[4], chart.reference_)))
    assert errors(chart.inverse_transform(coordinates), bases).max() < 1e-12


def test_projectors_give_the_numbers_of_the_geomstats_chart():
    points = projector(np.array([basis(t) for t in X[:, 0]]))
    chart = MVCoordinates(points[3]).fit(points)
    coordinates = chart.transform(points)
    np.testing.assert_allclose(coordinates, MVChart(points[3])(points).reshape(14, -1), atol=1e-12)
    np.testing.assert_allclose(chart.inverse_transform(coordinates), points, atol=1e-12)


@pytest.mark.parametrize("odd", [0, 4])
def test_a_sample_at_the_edge_is_named(odd):
    bases = np.pad(np.array([basis(t) for t in X[:, 0]]), [(0, 0), (0, 2), (0, 0)])
    chart, bases[odd] = MVCoordinates().fit(bases), np.eye(10)[:, 8:]
    for call in chart.transform, MVCoordinates().fit:
        with pytest.raises(ChartError, match=rf"X\[{odd}\] is at the edge"):
            call(bases)


@pytest.mark.filterwarnings("error::grass_mv.AccuracyWarning")
def test_samples_near_the_edge_warn():
    images, digits = load_digits(return_X_y=True)
    sets = [images[digits == digit][first::17].T for digit in range(10) for first in range(8)]
    bases = np.array([np.linalg.svd(x, full_matrices=False)[0][:, :3] for x in sets])
    MVCoordinates().fit_transform(bases[..., 0])
    chart = MVCoordinates()
    for call in chart.fit, chart.transform:
        with pytest.warns(AccuracyWarning, match="edge of the chart"):
            call(bases)


def test_tall_bases_make_no_square_matrix():
    bases = 3 * random_matrix(0, 20_000, 2) + random_matrix(1, 6, 20_000, 2)
    tracemalloc.start()
    chart = MVCoordinates()
    chart.inverse_transform(chart.fit_transform(bases))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * bases.nbytes


def test_a_node_that_comes_twice_at_a_break_is_not_smoothed():
    X = np.r_[np.linspace(0, 1, 8), np.linspace(1, 2, 8)][:, None]
    y = X[:, 0] ** 2 + (np.arange(16) >= 8)
    regressor = ManifoldRegressor(breaks=[1]).fit(X, y)
    np.testing.assert_allclose(regressor.predict([[0.99], [1.0]]), [0.99**2, 2])
