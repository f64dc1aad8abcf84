import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Rotation, Transcendental, chebyshev_nodes
from tests.support import Surface, adjoint, grid, projector, random_matrix

N = 200
MATRIX = random_matrix(0, N, N, complex_=True) / np.sqrt(N)
CASES = {
    "one polynomial": (Transcendental(N, 3, complex_=True), chebyshev_nodes(9), True, {}),
    "pieces": (Rotation(N, 4), np.linspace(0, 1, 70), False, {}),
    "mass": (
        Rotation(N, 4),
        np.linspace(0, 1, 30),
        True,
        {"inner_product": sparse.diags(np.geomspace(1, 3, N))},
    ),
    "maxvol": (
        Transcendental(N, 3),
        np.linspace(0, 1, 20),
        False,
        {"coordinates": "maxvol", "stencil": 5},
    ),
    "two parameters": (Surface(N), grid(chebyshev_nodes(7), chebyshev_nodes(6)), False, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_projecting_in_the_same_basis(case):
    problem, nodes, hermite, options = CASES[case]
    curve = ManifoldInterpolator(nodes, *problem.sample(nodes)[: 1 + hermite], **options)
    queries = np.random.default_rng(0).random((40, *nodes.shape[1:])) ** 2
    bases = curve(queries)
    for form in MATRIX, sparse.coo_matrix(MATRIX), aslinearoperator(MATRIX):
        np.testing.assert_allclose(
            curve.reduce(form)(queries), adjoint(bases) @ MATRIX @ bases, atol=1e-12
        )
    for load in MATRIX[:, 0].real, MATRIX[:, :1], MATRIX[:, :5]:
        reduced = pickle.loads(pickle.dumps(curve.reduce(load)))
        np.testing.assert_allclose(reduced(queries), adjoint(bases) @ load, atol=1e-12)
        assert reduced(queries[0]).shape == (bases.shape[-1], *load.shape[1:])
    thin = sparse.csc_matrix(MATRIX[:, :2])
    np.testing.assert_allclose(
        curve.reduce(thin)(queries), adjoint(bases) @ MATRIX[:, :2], atol=1e-12
    )


@pytest.mark.filterwarnings("ignore::grass_mv.AccuracyWarning")
@pytest.mark.parametrize("stencil", ["all", 3])
def test_holds_nothing_of_size_n(stencil):
    nodes, sizes = chebyshev_nodes(9), []
    for n in 500, 50_000:
        mass = sparse.identity(n)
        curve = ManifoldInterpolator(
            nodes,
            Transcendental(n, 2).sample(nodes)[0],
            stencil=stencil,
            coordinates="normal",
            inner_product=mass,
        )
        sizes.append(len(pickle.dumps(curve.reduce(mass))))
    assert sizes[1] < sizes[0] + 100


def test_refusals():
    points = Transcendental(8, 2).sample([0, 0.1])[0]
    curve = ManifoldInterpolator([0, 1], points)
    for bad, message in [(np.ones(7), "8 rows"), (np.full((8, 8), np.nan), "NaN")]:
        with pytest.raises(ValueError, match=message):
            curve.reduce(bad)
    with pytest.raises(ValueError, match="outside"):
        curve.reduce(np.ones(8))(1.5)
    with pytest.raises(ValueError, match="n x p bases"):
        ManifoldInterpolator([0, 1], projector(points)).reduce(np.ones(8))


def test_a_large_grid_pickles_to_the_rank_of_its_samples():
    nodes = grid(*[np.linspace(0, 1, 20)] * 2)
    points = Surface(N).sample(nodes)[0]
    pickled = pickle.dumps(ManifoldInterpolator(nodes, points).reduce(MATRIX))
    assert len(pickled) < points.nbytes / 4 and b"grass_mv." not in pickled
