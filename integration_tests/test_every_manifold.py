"""Every manifold of both hosts, in its own form, against closed forms and invariants."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from geomstats.geometry.special_euclidean import SpecialEuclidean
from pymanopt import manifolds
from scipy.linalg import eigvalsh, expm
from scipy.spatial.transform import Rotation

from grass_mv import AccuracyWarning, ManifoldInterpolator, Predictor, compare
from integration_tests import host_cases
from integration_tests.host_cases import CASES, GEOMSTATS, PYMANOPT
from tests import problems
from tests.support import distances, grid, random_matrix, relative_errors, unwarned

NODES, QUERIES = np.linspace(0, 1, 18), np.array([0.03, 0.41, 0.77])
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
SOME = "pymanopt Stiefel", "pymanopt Elliptope", "pymanopt Product", "product with a tuple"
some_cases = pytest.mark.parametrize("case", [CASES[name] for name in SOME], ids=SOME)


def samples(case, times):
    return [case.scramble(case.point(t), seed) for seed, t in enumerate(times)]


def misses(case, points, times):
    found = [case.invariant(point) for point in points]
    return relative_errors(found, [case.invariant(case.point(t)) for t in times])


def test_no_manifold_is_forgotten():
    assert set(PYMANOPT) == set(manifolds.__all__)
    page = (Path(__file__).parents[1] / "docs" / "manifolds.md").read_text("utf-8")
    rows = [line.split("|") for line in page.splitlines() if line.startswith("| ")]
    listed = [
        set(re.findall(r"`(\w+)`", "".join(row[k] for row in rows if len(row) == 7)))
        for k in (2, 3)
    ]
    assert listed[0] == set(PYMANOPT)
    assert listed[1] == {name.split(",")[0] for name in GEOMSTATS} | {"Grassmannian"}


def step_along(case, point, tangent, time):
    """Take a short step with the host's own map."""
    manifold = case.manifold
    if hasattr(manifold, "retraction"):
        return manifold.retraction(point, time * tangent)
    return point + time * tangent


@every_case
def test_points_velocities_and_files(case, tmp_path):
    curve = ManifoldInterpolator(NODES, samples(case, NODES), manifold=case.manifold)
    assert misses(case, curve(QUERIES), QUERIES).max() < 1e-6
    assert curve.diagnostics.error_estimate < 1e-3

    point, tangent = curve(0.41), curve.velocity(0.41)
    ahead = [case.invariant(step_along(case, point, tangent, h)) for h in (1e-5, -1e-5)]
    truth = [case.invariant(case.point(0.41 + h)) for h in (1e-5, -1e-5)]
    np.testing.assert_allclose(np.subtract(*ahead) / 2e-5, np.subtract(*truth) / 2e-5, atol=1e-4)

    few = NODES[::3]
    hermite = ManifoldInterpolator(few, curve(few), curve.velocity(few), manifold=case.manifold)
    assert misses(case, hermite(QUERIES), QUERIES).max() < 1e-4

    curve.save(tmp_path / "curve.npz")
    loaded = ManifoldInterpolator.load(tmp_path / "curve.npz", case.manifold)
    np.testing.assert_array_equal(case.invariant(loaded(0.41)), case.invariant(point))


@every_case
def test_the_predictor(case):
    guess, times = Predictor(manifold=case.manifold), np.arange(8) / 50
    for t, point in zip(times, samples(case, times), strict=True):
        guess.add(t, point)
    assert misses(case, [guess.predict(0.16)], [0.16])[0] < 1e-5


@every_case
def test_rough_samples_give_points_of_the_manifold(case):
    nodes, far = np.linspace(0, 1, 6), np.linspace(-0.5, 1.5, 41)
    points = samples(case, 4 * random_matrix(0, 6) % 3)
    with unwarned():
        curve = ManifoldInterpolator(
            nodes, points, manifold=case.manifold, coordinates="local", extrapolate=True
        )
    guess = Predictor(history=1, manifold=case.manifold)
    for s, point in zip(far, curve(far), strict=True):
        guess.add(s, point)  # This refuses what is not on the manifold.
        assert not hasattr(case.manifold, "belongs") or case.manifold.belongs(point, atol=1e-8)
    assert misses(case, curve(nodes), 4 * random_matrix(0, 6) % 3).max() < 1e-7


@some_cases
def test_several_parameters_periods_and_smoothing(case):
    nodes = grid(np.arange(10) * np.pi / 5, np.linspace(0, 1, 4))

    def time(u):
        return np.sin(u[..., 0]) / 5 + u[..., 1] / 5

    options = {"manifold": case.manifold, "period": [2 * np.pi, None], "smooth": True}
    curve = ManifoldInterpolator(nodes, samples(case, time(nodes)), **options)
    query = np.array([[7.0, 0.4]])
    assert misses(case, curve(query), time(query))[0] < 1e-3
    assert len(curve.velocity(query[0])) == 2


@some_cases
def test_sampling_and_comparing(case):
    curve = ManifoldInterpolator.from_function(case.point, (0, 1), 1e-6, manifold=case.manifold)
    assert misses(case, pickle.loads(pickle.dumps(curve))(QUERIES), QUERIES).max() < 1e-6

    options = {"truth": case.point, "at": QUERIES, "polynomials": ["kernel"]}
    report = compare(NODES[::2], samples(case, NODES[::2]), manifold=case.manifold, **options)
    errors = {row.coordinates: row.max_error for row in report.rows if not row.failure}
    assert {"local", "mv-householder", "smoothest"} <= set(errors) and max(errors.values()) < 0.02


@pytest.mark.parametrize(
    "name", ["PSDFixedRank", "ComplexCircle", "SpecialOrthogonalGroup", "Product"]
)
@pytest.mark.parametrize("m", [2, 12])
def test_samples_on_a_geodesic_stay_exact(name, m):
    case = PYMANOPT[name]
    if name in ("ComplexCircle", "Product"):  # Its exp is faulty, so the geodesic is written out.
        case = host_cases.Case(manifolds.ComplexCircle(2), lambda t: np.exp(1j * t * np.r_[1, 2]))
        case = (
            case
            if name == "ComplexCircle"
            else host_cases.product(
                case,
                case._replace(
                    manifold=manifolds.Sphere(2), point=lambda t: np.r_[np.cos(t), np.sin(t)]
                ),
            )
        )
    else:
        start, manifold = case.point(0), case.manifold
        step = manifold.log(start, case.point(0.5))
        case = case._replace(point=lambda t: manifold.exp(start, t * step))
    nodes = np.linspace(0, 1, m)
    with unwarned():
        curve = ManifoldInterpolator(nodes, samples(case, nodes), manifold=case.manifold)
    assert misses(case, curve(QUERIES), QUERIES).max() < 1e-12


@pytest.mark.parametrize(
    ("manifold", "model", "nodes", "median", "largest"),
    [
        (
            manifolds.SpecialOrthogonalGroup(3),
            problems.rotations,
            problems.sobol(2, 60),
            1e-6,
            5e-5,
        ),
        (
            manifolds.SpecialOrthogonalGroup(6),
            lambda u: problems.rotations(u, 6),
            problems.sobol(2, 60),
            1e-6,
            2e-5,
        ),
        (
            manifolds.Stiefel(30, 3),
            lambda t: problems.rotations([t, t * t / 2], 30)[:, :3],
            np.linspace(0, 1, 20),
            3e-8,
            3e-7,
        ),
        (
            manifolds.SymmetricPositiveDefinite(5),
            problems.covariances,
            problems.sobol(2, 60),
            3e-7,
            3e-4,
        ),
    ],
)
def test_points_that_no_chart_holds(manifold, model, nodes, median, largest):
    curve, queries = (
        ManifoldInterpolator(nodes, map(model, nodes), manifold=manifold),
        problems.inside(nodes),
    )
    errors = relative_errors(curve(queries), [model(u) for u in queries])
    assert np.median(errors) < median and errors.max() < largest


@pytest.mark.parametrize(
    "nodes", [grid(np.arange(12) / 12, np.linspace(0, 1, 5)), problems.sobol(2, 60)]
)
def test_a_full_turn(nodes):
    nodes, queries = (
        nodes * [2 * np.pi, 1],
        np.random.default_rng(0).uniform(0.05, [6, 0.95], (20, 2)),
    )
    options = {"manifold": manifolds.SpecialOrthogonalGroup(3), "period": [2 * np.pi, None]}
    curve = ManifoldInterpolator(nodes, Rotation.from_euler("zx", nodes).as_matrix(), **options)
    assert distances(curve(queries), Rotation.from_euler("zx", queries).as_matrix()).max() < 1e-3


def test_smoothing_a_great_circle_beats_following_its_noise():
    def circle(t):
        return np.c_[np.cos(t), np.sin(t), 0 * t]

    nodes, queries = np.arange(40) * np.pi / 20, np.linspace(0, 6, 50)
    points = host_cases.unit(circle(nodes) + 0.01 * random_matrix(1, 40, 3), 1)
    options = {"manifold": manifolds.Sphere(3), "period": 2 * np.pi}
    with unwarned():
        curves = [ManifoldInterpolator(nodes, points, smooth=x, **options) for x in (True, False)]
    smoothed, followed = (distances(curve(queries), circle(queries)).max() for curve in curves)
    assert smoothed < followed


@pytest.mark.parametrize(("m", "bound"), [(12, 1e-2), (24, 1e-6)])
def test_the_small_eigenvalues_of_a_rotating_matrix_count(m, bound):
    def matrix(t):
        turn = expm(t * np.array([[0, 1, 0.3], [-1, 0, 0.5], [-0.3, -0.5, 0]]))
        return turn * [1, 1e-3, 1e-6] @ turn.T

    nodes, manifold = np.linspace(0, 1, m), manifolds.SymmetricPositiveDefinite(3)
    with unwarned():
        curve = ManifoldInterpolator(nodes, map(matrix, nodes), manifold=manifold)
    for t in QUERIES:
        error = np.linalg.norm(np.log(eigvalsh(curve(t), matrix(t))))
        # With the condition 1e6, this distance is itself rounded to about 1e-10.
        assert error < min(bound, 10 * curve.error_estimate(t) + 1e-9)


@pytest.mark.parametrize("origin", [1e4, 1e7])
@pytest.mark.parametrize("speed", [1, 9])
def test_shifting_the_world_only_shifts_the_poses(origin, speed, recwarn):
    nodes, curves = np.linspace(0, 1, 9), []
    for shift in 0, origin:
        points = [host_cases.pose(np.sin(speed * t), shift) for t in nodes]
        with pytest.warns(AccuracyWarning) if speed > 1 else np.errstate():
            curves.append(ManifoldInterpolator(nodes, points, manifold=SpecialEuclidean(3)))
    near, far = curves
    offset = host_cases.pose(0, origin) - host_cases.pose(0)
    np.testing.assert_allclose(far(QUERIES) - offset, near(QUERIES), atol=1e-6)
    np.testing.assert_allclose(far.velocity(QUERIES), near.velocity(QUERIES), atol=1e-4)


@pytest.mark.parametrize(
    ("manifold", "good", "bad"),
    [
        (manifolds.Sphere(3), np.eye(5)[0], np.eye(5)[0]),
        (manifolds.PoincareBall(2), [0.1, 0.2], [0.9, 0.9]),
        (manifolds.Symmetric(2), np.eye(2), [[1, 2], [0, 1]]),
        (manifolds.SpecialOrthogonalGroup(2), np.diag([1, -1]), np.diag([1, -1])),
        (manifolds.SymmetricPositiveDefinite(2), np.eye(2), np.diag([1, -1e-9])),
        (manifolds.Positive(1, 2), [[1, 2]], [[1, 0]]),
        (manifolds.PSDFixedRank(3, 2), np.eye(3, 2), np.ones((3, 2))),
        (
            PYMANOPT["Product"].manifold,
            PYMANOPT["Product"].point(0),
            PYMANOPT["Product"].point(0)[::-1],
        ),
    ],
)
def test_a_wrong_point_is_named(manifold, good, bad):
    index = 0 if np.ndim(good[0]) < 2 and np.array_equal(good, bad) else 1
    with pytest.raises(ValueError, match=rf"points\[{index}\]"):
        ManifoldInterpolator([0, 1, 2], [good, bad, good], manifold=manifold)


def test_a_file_tells_products_apart(tmp_path):
    case = CASES["product of one shape"]
    curve = ManifoldInterpolator(NODES, samples(case, NODES), manifold=case.manifold)
    curve.save(tmp_path / "curve.npz")
    with pytest.raises(ValueError, match="its points lie on"):
        ManifoldInterpolator.load(
            tmp_path / "curve.npz", manifolds.Product(case.manifold.manifolds[::-1])
        )
