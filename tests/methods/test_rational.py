import pickle

import numpy as np
import pytest
from scipy import interpolate

from grass_mv import AccuracyWarning, ManifoldInterpolator, compare
from tests.support import distances, random_matrix, relative_errors, unwarned
from tests.sweeps import BAND, QUERIES, Structure, line, plate, with_noise

NODES = np.linspace(*BAND, 30)
STRUCTURE = Structure.random()


def fit(*samples, **options):
    return ManifoldInterpolator(*samples, manifold="euclidean", **options)


def way(curve):
    return curve.diagnostics.pieces[0].polynomial


def assert_estimate_holds(curve, queries, truths, share=0.99):
    errors = distances(curve(queries), truths)
    allowed = 10 * curve.error_estimate(queries) + 1e-12 * distances(0, truths)
    assert np.mean(errors <= allowed) >= share


@pytest.mark.parametrize(
    ("model", "m", "median"),
    [
        (plate(), 48, 1e-11),
        (plate(3), 26, 1e-10),
        (plate().at([100]), 100, 1e-11),
        (line, 70, 1e-11),
    ],
    ids=["one load", "three loads", "one sensor", "line"],
)
def test_the_defaults_take_a_ratio_through_resonances(model, m, median):
    nodes = np.linspace(*BAND, m)
    with unwarned():
        curve = fit(nodes, model(nodes))
    assert way(curve) == "rational"
    assert np.median(relative_errors(curve(QUERIES), model(QUERIES))) < median
    assert_estimate_holds(curve, QUERIES, model(QUERIES))


@pytest.mark.parametrize(
    "noise",
    [
        pytest.param(1e-8, marks=pytest.mark.sweep),
        1e-5,
        pytest.param(1e-3, marks=pytest.mark.sweep),
    ],
)
@pytest.mark.parametrize("smooth", [False, True])
def test_it_stops_at_the_noise(noise, smooth):
    nodes = np.linspace(*BAND, 60)
    samples = with_noise(plate()(nodes), noise)
    with unwarned():
        curve = fit(nodes, samples, smooth=smooth)
    assert np.median(relative_errors(curve(QUERIES), plate()(QUERIES))) < 3 * noise
    assert_estimate_holds(curve, QUERIES, plate()(QUERIES))
    assert smooth or relative_errors(curve(nodes), samples).max() < 1e-12


@pytest.mark.skipif(not hasattr(interpolate, "AAA"), reason="SciPy has AAA from 1.15 on")
def test_one_function_is_as_accurate_as_scipys_aaa():
    nodes = np.linspace(-1, 1, 300)
    queries = (nodes[1:] + nodes[:-1]) / 2

    def f(s):
        return np.tan(3 * s + 0.05j) * np.exp(s)

    ours, theirs = fit(nodes, f(nodes), polynomial="rational"), interpolate.AAA(nodes, f(nodes))
    ours, theirs = (np.abs(x(queries) - f(queries)).max() for x in (ours, theirs))
    assert ours < max(10 * theirs, 1e-11)


@pytest.mark.parametrize("shape", [(6, 3), (8, 4), (5, 2)])
def test_spare_terms_with_singular_weights_are_not_taken(shape):
    """Seven terms are exact. Rounding can make a later step look better, and lose a sample."""
    nodes, queries = np.linspace(2, 20, 30), np.linspace(2, 20, 300)
    at_nodes, between = (
        1 / (0.01 + (s[:, None] - [5.1, 9.3, 14.2]) ** 2) for s in (nodes, queries)
    )
    for seed in range(7):
        terms = np.random.default_rng(seed).standard_normal((3, *shape))
        curve = fit(nodes, np.tensordot(at_nodes, terms, 1), polynomial="rational")
        np.testing.assert_allclose(curve(queries), np.tensordot(between, terms, 1), atol=1e-6)


@pytest.mark.parametrize("shape", [(), (5,), (30, 2), (2, 30), (3, 4, 2)])
def test_real_samples_of_any_shape_give_real_results(shape):
    terms = random_matrix(0, 3, *shape)

    def f(s):
        return np.tensordot(1 / (0.01 + (s[:, None] - [5.1, 9.3, 14.2]) ** 2), terms, 1)

    curve = fit(NODES, f(NODES), polynomial="rational")
    assert curve(QUERIES).dtype == float
    assert curve(5.0).shape == shape
    np.testing.assert_allclose(curve(QUERIES), f(QUERIES), atol=1e-6)
    np.testing.assert_allclose(curve(QUERIES[0]), f(QUERIES)[0], atol=1e-6)


def test_velocities_halve_the_samples_and_are_met():
    nodes = np.linspace(*BAND, 13)
    curve = fit(nodes, STRUCTURE(nodes), STRUCTURE.velocity(nodes))
    assert relative_errors(curve(QUERIES), STRUCTURE(QUERIES)).max() < 1e-7
    assert relative_errors(curve.velocity(nodes), STRUCTURE.velocity(nodes)).max() < 1e-9


@pytest.mark.parametrize("hermite", [False, True])
def test_the_velocity_is_that_of_the_curve_also_on_noise(hermite):
    samples = [with_noise(f(NODES), 1e-4) for f in (STRUCTURE, STRUCTURE.velocity)[: 1 + hermite]]
    curve, places = fit(NODES, *samples, polynomial="rational"), np.r_[QUERIES[:30], NODES[5:8]]
    slopes = (curve(places + 1e-7) - curve(places - 1e-7)) / 2e-7
    assert relative_errors(curve.velocity(places), slopes).max() < 1e-6


@pytest.mark.parametrize(
    ("unit", "size", "options"), [(1e9, 1, {}), (1e-6, 1e-90, {}), (1, 1e90, {"scale": "log"})]
)
def test_units_and_scales_do_not_matter(unit, size, options):
    curve = fit(unit * NODES, size * STRUCTURE(NODES), **options)
    assert relative_errors(curve(unit * QUERIES) / size, STRUCTURE(QUERIES)).max() < 1e-9
    np.testing.assert_allclose(curve.poles() / unit, STRUCTURE.resonances()[0], rtol=1e-8)


def test_decades_are_no_harder():
    def f(s):
        return (1 / (1 + 1j * s[:, None] / np.geomspace(10, 1e7, 7))) @ random_matrix(0, 7, 9)

    nodes, queries = np.geomspace(1, 1e8, 25), np.geomspace(1, 1e8, 200)
    assert relative_errors(fit(nodes, f(nodes))(queries), f(queries)).max() < 1e-8


@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("endpoint", [False, True])
def test_a_period_makes_it_rational_in_the_phase(hermite, endpoint):
    def f(s):
        return np.outer(1 / (1.001 - np.cos(s - 1)), [1, 2]) + np.outer(np.sin(s), [1, 0])

    nodes, queries = np.linspace(0, 2 * np.pi, 14, endpoint=endpoint), np.linspace(-9, 9, 200)
    velocities = [f(nodes + 1e-20j).imag * 1e20] * hermite
    curve = fit(nodes, f(nodes), *velocities, period=2 * np.pi)
    assert relative_errors(curve(queries), f(queries)).max() < 1e-8
    poles = sorted(curve.poles(), key=np.imag)
    np.testing.assert_allclose(poles, 1 + np.array([-1j, 1j]) * np.arccosh(1.001), atol=1e-7)


def test_order_repeats_and_constant_axes_change_nothing():
    truths = STRUCTURE(QUERIES)
    shuffled = np.random.default_rng(0).permutation(NODES)
    repeated = np.r_[shuffled, NODES[3:6]]
    flat = fit(np.column_stack([0 * NODES + 2, NODES]), STRUCTURE(NODES))
    places = np.column_stack([0 * QUERIES + 2, QUERIES])
    for found in (
        fit(shuffled, STRUCTURE(shuffled))(QUERIES),
        fit(repeated, STRUCTURE(repeated), smooth=True, polynomial="rational")(QUERIES),
        flat(places),
    ):
        assert relative_errors(found, truths).max() < 1e-9
    assert relative_errors(flat.velocity(places)[:, 1], STRUCTURE.velocity(QUERIES)).max() < 1e-7
    assert not flat.velocity(places)[:, 0].any()


def test_it_extrapolates_only_if_asked_and_knows_how_well():
    beyond = np.linspace(18.1, 24, 40)
    with pytest.raises(ValueError, match="extrapolate"):
        fit(NODES, STRUCTURE(NODES))(beyond)
    curve = fit(NODES, STRUCTURE(NODES), extrapolate=True)
    assert relative_errors(curve(beyond), STRUCTURE(beyond)).max() < 1e-4
    assert_estimate_holds(curve, beyond, STRUCTURE(beyond), share=0.9)


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_out_files_and_pickles_give_the_same_curve(noise, tmp_path):
    curve = fit(NODES, with_noise(STRUCTURE(NODES), noise), polynomial="rational")
    out = np.empty((len(QUERIES), 30, 1), complex)
    assert curve(QUERIES, out=out) is out
    curve.save(tmp_path / "sweep.npz")
    for again in (
        ManifoldInterpolator.load(tmp_path / "sweep.npz"),
        pickle.loads(pickle.dumps(curve)),
    ):
        np.testing.assert_allclose(again(QUERIES), out, rtol=1e-10, atol=1e-13)
        np.testing.assert_allclose(again.error_estimate(QUERIES), curve.error_estimate(QUERIES))
        np.testing.assert_allclose(again.residues(), curve.residues(), atol=1e-12)
        assert str(again.diagnostics) == str(curve.diagnostics)


def test_compare_has_a_row_for_it():
    names = {"coordinates": ["local"], "polynomials": ["v+a", "rational"]}
    report = compare(NODES[:16], STRUCTURE(NODES[:16]), manifold="euclidean", **names)
    assert report.best.polynomial == "rational"


@pytest.mark.parametrize(
    "f",
    [lambda s: np.abs(s - 9.1), lambda s: np.tanh(30 * (s - 9.1)), lambda s: np.cbrt(s - 9.1)],
    ids=["kink", "front", "root"],
)
@pytest.mark.parametrize("m", [12, 31])
def test_a_ratio_that_is_forced_on_rough_samples_is_not_wrong_in_silence(f, m):
    nodes, queries = np.linspace(*BAND, m), np.linspace(*BAND, 3001)
    with unwarned():
        curve = fit(nodes, f(nodes) + np.sin(nodes), polynomial="rational")
    worst = np.abs(curve(queries) - f(queries) - np.sin(queries)).max()
    assert worst < 10 * curve.diagnostics.error_estimate


def test_a_peak_that_noise_leaves_uncertain_has_a_large_estimate():
    narrow = Structure.random(modes=3, damping=1e-6)
    with unwarned():
        curve = fit(NODES, with_noise(narrow(NODES), 1e-4))
    peaks = narrow.resonances()[0].real
    assert_estimate_holds(curve, peaks, narrow(peaks), share=1)


@pytest.mark.parametrize(
    ("model", "m", "cause"),
    [
        (plate(), 16, "resonance"),
        (lambda s: plate().at([100])(s).real, 80, "resonance"),
        (lambda s: np.exp(-13.3j * s) * (1 + s), 55, "delay"),
    ],
)
def test_coarse_sweeps_are_not_called_noise_or_jumps(model, m, cause):
    nodes = np.linspace(*BAND, m)
    samples = model(nodes) * (1 + 0.02 * random_matrix(0, *model(nodes).shape) * (cause == "delay"))
    with pytest.warns(AccuracyWarning, match=cause) as caught:
        fit(nodes, samples)
    assert not any(word in str(caught[0].message) for word in ("nois", "jump"))


def test_a_wrong_sample_that_a_ratio_can_meet_is_still_named():
    samples = STRUCTURE(NODES)
    samples[11] *= 3
    with pytest.warns(AccuracyWarning, match=r"points\[11\] disagrees"):
        fit(NODES, samples)


@pytest.mark.parametrize(
    ("nodes", "options", "advice"),
    [
        (NODES, {"manifold": None, "polynomial": "equation"}, 'manifold="euclidean"'),
        (np.column_stack([NODES, NODES**2]), {}, 'one parameter.*"equation"'),
        (NODES, {"stencil": 4}, "stencil"),
        (NODES, {"degree": 4}, "degree"),
    ],
)
def test_a_combination_that_makes_no_sense_says_what_to_use(nodes, options, advice):
    options = {"manifold": "euclidean", "polynomial": "rational"} | options
    with pytest.raises(ValueError, match=advice):
        ManifoldInterpolator(nodes, STRUCTURE(NODES), **options)


def test_reduce_says_that_it_needs_bases():
    with pytest.raises(ValueError, match="bases"):
        fit(NODES, STRUCTURE(NODES)).reduce(np.eye(30))


def test_an_exact_ratio_with_few_samples_to_spare_raises_no_alarm():
    poles, nodes = np.linspace(0.1, 0.9, 6) + 0.05j, np.linspace(0, 1, 16)
    curve = fit(nodes, (1 / (nodes[:, None] - poles)).sum(axis=1))
    assert curve.diagnostics.error_estimate < 1e-4


@pytest.mark.parametrize("m", [30, 31, 35])
def test_more_samples_and_velocities_than_the_ratio_needs_do_no_harm(m):
    structure, nodes = Structure.random(m, modes=7, shape=(20, 3)), np.linspace(*BAND, m)
    curve = fit(nodes, structure(nodes), structure.velocity(nodes))
    assert relative_errors(curve(QUERIES), structure(QUERIES)).max() < 1e-5
