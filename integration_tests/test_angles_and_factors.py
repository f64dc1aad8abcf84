"""Manifolds written as angles, products in mixed units, and files on the wrong manifold."""

import warnings

import numpy as np
import pymanopt.manifolds as pm
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.rank_k_psd_matrices import PSDMatrices
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy.linalg import eigvalsh
from scipy.spatial.transform import Rotation

from grass_mv import AccuracyWarning, ManifoldInterpolator
from tests.problems import rotations
from tests.support import random_matrix, unwarned

NODES, QUERIES = np.linspace(0, 1, 20), np.linspace(0.013, 0.99, 40)


def turn(t):
    return Rotation.from_euler("zx", [2 + 2.2 * t, 0.3 * np.sin(2 * t)]).as_rotvec()


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


ANGLES = {
    "SO(3)": (SpecialOrthogonal(3, "vector"), turn),
    "SE(3)": (SpecialEuclidean(3, "vector"), lambda t: np.r_[turn(t), t, t * t, 5]),
    "SE(2)": (SpecialEuclidean(2, "vector"), lambda t: np.r_[wrapped(2 + 2 * t * t), t, np.sin(t)]),
    "circle": (Hypersphere(1, intrinsic=True), lambda t: np.r_[wrapped(2 + 2 * t * t)]),
    "sphere": (
        Hypersphere(2, intrinsic=True),
        lambda t: np.r_[1 + t * t, (5 + 2 * t) % (2 * np.pi)],
    ),
}


@pytest.mark.parametrize("coordinates", ["auto", "normal"])
@pytest.mark.parametrize("kind", ANGLES)
def test_angles_pass_through_their_wrap(kind, coordinates, tmp_path):
    space, f = ANGLES[kind]
    ManifoldInterpolator(
        NODES, [f(t) for t in NODES], manifold=space, coordinates=coordinates
    ).save(tmp_path / "a")
    curve = ManifoldInterpolator.load(tmp_path / "a", space)
    np.testing.assert_allclose(curve(QUERIES), [f(t) for t in QUERIES], atol=1e-6)


@pytest.mark.parametrize("kind", ANGLES)
def test_their_velocities_are_in_the_hosts_form(kind):
    space, f = ANGLES[kind]

    def tangent(t):
        log = np.subtract if isinstance(space, Hypersphere) else space.metric.log
        return (log(f(t + 1e-5), f(t)) - log(f(t - 1e-5), f(t))) / 2e-5

    nodes = np.linspace(0, 0.4, 6)
    curve = ManifoldInterpolator(
        nodes, list(map(f, nodes)), list(map(tangent, nodes)), manifold=space
    )
    np.testing.assert_allclose(curve.velocity(0.21), tangent(0.21), atol=1e-5)


def test_a_higher_sphere_has_no_intrinsic_coordinates():
    with pytest.raises(ValueError, match="no intrinsic coordinates"):
        ManifoldInterpolator(NODES, np.ones((20, 3)), manifold=Hypersphere(3, intrinsic=True))


def pose(rate, unit):
    def f(t):
        rotation = Rotation.from_euler("zx", [3 * np.sin(rate * t), np.cos(1.4 * rate * t)])
        return np.block(
            [[rotation.as_matrix(), unit * np.c_[[np.sin(t), t * t, 1]]], [np.eye(4)[3:]]]
        )

    return np.linspace(0, 1, 8), [f(t) for t in np.linspace(0, 1, 8)]


def test_each_factor_is_judged_by_its_own_size():
    with pytest.warns(AccuracyWarning, match="In the rotations alone"):
        ManifoldInterpolator(*pose(9, 1e5), manifold=SpecialEuclidean(3))
    ManifoldInterpolator(*pose(0.3, 1e9), manifold=SpecialEuclidean(3))
    product = pm.Product([pm.Sphere(3), pm.Euclidean(2)])
    points = [[np.r_[np.cos(t), np.sin(t), 0], 1e-6 * np.sin([50 * t, 41 * t])] for t in NODES]
    with pytest.warns(AccuracyWarning, match="In factor 1 alone"):
        ManifoldInterpolator(NODES, points, manifold=product)


def test_so_is_each_factor_of_a_product_of_geomstats():
    product, nodes = ProductManifold([Hypersphere(2), Euclidean(2)]), NODES[::2]

    def points(rate):
        return [[np.cos(rate * t * t), np.sin(rate * t * t), 0, 1e5 * t, 5e4 * t] for t in nodes]

    with pytest.warns(AccuracyWarning, match="In factor 0 alone"):
        ManifoldInterpolator(nodes, points(20), manifold=product)
    ManifoldInterpolator(nodes, points(0.5), manifold=product)


def test_all_points_off_the_manifold_are_named_at_once():
    points = Rotation.from_rotvec([turn(t) for t in NODES]).as_matrix()
    points[[2, 5, 9]] *= 2
    with pytest.raises(ValueError, match=r"points\[2\] is not on.*points\[5\] and points\[9\]"):
        ManifoldInterpolator(NODES, points, manifold=SpecialOrthogonal(3))


@pytest.mark.parametrize(
    "space", [pm.SymmetricPositiveDefinite(6), SPDMatrices(6)], ids=["pymanopt", "geomstats"]
)
def test_the_estimate_includes_rounding_in_the_manifolds_distance(space):
    frames = [rotations([t / 20, 0], 6) for t in NODES]
    points = [
        x * np.geomspace(1, 2e-14, 6) * (1 + t) @ x.T for x, t in zip(frames, NODES, strict=True)
    ]
    points = [(x + x.T) / 2 for x in points]
    with warnings.catch_warnings(), unwarned():
        warnings.simplefilter("error", RuntimeWarning)
        curve = ManifoldInterpolator(NODES, points, manifold=space)
        found, estimates = curve(NODES), curve.error_estimate(NODES)
    misses = [np.linalg.norm(eigvalsh(a - b, b)) for a, b in zip(found, points, strict=True)]
    assert (misses < 10 * estimates).all() and estimates.max() < 1


def test_a_file_does_not_load_onto_a_sibling_of_its_manifold(tmp_path):
    first, second = random_matrix(0, 2, 5, 2)
    factors = [first + t * second for t in NODES]
    vectors = [first @ [1, t] / np.linalg.norm(first @ [1, t]) for t in NODES]
    planes = map(pm.SphereSubspaceIntersection, (first, second))
    for (own, other), points in (
        ((PSDMatrices(5, 2), PSDMatrices(5, 3)), [x @ x.T for x in factors]),
        ((PSDMatrices(5, 2), PSDMatrices(5, 1)), [x @ x.T for x in factors]),
        (planes, vectors),
    ):
        ManifoldInterpolator(NODES, points, manifold=own).save(tmp_path / "a")
        np.testing.assert_allclose(ManifoldInterpolator.load(tmp_path / "a", own)(0.0), points[0])
        with pytest.raises(ValueError, match="lie on another"):
            ManifoldInterpolator.load(tmp_path / "a", other)
