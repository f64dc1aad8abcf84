"""Each warning names its true cause, and clean data get none."""

import re

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator, ModeInterpolator
from grass_mv.experiments.problems import Rotation, Transcendental, chebyshev_nodes
from tests.problems import bases, sobol
from tests.support import Surface, errors, grid, orthonormal, random_matrix

PROBLEM, SURFACE, LINE = Transcendental(40, 4), Surface(p=4), np.linspace(0, 1, 8)
DESIGNS = {
    "line": np.linspace(0, 1, 20),
    "chebyshev": chebyshev_nodes(14),
    "grid": grid(LINE, LINE),
    "scattered": sobol(2, 80),
}
CAUSES = "disagrees with its", "velocities disagree", "smooth=True", "jump", "Add samples there"


def modes(nodes):
    return bases(PROBLEM if nodes.ndim == 1 else SURFACE, nodes)


def warning_of(*arguments, **options):
    with pytest.warns(AccuracyWarning) as caught:
        curve = ManifoldInterpolator(*arguments, **options)
    assert len(caught) == 1
    text = str(caught[0].message)
    return text, [cause for cause in CAUSES if cause in text], curve


@pytest.mark.parametrize(
    ("fault", "place"),
    [
        ("garbage", 0),
        ("garbage", 11),
        ("another branch", 1),
        ("slightly off", 0),
        ("slightly off", 11),
    ],
)
@pytest.mark.parametrize("design", DESIGNS)
def test_one_bad_sample_is_named(design, fault, place):
    nodes = DESIGNS[design][::-1]
    full, noise = (
        modes(nodes),
        orthonormal(random_matrix(0, 60, 3)[: 40 if nodes.ndim == 1 else 60]),
    )
    points = full[..., :3].copy()
    points[place] = {
        "garbage": noise,
        "another branch": full[place][:, [0, 1, 3]],
        "slightly off": points[place] + 0.25 * noise,
    }[fault]
    text, causes, _ = warning_of(nodes, points)
    assert re.findall(r"points\[(\d+)\] disagrees", text) == [str(place)] and causes == [
        "disagrees with its"
    ]


@pytest.mark.parametrize("design", ["line", "grid"])
def test_a_layer_at_an_end_or_a_corner_is_not_just_called_a_bad_sample(design):
    nodes = DESIGNS[design].reshape(len(DESIGNS[design]), -1)
    layer = np.exp(-15 * len(np.unique(nodes)) * np.linalg.norm(nodes, axis=1))
    values = np.sin(nodes.sum(axis=1)) + layer
    text = warning_of(DESIGNS[design], values, manifold="euclidean", polynomial="kernel")[0]
    assert "points[0]" in text and "boundary layer" in text


def test_a_period_has_no_end_for_a_boundary_layer():
    nodes = np.arange(20) / 20
    values = np.sin(2 * np.pi * nodes[:, None] + np.arange(4))
    values[0] += 0.15 * random_matrix(0, 4)
    text = warning_of(nodes, values, manifold="euclidean", period=1)[0]
    assert "points[0]" in text and "boundary layer" not in text


@pytest.mark.parametrize("fault", ["sign", "too large", "before a QR"])
@pytest.mark.parametrize(
    "design", ["line", "chebyshev", pytest.param("grid", marks=pytest.mark.sweep), "scattered"]
)
def test_wrong_velocities_are_named(design, fault):
    nodes = DESIGNS[design][
        :: 1 if design in ("line", "chebyshev") else 2 if design == "scattered" else 1
    ]
    points, velocities = (PROBLEM if nodes.ndim == 1 else SURFACE).sample(nodes)
    given = {
        "sign": (points, -velocities),
        "too large": (points, 1.05 * velocities),
        "before a QR": (orthonormal(points), velocities),
    }
    assert warning_of(nodes, *given[fault])[1][0] == "velocities disagree"


def test_from_function_stops_at_wrong_velocities():
    with pytest.warns(AccuracyWarning, match="velocities disagree with the points"):
        curve = ManifoldInterpolator.from_function(
            lambda t: (PROBLEM(t), 1.05 * PROBLEM.velocity(t)), (0, 1), with_velocity=True
        )
    assert len(curve.nodes) < 40


@pytest.mark.parametrize(
    "nodes", [np.linspace(0, 1, 150), sobol(2, 150)], ids=["line", "scattered"]
)
def test_noise_points_to_smoothing(nodes):
    points = modes(nodes)
    assert warning_of(nodes, points + 3e-3 * random_matrix(0, *points.shape))[1] == ["smooth=True"]


@pytest.mark.parametrize("design", ["grid", "scattered"])
def test_modes_that_cross_along_a_line(design):
    nodes = DESIGNS[design]
    kept = np.where(nodes @ [1, 0.3] < 0.6, 2, 3)[:, None, None]
    points = np.concatenate(
        [modes(nodes)[..., :2], np.take_along_axis(modes(nodes), kept, axis=2)], axis=2
    )
    _, causes, curve = warning_of(nodes, points)
    assert causes == ["jump"] and len(curve.diagnostics.jumps) >= 5
    for box in curve.diagnostics.jumps:
        low, high = np.transpose(box) @ [1, 0.3]
        assert low < 0.6 <= high


@pytest.mark.parametrize("nodes", [[0, 1], grid([0, 1], [0, 1])])
def test_few_samples_far_apart(nodes):
    with pytest.warns(AccuracyWarning, match="too few"):
        curve = ManifoldInterpolator(nodes, random_matrix(0, len(nodes), 30, 2))
    assert np.isnan(curve.error_estimate(nodes[0]))


def test_a_low_degree_is_not_blamed_on_noise():
    with pytest.warns(AccuracyWarning, match="degree is too low") as caught:
        ManifoldInterpolator.from_function(PROBLEM, (0, 1), degree=5)
    assert "noise" not in str(caught[0].message)


def test_every_region_above_the_level_is_named():
    def kinks(t):
        return np.array([[1], [3 * abs(t - 0.21)], [3 * abs(t - 0.77)]])

    nodes = np.linspace(0, 1, 25)
    text, causes, curve = warning_of(nodes, [kinks(t) for t in nodes])
    regions = np.array(re.findall(r"\[([\d.]+), ([\d.]+)\]", text), float)
    middles = nodes[:-1] + 1 / 48
    named = ((regions[:, :1] < middles) & (middles < regions[:, 1:])).any(axis=0)
    assert named[[5, 18]].all() and not causes and "kink" in text
    np.testing.assert_array_equal(named, curve.error_estimate(middles) > 1e-2)


@pytest.mark.parametrize("step", [0.7, 0.8, 1.0, 1.15, 1.3, 1.5])
@pytest.mark.parametrize("m", [3, 4, 5, 7, 12])
def test_samples_on_a_geodesic_are_exact_and_get_no_warning(m, step):
    def line(t):
        return np.stack([np.cos(t), np.sin(t), 0 * t], axis=-1)[..., None]

    nodes = step * np.arange(m)
    queries = np.linspace(0, nodes[-1], 50)
    assert errors(ManifoldInterpolator(nodes, line(nodes))(queries), line(queries)).max() < 1e-13


def test_diagnostics_name_what_runs():
    nodes = sobol(2, 30)
    (piece,) = ManifoldInterpolator(nodes, *SURFACE.sample(nodes), stencil="all").diagnostics.pieces
    assert piece.polynomial == "least-norm"
    found = ManifoldInterpolator(grid(LINE, LINE), modes(grid(LINE, LINE)), stencil=6).diagnostics
    assert found.pieces[0].stencil == 36 and "good below" in str(found)


@pytest.mark.parametrize(
    "options", [{}, {"stencil": 4}, {"polynomial": "kernel"}, {"degree": 9}, {"polynomial": "rbf"}]
)
def test_the_estimate_holds_beyond_the_nodes(options):
    problem, nodes = Rotation(40, 3, angle=1.5, wobble=0.1), np.linspace(0, 1, 20)
    curve = ManifoldInterpolator(nodes, problem.sample(nodes)[0], extrapolate=True, **options)
    queries = np.array([[-3, -0.5, -0.1], [1.02, 1.2, 2]])
    estimates = curve.error_estimate(queries)
    assert (
        errors(curve(queries.ravel()), bases(problem, queries.ravel())) < 10 * estimates.ravel()
    ).all()
    assert (
        estimates.shape == (2, 3)
        and estimates[1, 0] < 0.1
        and isinstance(curve.error_estimate(0.3), float)
    )


CIRCLE = random_matrix(1, 3, 20, 2)


def around(angle, height=0.0):
    return 2 * CIRCLE[0] + np.cos(angle) * CIRCLE[1] + (np.sin(angle) + height) * CIRCLE[2]


def only_warning(*arguments, **options):
    with pytest.warns(AccuracyWarning) as caught:
        ManifoldInterpolator(*arguments, **options)
    (warning,) = caught
    return str(warning.message)


@pytest.mark.parametrize("m", [12, 36])
def test_a_period_in_other_units_is_the_cause(m):
    degrees = np.arange(m) * 360 / m
    points = [around(angle) for angle in np.radians(degrees)]
    assert only_warning(degrees, points, period=2 * np.pi).startswith("The samples do not repeat")
    assert only_warning(np.radians(degrees), points, period=360).startswith(
        "The nodes span only 1."
    )


@pytest.mark.parametrize("heights", [np.linspace(0, 1, 6), np.linspace(0, 5.5, 8)])
def test_one_period_for_two_parameters_is_the_cause(heights):
    nodes = grid(np.arange(12) * np.pi / 6, heights)
    text = only_warning(nodes, [around(u[0], u[1] / 2) for u in nodes], period=2 * np.pi)
    assert "of parameter 1" in text.split(". ")[0] and "None" in text
    assert "nois" not in text and "cross" not in text


def test_a_right_period_is_not_blamed_for_noise():
    nodes = np.linspace(0, 30, 90)
    points = np.array([around(s) for s in nodes]) + 0.1 * random_matrix(2, 90, 20, 2)
    assert only_warning(nodes, points, period=2 * np.pi).startswith("The samples look noisy")


def test_a_warning_has_its_cause_first_and_few_regions():
    nodes = np.linspace(0, 1, 80)
    points = [[[1], [abs(np.sin(19 * s)) / 2], [s]] for s in nodes]
    text = only_warning(nodes, points, coordinates="normal", stencil=2)
    assert text.index("auto") < text.index("[") and text.count("[") == 3 and text.endswith("more.")


def test_two_spins_are_told_to_take_a_curve_each():
    with pytest.raises(ValueError, match="one curve for each spin"):
        ManifoldInterpolator([0, 1, 2], np.tile(np.diag([1.0, 0, 0, 0]), (3, 2, 1, 1)))


def test_a_result_that_cannot_fit_names_its_size_and_out():
    curve = ManifoldInterpolator([0, 1], np.ones((2, 1_000_000, 1)))
    with pytest.raises(MemoryError, match=r"160,000.0 GB.*out="):
        curve(np.zeros(20_000_000))


RATES, FIFTEEN = np.linspace(1, 2, 20), np.linspace(0, 1, 15)


def test_saturation_is_put_down_to_kinks_in_any_basis():
    clipped = np.minimum(np.outer(np.sin(3 * FIFTEEN), RATES), 1.5)
    for points in clipped, clipped @ orthonormal(random_matrix(0, 20, 20)):
        text = warning_of(FIFTEEN, points, manifold="euclidean")[0]
        assert "kinks" in text and "If they are exact, add more" in text


def test_a_constant_with_noise_needs_no_more_samples():
    text = warning_of(FIFTEEN, 3 + 1e-10 * random_matrix(0, 15, 20), manifold="euclidean")[0]
    assert "constant but for noise" in text and "dd samples" not in text


@pytest.mark.parametrize(("m", "noise"), [(9, 1e-4), (15, 1e-3), (30, 3e-2)])
def test_louder_noise_on_a_constant_is_called_noise(m, noise):
    points = 3 + noise * random_matrix(0, m, 20)
    assert "look noisy" in warning_of(np.arange(m), points, manifold="euclidean")[0]


def test_carry_tells_noise_and_one_bad_sample():
    nodes = np.linspace(0, 1, 60)
    curve = ManifoldInterpolator(nodes, points := modes(nodes))
    loads = points.sum(axis=1)
    with pytest.warns(AccuracyWarning, match="look noisy.*smooth=True"):
        curve.carry(loads * (1 + 0.05 * random_matrix(0, *loads.shape)))
    loads[20] *= -1
    with pytest.warns(AccuracyWarning, match="of sample 20 disagree"):
        curve.carry(loads)


@pytest.mark.parametrize("manifold", [None, "euclidean"])
def test_all_failed_samples_are_named_at_once_and_a_mask_is_called_that(manifold):
    points = modes(FIFTEEN)
    points[[2, 5, 9], 3] = np.nan
    with pytest.raises(ValueError, match=r"^points\[2\], points\[5\] and points\[9\] contain NaN"):
        ManifoldInterpolator(FIFTEEN, points, manifold=manifold)
    points[:, 7] = np.nan
    with pytest.raises(ValueError, match=r"4 of the 160 .*\[7, 0\].* mask.*Drop.*points\[9\]"):
        ManifoldInterpolator(FIFTEEN, points, manifold=manifold)


@pytest.mark.parametrize("result", [None, np.zeros((40, 4)), np.ones((40, 4)), np.ones((39, 4))])
def test_runs_that_fail_in_other_ways_are_named_at_once_too(result):
    points = list(modes(FIFTEEN))
    points[2] = points[5] = points[9] = result
    with pytest.raises(ValueError, match=r"^points\[2\] .*points\[5\] and points\[9\]"):
        ManifoldInterpolator(FIFTEEN, points)


def test_the_cure_for_a_mask_works():
    points = modes(FIFTEEN)
    points[:, 7] = np.nan
    with pytest.raises(ValueError, match="mask") as caught:
        ManifoldInterpolator(FIFTEEN, points)
    keep = eval(re.search(r"keep = (.*), and then", str(caught.value))[1])
    assert ManifoldInterpolator(FIFTEEN, [x[keep] for x in points])(0.3).shape == (39, 4)


def test_too_many_parameters_are_refused_at_once():
    with pytest.raises(ValueError, match="210 parameters, above the limit of 150"):
        ManifoldInterpolator(random_matrix(0, 260, 210), random_matrix(1, 260, 5, 2))


def test_a_simplex_may_have_more_parameters():
    nodes, slopes = random_matrix(0, 161, 160), random_matrix(1, 160)
    curve = warning_of(nodes, nodes @ slopes, manifold="euclidean", degree=1)[2]
    assert curve(nodes[:5].mean(axis=0)) == pytest.approx(nodes[:5].mean(axis=0) @ slopes)


def test_a_spectrum_of_too_many_parameters_is_refused_before_any_call():
    with pytest.raises(ValueError, match="210 parameters"):
        ModeInterpolator.from_function(pytest.fail, [(0, 1)] * 210, max_samples=500)


def test_a_message_has_no_digits_that_rounding_made():
    with pytest.raises(ValueError, match=r"repeated node, 0\.6\. "):
        ManifoldInterpolator([0, 0.2 * 3, 0.2 * 3], modes(FIFTEEN[:3]))
