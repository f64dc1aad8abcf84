import os
import subprocess
import sys
from pathlib import Path

import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.datasets.utils import load_emg
from geomstats.geometry.diffeo import Diffeo
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.matrices import Matrices
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.pca import TangentPCA
from geomstats.test_cases.geometry.diffeo import DiffeoTestCase
from geomstats.test_cases.geometry.riemannian_metric import RiemannianMetricTestCase

from grass_mv import ChartError, ManifoldInterpolator
from grass_mv.geomstats import MVChart, MVGrassmannian, MVGrassmannianMetric
from tests.support import projector, random_matrix, unwarned

STOCK, OURS = Grassmannian(7, 3), MVGrassmannian(7, 3)
BATCHES = [((), ()), ((4,), ()), ((), (4,)), ((4,), (4,))]


@pytest.fixture(autouse=True)
def seeded():
    gs.random.seed(0)


def points(seed, batch, spread=0.4):
    return projector(np.eye(7, 3) + spread * random_matrix(seed, *batch, 7, 3))


def tangents(seed, base):
    return STOCK.to_tangent(0.3 * random_matrix(seed, *base.shape), base)


def line(angle):
    return projector(np.array([[np.cos(angle)], [np.sin(angle)]]))


@pytest.mark.parametrize(("batch", "base_batch"), BATCHES)
def test_returns_the_hosts_values(batch, base_batch):
    point, base = points(0, batch), points(1, base_batch)
    vector, other = STOCK.metric.log(point, base), tangents(2, base)
    equipped = Grassmannian(7, 3).equip_with_metric(MVGrassmannianMetric)
    for job in [
        lambda metric: metric.log(point, base),
        lambda metric: metric.exp(3 * vector, base),
        lambda metric: metric.dist(point, base),
        lambda metric: metric.geodesic(base, end_point=point)(np.linspace(0, 1, 3)),
        lambda metric: metric.geodesic(base, initial_tangent_vec=vector)(0.3),
        lambda metric: metric.parallel_transport(other, base, direction=vector),
        lambda metric: metric.parallel_transport(other, base, end_point=point),
    ]:
        for space in OURS, equipped:
            found, expected = job(space.metric), job(STOCK.metric)
            assert np.shape(found) == np.shape(expected)
            np.testing.assert_allclose(found, expected, atol=1e-11)


def test_retraction_and_lifting_with_two_batch_axes():
    point, base = points(0, (2, 4)), points(1, (4,))
    lifted = OURS.metric.lifting(point, base)
    assert OURS.is_tangent(lifted, base).all()
    np.testing.assert_allclose(OURS.metric.retraction(lifted, base), point, atol=1e-12)
    plane = MVGrassmannian(2, 1).metric
    np.testing.assert_allclose(
        plane.lifting(line(1), line(0)), np.tan(1) * np.array([[0, 1], [1, 0]]), atol=1e-14
    )


@pytest.mark.parametrize("angle", [1e-12, 1e-7, 1, np.pi / 2 - 1e-9, np.pi / 2])
def test_distance_is_right_at_every_angle(angle):
    assert MVGrassmannian(2, 1).metric.dist(line(0), line(angle)) == pytest.approx(
        np.sqrt(2) * angle, rel=1e-12, abs=3e-16
    )


def test_the_cut_locus():
    metric, a, b = MVGrassmannian(2, 1).metric, np.diag([1, 0]), np.diag([0, 1])
    assert metric.norm(metric.log(b, a), a) == pytest.approx(np.pi / np.sqrt(2))
    np.testing.assert_allclose(metric.exp(metric.log(b, a), a), b, atol=1e-15)
    for outside in lambda: metric.lifting(b, a), lambda: MVChart(a)(b):
        with pytest.raises(ChartError):
            outside()


def test_a_point_that_is_no_projector_is_refused():
    with pytest.raises(ValueError, match="not an orthogonal projector of rank 3"):
        OURS.metric.log(np.eye(7), points(0, ()))


def host_cases(case, unsupported=()):
    """Return geomstats' own tests that make their own random data."""
    marked = {
        name: getattr(getattr(case, name), "pytestmark", [])
        for name in dir(case)
        if name.startswith("test_")
    }
    own = [
        name for name, marks in marked.items() if {mark.name for mark in marks} & {"random", "vec"}
    ]
    return [name for name in own if not any(word in name for word in unsupported)]


def run_host_case(case, name):
    case.setup_method()
    test = getattr(case, name)
    for count in 1, 3:
        offered = {"n_points": count, "n_reps": count + 1, "n_times": 2, "atol": 1e-8}
        needed = test.__code__.co_varnames[1 : test.__code__.co_argcount]
        test(**{argument: offered[argument] for argument in needed})


# The stock metric has no matrix, and hence nothing that derives from one.
NO_MATRIX = "metric_matrix", "geodesic_equation", "covariant_riemann"


@pytest.mark.parametrize("name", host_cases(RiemannianMetricTestCase, NO_MATRIX))
def test_the_hosts_metric_cases(name):
    case = RiemannianMetricTestCase()
    case.space = MVGrassmannian(5, 2)
    run_host_case(case, name)


@pytest.mark.parametrize("name", host_cases(DiffeoTestCase))
def test_the_hosts_diffeo_cases(name):
    case = DiffeoTestCase()
    case.space, case.image_space, case.diffeo = OURS, Matrices(4, 3), MVChart(points(0, ()))
    assert isinstance(case.diffeo, Diffeo)
    run_host_case(case, name)


def test_the_charts_tangent_is_its_derivative():
    chart, point = MVChart(points(0, ())), points(1, ())
    vector = tangents(2, point)
    ahead, behind = (chart(STOCK.metric.exp(h * vector, point)) for h in (1e-6, -1e-6))
    np.testing.assert_allclose(
        chart.tangent(vector, point), (ahead - behind) / 2e-6, rtol=1e-6, atol=1e-7
    )
    assert np.abs(chart(points(0, ()))).max() < 1e-14


def test_learning_gives_the_same_results():
    data = np.concatenate(
        [points(0, (8,), 0.05), projector(np.eye(7, 3) + 0.3 + 0.05 * random_matrix(1, 8, 7, 3))]
    )

    def learn(space):
        mean = FrechetMean(space).fit(data).estimate_
        scores = TangentPCA(space, n_components=2).fit_transform(data, base_point=mean)
        clusters = RiemannianKMeans(space, 2, init=data[[0, 1]]).fit(data)
        return mean, np.abs(scores), clusters.cluster_centers_, clusters.labels_

    for ours, stock in zip(learn(OURS), learn(STOCK), strict=True):
        np.testing.assert_allclose(ours, stock, atol=1e-9)


def test_gradients_under_autograd():
    command = [sys.executable, "-m", "integration_tests.backend_gradients"]
    environment, root = {**os.environ, "GEOMSTATS_BACKEND": "autograd"}, Path(__file__).parents[1]
    result = subprocess.run(command, env=environment, cwd=root, capture_output=True, text=True)
    assert "16 gradients agree under geomstats.autograd" in result.stdout, result.stderr


@pytest.mark.parametrize(("start", "window", "m"), [(100_000, 500, 81), (5000, 1000, 61)])
def test_smoothing_does_not_lose_on_the_covariances_of_its_emg_recordings(start, window, m):
    signals = load_emg().filter(regex=r"^c\d$").to_numpy(float)[start : start + window * m]
    points = np.array([np.cov(x.T) for x in signals.reshape(m, window, 8)])
    space, times = SPDMatrices(8), np.arange(m)

    def error(**options):
        with unwarned():
            curve = ManifoldInterpolator(times[::2], points[::2], manifold=space, **options)
        return np.linalg.norm(space.metric.dist(curve(times[1::2]), points[1::2]))

    assert error(smooth=True) < 1.5 * error(coordinates="normal", stencil=2)
