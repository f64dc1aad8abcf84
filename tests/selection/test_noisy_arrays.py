"""The defaults on arrays with noise, and with what only looks like noise."""

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from tests.support import random_matrix, relative_errors, unwarned


def fit(nodes, points, **options):
    with unwarned():
        return ManifoldInterpolator(nodes, points, manifold="euclidean", **options)


def smooth(t):
    return np.c_[np.sin(3 * t), np.cos(5 * t), np.exp(t)]


@pytest.mark.parametrize(("noise", "jitter"), [(1e-7, 0), (1e-3, 0.3)])
def test_noise_is_not_magnified(noise, jitter):
    nodes = (np.arange(100) + jitter * np.sin(np.arange(100.0) ** 2)) / 100
    curve = fit(nodes, smooth(nodes) + noise * random_matrix(0, 100, 3))
    queries = np.linspace(0.01, 0.98, 77)
    assert relative_errors(curve(queries), smooth(queries)).max() < 5 * noise


def test_a_resonance_among_noisy_samples_is_still_found():
    def response(t):
        return smooth(t) + 0.01 * np.outer(1 / (t - 0.5037 - 1e-3j), [1, 2, 3])

    nodes, queries = np.linspace(0, 1, 100), np.linspace(0.49, 0.52, 50)
    curve = fit(nodes, response(nodes) + 1e-7 * random_matrix(0, 100, 3))
    assert relative_errors(curve(queries), response(queries)).max() < 1e-3


def test_a_faint_ripple_that_the_samples_resolve_is_no_noise():
    def rippled(t):
        return smooth(t) + 1e-3 * np.sin(200 * t)[:, None]

    nodes, queries = np.linspace(0, 1, 150), np.linspace(0.3, 0.7, 77)
    curve = fit(nodes, rippled(nodes))
    assert relative_errors(curve(queries), rippled(queries)).max() < 1e-6


@pytest.mark.parametrize("seed", [11, 18, 29, 30])
def test_a_threshold_gets_no_spike(seed):
    random = np.random.default_rng(seed)
    place, nodes = random.uniform(0.25, 0.75), np.r_[0, np.sort(random.random(28)), 1]
    curve = fit(nodes, np.sqrt(np.maximum(nodes - place, 0)))
    assert np.abs(curve(np.linspace(0, 1, 4001))).max() < 1


def test_a_branch_point_is_within_ten_estimates():
    def wave(s):
        return np.exp(-9 * np.sqrt(0.72**2 - s * s + 0j))

    nodes, queries = np.r_[0, np.sort(np.random.default_rng(4).random(58)), 1], np.r_[0:1:2001j]
    curve = fit(nodes, wave(nodes))
    assert np.abs(curve(queries) - wave(queries)).max() < 10 * curve.diagnostics.error_estimate


def test_the_noise_beside_tall_peaks_is_found():
    def response(f):
        poles = np.array([712.3, 803.7, 2330.2]) * (1 + 6e-4j)
        return f[:, None] ** 2 / (poles**2 - f[:, None] ** 2) @ [0.2, 0.3, 0.01]

    nodes, queries = np.linspace(100, 3000, 150), np.linspace(101, 2999, 700)
    curve = fit(nodes, response(nodes) + random_matrix(1, 150, 2) @ [0.03, 0.03j], smooth=True)
    assert 0.02 < curve.diagnostics.noise < 0.12
    missed = np.abs(curve(queries) - response(queries))
    assert np.mean(missed < 10 * curve.error_estimate(queries)) > 0.99
