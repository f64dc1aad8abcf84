"""Roots at an end, kinks and bursts: the estimate must know what the fit has absorbed."""

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from tests import problems
from tests.support import distances, errors, random_matrix, unwarned

A, B, C = random_matrix(0, 3, 30, 2)
NEAR_END = np.r_[np.geomspace(1e-4, 0.05, 12), np.linspace(0.02, 0.98, 40)]
AT_ZERO = {"root": np.sqrt, "power": lambda t: t**0.7, "log": lambda t: t * np.log(t + 1e-300)}


@pytest.mark.parametrize("manifold", [None, "euclidean"])
@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("kind", AT_ZERO)
def test_a_singular_end_is_within_ten_estimates(kind, end, manifold):
    def f(s):
        return A + AT_ZERO[kind](abs(s - end)) * B + s * C

    nodes, queries = np.linspace(0, 1, 14), abs(NEAR_END - end)
    with unwarned():
        curve = ManifoldInterpolator(nodes, [f(s) for s in nodes], manifold=manifold)
    found = (distances if manifold else errors)(curve(queries), np.array([f(s) for s in queries]))
    assert (found < 10 * curve.error_estimate(queries) + 1e-12).all()
    assert curve.error_estimate(0.5) < 1e-2 * curve.diagnostics.error_estimate


def test_a_value_that_saturates_at_one_sample():
    nodes, queries = np.linspace(0, 1, 15), np.linspace(0.001, 0.999, 200)
    with unwarned():
        curve = ManifoldInterpolator(
            nodes, np.minimum(np.sin(3 * nodes), 0.99), manifold="euclidean"
        )
    found = abs(curve(queries) - np.minimum(np.sin(3 * queries), 0.99))
    assert (found < 10 * curve.error_estimate(queries) + 1e-12).all()


def test_a_kink_between_samples_with_velocities():
    nodes, queries = np.linspace(0, 1, 22) ** 2, np.linspace(0.001, 0.999, 200)
    for place in 0.31, 0.47, 0.8:
        points = [A + abs(s - place) * B + s * C for s in np.r_[nodes, queries]]
        velocities = [np.sign(s - place) * B + C for s in nodes]
        with pytest.warns(AccuracyWarning, match="^(?!.*velocities disagree)"):
            curve = ManifoldInterpolator(nodes, points[:22], velocities, manifold="euclidean")
        found = distances(curve(queries), np.array(points[22:]))
        assert found.max() < 10 * curve.diagnostics.error_estimate


@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("m", [9, 12, 15])
def test_a_boundary_layer_is_seen_and_is_not_just_called_garbage(m, hermite):
    def f(s):
        return A + np.exp(-160 * s) * B + s * C

    nodes = np.linspace(0, 1, m)
    velocities = [C - 160 * np.exp(-160 * s) * B for s in nodes] if hermite else None
    with pytest.warns(AccuracyWarning, match="layer"):
        curve = ManifoldInterpolator(nodes, [f(s) for s in nodes], velocities, manifold="euclidean")
    found = distances(curve(NEAR_END), np.array([f(s) for s in NEAR_END]))
    assert found.max() < 10 * curve.diagnostics.error_estimate


@pytest.mark.parametrize("m", [9, 11, 12])
def test_a_graph_does_not_hide_a_logarithm(m):
    def f(s):
        return A[:10, 0] + np.log(s + 6e-5) * B[:10, 0] + s * C[:10, 0]

    nodes = np.linspace(0, 1, m)
    with pytest.warns(AccuracyWarning, match="at a root"):
        ManifoldInterpolator(
            nodes, [f(s) for s in nodes], manifold="euclidean", coordinates="smoothest"
        )


def test_a_pole_just_beyond_an_end_is_no_rough_spot():
    nodes = np.linspace(0, 1, 14)
    curve = ManifoldInterpolator(
        nodes, [A + B / (s + 0.003) + s * C for s in nodes], manifold="euclidean"
    )
    assert curve.diagnostics.error_estimate < 1e-6


def test_resonances_that_the_fit_foresees_raise_no_alarm():
    nodes = np.linspace(0, 1, 14)
    curve = ManifoldInterpolator(nodes, problems.bases(problems.helmholtz, nodes))
    assert curve.diagnostics.error_estimate < 1e-4


def test_a_root_at_an_end_is_named():
    nodes = np.linspace(0, 1, 12)
    with pytest.warns(AccuracyWarning, match=r"towards an end, as at a root.* in \[0, "):
        ManifoldInterpolator(nodes, [A + np.sqrt(s) * B + s * C for s in nodes])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.sweep
def test_smoothing_does_not_lose_to_interpolation_on_bursts(seed):
    random, times = np.random.default_rng(seed), np.arange(161.0)
    levels = random.standard_normal((17, 20, 2))[times.astype(int) // 10]
    points = A[:20] + 0.5 * levels + 0.03 * random.standard_normal(levels.shape)
    with unwarned():
        plain, smoothed = (
            np.linalg.norm(
                errors(
                    ManifoldInterpolator(times[::2], points[::2], smooth=x)(times[1::2]),
                    points[1::2],
                )
            )
            for x in (False, True)
        )
    assert smoothed < 1.03 * plain
