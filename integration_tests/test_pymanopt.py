import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt import optimizers
from pymanopt.manifolds import ComplexGrassmann, Grassmann

from grass_mv import ChartError, ManifoldInterpolator
from grass_mv.pymanopt import MVComplexGrassmann, MVGrassmann
from tests.support import adjoint, errors, orthogonality, orthonormal, random_matrix


@pytest.fixture(params=[(False, 1), (False, 2), (True, 1), (True, 2)], ids=str)
def setting(request):
    complex_, k = request.param
    classes = (MVComplexGrassmann, ComplexGrassmann) if complex_ else (MVGrassmann, Grassmann)
    shape = (k, 12, 3)[k == 1 :]
    point, other = orthonormal(random_matrix(0, 2, *shape, complex_=complex_))
    return *(kind(12, 3, k=k) for kind in classes), point, other


@pytest.mark.parametrize("length", [0, 0.1, 5, 1e7])
def test_retraction_is_the_hosts(setting, length):
    ours, stock, point, other = setting
    step = length * stock.projection(point, other)
    for tangent in step, step * [1, 0, 0]:
        np.testing.assert_allclose(
            ours.retraction(point, tangent), stock.retraction(point, tangent), atol=1e-13
        )
        assert orthogonality(ours.retraction(point, tangent)) < 1e-13


def test_the_other_operations(setting):
    ours, stock, point, other = setting
    assert (
        errors(ours.retraction(point, ours.inverse_retraction(point, other)), other).max() < 1e-13
    )
    np.testing.assert_allclose(ours.log(point, other), stock.log(point, other), atol=1e-13)
    assert ours.dist(point, other) == pytest.approx(stock.dist(point, other))
    tangent = stock.projection(point, other)
    assert ours.dist(
        point, stock.exp(point, 1e-10 * tangent / np.linalg.norm(tangent))
    ) == pytest.approx(1e-10, rel=1e-4)


@pytest.mark.parametrize("angle", [1e-9, 1e-4, 0.02, 0.06, 1, np.pi / 2 - 1e-9, np.pi / 2])
@pytest.mark.parametrize("shares", [[1, 0, 0], [1, 0.5, 1e-3]])
def test_the_distance_is_accurate_at_every_angle(angle, shares):
    angles, (first, second) = (
        angle * np.array(shares),
        np.hsplit(orthonormal(random_matrix(0, 30_000, 6)), 2),
    )
    other = (first * np.cos(angles) + second * np.sin(angles)) @ orthonormal(random_matrix(1, 3, 3))
    found = MVGrassmann(30_000, 3).dist(first, other)
    assert found == pytest.approx(np.linalg.norm(angles), rel=1e-10, abs=1e-14)


@pytest.mark.filterwarnings("ignore:These samples are too few")
def test_normal_coordinates_agree_with_the_hosts_geodesic(setting):
    _, stock, point, other = setting
    curve = ManifoldInterpolator([0, 1], [point, other], manifold=stock, coordinates="normal")
    assert errors(curve(0.3), stock.exp(point, 0.3 * stock.log(point, other))).max() < 1e-13


def test_inverse_retraction_at_a_right_angle():
    with pytest.raises(ChartError):
        MVGrassmann(3, 1).inverse_retraction(np.eye(3)[:, :1], np.eye(3)[:, 1:2])


def solve(manifold, optimizer, start, automatic):
    matrix = np.diag(np.arange(12.0))
    decorate = (pymanopt.function.autograd if automatic else pymanopt.function.numpy)(manifold)
    cost = decorate(lambda x: anp.real(anp.sum(anp.conj(x) * (matrix @ x))))
    derivatives = {
        "euclidean_gradient": decorate(lambda x: 2 * matrix @ x),
        "euclidean_hessian": decorate(lambda x, v: 2 * matrix @ v),
    }
    np.random.seed(0)  # noqa: NPY002 (pymanopt draws from the global generator.)
    return optimizer.run(
        pymanopt.Problem(manifold, cost, **({} if automatic else derivatives)), **start
    )


@pytest.mark.parametrize("automatic", [False, True])
@pytest.mark.parametrize(
    "kind", [optimizers.SteepestDescent, optimizers.ConjugateGradient, optimizers.TrustRegions]
)
def test_optimisers_take_the_same_steps(setting, kind, automatic):
    *manifolds, point, _ = setting
    # Steepest descent magnifies rounding from step to step, on the stock manifold too.
    steps = 8 if kind is optimizers.SteepestDescent else 1000
    optimizer = kind(verbosity=0, min_gradient_norm=1e-4, max_iterations=steps)
    ours, stock = (solve(x, optimizer, {"initial_point": point}, automatic) for x in manifolds)
    assert ours.iterations == stock.iterations
    np.testing.assert_allclose(ours.point, stock.point, atol=1e-6)
    assert ours.iterations == 8 or np.abs(adjoint(ours.point)[..., 3:]).max() < 1e-3


@pytest.mark.parametrize("kind", [optimizers.NelderMead, optimizers.ParticleSwarm])
def test_derivative_free_optimisers_take_the_same_steps(setting, kind):
    if kind is optimizers.NelderMead and setting[0].dim > 30:
        setting = (type(x)(12, 1, k=x._k) for x in setting[:2])
    optimizer = kind(verbosity=0, max_iterations=2)
    ours, stock = (solve(x, optimizer, {}, False) for x in list(setting)[:2])
    assert ours.cost == pytest.approx(stock.cost, rel=1e-6)


def test_a_traced_value_is_named_and_pointed_to_velocity():
    curve = ManifoldInterpolator(
        [(0, 0), (0, 1), (1, 0), (1, 1), (0.5, 0.4)], np.ones(5), manifold="euclidean"
    )
    for call in curve, lambda s: curve([s[0], 0.5]), curve.velocity:
        with pytest.raises(TypeError, match=r"traced by autograd.*not traced.*velocity"):
            autograd.grad(call)(np.array([0.3, 0.5]))
