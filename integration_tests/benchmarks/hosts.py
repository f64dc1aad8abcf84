"""The plug-ins beside the classes that they replace."""

from functools import partial

import numpy as np
import pymanopt
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.learning.frechet_mean import FrechetMean
from pymanopt.manifolds import ComplexGrassmann, Grassmann, SpecialOrthogonalGroup
from scipy.spatial.transform import Rotation, RotationSpline

from grass_mv import ManifoldInterpolator
from grass_mv.geomstats import MVGrassmannian, MVSubspaces
from grass_mv.pymanopt import MVComplexGrassmann, MVGrassmann
from integration_tests.benchmarks.measure import speedup
from tests.support import orthonormal, projector, random_matrix


def both(case, quantity, job, ours, stock):
    return speedup(case, f"{quantity}, times the host", lambda: job(ours), lambda: job(stock))


def cloud(count, n, p):
    return projector(random_matrix(0, n, p) + 0.3 * random_matrix(1, count, n, p))


def geomstats(n, p):
    case, spaces = f"geomstats, Gr({n}, {p})", (MVGrassmannian(n, p), Grassmannian(n, p))
    base, point = cloud(2, n, p)
    vector = spaces[0].metric.log(point, base)
    yield both(case, "log", lambda x: x.metric.log(point, base), *spaces)
    yield both(case, "exp", lambda x: x.metric.exp(vector, base), *spaces)


def mean_on_bases(count):
    bases = orthonormal(random_matrix(0, 500, 5) + 0.3 * random_matrix(1, count, 500, 5))
    on_bases, on_projectors = FrechetMean(MVSubspaces(500, 5)), FrechetMean(MVGrassmannian(500, 5))
    return speedup(
        f"geomstats, {count} points of Gr(500, 5)",
        "FrechetMean, times on projectors",
        partial(on_bases.fit, bases),
        partial(on_projectors.fit, projector(bases)),
    )


def repeated(method, point, argument):
    """Small calls run many times, to outlast the clock's grain."""
    for _ in range(max(30_000 // len(point), 1)):
        method(point, argument)


def overrides(n, p, *kinds):
    """Time each method that we replace."""
    ours, stock = (kind(n, p) for kind in kinds)
    point, other = orthonormal(random_matrix(0, 2, n, p, complex_=kinds[1] is ComplexGrassmann))
    step = stock.projection(point, other)
    jobs = {
        "retraction": ("retraction", step),
        "projection": ("projection", other),
        "log": ("log", other),
        "dist": ("dist", other),
        "dist of close points": ("dist", stock.retraction(point, 1e-6 * step)),
    }
    for quantity, (name, argument) in jobs.items():
        calls = (partial(repeated, getattr(x, name), point, argument) for x in (ours, stock))
        case = f"pymanopt, {kinds[1].__name__}({n}, {p})"
        yield speedup(case, f"{quantity}, times the host", *calls, seconds=0.3)


def conjugate_gradients(manifold, start):
    spectrum = np.minimum(np.arange(len(start)), 40.0)[:, None]
    cost = pymanopt.function.numpy(manifold)(lambda x: np.vdot(x, spectrum * x))
    gradient = pymanopt.function.numpy(manifold)(lambda x: 2 * spectrum * x)
    optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0, min_gradient_norm=1e-4)
    return optimizer.run(
        pymanopt.Problem(manifold, cost, euclidean_gradient=gradient), initial_point=start
    )


def noisy_rotations(m):
    """Time the defaults beside SciPy's spline, which has no choice to make and no estimate."""
    times, noise = np.linspace(0, 10, m), Rotation.from_rotvec(1e-3 * random_matrix(0, m, 3))
    rotations = Rotation.from_euler("zx", np.c_[times, np.sin(times)]) * noise
    points, group = rotations.as_matrix(), SpecialOrthogonalGroup(3)
    return speedup(
        f"{m} noisy rotations",
        "fit, times RotationSpline",
        lambda: ManifoldInterpolator(times, points, manifold=group),
        lambda: RotationSpline(times, rotations),
    )


def run():
    yield from map(noisy_rotations, (200, 600, 2000))
    yield from geomstats(500, 8)
    yield from geomstats(6, 2)
    points, spaces = cloud(10, 100, 5), (MVGrassmannian(100, 5), Grassmannian(100, 5))
    yield both(
        "geomstats, Gr(100, 5)", "FrechetMean", lambda x: FrechetMean(x).fit(points), *spaces
    )

    yield from map(mean_on_bases, (10, 30, 100))

    for n, p in (300, 3), (3000, 10), (100_000, 20):
        yield from overrides(n, p, MVGrassmann, Grassmann)
    yield from overrides(300, 3, MVComplexGrassmann, ComplexGrassmann)
    start, manifolds = (
        orthonormal(random_matrix(0, 10_000, 20)),
        (MVGrassmann(10_000, 20), Grassmann(10_000, 20)),
    )
    ours, stock = (conjugate_gradients(x, start).iterations for x in manifolds)
    result = both(
        "pymanopt, Gr(10000, 20)", "CG solve", lambda x: conjugate_gradients(x, start), *manifolds
    )
    yield result._replace(detail=f"{result.detail}; {ours} against {stock} iterations")
