"""Real finite-element models. See `models` for their source."""

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator, ModeInterpolator
from grass_mv.experiments.problems import chebyshev_nodes
from integration_tests.models import DATA, anemometer, missing, projection_loss, thermal
from tests.problems import inside, sobol
from tests.support import errors, grid, largest_gap_at_nodes, unwarned

QUERIES = np.linspace(0.013, 0.987, 16)


def needs(name):
    return pytest.mark.skipif(bool(missing(name)), reason=str(missing(name)))


def bases(values, p):
    return np.array([anemometer(v, p) for v in values])


@needs("anemometer")
def test_anemometer_on_chebyshev_nodes():
    nodes, queries = chebyshev_nodes(13, 0.5, 1), np.array([0.52, 0.67, 0.78, 0.97])
    curve = ManifoldInterpolator(nodes, bases(nodes, 5))
    geodesics = ManifoldInterpolator(nodes, bases(nodes, 5), coordinates="normal", stencil=2)
    assert errors(curve(queries), bases(queries, 5)).max() <= 1e-8
    assert errors(geodesics(queries), bases(queries, 5)).max() > 1e-3


@pytest.mark.sweep
@needs("anemometer")
@pytest.mark.parametrize(
    ("p", "stride", "median", "largest"),
    [(5, 2, 4e-6, 2e-2), (10, 2, 5e-4, 0.25), (10, 1, 2e-6, 4e-2)],
)
def test_anemometer_on_equispaced_nodes(p, stride, median, largest):
    nodes = np.linspace(0, 1, 25)[::stride]
    with pytest.warns(AccuracyWarning, match=r"in \[0, "):
        curve = ManifoldInterpolator(nodes, bases(nodes, p))
    found = errors(curve(QUERIES), bases(QUERIES, p))
    assert np.median(found) <= median and found.max() <= largest
    assert (found <= 10 * curve.error_estimate(QUERIES)).all() and largest_gap_at_nodes(
        curve
    ) < 1e-8


@pytest.mark.sweep
@needs("anemometer")
def test_the_anemometers_snapshots_fit_the_interpolated_basis():
    nodes = np.linspace(0, 1, 13)
    with unwarned():
        curve = ManifoldInterpolator(nodes, bases(nodes, 10))
    assert np.median([projection_loss(v, curve(v)) for v in QUERIES]) < 1.2


@pytest.mark.sweep
@needs("thermal")
@pytest.mark.parametrize(
    ("nodes", "median", "largest"),
    [
        (sobol(3, 120), 2e-5, 3e-4),
        (np.delete(grid(*[np.linspace(0, 1, 5)] * 3), 37, axis=0), 1e-3, 4e-3),
    ],
    ids=["scattered", "a run missing"],
)
def test_thermal_model(nodes, median, largest):
    points, queries = [thermal(2 + 2 * u) for u in nodes], inside(nodes)
    with unwarned():  # On the grid, a cautious estimate reaches the level of the warning.
        curve = ManifoldInterpolator(nodes, points)
    found = errors(curve(queries), [thermal(2 + 2 * u) for u in queries])
    assert np.median(found) <= median and found.max() <= largest
    assert found.max() / 10 < curve.diagnostics.error_estimate < 10 * largest
    assert errors(curve(nodes), points).max() < 1e-10


@needs("rotor")
@pytest.mark.parametrize("which", ["auto", "SI", "SM"])
def test_a_compressor_keeps_its_lowest_modes(which):
    rotor = np.load(DATA / "rotor.npz")
    speeds, values = rotor["speeds"], rotor["values"]
    spectrum = ModeInterpolator(
        speeds[::6], values[::6], rotor["modes"], inner_product=rotor["mass"], count=8, which=which
    )
    assert np.abs(spectrum.values(speeds) - values[:, :8]).max() < 0.2
