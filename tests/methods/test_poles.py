import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from tests.support import relative_errors, unwarned
from tests.sweeps import BAND, Structure, plate, with_noise

NODES = np.linspace(*BAND, 40)


def fit(*samples, **options):
    with unwarned():
        return ManifoldInterpolator(*samples, manifold="euclidean", **options)


@pytest.mark.parametrize("damping", [0, 1e-5, 0.02])
@pytest.mark.parametrize("shape", [(30, 1), (30, 3), (2, 30)])
def test_poles_and_residues_are_the_resonances_and_their_modes(damping, shape):
    structure = Structure.random(damping=damping, shape=shape)
    curve, (poles, residues) = fit(NODES, structure(NODES)), structure.resonances()
    np.testing.assert_allclose(curve.poles(), poles, rtol=1e-8)
    assert curve.residues().shape == residues.shape
    assert relative_errors(curve.residues(), residues).max() < 1e-6


@pytest.mark.parametrize(("noise", "shift"), [(1e-8, 3e-4), (1e-4, 1e-2)])
def test_noise_adds_no_pole(noise, shift):
    nodes = np.linspace(*BAND, 90)
    curve = fit(nodes, with_noise(plate()(nodes), noise))
    np.testing.assert_allclose(curve.poles(), plate().resonances()[0], atol=shift)


@pytest.mark.parametrize(
    "f", [np.sin, lambda s: np.exp(-s), lambda s: s**3, lambda s: np.exp(-2j * s), np.sqrt]
)
def test_a_smooth_function_has_none(f):
    curve = fit(NODES, np.outer(f(NODES), [1, 2]))
    assert curve.poles().shape == (0,)
    assert curve.residues().shape == (0, 2)


def test_another_way_has_poles_too():
    structure = Structure.random(damping=0.05, modes=3)
    curve = fit(NODES, structure(NODES), coordinates="local")
    np.testing.assert_allclose(curve.poles(), structure.resonances()[0], rtol=1e-7)


def test_where_no_ratio_suits_the_error_says_why():
    noise = np.random.default_rng(0).standard_normal((40, 5))
    with pytest.raises(ValueError, match="No rational function suits"):
        fit(NODES, noise).poles()
    with pytest.raises(ValueError, match="one parameter"):
        fit(noise[:, :2], noise[:, 2:]).residues()
    with pytest.raises(ValueError, match="Only arrays"):
        ManifoldInterpolator([0, 1], [[[1], [0]], [[1], [0.1]]]).poles()


def test_a_double_pole_is_reported():
    s = np.linspace(1, 10, 60)
    poles = fit(s, 1 / (s - 5.3 + 0.2j) ** 2 + 1 / (s - 3 + 0.1j)).poles()
    np.testing.assert_allclose(np.unique(poles.round(4)), [3 - 0.1j, 5.3 - 0.2j])


@pytest.mark.parametrize("m", [5, 20, 40])
def test_a_constant_has_no_pole(m):
    curve = fit(np.linspace(1, 10, m), np.full(m, 3.7 + 1j))
    assert curve.poles().shape == curve.residues().shape == (0,)


def test_steps_in_the_gain_are_jumps_and_no_poles():
    s = np.linspace(1, 1500, 100)
    gains = np.select([s <= 300, s <= 900], [1, 0.8 * np.exp(0.4j)], 0.55 * np.exp(1.1j))
    samples = gains * (0.3 * np.exp(-2j * np.pi * s / 700) + 0.1 / (1 + 1j * (s - 500) / 150))
    with pytest.warns(AccuracyWarning, match="jump"):
        curve = ManifoldInterpolator(s, samples, manifold="euclidean")
    assert len(curve.diagnostics.jumps) == 2
    np.testing.assert_allclose(curve.poles(), [500 + 150j], rtol=1e-4)
    np.testing.assert_allclose(curve.residues(), [-12j * np.exp(0.4j)], rtol=1e-3)
