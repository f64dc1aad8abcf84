import pickle

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from tests.problems import sobol
from tests.support import distances, grid, random_matrix, relative_errors, unwarned
from tests.sweeps import Designs, with_noise

MODEL, NODES = Designs(), sobol(2, 60)
SAMPLES = MODEL(NODES)
QUERIES = np.random.default_rng(3).uniform(0.05, 0.95, (80, 2))
TRUTHS = MODEL(QUERIES)


def fit(*samples, polynomial="equation", **options):
    with unwarned():
        return ManifoldInterpolator(
            *samples, manifold="euclidean", polynomial=polynomial, **options
        )


def median_error(found, truths=TRUTHS):
    return np.median(relative_errors(found, truths))


@pytest.fixture(scope="module")
def curve():
    return fit(NODES, SAMPLES, polynomial="auto", extrapolate=True)


def test_the_defaults_take_the_equation_through_resonances(curve):
    assert curve.diagnostics.pieces[0].polynomial == "equation"
    assert median_error(curve(QUERIES)) < 1e-5
    assert median_error(fit(NODES, SAMPLES, polynomial="auto", coordinates="local")(QUERIES)) > 1e-2


@pytest.mark.parametrize("shift", [0, 0.3])
def test_the_estimate_holds_also_beyond_the_box(curve, shift):
    errors = distances(curve(QUERIES + shift), MODEL(QUERIES + shift))
    estimates = curve.error_estimate(QUERIES + shift)
    assert np.mean(errors < 10 * estimates) > 0.97 and np.median(estimates / errors) < 300


def test_it_meets_its_samples_and_one_query_is_as_in_a_batch(curve):
    np.testing.assert_allclose(curve(NODES), SAMPLES, rtol=0, atol=1e-13)
    np.testing.assert_allclose(curve(QUERIES[7]), curve(QUERIES)[7], rtol=0, atol=1e-11)


def test_a_slope_by_a_tiny_step_is_the_velocity(curve):
    slopes = (curve(QUERIES + np.array([1.5e-8, 0])) - curve(QUERIES)) / 1.5e-8
    assert median_error(curve.velocity(QUERIES), MODEL.velocity(QUERIES)) < 1e-3
    assert median_error(slopes, MODEL.velocity(QUERIES)[:, 0]) < 1e-3


@pytest.mark.parametrize("loads", [1, 3])
def test_velocities_are_used_and_met_in_any_units(loads):
    model, nodes, units = Designs(loads=loads), NODES[:24], np.array([1e9, 1e-3])
    velocities = 1e-40 * model.velocity(nodes) / units[:, None, None]
    curve = fit(units * nodes, 1e-40 * model(nodes), velocities)
    assert median_error(1e40 * curve(units * QUERIES), model(QUERIES)) < 1e-4
    assert relative_errors(curve.velocity(units * nodes), velocities).max() < 1e-9


@pytest.mark.parametrize("hermite", [False, True])
def test_the_velocity_is_that_of_the_curve_beside_a_noisy_node(hermite):
    velocities = [with_noise(MODEL.velocity(NODES), 1e-2)] * hermite
    curve = fit(NODES, with_noise(SAMPLES, 1e-2), *velocities, extrapolate=True)
    places, steps = NODES[10:20] + 2e-3, 1e-5 * np.eye(2)
    slopes = np.stack([(curve(places + h) - curve(places - h)) / 2e-5 for h in steps], axis=1)
    assert median_error(curve.velocity(places), slopes) < 1e-3


def test_smoothing_finds_the_noise():
    curve = fit(NODES, with_noise(SAMPLES, 1e-4), smooth=True)
    assert median_error(curve(QUERIES)) < 5e-4
    assert 0.3 < curve.diagnostics.noise / (1e-4 * np.median(distances(0, SAMPLES))) < 5


def test_real_samples_give_real_results_whatever_their_offset_and_layout():
    model = Designs(loads=3, damping=0)
    found = fit(NODES, 1e3 + model(NODES).swapaxes(1, 2))(QUERIES)
    assert found.dtype == float
    assert median_error(found.swapaxes(1, 2) - 1e3, model(QUERIES)) < 1e-3


@pytest.mark.parametrize("hermite", [False, pytest.param(True, marks=pytest.mark.sweep)])
def test_periods_log_scales_and_constant_axes(hermite):
    def unit(s):
        return np.column_stack([np.log10(s[:, 0]) / 4, 0.5 + 0.4 * np.sin(s[:, 2])])

    def velocities(s):
        rates = MODEL.velocity(unit(s))
        by_decade, by_angle = 0.25 / np.log(10) / s[:, 0], 0.4 * np.cos(s[:, 2])
        return (
            rates[:, [0, 0, 1]]
            * np.column_stack([by_decade, 0 * by_angle, by_angle])[..., None, None]
        )

    nodes = grid(np.geomspace(1, 1e4, 24), [7.0], np.linspace(0, 2 * np.pi, 9))
    queries = np.column_stack(
        [10 ** (4 * QUERIES[:, 0]), 7 + 0 * QUERIES[:, 0], 20 * QUERIES[:, 1]]
    )
    samples = MODEL(unit(nodes))
    given = nodes, samples, *[velocities(nodes)] * hermite
    curve = fit(*given, period=[None, None, 2 * np.pi], scale=["log", "linear", "linear"])
    assert median_error(curve(queries), MODEL(unit(queries))) < 1e-3
    assert median_error(curve.velocity(queries), velocities(queries)) < 1e-2
    np.testing.assert_allclose(curve(nodes), samples, atol=1e-12)
    assert np.isnan(curve.diagnostics.lengths).tolist() == [False, True, False]


@pytest.mark.parametrize("polynomial", ["equation", "kernel"])
def test_the_lengths_tell_which_parameter_matters(polynomial):
    samples = np.sin((NODES @ [6, 0.2])[:, None] * np.linspace(0.5, 1.5, 9))
    first, second = fit(NODES, samples, polynomial=polynomial).diagnostics.lengths
    assert second > 1.9 * first
    assert np.isnan(fit(NODES, samples, polynomial="auto", degree=2).diagnostics.lengths).all()


def test_out_files_and_pickles_give_the_same_curve(curve, tmp_path):
    out = np.empty_like(TRUTHS)
    assert curve(QUERIES, out=out) is out
    curve.save(tmp_path / "field.npz")
    for again in (
        ManifoldInterpolator.load(tmp_path / "field.npz"),
        pickle.loads(pickle.dumps(curve)),
    ):
        assert median_error(again(QUERIES), out) < 1e-5
        assert again.diagnostics == curve.diagnostics


def test_observed_outputs_have_velocities(curve):
    sensors = random_matrix(0, 3, 40)
    outputs = pickle.loads(pickle.dumps(curve.observe(sensors)))
    assert median_error(outputs(QUERIES), sensors @ TRUTHS) < 1e-5
    assert median_error(outputs.velocity(QUERIES), sensors @ MODEL.velocity(QUERIES)) < 1e-3
    assert curve.observe(sensors[0]).velocity([0.5, 0.5]).shape == (2, 1)


def test_tall_samples_are_sketched_without_loss():
    lift = random_matrix(0, 3000, 40)
    assert median_error(fit(NODES, lift @ SAMPLES)(QUERIES), lift @ TRUTHS) < 1e-5


@pytest.mark.parametrize("value", [0.0, 3.0])
@pytest.mark.parametrize("m", [2, 3, 9])
def test_few_or_constant_samples_do_no_harm(value, m):
    curve = fit(np.linspace(0, 1, m), np.full((m, 4), value))
    np.testing.assert_allclose(curve(0.3), value, atol=1e-9)


def test_too_many_columns_are_refused_at_once():
    nodes = np.random.default_rng(0).random((3400, 2))
    with pytest.raises(ValueError, match=r"at most 10000.*10200"):
        fit(nodes, np.zeros(3400), np.zeros((3400, 2)))


def test_it_can_be_named_along_one_parameter():
    nodes, queries = (np.column_stack([x, 0 * x]) for x in (np.linspace(0, 1, 20), QUERIES[:, 0]))
    assert median_error(fit(nodes[:, 0], MODEL(nodes))(queries[:, 0]), MODEL(queries)) < 1e-5
