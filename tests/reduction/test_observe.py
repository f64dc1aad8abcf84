import pickle

import numpy as np
import pytest
from scipy import sparse

from grass_mv import ManifoldInterpolator
from tests.support import distances, random_matrix, unwarned
from tests.sweeps import BAND, QUERIES, Structure, with_noise

NODES = np.linspace(*BAND, 24)
WAYS = {
    "rational": {"polynomial": "rational"},
    "entries": {"coordinates": "local"},
    "stencils": {"stencil": 4},
    "graph": {"coordinates": "smoothest"},
}


def fit(*samples, **options):
    with unwarned():
        return ManifoldInterpolator(*samples, manifold="euclidean", **options)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("shape", [(300, 1), (300, 2), (3, 40)])
def test_the_outputs_are_those_of_the_curve_with_their_own_estimate(way, shape):
    structure = Structure.random(modes=3, damping=0.05, shape=shape)
    curve = fit(NODES, with_noise(structure(NODES), 1e-6), **WAYS[way])
    n = shape[0]
    sensors = {
        "dense": 1e3 * random_matrix(0, 4, n, complex_=True),
        "sparse": sparse.eye(2, n, format="coo"),
        "vector": np.arange(n),
    }
    observed = curve.observe(sensors)
    found, estimates = observed(QUERIES), observed.error_estimate(QUERIES)
    again = pickle.loads(pickle.dumps(observed))(QUERIES[0])
    for name, C in sensors.items():
        expected = np.array([C @ x for x in curve(QUERIES)])
        close = {"rtol": 1e-7, "atol": 1e-9 * np.abs(expected).max()}
        np.testing.assert_allclose(found[name], expected, **close)
        np.testing.assert_allclose(again[name], expected[0], **close)
        errors = distances(found[name], [C @ x for x in structure(QUERIES)])
        assert np.mean(errors <= 10 * estimates[name]) > 0.98
        assert np.median(estimates[name] / errors) < 1e3


def test_it_works_on_several_parameters_and_keeps_nothing_tall():
    nodes, n = np.random.default_rng(0).uniform(size=(40, 2)), 20_000
    curve = fit(nodes, np.sin(nodes @ random_matrix(1, 2, n)))
    observed = curve.observe(sparse.eye(3, n))
    np.testing.assert_allclose(observed([0.5, 0.4]), curve([0.5, 0.4])[:3], atol=1e-9)
    assert len(pickle.dumps(observed)) < 8 * n


def test_bad_sensors_are_named():
    curve = fit(NODES, Structure.random()(NODES))
    with pytest.raises(ValueError, match=r"C has shape \(2, 7\)"):
        curve.observe(np.ones((2, 7)))
    with pytest.raises(ValueError, match="NaN"):
        curve.observe(np.full(30, np.nan))
    with pytest.raises(ValueError, match="use reduce"):
        ManifoldInterpolator([0, 1], [[[1], [0]], [[1], [0.1]]]).observe(np.eye(2))
