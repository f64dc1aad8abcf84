"""Subclasses and other metrics: the arrays of a class serve only an object that behaves like it."""

import copy
import pickle
from itertools import cycle

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.riemannian_metric import RiemannianMetric
from pymanopt import manifolds

from grass_mv import ChartError, ManifoldInterpolator, Predictor, compare
from integration_tests.host_cases import CASES, PYMANOPT, free, product
from integration_tests.own_geometries import OWN, Globe, Torus, scaled, with_metric, wrapped
from integration_tests.test_every_manifold import misses, samples
from tests.support import unwarned

NODES, QUERIES = np.linspace(0, 1, 12), np.linspace(0.01, 0.99, 23)
EMBEDDED = {name: case for name, case in CASES.items() if not name.endswith("Grassmann")}
WITH_NORM = {k: x for k, x in EMBEDDED.items() if "Minkowski" not in k and "angles" not in k}
"""Minkowski's norm is indefinite, and geomstats has none for angles."""
WRAPPABLE = {name: case for name, case in WITH_NORM.items() if name.startswith("geomstats")}


def fit(case, nodes=NODES, **options):
    with unwarned():
        return ManifoldInterpolator(nodes, samples(case, nodes), manifold=case.manifold, **options)


def charts(curve):
    return {piece.coordinates for piece in curve.diagnostics.pieces}


def as_subclass(instance, **methods):
    changed = copy.copy(instance)
    object.__setattr__(changed, "__class__", type("Mine", (type(instance),), methods))
    return changed


def stretched(case, factor):
    """Return the case with a norm that is the stock one times factor(point)."""
    manifold = copy.deepcopy(case.manifold)
    if hasattr(manifold, "metric"):
        stock = manifold.metric.norm
        manifold.metric = as_subclass(manifold.metric, norm=lambda _, v, x: factor(x) * stock(v, x))
    else:
        stock = manifold.norm
        manifold = as_subclass(manifold, norm=lambda _, x, v: factor(x) * stock(x, v))
    return case._replace(manifold=manifold)


def own_errors(case, curve, distance):
    return np.array([distance(case.point(t), curve(t)) for t in QUERIES])


@pytest.mark.parametrize(
    ("name", "bound"),
    [("torus", 1e-7), ("globe", 1e-5), ("metric_matrix", 0.5), ("log_euclidean", 1e-7)],
)
def test_the_defaults_go_by_the_objects_own_maps_and_distance(name, bound, tmp_path):
    case = OWN[name]
    curve = fit(case)
    errors = own_errors(case, curve, getattr(case.manifold, "metric", case.manifold).dist)
    assert charts(curve) == {"normal"} and not curve.diagnostics.jumps
    assert errors.max() < min(bound, 10 * curve.diagnostics.error_estimate + 1e-13)

    curve.save(tmp_path / "curve.npz")
    loaded = ManifoldInterpolator.load(tmp_path / "curve.npz", case.manifold)
    for again in loaded, pickle.loads(pickle.dumps(curve)):
        np.testing.assert_allclose(again(QUERIES), curve(QUERIES), atol=1e-12)


@pytest.mark.parametrize("case", EMBEDDED.values(), ids=EMBEDDED)
@pytest.mark.sweep
def test_a_subclass_that_behaves_like_its_class_keeps_its_route(case):
    stock = type(case.manifold)
    maps = [name for name in ("exp", "log", "norm", "projection") if hasattr(stock, name)]
    passed_on = {x: lambda *given, x=x: getattr(stock, x)(*given) for x in maps}
    expected = charts(fit(case))
    curve = fit(case._replace(manifold=as_subclass(case.manifold, label="mine", **passed_on)))
    assert charts(curve) == expected and misses(case, curve(QUERIES), QUERIES).max() < 1e-3


@pytest.mark.parametrize("case", WRAPPABLE.values(), ids=WRAPPABLE)
def test_a_wrapped_metric_changes_the_units_of_the_estimate_and_nothing_else(case):
    curve, stock = fit(case._replace(manifold=scaled(copy.deepcopy(case.manifold), 1e4))), fit(case)
    assert charts(curve) == charts(stock) and misses(case, curve(QUERIES), QUERIES).max() < 1e-3
    assert 50 < curve.diagnostics.error_estimate / stock.diagnostics.error_estimate < 200


@pytest.mark.parametrize(("name", "coordinates"), list(zip(WITH_NORM, cycle(["local", "auto"]))))
def test_another_norm_is_the_measure_of_the_estimate(name, coordinates):
    case = WITH_NORM[name]

    def factor(point):
        while not np.isscalar(point):
            point = point[-1] if np.isscalar(point[0]) else point[0]
        return 1e4 * (3 + np.sin(5 * abs(point)))

    nodes = np.linspace(0, 1, 4)
    curve = fit(stretched(case, factor), nodes, coordinates=coordinates)
    stock = fit(case, nodes, coordinates=curve.diagnostics.pieces[0].coordinates)
    assert misses(case, curve(nodes), nodes).max() < 1e-6
    assert 1e3 < curve.diagnostics.error_estimate / stock.diagnostics.error_estimate < 1e6


@pytest.mark.parametrize("coordinates", ["local", "smoothest", "mv-householder", "maxvol"])
def test_a_named_chart_is_judged_in_the_objects_own_distance(coordinates):
    case = OWN["metric_matrix"]
    curve = fit(case, np.linspace(0, 1, 20), coordinates=coordinates)
    largest = own_errors(case, curve, case.manifold.metric.dist).max()
    assert largest / 10 < curve.diagnostics.error_estimate < 1e3 * largest


@pytest.mark.parametrize("method", ["norm", "inner_product", "dist"])
def test_a_subclass_may_state_its_metric_by_any_one_method(method):
    weights, case = np.array([1, 1e4]), OWN["metric_matrix"]
    methods = {
        "norm": lambda _, x, v: np.linalg.norm(weights * v),
        "inner_product": lambda _, x, u, v: (weights * u) @ (weights * v),
        "dist": lambda _, x, y: np.linalg.norm(weights * (y - x)),
    }
    plane = as_subclass(manifolds.Euclidean(2), **{method: methods[method]})
    found, expected = (
        fit(x).diagnostics.error_estimate for x in (case._replace(manifold=plane), case)
    )
    assert found == pytest.approx(expected, rel=0.1)


def test_a_geometry_that_differs_only_where_the_samples_are_is_seen():
    class Sheared(RiemannianMetric):
        """Straight in (x, y − h(x)), where h vanishes outside [50, 51]."""

        def flat(self, x, sign=1):
            return x - sign * np.array([0, np.clip((x[0] - 50) * (51 - x[0]), 0, None) ** 3 * 64])

        def log(self, point, base_point):
            return self.flat(point) - self.flat(base_point)

        def exp(self, tangent, base_point):
            return self.flat(self.flat(base_point) + tangent, -1)

        def inner_product(self, first, second, base_point=None):
            return first @ second

    plane = with_metric(Euclidean(2), Sheared)
    line = [plane.metric.exp(np.array([2 * t, t]), np.array([49.5, 0])) for t in (*NODES, 0.37)]
    curve = ManifoldInterpolator(NODES, line[:-1], manifold=plane)
    np.testing.assert_allclose(curve(0.37), line[-1], atol=1e-10)


def test_a_torus_takes_any_representative_and_wraps_beyond_its_samples():
    curve = ManifoldInterpolator(NODES, np.c_[5 * NODES, NODES], manifold=Torus(2))
    np.testing.assert_allclose(curve(0.9), wrapped(np.array([4.5, 0.9])), atol=1e-12)
    curve = ManifoldInterpolator(
        NODES, np.c_[3 * NODES, NODES], manifold=Torus(2), extrapolate=True
    )
    np.testing.assert_allclose(curve(1.1), wrapped(np.array([3.3, 1.1])), atol=1e-9)


def test_a_product_goes_by_the_maps_of_its_factors():
    case = product(OWN["torus"], OWN["globe"], PYMANOPT["SymmetricPositiveDefinite"])
    curve = ManifoldInterpolator(NODES, samples(case, NODES), manifold=case.manifold)
    assert misses(case, curve(QUERIES), QUERIES).max() < 1e-4


def test_a_subclass_may_have_other_points_than_its_class():
    class Phases(manifolds.Euclidean):
        def exp(self, point, tangent):
            return point * np.exp(tangent / point)

        def log(self, point, other):
            return point * np.log(other / point)

    curve = ManifoldInterpolator(NODES, np.exp(9j * NODES)[:, None] * [1, 2], manifold=Phases(1))
    np.testing.assert_allclose(curve(0.4), np.exp(3.6j) * np.array([1, 2]), atol=1e-10)


def test_an_indefinite_metric_is_measured_as_a_euclidean_one():
    space = with_metric(Euclidean(2), EuclideanMetric, metric_matrix=np.diag([1.0, -100]))
    points = [free(t, 2) for t in NODES]
    curve, plain = (ManifoldInterpolator(NODES, points, manifold=x) for x in (space, Euclidean(2)))
    assert curve.diagnostics.error_estimate == pytest.approx(
        plain.diagnostics.error_estimate, rel=0.1
    )


def test_a_chart_of_the_base_class_names_the_sample_that_it_cannot_hold():
    with pytest.raises(ChartError, match=r'points\[0\].*Globe derives from.*"normal"'):
        fit(OWN["globe"], coordinates="local")


def test_the_predictor_follows_the_object():
    case, guess = OWN["globe"], Predictor(manifold=Globe(3))
    for t in NODES / 4:
        guess.add(t, case.point(t))
    again = pickle.loads(pickle.dumps(guess))
    np.testing.assert_allclose(again.predict(0.27), case.point(0.27), atol=1e-6)


def test_compare_measures_in_the_objects_distance():
    case = OWN["torus"]
    report = compare(
        NODES, samples(case, NODES), truth=case.point, manifold=case.manifold, polynomials=["v+a"]
    )
    errors = {row.coordinates: row.max_error for row in report.rows}
    assert errors["auto"] < 1e-7 and 0.1 < errors["local"] <= np.sqrt(2) * np.pi
