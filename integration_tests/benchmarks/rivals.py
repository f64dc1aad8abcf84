"""The defaults' errors beside two published methods, each with the setting that suits it best."""

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.linalg import svds
from scipy.spatial.distance import cdist

from grass_mv import ManifoldInterpolator
from grass_mv.geometry import geodesics
from grass_mv.methods.weighted_sums.likelihood import likeliest
from grass_mv.tall import sketch
from integration_tests import models
from tests import problems
from tests.problems import bases, inside, sobol
from tests.support import adjoint, errors, grid, orthonormal


def gaussian_process(nodes, points, queries, stretch):
    """Zhang, Mak and Dunson's subspace regression, SIAM J. Sci. Comput. 44, 2022.

    The prediction is spanned by the p leading eigenvectors of X Π⁻¹ Xᴴ, where X holds the samples,
    Π = XᴴX ∘ ((D K D)⁻¹ ⊗ 1), and D = diag(K⁻¹k(s)).
    """
    m, _, p = points.shape
    # It gets the same lengths for the axes as our own kernel starts from.
    likely = likeliest("gaussian", 2 * nodes - 1, sketch.of_projectors(points))
    lengths = stretch / 2 * likely.lengths
    kernel, at_queries = (
        np.exp(-cdist(x / lengths, nodes / lengths, "sqeuclidean") / 2) for x in (nodes, queries)
    )
    half = solve_triangular(cholesky(kernel + 1e-12 * np.eye(m), lower=True), np.eye(m), lower=True)
    span, small = np.linalg.qr(np.hstack(points))
    upper = cholesky(adjoint(small) @ small * np.kron(half.T @ half, np.ones((p, p))))
    inverse = solve_triangular(upper, np.eye(m * p))
    factors = (small * np.repeat(half.T @ (half @ k), p) @ inverse for k in at_queries)
    return [
        span @ (svds(x, p, random_state=0) if len(x) > 100 else np.linalg.svd(x))[0][:, :p]
        for x in factors
    ]


def local_normal(nodes, points, queries, neighbours):
    """Amsallem and Farhat, AIAA J. 46, 2008: interpolate the logarithms at the nearest sample."""
    results = []
    for query, distances in zip(queries, cdist(queries, nodes), strict=True):
        near = np.argsort(distances)[:neighbours]
        logs = geodesics.log(points[near[0]], points[near])
        tangent = RBFInterpolator(nodes[near], logs, kernel="cubic")(query[None])[0]
        results.append(geodesics.exp(points[near[0]], tangent))
    return results


def best_of(method, settings, nodes, points, queries, truth):
    """Return the errors with the setting that the truth itself picks."""
    unit = [
        (x.reshape(len(x), -1) - nodes.min(axis=0)) / np.ptp(nodes, axis=0)
        for x in (nodes, queries)
    ]
    found = []
    for setting in settings:
        try:
            found.append(errors(method(unit[0], points, unit[1], setting), truth))
        except (np.linalg.LinAlgError, ValueError):  # Too long a length, or too few neighbours.
            continue
    return min(found, key=lambda x: np.log(x).mean())


def sampled(problem, nodes, queries=None):
    queries = inside(nodes) if queries is None else queries
    return nodes, bases(problem, nodes), queries, bases(problem, queries)


def cases(seed):
    yield "Helmholtz, 14 equispaced", sampled(problems.helmholtz, np.linspace(0, 1, 14))
    yield "advection, 100 Sobol", sampled(problems.advection, sobol(2, 100, seed))
    yield "turn, 100 Sobol", sampled(problems.turn, sobol(2, 100, seed))
    yield "8 parameters, 100 Sobol", sampled(problems.fading, sobol(8, 100, seed))
    yield "front, 80 Sobol", sampled(problems.front, sobol(2, 80, seed))
    yield "Haldane, 13×13", sampled(problems.haldane, grid(*[np.linspace(0, 1, 13)] * 2))
    if any(map(models.missing, ("anemometer", "thermal", "airfoil", "flow"))):
        return
    for p, m in (5, 13), (10, 13), (10, 25):
        nodes = np.linspace(0, 1, 25)[:: 24 // (m - 1)]
        yield (
            f"anemometer, p = {p}, {m} equispaced",
            sampled(lambda v, p=p: models.anemometer(v, p), nodes, np.linspace(0.013, 0.987, 16)),
        )
    for name, nodes in (
        ("120 Sobol", sobol(3, 120, seed)),
        ("5×5×5 less one", np.delete(grid(*[np.linspace(0, 1, 5)] * 3), 37 + seed, axis=0)),
    ):
        yield f"thermal, {name}", sampled(lambda u: models.thermal(2 + 2 * u), nodes)
    for name in "airfoil", "flow":
        nodes, points, queries, truth = models.recorded(name, 2)
        yield f"{name}, every second", (nodes, orthonormal(points), queries, truth)


def run():
    yield "median / largest error: the defaults, Gaussian process, local normal coordinates"
    for name, (nodes, points, queries, truth) in cases(seed=0):
        d, data = nodes[0].size, (nodes, points, queries, truth)
        found = [
            errors(ManifoldInterpolator(nodes, points)(queries), truth),
            best_of(gaussian_process, 1.5 ** np.arange(-2, 4), *data),
            best_of(local_normal, [d + 1, 2 * d + 2, 4 * d + 4, 8 * d + 8], *data),
        ]
        yield f"{name:36}" + "".join(f"{np.median(x):10.1e} / {x.max():.1e}" for x in found)
    held = []
    for _, (nodes, points, queries, truth) in cases(seed=3):
        curve = ManifoldInterpolator(nodes, points)
        held.append(np.mean(errors(curve(queries), truth) <= 10 * curve.error_estimate(queries)))
    yield f"on other nodes, the error is within ten estimates at {np.mean(held):.1%} of the queries"
    if not models.missing("anemometer"):
        nodes = np.linspace(0, 1, 13)
        curve = ManifoldInterpolator(nodes, [models.anemometer(v, 10) for v in nodes])
        losses = [models.projection_loss(v, curve(v)) for v in np.linspace(0.013, 0.987, 16)]
        yield (
            "anemometer's snapshots, projection error over the least: "
            f"median {np.median(losses):.2f}"
        )
