import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator, subspace_error
from tests.support import distances, relative_errors
from tests.sweeps import BAND, QUERIES, Structure, plate, with_noise

RATES = np.linspace(0.5, 1.5, 7)
LINE = np.linspace(0.01, 0.99, 150)


def sample(f, interval=BAND, **options):
    return ManifoldInterpolator.from_function(f, interval, manifold="euclidean", **options)


@pytest.mark.parametrize(
    ("model", "rtol", "workers", "most"),
    [
        pytest.param(plate(), 1e-6, None, 50, marks=pytest.mark.sweep),
        (plate(3), 1e-2, 4, 32),
        pytest.param(plate().at([100]), 1e-6, None, 85, marks=pytest.mark.sweep),
    ],
    ids=["one load", "three loads", "one sensor"],
)
def test_a_sweep_takes_few_calls(model, rtol, workers, most):
    curve = sample(model, rtol=rtol, workers=workers)
    assert len(curve.nodes) <= most
    assert relative_errors(curve(QUERIES), model(QUERIES)).max() < rtol
    if rtol == 1e-6:
        np.testing.assert_allclose(curve.poles(), model.resonances()[0], atol=1e-6)


def test_a_sweep_uses_velocities_and_goes_on_from_earlier_samples():
    structure, nodes = Structure.random(), np.linspace(*BAND, 7)
    curve = sample(
        lambda s: (structure(s), structure.velocity(s)),
        with_velocity=True,
        samples=(nodes, structure(nodes), structure.velocity(nodes)),
    )
    assert len(curve.nodes) < 20
    assert relative_errors(curve(QUERIES), structure(QUERIES)).max() < 1e-8


@pytest.mark.sweep
def test_a_noisy_sweep_stops_long_before_its_budget():
    structure, seeds = Structure.random(), iter(range(1000))
    with pytest.warns(AccuracyWarning, match="noise in f.*rtol=1e-09"):
        curve = sample(lambda s: with_noise(structure([s]), 1e-5, next(seeds))[0], rtol=1e-9)
    assert len(curve.nodes) < 170


def test_a_sweep_keeps_to_its_budget():
    with pytest.warns(AccuracyWarning, match="max_samples=36"):
        assert len(sample(plate().at([100]), max_samples=36).nodes) == 36


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_default_suits_any_unit(unit):
    curve = sample(lambda t: unit * np.sin(19 * t * RATES), (0, 1))
    assert distances(curve(LINE) / unit, np.sin(19 * np.outer(LINE, RATES))).max() < 1e-8


def test_rtol_follows_the_size_at_each_place():
    def f(t):
        return np.exp(-12 * t) * (2 + np.abs(t - 0.8) ** 2.5 * np.cos(9 * RATES * t))

    curve = sample(f, (0, 1), rtol=1e-6)
    assert relative_errors(curve(LINE), [f(t) for t in LINE]).max() < 1e-6


def test_tol_is_absolute_and_either_tolerance_is_enough():
    def count(**tolerances):
        return len(sample(lambda t: 1e-9 * np.sin(5 * t * RATES), (0, 1), **tolerances).nodes)

    assert count(tol=1e-10) == count(tol=1e-10, rtol=1e-10) < count(rtol=1e-10)


def test_for_subspaces_rtol_is_tol():
    def f(t):
        return 1e6 * np.column_stack([np.cos(4 * t * RATES), t + RATES**2])

    one, other = (
        ManifoldInterpolator.from_function(f, (0, 1), **{x: 1e-5}) for x in ("tol", "rtol")
    )
    np.testing.assert_array_equal(one.nodes, other.nodes)
    assert subspace_error(other(0.3), f(0.3)) < 1e-5


@pytest.mark.parametrize("rtol", [0, -1, np.nan])
def test_a_bad_rtol_is_refused(rtol):
    with pytest.raises(ValueError, match="rtol"):
        sample(np.sin, rtol=rtol)


def test_a_notch_whose_tails_are_below_the_tolerance_is_followed_up():
    def notch(f):
        return np.exp(-0.3j * np.pi * f) * (np.eye(2) - 0.9 / (1 + 2e6j * (f / 7.3137 - 1)))

    curve = ManifoldInterpolator.from_function(notch, (5, 10), rtol=1e-4, manifold="euclidean")
    assert np.linalg.norm(curve(7.3137) - notch(7.3137)) < 1e-2 and len(curve.nodes) < 30
