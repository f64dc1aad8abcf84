"""The user's own manifold objects in `ManifoldInterpolator` and `compare`."""

from types import SimpleNamespace

import numpy as np
import pytest
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel
from pymanopt import manifolds
from scipy.linalg import expm

from grass_mv import AccuracyWarning, ManifoldInterpolator, compare
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from grass_mv.geomstats import MVGrassmannian
from grass_mv.pymanopt import MVComplexGrassmann, MVGrassmann
from tests.support import adjoint, errors, projector, random_matrix, unwarned

NODES, QUERIES = chebyshev_nodes(9), np.array([0.07, 0.45, 0.93])
TERMS = 0.25 * random_matrix(0, 2, 4, 4)


@pytest.mark.parametrize("stencil", ["all", 4])
@pytest.mark.parametrize("chart", ["auto", "mv-householder", "normal", "maxvol", "local"])
class TestGrassmannians:
    @pytest.mark.parametrize("space", [Grassmannian(12, 3), MVGrassmannian(12, 3)])
    def test_geomstats_has_projectors(self, space, chart, stencil):
        options = {"coordinates": chart, "stencil": stencil}
        points, velocities = Transcendental(12, 3).sample(NODES / 20)
        plain = ManifoldInterpolator(NODES, points, velocities / 20, **options)

        def jets(s):
            half = plain.velocity(s) @ adjoint(plain(s))
            return projector(plain(s)), half + adjoint(half)

        curve = ManifoldInterpolator(NODES, *jets(NODES), manifold=space, **options)
        np.testing.assert_allclose(
            (curve(QUERIES), curve.velocity(QUERIES)), jets(QUERIES), atol=1e-9
        )

    @pytest.mark.parametrize("k", [1, 2])
    @pytest.mark.parametrize(
        "kind", [manifolds.Grassmann, MVGrassmann, manifolds.ComplexGrassmann, MVComplexGrassmann]
    )
    def test_pymanopt_has_bases_and_products(self, kind, k, chart, stencil):
        factors = [Transcendental(12, 3, seed, "Complex" in kind.__name__) for seed in range(k)]

        def jets(s):
            return np.squeeze(np.stack([factor.sample(s / 20) for factor in factors], axis=2))

        points, velocities = jets(NODES)
        curve = ManifoldInterpolator(
            NODES,
            points,
            velocities / 20,
            manifold=kind(12, 3, k=k),
            coordinates=chart,
            stencil=stencil,
        )
        bases = curve(QUERIES)
        assert errors(bases, jets(QUERIES)[0]).max() < 1e-8
        assert np.abs(adjoint(bases) @ bases - np.eye(3)).max() < 1e-13
        assert np.abs(adjoint(bases) @ curve.velocity(QUERIES)).max() < 1e-11


def generator(t, n):
    return (np.sin(2 * t) * TERMS[0] + t * t * TERMS[1])[:n, :n]


def rotation(t, n=3):
    return expm(generator(t, n) - generator(t, n).T)


def positive(t):
    return expm(generator(t, 3) + generator(t, 3).T)


def derivative(path, t):
    return path(t + 1e-30j).imag * 1e30


# manifold, curve, and the accuracy that its own log allows
OTHERS = {
    "geomstats sphere": (Hypersphere(2), lambda t: rotation(t)[0], 1e-9),
    "geomstats SO(3)": (SpecialOrthogonal(3), rotation, 1e-9),
    "geomstats SPD": (SPDMatrices(3), positive, 1e-9),
    "geomstats Stiefel": (Stiefel(4, 2), lambda t: rotation(t, 4)[:, :2], 1e-6),
    "pymanopt sphere": (manifolds.Sphere(3), lambda t: rotation(t)[0], 1e-9),
    "pymanopt SO(3)": (manifolds.SpecialOrthogonalGroup(3), rotation, 1e-9),
    "pymanopt SPD": (manifolds.SymmetricPositiveDefinite(3), positive, 1e-9),
}


def velocities(name, values):
    path = OTHERS[name][1]
    # pymanopt keeps a tangent of SO(3) in the Lie algebra.
    return np.array(
        [
            path(t).T @ derivative(path, t) if name == "pymanopt SO(3)" else derivative(path, t)
            for t in values
        ]
    )


@pytest.mark.parametrize("name", OTHERS)
class TestOtherManifolds:
    def test_hermite_data(self, name):
        manifold, path, bound = OTHERS[name]
        curve = ManifoldInterpolator(
            NODES, [path(t) for t in NODES], velocities(name, NODES), manifold=manifold
        )
        assert np.abs(curve(QUERIES) - [path(t) for t in QUERIES]).max() < bound
        assert np.abs(curve.velocity(QUERIES) - velocities(name, QUERIES)).max() < 30 * bound

    @pytest.mark.parametrize("options", [{}, {"stencil": 3, "polynomial": "monomial"}])
    def test_the_estimate_holds(self, name, options, tmp_path):
        manifold, path, _ = OTHERS[name]
        nodes = np.linspace(0, 1, 8)
        curve = ManifoldInterpolator(nodes, [path(t) for t in nodes], manifold=manifold, **options)
        error = np.linalg.norm(
            (curve(QUERIES) - [path(t) for t in QUERIES]).reshape(3, -1), axis=1
        ).max()
        assert error / 10 < curve.diagnostics.error_estimate < min(100 * error, 1e-2)
        curve.save(tmp_path / "curve.npz")
        np.testing.assert_array_equal(
            ManifoldInterpolator.load(tmp_path / "curve.npz", manifold)(0.3), curve(0.3)
        )


def test_a_curve_around_the_sphere_gets_local_charts():
    def point(t):
        vector = np.array([np.cos(t), np.sin(t), 0.3 * np.sin(2 * t)])
        return vector / np.linalg.norm(vector)

    nodes = np.linspace(0, 9, 60)
    curve = ManifoldInterpolator(nodes, [point(t) for t in nodes], manifold=Hypersphere(2))
    assert np.abs(curve(9 * QUERIES) - [point(t) for t in 9 * QUERIES]).max() < 1e-6


def test_compare_measures_by_the_manifolds_distance():
    space, points = SPDMatrices(3), [positive(t) for t in NODES]
    report = compare(
        NODES,
        points,
        truth=positive,
        at=QUERIES,
        manifold=space,
        coordinates=["normal", "maxvol"],
        polynomials=["v+a"],
        stencils=[2],
    )
    with unwarned():
        found = ManifoldInterpolator(NODES, points, manifold=space, stencil=2)(QUERIES)
    expected = space.metric.dist(found, np.array([positive(t) for t in QUERIES])).max()
    assert report.rows[0].max_error == pytest.approx(expected)
    assert report.rows[1].coordinates == "maxvol" and report.rows[1].max_error < 10 * expected


OWN = SimpleNamespace(exp=lambda base, step: base + step, log=lambda base, point: point - base)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"manifold": OWN, "coordinates": "mv-householder"}, "needs a Grassmannian"),
        ({"manifold": manifolds.Stiefel(4, 2), "coordinates": "normal"}, "no log"),
        ({"manifold": "sphere"}, "is unknown"),
        ({"manifold": Stiefel(4, 2).metric}, "Pass the space"),
        ({"manifold": Grassmannian(4, 2)}, r"shape \(4, 4\)"),
        ({"manifold": manifolds.Grassmann(4, 3)}, r"shape \(4, 3\)"),
    ],
)
def test_clear_errors(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ManifoldInterpolator(NODES, [rotation(t, 4)[:, :2] for t in NODES], **options)


def test_noise_on_a_sphere_is_named_as_noise():
    nodes = np.arange(40) * np.pi / 20
    points = np.c_[np.cos(nodes), np.sin(nodes), 0 * nodes] + 0.01 * random_matrix(1, 40, 3)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    with pytest.warns(AccuracyWarning, match="^The samples look noisy"):
        ManifoldInterpolator(nodes, points, manifold=manifolds.Sphere(3), period=2 * np.pi)
