"""An inner product that changes with the parameter, and density matrices."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import eigh

from grass_mv import ManifoldInterpolator, compare, subspace_error
from grass_mv.experiments.problems import chebyshev_nodes
from tests.support import adjoint, errors, random_matrix

NODES, QUERIES = chebyshev_nodes(16), np.array([0.0, 0.31, 0.77, 1.0])
X, Y, Z = random_matrix(0, 3, 12, 12) / 12


def overlap(s):
    root = np.eye(12) + X + np.sin(s) * Y
    return root.T @ root


OVERLAPS = {"changing": overlap, "fixed": overlap(0.2), "none": None}


def matrix_at(kind, s):
    return overlap(s) if kind == "changing" else np.eye(12) if kind == "none" else OVERLAPS[kind]


def orbitals(s, kind="changing"):
    return eigh(np.diag(np.repeat([0.0, 4.0], [3, 9])) + s * (Z + Z.T), matrix_at(kind, s))[1][
        :, :3
    ]


def density(s, kind, occupation):
    return occupation * orbitals(s, kind) @ orbitals(s, kind).T


def derivative(f, s, h=1e-3):
    return (8 * (f(s + h) - f(s - h)) - f(s + 2 * h) + f(s - 2 * h)) / (12 * h)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_results_are_orthonormal_and_horizontal_in_their_own_overlap(form):
    curve = ManifoldInterpolator(
        NODES, [orbitals(s) for s in NODES], inner_product=lambda s: form(overlap(s))
    )
    for s, basis, velocity in zip(QUERIES, curve(QUERIES), curve.velocity(QUERIES), strict=True):
        np.testing.assert_allclose(basis.T @ overlap(s) @ basis, np.eye(3), atol=1e-14)
        assert errors(basis, orbitals(s)) < 1e-12
        moved = derivative(lambda t, s=s: density(t, "changing", 1), s) @ overlap(s) @ basis
        np.testing.assert_allclose(
            velocity, moved - basis @ (basis.T @ overlap(s) @ moved), atol=1e-9
        )


@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("occupation", [1, 2, 0.7])
@pytest.mark.parametrize("kind", OVERLAPS)
def test_densities_go_in_and_come_out(kind, occupation, hermite):
    def truth(s):
        return density(s, kind, occupation)

    velocities = [derivative(truth, s) for s in NODES] if hermite else None
    curve = ManifoldInterpolator(
        NODES, [truth(s) for s in NODES], velocities, inner_product=OVERLAPS[kind]
    )
    np.testing.assert_allclose(curve(QUERIES), [truth(s) for s in QUERIES], atol=1e-11)
    np.testing.assert_allclose(
        curve.velocity(QUERIES), [derivative(truth, s) for s in QUERIES], atol=1e-8
    )
    assert subspace_error(curve(0.3), orbitals(0.3, kind), matrix_at(kind, 0.3)) < 1e-11


def test_files_pickles_compare_and_sampling(tmp_path):
    curve = ManifoldInterpolator.from_function(orbitals, (0, 1), inner_product=overlap)
    curve.save(tmp_path / "curve")
    for copy in (
        ManifoldInterpolator.load(tmp_path / "curve", inner_product=overlap),
        pickle.loads(pickle.dumps(curve)),
    ):
        np.testing.assert_array_equal(copy(QUERIES), curve(QUERIES))
    for wrong, message in (
        (None, "Pass it as inner_product"),
        (lambda s: overlap(s + 1), "not the one"),
    ):
        with pytest.raises(ValueError, match=message):
            ManifoldInterpolator.load(tmp_path / "curve", inner_product=wrong)

    def truth(s):
        return density(s, "changing", 2)

    best = compare(
        NODES,
        [truth(s) for s in NODES],
        truth=truth,
        at=QUERIES,
        coordinates=["normal"],
        inner_product=overlap,
    ).best
    assert best.max_error < 1e-11 and best.orthogonality < 1e-13


def test_what_cannot_work_says_why():
    points = [orbitals(s) for s in NODES]
    with pytest.raises(ValueError, match="free of n"):
        ManifoldInterpolator(NODES, points, inner_product=overlap).reduce(np.ones(12))
    for container in list, np.array:
        with pytest.raises(ValueError, match="callable"):
            ManifoldInterpolator(
                NODES, points, inner_product=container([overlap(s) for s in NODES])
            )
    with pytest.raises(ValueError, match="Fractional occupations"):
        ManifoldInterpolator(
            NODES, [x * [2, 1.9, 0.1] @ adjoint(x) for x in points], inner_product=overlap
        )
    with pytest.raises(ValueError, match="pass it as inner_product"):
        ManifoldInterpolator(NODES, [2 * x @ x.T for x in points])
    with pytest.raises(ValueError, match="positive definite"):
        ManifoldInterpolator(NODES, points, inner_product=lambda s: overlap(s) * (0.9 - s))(1.0)
