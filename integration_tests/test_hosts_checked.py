"""On every host manifold, a curve meets its samples or refuses, and units do not matter."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hermitian import Hermitian
from geomstats.geometry.hpd_matrices import HPDMatrices
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDBuresWassersteinMetric, SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel
from hypothesis import given, settings
from hypothesis import strategies as st
from pymanopt import manifolds
from scipy.linalg import expm

from grass_mv import AccuracyWarning, ChartError, ManifoldInterpolator, Predictor
from integration_tests.host_cases import GEOMSTATS, PYMANOPT
from integration_tests.test_manifolds import derivative, positive, rotation
from tests.support import random_matrix, unwarned

pytestmark = pytest.mark.filterwarnings("error")
NODES, SPHERES = np.linspace(0, 1, 7), [manifolds.Sphere(3), Hypersphere(2)]


def unit(x):
    return x / np.linalg.norm(x, axis=0)


def hermitian(x):
    return expm((x + x.T) / 4 + 1j * (x - x.T) / 4)


# Each maps a 4×4 matrix to a point.
HOSTS = [
    (Euclidean(4), lambda x: x[0]),
    (Hermitian(4), lambda x: x[0] + 1j * x[1]),
    (Hypersphere(3), lambda x: unit(x[0])),
    (Hyperboloid(3), lambda x: np.r_[np.hypot(1, np.linalg.norm(x[0, :3])), x[0, :3]]),
    (SpecialOrthogonal(3), lambda x: expm((x - x.T)[:3, :3])),
    (SPDMatrices(4), lambda x: expm((x + x.T) / 4)),
    (HPDMatrices(4), hermitian),
    (Stiefel(3, 2), lambda x: expm((x - x.T)[:3, :3] / 3)[:, :2]),
    (manifolds.Euclidean(4), lambda x: x[0]),
    (manifolds.Sphere(4), lambda x: unit(x[0])),
    (manifolds.Oblique(4, 2), lambda x: unit(x[:, :2])),
    (manifolds.SpecialOrthogonalGroup(3), lambda x: expm((x - x.T)[:3, :3])),
    (manifolds.SymmetricPositiveDefinite(4), lambda x: expm((x + x.T) / 4)),
    (manifolds.PoincareBall(4), lambda x: x[0] / (1 + np.linalg.norm(x[0]))),
    (manifolds.ComplexCircle(4), lambda x: np.exp(1j * x[0])),
]


@pytest.mark.parametrize(("manifold", "point"), HOSTS, ids=[type(x).__name__ for x, _ in HOSTS])
@settings(max_examples=3)
@given(seed=st.integers(0, 99), spread=st.sampled_from([0.05, 0.5, 2]))
def test_a_curve_meets_its_samples_or_refuses(manifold, point, seed, spread):
    a, b, c = random_matrix(seed, 3, 4, 4)
    points = [point(a + spread * (t * b + np.sin(3 * t) * c)) for t in NODES]
    try:
        with unwarned():
            curve = ManifoldInterpolator(NODES, points, manifold=manifold)
    except ChartError:
        assert spread == 2 or isinstance(manifold, Stiefel | manifolds.ComplexCircle)
    else:
        np.testing.assert_allclose(curve(NODES), points, atol=1e-6)
        assert np.isfinite(curve(NODES[:-1] + 0.07)).all()


@settings(max_examples=8)
@given(st.sampled_from([1e-9, 1e-3, 1e7]), st.sampled_from([1e-6, 1e5]), st.booleans())
def test_units_scale_the_result_and_nothing_else(length, time, hermite):
    def fit(length, time):
        points, velocities = (
            np.c_[np.sin(3 * NODES), NODES**2],
            np.c_[3 * np.cos(3 * NODES), 2 * NODES],
        )
        given = length / time * velocities if hermite else None
        curve = ManifoldInterpolator(
            time * NODES, length * points, given, manifold=Euclidean(2), polynomial="monomial"
        )
        return np.r_[
            curve(0.4 * time), curve.velocity(0.4 * time) * time
        ] / length, curve.error_estimate(0.4 * time) / length

    (found, estimate), (expected, plain_estimate) = fit(length, time), fit(1, 1)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert estimate == pytest.approx(plain_estimate, rel=0.5)


def test_points_off_the_manifold_are_named():
    with pytest.raises(ValueError, match=r"points\[0\] is not on the manifold"):
        ManifoldInterpolator(
            NODES, [2 * rotation(t)[0] for t in NODES], manifold=manifolds.Sphere(3)
        )
    for wrong in 0, 3, 6:
        points = [rotation(t) * (-1 if i == wrong else 1) for i, t in enumerate(NODES)]
        with pytest.raises(ValueError, match=rf"points\[{wrong}\]"):
            ManifoldInterpolator(NODES, points, manifold=manifolds.SpecialOrthogonalGroup(3))


def test_a_faulty_host_gets_the_blame():
    faulty = SimpleNamespace(exp=lambda base, step: base + step + 1, log=lambda base, x: x - base)
    with pytest.raises(ChartError, match="host is at fault"):
        ManifoldInterpolator(NODES, np.outer(1 + NODES, [1, 0.5]), manifold=faulty)


@pytest.mark.parametrize(
    ("manifold", "points"),
    [
        *((x, [[0, 0, 1.0], [0, 0, -1.0]]) for x in SPHERES),
        (manifolds.SpecialOrthogonalGroup(3), [np.eye(3), np.diag([1.0, -1, -1])]),
    ],
)
def test_the_cut_locus_is_refused(manifold, points):
    with pytest.raises(ChartError, match="antipode"):
        ManifoldInterpolator([0, 1], points, manifold=manifold)


@pytest.mark.parametrize("manifold", SPHERES)
@pytest.mark.parametrize("end", [6, 2 * np.pi, 11])
def test_a_great_circle_is_exact(manifold, end):
    def circle(t):
        return np.c_[np.cos(t), np.sin(t), 0 * t]

    queries = np.linspace(0, end, 20)
    np.testing.assert_allclose(
        ManifoldInterpolator(end * NODES, circle(end * NODES), manifold=manifold)(queries),
        circle(queries),
        atol=1e-12,
    )


def test_no_right_angle_in_a_flat_space():
    nodes = np.arange(8.0)
    curve = ManifoldInterpolator(nodes, np.c_[nodes**2 / 2, 0 * nodes], manifold=Euclidean(2))
    assert not curve.diagnostics.jumps and curve(1.5) == pytest.approx([1.125, 0], abs=1e-12)


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_velocities_of_small_and_large_matrices(size):
    space = SPDMatrices(3, equip=False).equip_with_metric(SPDBuresWassersteinMetric)
    velocities = [size * derivative(positive, t) for t in NODES]
    curve = ManifoldInterpolator(
        NODES, [size * positive(t) for t in NODES], velocities, manifold=space
    )
    np.testing.assert_allclose(curve.velocity(0.4) / size, derivative(positive, 0.4), atol=1e-6)


def test_points_at_rest():
    for place in [0.3, 0.1], [0.0, 0.0]:
        curve = ManifoldInterpolator(NODES, [place] * 7, manifold=manifolds.PoincareBall(2))
        np.testing.assert_allclose(curve.velocity(0.4), 0, atol=1e-12)
    for seed in range(8):
        still = unit(random_matrix(seed, 3))
        points = [np.c_[still, rotation(t)[0]] for t in NODES]
        curve = ManifoldInterpolator(NODES, points, manifold=manifolds.Oblique(3, 2))
        np.testing.assert_allclose(curve(0.4), np.c_[still, rotation(0.4)[0]], atol=1e-4)


def test_few_logarithms_on_a_costly_manifold(monkeypatch):
    space, calls, nodes = Stiefel(4, 2), [], np.linspace(0, 1, 40)
    log = space.metric.log
    monkeypatch.setattr(space.metric, "log", lambda *x: calls.append(1) or log(*x))
    curve = ManifoldInterpolator(nodes, [rotation(2 * t, 4)[:, :2] for t in nodes], manifold=space)
    np.testing.assert_allclose(curve(0.33), rotation(0.66, 4)[:, :2], atol=1e-7)
    assert len(calls) <= 300


@pytest.mark.parametrize("outlier", [0, 0.3])
def test_many_noisy_samples_need_almost_no_logarithm(monkeypatch, outlier):
    space, calls, nodes = Stiefel(4, 2), [], np.linspace(0, 1, 310)
    log = space.metric.log
    monkeypatch.setattr(space.metric, "log", lambda *x: calls.append(1) or log(*x))
    times = nodes + 3e-3 * random_matrix(0, 310) + outlier * (np.arange(310) == 100)
    with unwarned():
        curve = ManifoldInterpolator(nodes, [rotation(t, 4)[:, :2] for t in times], manifold=space)
    np.testing.assert_allclose(curve(0.7), rotation(0.7, 4)[:, :2], atol=0.03)
    assert len(calls) <= 50


def test_kernels_periods_and_noise_on_a_sphere():
    nodes = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    points = unit(np.array([np.cos(nodes), np.sin(nodes), 3 + 0 * nodes])).T
    for options in {"period": 2 * np.pi}, {"polynomial": "kernel"}, {"smooth": True}:
        curve = ManifoldInterpolator(nodes, points, manifold=Hypersphere(2), **options)
        np.testing.assert_allclose(curve(1.0), unit(np.array([np.cos(1), np.sin(1), 3])), atol=1e-6)


@pytest.mark.parametrize(
    ("manifold", "point"),
    [
        (
            manifolds.Grassmann(4, 2, k=2),
            lambda t: rotation(t, 4).T.reshape(2, 2, 4).swapaxes(1, 2),
        ),
        (SPDMatrices(3), positive),
    ],
)
def test_the_predictor_takes_the_hosts_points(manifold, point):
    guess = Predictor(manifold=manifold)
    for t in np.arange(10) / 20:
        guess.add(t, point(t))
    found, truth = guess.predict(0.5), point(0.5)
    np.testing.assert_allclose(
        found @ found.swapaxes(-1, -2), truth @ truth.swapaxes(-1, -2), atol=1e-6
    )


@pytest.mark.parametrize(
    "name", ["SpecialOrthogonal", "SpecialEuclidean", "SpecialOrthogonalGroup"]
)
def test_rotations_by_nearly_a_half_turn_follow_their_geodesic_without_a_warning(name):
    case, (axis, _, _) = (GEOMSTATS | PYMANOPT)[name], rotation(1)
    start = case.point(0)

    def point(t):
        turned = start.copy()
        turned[:3, :3] = start[:3, :3] @ expm(t * (np.pi - 1e-5) * np.cross(np.eye(3), axis))
        return turned

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curve = ManifoldInterpolator([0, 1], [point(0), point(1)], manifold=case.manifold)
    assert {x.category for x in caught} <= {AccuracyWarning}
    np.testing.assert_allclose(curve(0.3), point(0.3), atol=1e-8)
