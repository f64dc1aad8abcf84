"""Arrays as they are, with manifold="euclidean"."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

from grass_mv import AccuracyWarning, ManifoldInterpolator, Predictor, compare
from tests import problems
from tests.support import distances, grid, random_matrix, relative_errors, unwarned

fit = partial(ManifoldInterpolator, manifold="euclidean")
LINE, QUERIES = np.linspace(0, 1, 15), np.linspace(0.013, 0.987, 40)


class Response:
    """Σᵢ Rᵢ / (poleᵢ − s), with residues of any shape."""

    def __init__(self, shape, poles=(0.3 + 0.01j, 0.62 + 0.02j, 1.4)):
        self.poles, self.residues = np.array(poles), random_matrix(0, len(poles), *shape)

    def __call__(self, s, power=1):
        return np.tensordot(np.subtract.outer(self.poles, s).T ** -power, self.residues, 1)

    def velocity(self, s):
        return self(s, power=2)


@pytest.mark.parametrize(
    ("model", "nodes", "median", "largest"),
    [
        (problems.helmholtz, np.linspace(0, 1, 14), 1e-7, 1e-5),
        (problems.membrane, problems.sobol(2, 80), 3e-7, 2e-4),
        (problems.membrane_outputs, grid(np.linspace(0, 1, 20), np.linspace(0, 1, 8)), 1e-6, 1e-3),
        (problems.plume, problems.sobol(2, 100), 3e-4, 1e-2),
        (problems.steep_front, problems.sobol(2, 80), 0.1, 0.2),
    ],
)
@pytest.mark.sweep
def test_fields(model, nodes, median, largest):
    with unwarned():
        curve = fit(nodes, [model(u) for u in nodes])
    queries = problems.inside(nodes)
    truth = [model(u) for u in queries]
    errors = relative_errors(curve(queries), truth)
    assert np.median(errors) < median and errors.max() < largest
    assert (distances(curve(queries), truth) < 10 * curve.error_estimate(queries)).all()


@pytest.mark.parametrize("shape", [(), (1,), (40,), (40, 3), (3, 40), (4, 5, 6), (20, 20), (15,)])
@pytest.mark.parametrize("poles", [(0.3 + 0.01j, 0.62 + 0.02j, 1.4), (0.333, 0.61, -0.2)])
def test_a_resonance_of_any_shape_is_no_jump_and_no_warning(shape, poles, tmp_path):
    model, nodes = Response(shape, poles), np.linspace(0, 1, 15 if shape[1:] else 25)
    curve = fit(nodes, model(nodes))
    assert curve(0.5).shape == shape and curve([[0.1, 0.2]]).shape == (1, 2, *shape)
    assert curve(0.5).dtype == model(0.5).dtype and not curve.diagnostics.jumps
    assert relative_errors(curve(QUERIES), model(QUERIES)).max() < 1e-4
    assert relative_errors([curve(s) for s in QUERIES], model(QUERIES)).max() < 1e-4
    assert relative_errors(curve.velocity(QUERIES), model.velocity(QUERIES)).max() < 1e-2
    assert relative_errors(curve(nodes), model(nodes)).max() < 1e-10

    out = np.empty((*shape, len(QUERIES)), curve(0.5).dtype)
    curve(QUERIES[::-1], out=np.moveaxis(out, -1, 0))
    np.testing.assert_allclose(np.moveaxis(out, -1, 0)[::-1], curve(QUERIES), rtol=1e-4)

    curve.save(tmp_path / "curve.npz")
    for copy in (
        ManifoldInterpolator.load(tmp_path / "curve.npz"),
        pickle.loads(pickle.dumps(curve)),
    ):
        np.testing.assert_array_equal(copy(QUERIES), curve(QUERIES))
        np.testing.assert_array_equal(copy.error_estimate(QUERIES), curve.error_estimate(QUERIES))


@pytest.mark.parametrize("factor", [1e-200, 1e-6, 1e200])
def test_units_do_not_matter(factor):
    model = Response((30,))
    curve, scaled = fit(LINE, model(LINE)), fit(1e9 * LINE, factor * model(LINE))
    assert relative_errors(scaled(1e9 * QUERIES) / factor, curve(QUERIES)).max() < 1e-6
    assert 0.03 < scaled.diagnostics.error_estimate / factor / curve.diagnostics.error_estimate < 30


TERMS = random_matrix(1, 3, 12)
HARD = {
    "constant": lambda s: TERMS[0] + 0 * s,
    "zero": lambda s: 0 * TERMS[0],
    "linear, zero at a node": lambda s: (s - 0.5) * TERMS[0],
    "cubic": lambda s: TERMS[0] + s**3 * TERMS[1],
    "entire": lambda s: np.sin(5 * s) * TERMS[0] + np.exp(s) * TERMS[1],
    "offset": lambda s: 1e8 + np.sin(5 * s) * TERMS[0],
    "offset with a pole": lambda s: 1e8 + TERMS[0] / (1.1 - s),
    "kink": lambda s: abs(s - 0.43) * TERMS[0] + s * TERMS[1],
    "step": lambda s: np.sign(s - 0.43) * TERMS[0],
    "one number": lambda s: np.cos(7 * s),
}


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("name", HARD)
def test_the_defaults_are_never_far_behind_plain_interpolation(name, noise):
    points, truth = (np.array([HARD[name](s) for s in x]) for x in (LINE, QUERIES))
    points = points + noise * random_matrix(2, *points.shape)
    with unwarned():
        curve, plain = fit(LINE, points), fit(LINE, points, coordinates="local")
    errors, rounding = distances(curve(QUERIES), truth), 1e-14 * np.abs(truth).max()
    assert errors.max() <= 3 * distances(plain(QUERIES), truth).max() + rounding
    assert np.mean(errors <= 10 * curve.error_estimate(QUERIES) + rounding) >= 0.9


@pytest.mark.parametrize("value", [0, 7, 1e8])
def test_a_constant_is_exact_and_gets_no_warning(value):
    np.testing.assert_allclose(fit(LINE, np.full((15, 4), value))(QUERIES), value, rtol=1e-13)


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_a_spurious_pole_of_a_named_graph_has_a_large_estimate(seed):
    """The MV chart divides each sample x by α² + x₀x, where x₀ is the central one.

    Here that has both signs, so the fit's denominator must vanish somewhere between the nodes.
    """

    def truth(u):
        return np.cos(6 * u[:, 0] - 3) * (1 + u[:, 1])

    nodes = problems.sobol(2, 50, seed)
    noisy = truth(nodes) + 0.05 * random_matrix(seed, 50)
    with pytest.warns(AccuracyWarning):
        curve = fit(nodes, noisy, coordinates="mv-householder", scale="linear")
    queries = grid(np.linspace(0.1, 0.9, 4000), [0.3, 0.5, 0.7])
    errors = np.abs(curve(queries) - truth(queries))
    at_pole = errors > 10  # The truth stays below 2.
    assert at_pole.any()
    assert (errors[at_pole] < 10 * curve.error_estimate(queries[at_pole])).all()


def test_a_named_polynomial_is_that_of_the_entries():
    nodes, model = np.cos(np.arange(9) * np.pi / 8), Response((5,), (1.5, -2))
    expected = BarycentricInterpolator(nodes, model(nodes))(QUERIES)
    with unwarned():
        np.testing.assert_allclose(fit(nodes, model(nodes), stencil="all")(QUERIES), expected)
        np.testing.assert_allclose(fit([0, 1], [2, 4])(0.25), 2.5)


@pytest.mark.parametrize("coordinates", ["auto", "mv-householder", "maxvol", "smoothest"])
def test_velocities_on_a_log_scale(coordinates):
    model, nodes = Response((30, 2), (-0.01, -1, -30)), np.geomspace(1e-3, 100, 16)
    queries = np.geomspace(2e-3, 90, 20)
    with unwarned():
        curve = fit(
            nodes, model(nodes), model.velocity(nodes), scale="log", coordinates=coordinates
        )
    assert relative_errors(curve(queries), model(queries)).max() < 1e-4
    assert relative_errors(curve.velocity(nodes), model.velocity(nodes)).max() < 1e-7


def test_periods_smoothing_and_extrapolation():
    def wave(s):
        return np.multiply.outer(1 / (1.2 - np.cos(s)), TERMS[0])

    nodes = np.arange(24) * np.pi / 12
    curve = fit(nodes, wave(nodes), period=2 * np.pi)
    assert relative_errors(curve(40 * QUERIES), wave(40 * QUERIES)).max() < 1e-5

    nodes = np.linspace(0, 1, 120)
    noisy = np.outer(np.sin(nodes), TERMS[0]) + 1e-3 * random_matrix(3, 120, 12)
    curve = fit(nodes, noisy, smooth=True, extrapolate=True)
    assert curve.diagnostics.noise == pytest.approx(1e-3 * np.sqrt(12), rel=0.3)
    assert np.linalg.norm(curve(0.5) - np.sin(0.5) * TERMS[0]) < curve.diagnostics.noise / 2
    assert np.linalg.norm(curve(1.2) - np.sin(1.2) * TERMS[0]) < 10 * curve.error_estimate(1.2)


def test_a_warning_does_not_depend_on_the_origin():
    points = np.abs(np.sin(9 * LINE))
    for offset in 0, 1e6:
        with pytest.warns(AccuracyWarning):
            fit(LINE, offset + points)


def test_sampling_comparing_and_predicting():
    model = Response((20,))
    curve = ManifoldInterpolator.from_function(model, (0, 1), tol=1e-4, manifold="euclidean")
    assert distances(curve(QUERIES), model(QUERIES)).max() < 1e-4 and len(curve.nodes) < 45

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        report = compare(
            LINE, model(LINE), truth=model, manifold="euclidean", polynomials=["kernel"]
        )
    errors = {row.coordinates: row.max_error for row in report.rows}
    assert errors["smoothest"] < 1e-3 < 1 < errors["local"] and errors["auto"] < 1e-3

    guess = Predictor(manifold="euclidean")
    for t in np.arange(12) / 50:
        guess.add(t, 300 + np.sin(t))
    assert pickle.loads(pickle.dumps(guess)).predict(0.24) == pytest.approx(
        300 + np.sin(0.24), 1e-10
    )


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (np.ones((4, 3)), {}, "3 nodes, but points has 4"),
        ([[1, 2], [1, np.nan], [1, 2]], {}, r"points\[1\] contains NaN"),
        ([np.ones((4, 2)), np.ones((4, 3)), np.ones((4, 2))], {}, r"points\[1\] has shape"),
        (np.ones((3, 0)), {}, "nothing to interpolate"),
        (np.ones(3), {"inner_product": [1.0]}, "needs a Grassmannian"),
        (np.ones(3), {"manifold": "flat"}, "is unknown"),
    ],
)
def test_bad_input(points, options, message):
    with pytest.raises(ValueError, match=message):
        fit([0, 1, 2], points, **options)
