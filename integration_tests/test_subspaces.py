"""`MVSubspaces` in geomstats' own test cases and estimators, beside the projectors."""

import tracemalloc

import numpy as np
import pytest
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.geometric_median import GeometricMedian
from geomstats.learning.incremental_frechet_mean import IncrementalFrechetMean
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.kmedoids import RiemannianKMedoids
from geomstats.learning.mdm import RiemannianMinimumDistanceToMean
from geomstats.learning.pca import TangentPCA
from geomstats.test.random import RandomDataGenerator
from geomstats.test_cases.geometry.manifold import ManifoldTestCase
from geomstats.test_cases.geometry.riemannian_metric import RiemannianMetricTestCase
from scipy.linalg import subspace_angles
from sklearn.decomposition import PCA

from grass_mv import ChartError, ManifoldInterpolator, Predictor, compare, subspace_error
from grass_mv.geomstats import MVChart, MVGrassmannian, MVSubspaces
from grass_mv.sklearn import ManifoldRegressor
from tests.support import adjoint, errors, orthogonality, orthonormal, projector, random_matrix

N, P = 9, 3
SPACE, PROJECTORS, LABELS = MVSubspaces(N, P), MVGrassmannian(N, P), np.arange(12) % 2


def clusters(n):
    """Each point has a basis that is turned at random."""
    points = random_matrix(0, 2, n, P)[LABELS] + 0.1 * random_matrix(1, len(LABELS), n, P)
    return orthonormal(points) @ orthonormal(random_matrix(2, len(LABELS), P, P))


POINTS = clusters(N)
# Left out are those that compare bases after exp and log, which give another basis of the span.
OF_MANIFOLD = """not_belongs random_point_belongs random_point_shape to_tangent_vec
    to_tangent_is_tangent regularize_belongs random_tangent_vec_is_tangent
    random_tangent_vec_shape""".split()  # noqa: SIM905
OF_METRIC = """inner_product_is_symmetric norm_is_positive normalize_is_unitary dist_is_log_norm
    squared_dist_is_symmetric squared_dist_is_positive dist_is_symmetric dist_is_positive
    dist_point_to_itself_is_zero dist_triangle_inequality exp_belongs log_is_tangent log_after_exp
    geodesic_ivp_vec geodesic_ivp_belongs exp_geodesic_ivp geodesic_bvp_vec geodesic_bvp_belongs
    parallel_transport_ivp_norm parallel_transport_bvp_norm parallel_transport_ivp_vec
    parallel_transport_bvp_vec parallel_transport_bvp_transported_is_tangent
    parallel_transport_ivp_transported_is_tangent""".split()  # noqa: SIM905


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("name", OF_MANIFOLD + OF_METRIC)
def test_the_hosts_own_case(name, count):
    np.random.seed(0)  # noqa: NPY002
    case = ManifoldTestCase() if name in OF_MANIFOLD else RiemannianMetricTestCase()
    case.space, case.data_generator = SPACE, RandomDataGenerator(SPACE, amplitude=6)
    test = getattr(case, f"test_{name}")
    values = {"n_points": count, "n_reps": count + 1, "n_times": 3, "atol": 1e-10}
    test(**{x: values[x] for x in test.__code__.co_varnames[1 : test.__code__.co_argcount]})


def as_projector_velocity(basis, tangent):
    return tangent @ adjoint(basis) + basis @ adjoint(tangent)


def test_the_maps_are_those_of_the_projectors():
    (base, point, other), ours, theirs = POINTS[[0, 2, 4]], SPACE.metric, PROJECTORS.metric
    step, tangent = ours.log(point, base), ours.lifting(other, base)
    wide_step, wide_tangent = (as_projector_velocity(base, x) for x in (step, tangent))
    assert ours.dist(point, base) == pytest.approx(
        2**0.5 * np.linalg.norm(subspace_angles(point, base))
    )
    np.testing.assert_allclose(wide_step, theirs.log(projector(point), projector(base)), atol=1e-13)
    assert (
        errors(ours.exp(step, base), point) + errors(ours.retraction(tangent, base), other) < 1e-13
    )
    assert errors(ours.geodesic(base, point)(1.0), point).max() < 1e-13
    np.testing.assert_allclose(
        as_projector_velocity(point, ours.parallel_transport(tangent, base, end_point=point)),
        theirs.parallel_transport(wide_tangent, projector(base), direction=wide_step),
        atol=1e-13,
    )


def test_the_ends_of_the_range_of_angles():
    base, across, metric = np.eye(N, P), np.eye(N, P, -P), SPACE.metric
    assert metric.dist(metric.exp(1e-11 * across, base), base) == pytest.approx(
        6**0.5 * 1e-11, rel=1e-9
    )
    assert metric.dist(base, across) == pytest.approx(6**0.5 * np.pi / 2)
    np.testing.assert_allclose(metric.exp(0 * across, base), base, atol=1e-15)
    with pytest.raises(ChartError):
        metric.lifting(across, base)


@pytest.mark.parametrize("kind", [FrechetMean, GeometricMedian, IncrementalFrechetMean])
def test_a_mean_is_that_of_the_projectors(kind):
    found, expected = kind(SPACE).fit(POINTS[::2]), kind(PROJECTORS).fit(projector(POINTS[::2]))
    assert orthogonality(found.estimate_) < 1e-12
    np.testing.assert_allclose(projector(found.estimate_), expected.estimate_, atol=1e-9)


def test_clusters_and_classes_are_those_of_the_projectors():
    for space, points in (SPACE, POINTS), (PROJECTORS, projector(POINTS)):
        means = RiemannianKMeans(space, 2, init=points[:2]).fit(points)
        np.testing.assert_array_equal(means.predict(points), LABELS)
    # One medoid is the same from any start, which the host draws without a seed.
    medoids = [
        RiemannianKMedoids(space, 1).fit(points).medoid_indices_
        for space, points in ((SPACE, POINTS), (PROJECTORS, projector(POINTS)))
    ]
    np.testing.assert_array_equal(*medoids)
    ours = RiemannianMinimumDistanceToMean(SPACE).fit(POINTS, LABELS)
    theirs = RiemannianMinimumDistanceToMean(PROJECTORS).fit(projector(POINTS), LABELS)
    np.testing.assert_allclose(
        ours.transform(POINTS), theirs.transform(projector(POINTS)), atol=1e-8
    )


def test_tangent_pca_is_that_of_the_logarithms():
    found = TangentPCA(SPACE, 3).fit(POINTS[::2])
    logs = PROJECTORS.metric.log(projector(POINTS[::2]), projector(found.base_point_))
    expected = PCA(3).fit_transform(logs.reshape(6, -1)) / np.sqrt(2)
    np.testing.assert_allclose(np.abs(found.transform(POINTS[::2])), np.abs(expected), atol=1e-10)


def test_tall_subspaces_are_classified_in_little_memory():
    points = clusters(100_000)
    tracemalloc.start()
    try:
        classifier = RiemannianMinimumDistanceToMean(MVSubspaces(100_000, P))
        found = classifier.fit(points[:6], LABELS[:6]).predict(points[6:])
        assert tracemalloc.get_traced_memory()[1] < 5 * points.nbytes
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(found, LABELS[6:])


def test_the_chart_gives_and_takes_bases():
    (base, point), slope = POINTS[[0, 2]], random_matrix(3, N - P, P)
    chart = MVChart(base)
    coordinates = chart(point)
    np.testing.assert_allclose(chart.inverse(0 * coordinates), base, atol=1e-14)
    assert errors(chart.inverse(chart(POINTS[::2])), POINTS[::2]).max() < 1e-13
    ahead, behind = (projector(chart.inverse(coordinates + x * slope)) for x in (1e-6, -1e-6))
    for basis, where in (
        (point, {"base_point": point}),
        (chart.inverse(coordinates), {"image_point": coordinates}),
    ):
        tangent = chart.inverse_tangent(slope, **where)
        np.testing.assert_allclose(
            as_projector_velocity(basis, tangent), (ahead - behind) / 2e-6, atol=1e-8
        )
        np.testing.assert_allclose(chart.tangent(tangent, **where), slope, atol=1e-12)


def test_it_serves_as_the_manifold_everywhere(tmp_path):
    nodes = np.linspace(0, 1, 8)
    points = SPACE.metric.geodesic(POINTS[0], POINTS[2])(nodes**2)
    curve = ManifoldInterpolator(nodes, points, manifold=SPACE)
    np.testing.assert_array_equal(curve(0.3), ManifoldInterpolator(nodes, points)(0.3))
    assert curve.reduce(np.eye(N))(0.3).shape == (P, P)
    curve.save(tmp_path / "curve")
    np.testing.assert_array_equal(
        ManifoldInterpolator.load(tmp_path / "curve", SPACE)(0.3), curve(0.3)
    )
    report = compare(
        nodes, points, manifold=SPACE, truth=curve, coordinates="normal", polynomials="v+a"
    )
    regressor = ManifoldRegressor(manifold=SPACE).fit(nodes[:, None], points)
    assert report.best.max_error < 1e-9 > subspace_error(regressor.predict([[0.3]])[0], curve(0.3))
    predictor = Predictor(manifold=SPACE)
    for s, point in zip(nodes[:-1], points, strict=False):
        predictor.add(s, point)
    assert errors(predictor.predict(1.0), points[-1]) < 1e-2


@pytest.mark.parametrize(
    ("use", "name"),
    [
        (lambda x: SPACE.metric.dist(POINTS[0], x), "point"),
        (lambda x: SPACE.metric.exp(0 * x, x), "base_point"),
        (lambda x: FrechetMean(SPACE).fit(np.array([x, x])), "point"),
        (MVChart, "base_point"),
        (lambda x: ManifoldInterpolator([0, 1], [POINTS[0], x], manifold=SPACE), r"points\[1\]"),
    ],
)
def test_a_point_that_is_not_orthonormal_is_told_how_to_become_so(use, name):
    with pytest.raises(ValueError, match=rf"{name} is not orthonormal.*space.projection"):
        use(skewed := POINTS[2] @ np.triu(np.ones((P, P))))
    use(SPACE.projection(skewed).astype(np.float32))
