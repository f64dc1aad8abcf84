"""Real finite-element models. See `models` for their source."""

import numpy as np
import pytest
from scipy.stats import qmc

from grass_mv import AccuracyWarning, ManifoldInterpolator
from grass_mv.experiments.problems import chebyshev_nodes
from integration_tests.models import anemometer, missing, thermal
from tests.support import errors, largest_gap_at_nodes, unwarned


def needs(name):
    return pytest.mark.skipif(bool(missing(name)), reason=str(missing(name)))


def bases(values, p):
    return np.array([anemometer(v, p) for v in values])


@needs("anemometer")
def test_anemometer_on_chebyshev_nodes():
    nodes, queries = chebyshev_nodes(13, 0.5, 1), np.array([0.52, 0.67, 0.78, 0.97])
    curve = ManifoldInterpolator(nodes, bases(nodes, 5))
    geodesics = ManifoldInterpolator(nodes, bases(nodes, 5), coordinates="normal", stencil=2)
    assert errors(curve(queries), bases(queries, 5)).max() <= 2e-8
    assert errors(geodesics(queries), bases(queries, 5)).max() > 1e-3


@needs("anemometer")
def test_anemometer_on_equispaced_nodes():
    queries = np.linspace(0.013, 0.987, 16)
    for stride, median, largest in (2, 5e-3, 0.2), (1, 3e-5, 0.1):
        nodes = np.linspace(0, 1, 25)[::stride]
        with pytest.warns(AccuracyWarning, match=r"in \[0, "):
            curve = ManifoldInterpolator(nodes, bases(nodes, 10))
        found = errors(curve(queries), bases(queries, 10))
        assert np.median(found) <= median
        assert found.max() <= min(largest, 10 * curve.diagnostics.error_estimate)
        assert largest_gap_at_nodes(curve) < 1e-8


@needs("thermal")
def test_thermal_model_from_scattered_samples():
    nodes = 2 + 2 * qmc.Halton(3, seed=0).random(120)
    queries = np.random.default_rng(0).uniform(2.1, 3.9, (12, 3))
    points = np.array([thermal(s) for s in nodes])
    with unwarned():
        curve = ManifoldInterpolator(nodes, points)
    error = errors(curve(queries), np.array([thermal(s) for s in queries])).max()
    assert error <= min(1.5e-3, 10 * curve.diagnostics.error_estimate)
    assert errors(curve(nodes), points).max() < 1e-9
