"""Curves whose samples have corners and jumps at places that the user names."""

import pickle

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from tests.support import distances, errors, random_matrix, unwarned

A, B, C, D = random_matrix(0, 4, 20, 2)
QUERIES = np.linspace(0.003, 2.997, 120)
LEGS = np.concatenate([np.linspace(a, a + 1, 13) for a in range(3)])


def path(s):
    x, y = np.interp(s, range(4), [0, 1, 1, 0]), np.interp(s, range(4), [0, 0, 1, 0])
    return A + np.sin(x) * B + np.cos(2 * y) * C / 2


def stepped(s, is_left=False):
    return path(s) + (s > 1 or (s == 1 and not is_left)) * D


def largest(curve, model, measure=errors):
    return measure(curve(QUERIES), np.array([model(s) for s in QUERIES])).max()


@pytest.mark.parametrize("manifold", [None, "euclidean"])
@pytest.mark.parametrize("nodes", [np.linspace(0, 3, 37), LEGS, LEGS[::-1]])
def test_a_path_is_as_accurate_as_its_worst_leg(nodes, manifold):
    measure, alone = distances if manifold else errors, 0
    for start, leg in enumerate(np.split(LEGS, 3)):
        own = QUERIES[start == QUERIES // 1]
        curve = ManifoldInterpolator(leg, [path(s) for s in leg], manifold=manifold)
        alone = max(alone, measure(curve(own), np.array([path(s) for s in own])).max())
    points = [path(s) for s in nodes]
    curve = ManifoldInterpolator(nodes, points, manifold=manifold, breaks=[2, 0, 1, 3, 2])
    assert largest(curve, path, measure) < 10 * alone + 1e-9
    assert measure(curve(nodes), np.array(points)).max() < 1e-12


def test_the_basis_is_continuous_at_a_corner_that_comes_twice():
    turns = random_matrix(1, len(LEGS), 2, 2)
    curve = ManifoldInterpolator(LEGS, [path(s) for s in LEGS] @ turns, breaks=[1, 2])
    for s in 1, 2:
        np.testing.assert_allclose(curve(s - 1e-9), curve(s), atol=1e-6)


@pytest.mark.parametrize("order", [1, -1])
def test_each_copy_of_a_node_belongs_to_the_stretch_that_it_stands_next_to(order):
    points = np.array([stepped(s, is_left=j < 13) for j, s in enumerate(LEGS)])
    curve = ManifoldInterpolator(LEGS[::order], points[::order], breaks=[1, 2])
    assert largest(curve, stepped) < 1e-5
    assert errors(curve(1), stepped(1)) < 1e-12


@pytest.mark.parametrize("is_left", [False, True])
def test_a_single_node_at_a_jump_serves_only_the_side_that_it_continues(is_left):
    nodes = np.cumsum(np.full(49, 1 / 16)) - 1 / 16 + 1e-16
    points = [stepped(s.round(9), is_left) for s in nodes]
    curve = ManifoldInterpolator(nodes, points, manifold="euclidean", breaks=[1, 2])
    assert largest(curve, stepped, distances) < 1e-6


def test_a_break_between_nodes_is_within_its_estimate_and_survives_a_file(tmp_path):
    nodes = np.linspace(0, 3, 44)
    curve = ManifoldInterpolator(nodes, [stepped(s) for s in nodes], breaks=[1, 2])
    found = errors(curve(QUERIES), [stepped(s) for s in QUERIES])
    assert found.max() < 1e-4 and (found < 10 * curve.error_estimate(QUERIES) + 1e-12).all()
    curve.save(tmp_path / "curve.npz")
    for copy in (
        ManifoldInterpolator.load(tmp_path / "curve.npz"),
        pickle.loads(pickle.dumps(curve)),
    ):
        np.testing.assert_allclose(copy(QUERIES), curve(QUERIES), atol=1e-12)
        assert copy.diagnostics.pieces == curve.diagnostics.pieces
    np.testing.assert_allclose(curve.reduce(A[:, 0])(1.01), curve(1.01).T @ A[:, 0], atol=1e-10)


@pytest.mark.parametrize("nodes", [np.arange(36) / 12, np.arange(40) * 3 / 40 + 0.01])
def test_a_closed_path(nodes):
    curve = ManifoldInterpolator(nodes, [path(s) for s in nodes], period=3, breaks=[0, 1, 2])
    assert largest(curve, path) < 1e-3


@pytest.mark.parametrize("options", [{"smooth": True}, {"stencil": "all"}, {"degree": 6}])
def test_a_named_method_serves_each_stretch(options):
    with unwarned():
        curve = ManifoldInterpolator(LEGS, [path(s) for s in LEGS], breaks=[1, 2], **options)
    assert largest(curve, path) < 1e-3


def test_a_jump_within_a_stretch_is_still_found():
    nodes = np.linspace(0, 3, 61)
    with pytest.warns(AccuracyWarning, match="jump"):
        curve = ManifoldInterpolator(
            nodes, [path(s) + (s > 0.52) * D for s in nodes], breaks=[1, 2]
        )
    np.testing.assert_allclose(curve.diagnostics.jumps, [(0.5, 0.55)])
    assert errors(curve(0.43), path(0.43)) < 1e-6


def test_a_corner_that_is_not_named_is_placed():
    nodes = np.linspace(0, 3, 31)
    with pytest.warns(AccuracyWarning, match="near s = 1, 2.*breaks"):
        ManifoldInterpolator(nodes, [path(s) for s in nodes])


@pytest.mark.parametrize(
    ("nodes", "options", "message"),
    [
        (np.linspace(0, 3, 9), {"breaks": [4]}, "outside the nodes"),
        (np.linspace(0, 3, 9), {"breaks": [0.1]}, "from 0 to 0.1 has 1 sample,"),
        (np.linspace(0, 3, 9), {"breaks": [np.nan]}, "NaN"),
        (random_matrix(0, 9, 2), {"breaks": [0]}, "one parameter"),
        (np.r_[0:8, 3], {}, "repeated node.*breaks"),
        (np.r_[0:7, 3, 3], {"breaks": [3]}, "repeated node"),
        (np.r_[0:9], {"breaks": [3], "polynomial": "rational"}, "takes no breaks"),
    ],
)
def test_what_is_wrong_is_said(nodes, options, message):
    with pytest.raises(ValueError, match=message):
        ManifoldInterpolator(nodes, random_matrix(0, 9, 4), manifold="euclidean", **options)


@pytest.mark.parametrize("is_left", [False, True])
def test_sampling_calls_once_at_a_break_and_is_accurate_on_both_sides(is_left):
    calls = []
    curve = ManifoldInterpolator.from_function(
        lambda s: calls.append(s) or stepped(s, is_left), (0, 3), tol=1e-6, breaks=[1, 2]
    )
    assert len(set(calls)) == len(calls) < 120
    assert largest(curve, stepped) < 1e-6 and errors(curve(1 - 1e-9), path(1)) < 1e-6


def test_the_two_ends_of_a_closed_mesh_may_differ_at_a_break():
    nodes = np.linspace(0, 1, 12)
    curve = ManifoldInterpolator(nodes, nodes**2, manifold="euclidean", period=1, breaks=[0])
    np.testing.assert_allclose(curve([0, 0.99, 1.5]), [0, 0.99**2, 0.25], atol=1e-12)


def test_each_stretch_has_its_own_poles():
    s = np.linspace(0, 3, 61)
    samples = (1 + (s >= 1)) / (s - 0.5 - 0.05j) + 1 / (s - 2.2 - 0.1j)
    curve = ManifoldInterpolator(s, samples, manifold="euclidean", breaks=[1])
    np.testing.assert_allclose(curve.poles(), [0.5 + 0.05j, 2.2 + 0.1j])
