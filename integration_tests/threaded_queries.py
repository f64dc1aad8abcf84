"""Query every kind of curve and `Reduced` from four threads, and compare with serial results."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from pymanopt.manifolds import SpecialOrthogonalGroup

from grass_mv import ManifoldInterpolator, Predictor
from grass_mv.experiments.problems import Transcendental
from tests import problems
from tests.support import Surface, grid, random_matrix, unwarned

LINE, SCATTERED = np.linspace(0, 1, 14), problems.sobol(2, 40)
CHARTS = "mv-householder", "maxvol", "local", "normal", "smoothest"


def curves():
    """Yield each kind of curve, and its nodes."""
    line = problems.bases(Transcendental(30, 3), LINE)
    for chart in CHARTS:
        yield ManifoldInterpolator(LINE, line, coordinates=chart, stencil=5), LINE
    for options in {"polynomial": "monomial"}, {"smooth": True}, {"inner_product": np.ones(30)}:
        yield ManifoldInterpolator(LINE, line, **options), LINE
    surface, lattice = Surface(30, 3), grid(LINE[::2], LINE[::2])
    for options in {"polynomial": "rbf"}, {"polynomial": "kernel"}, {"degree": 4}:
        points = problems.bases(surface, SCATTERED)
        yield ManifoldInterpolator(SCATTERED, points, **options), SCATTERED
    for nodes in lattice, np.delete(lattice, 17, axis=0):
        yield ManifoldInterpolator(nodes, problems.bases(surface, nodes)), nodes
    yield ManifoldInterpolator(LINE, line / (0.1 + LINE)[:, None, None], manifold="euclidean"), LINE
    rotations = [problems.rotations([t, t * t]) for t in LINE]
    for chart in "auto", "normal":
        options = {"manifold": SpecialOrthogonalGroup(3), "coordinates": chart}
        yield ManifoldInterpolator(LINE, rotations, **options), LINE


def jobs():
    """Yield objects, the methods to call, and the nodes within which to call them."""
    for curve, nodes in curves():
        yield curve, ("__call__", "velocity", "error_estimate"), nodes
    operator, bases = random_matrix(0, 30, 30), problems.bases(Surface(30, 3), SCATTERED)
    for polynomial in "rbf", "auto":
        curve = ManifoldInterpolator(SCATTERED, bases, polynomial=polynomial)
        yield curve.reduce({"K": operator, "f": operator[0]}), ("__call__",), SCATTERED
        carried = curve.carry(bases.swapaxes(1, 2) @ operator @ bases)
        yield carried, ("__call__", "error_estimate"), SCATTERED
    yield curve.modes(np.c_[SCATTERED, 3 + SCATTERED[:, 0]]), ("__call__",), SCATTERED
    guess = Predictor()
    for t in LINE:
        guess.add(t, Transcendental(30, 3)(t), np.eye(30) + t / 30)
    yield guess, ("predict", "error_estimate"), LINE


def flat(result):
    parts = result.values() if isinstance(result, dict) else result
    return np.concatenate([*map(np.ravel, parts if isinstance(result, dict | tuple) else [parts])])


def main():
    sys.setswitchinterval(1e-5)
    with unwarned(), ThreadPoolExecutor(4) as pool:
        for original, methods, nodes in jobs():
            places = problems.inside(nodes, 24)
            queries = [*places] + [places] * 12 * (not isinstance(original, Predictor))
            for method in methods:
                # A fresh copy has empty caches, which the threads then fill together.
                serial, shared = (
                    getattr(pickle.loads(pickle.dumps(original)), method) for _ in range(2)
                )
                for found, query in zip(list(pool.map(shared, queries)), queries, strict=True):
                    np.testing.assert_array_equal(flat(found), flat(serial(query)))
    print("same")
