"""Inputs whose layout or roughness once misled the estimate, each with the right value."""

import warnings

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from tests import kinds
from tests.problems import sobol
from tests.support import errors, grid, orthogonality, random_matrix

A, B, C, D = random_matrix(3, 4, 30, 2)


class Fitted:
    """A curve through a kind's samples, with its errors and its warning."""

    def __init__(self, kind, seed=11, **options):
        self.kind = kind = kind(np.random.default_rng(seed)) if callable(kind) else kind
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            self.curve = ManifoldInterpolator(kind.nodes, kind.points(), **kind.options | options)
        self.warning = str(caught[0].message) if caught else ""
        self.errors = errors(self.curve(kind.queries), kind.truth())
        self.estimates = self.curve.error_estimate(kind.queries)
        self.diagnostics = self.curve.diagnostics


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_the_estimate_holds_and_survives_a_file(kind, tmp_path):
    fitted = Fitted(kind)
    assert np.mean(fitted.errors <= 10 * fitted.estimates) >= 0.95
    assert len(fitted.warning) < 400

    fitted.curve.save(tmp_path / "curve.npz")
    loaded, queries = ManifoldInterpolator.load(tmp_path / "curve.npz"), fitted.kind.queries
    np.testing.assert_allclose(loaded(queries), fitted.curve(queries), atol=1e-12)
    np.testing.assert_allclose(loaded(queries[0]), fitted.curve(queries)[0], atol=1e-7)
    np.testing.assert_allclose(loaded.error_estimate(queries), fitted.estimates)
    assert loaded.diagnostics == fitted.diagnostics


@pytest.mark.parametrize(
    "kind", [kinds.decades_with_a_zero, kinds.negative_decades, kinds.decades_of_both_signs]
)
def test_decades_of_any_sign_are_as_good_as_positive_ones(kind):
    fitted, positive = Fitted(kind), Fitted(kinds.positive_decades)
    assert (positive.diagnostics.scale, fitted.diagnostics.scale) == (("log",), ("asinh",))
    assert fitted.errors.max() < 30 * positive.errors.max() < 1e-2 and not fitted.warning


def test_velocities_follow_the_asinh_scale():
    nodes, queries = np.r_[0, np.logspace(-4, 1, 12)], np.logspace(-3.9, 0.9, 9)
    points = [A + s / (s + 0.01) * B for s in nodes]
    curve = ManifoldInterpolator(nodes, points, [0.01 / (s + 0.01) ** 2 * B for s in nodes])
    assert curve.diagnostics.scale == ("asinh",)
    assert errors(curve(queries), [A + s / (s + 0.01) * B for s in queries]).max() < 1e-6
    for s in queries:
        difference = (curve(s * 1.0001) - curve(s * 0.9999)) / (0.0002 * s)
        horizontal = difference - curve(s) @ (curve(s).T @ difference)
        np.testing.assert_allclose(s * curve.velocity(s), s * horizontal, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_effect_at_the_small_end_is_not_lost(seed):
    kind = kinds.weak_effect_at_the_small_end
    assert Fitted(kind, seed).errors.max() <= 3 * Fitted(kind, seed, scale="log").errors.max()


def test_a_polynomial_on_logarithmic_nodes_keeps_the_linear_scale():
    nodes = np.geomspace(0.05, 1, 12)
    fitted = Fitted(kinds.Kind(lambda s: 5 * A + s * B, nodes, np.linspace(0.06, 0.99, 30)))
    assert fitted.diagnostics.scale == ("linear",) and fitted.errors.max() < 1e-9


def test_even_nodes_in_a_box_take_the_logarithm_that_the_samples_ask_for():
    nodes, queries = (0.01 + sobol(2, 60)), np.random.default_rng(0).uniform(0.05, 0.95, (40, 2))
    kind = kinds.Kind(lambda u: A + np.log(u[0]) / 4 * B + u[1] * C, nodes, queries)
    assert Fitted(kind).diagnostics.scale == ("log", "linear")


@pytest.mark.parametrize("seed", range(3))
def test_sharp_resonances_are_no_jumps_and_no_noise(seed):
    fitted = Fitted(kinds.sharp_resonances, seed)
    named = Fitted(kinds.sharp_resonances, seed, coordinates="smoothest")
    assert fitted.errors.max() <= 3 * named.errors.max() and not fitted.diagnostics.jumps
    assert "jump" not in fitted.warning and "nois" not in fitted.warning


@pytest.mark.parametrize("m", range(3, 10))
@pytest.mark.parametrize(("change", "noise"), [(1, 0), (0.01, 0.02)])
def test_smoothing_has_a_true_estimate_from_three_samples_on(m, change, noise):
    def model(s):
        return A + change * (np.sin(3 * s) * B + s * s * C)

    fitted = Fitted(kinds.Kind(model, np.linspace(0, 1, m), kinds.INSIDE, {"smooth": True}, noise))
    assert (fitted.errors <= 10 * fitted.estimates).all() and "smooth=True" not in fitted.warning


def test_two_samples_cannot_be_smoothed_and_say_so():
    fitted = Fitted(kinds.Kind(lambda s: A + s * B, np.r_[0, 1.0], kinds.INSIDE, {"smooth": True}))
    assert np.isnan(fitted.estimates).all() and "too few" in fitted.warning


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("period", [None, 1])
def test_jumps_are_named_and_not_smoothed_over(repeats, period):
    def model(s):
        return (A if 0.31 < s < 0.72 else D) + np.sin(2 * np.pi * s) / 4 * B

    nodes, queries = np.repeat(np.arange(50) / 50, repeats), np.r_[0.02, 0.3, 0.32, 0.5, 0.72001]
    options = {"smooth": True, "period": period}
    fitted = Fitted(kinds.Kind(model, nodes, np.r_[queries[:-1], 0.9], options, 1e-3))
    assert fitted.errors.max() < 3e-3 and fitted.estimates.max() < 1e-2
    assert fitted.diagnostics.jumps == ((0.3, 0.32), (0.7, 0.72))
    assert fitted.warning.startswith("The samples jump") and fitted.curve.error_estimate(0.31) > 1


@pytest.mark.parametrize("manifold", [None, "euclidean"])
def test_a_smoothed_jump_may_lie_where_the_period_closes(manifold):
    nodes = np.arange(25) / 25
    with pytest.warns(AccuracyWarning):
        curve = ManifoldInterpolator(
            nodes, [A + s * B for s in nodes], manifold=manifold, period=1, smooth=True
        )
    assert curve.error_estimate(0.98) > 0.3 > 100 * curve.error_estimate(0.5)
    assert errors(curve([0.5]), [A + B / 2]).max() < 1e-4


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("counts", [(10, 12), pytest.param((8, 40), marks=pytest.mark.sweep)])
def test_a_jump_along_a_grid_line_spoils_only_its_gap(axis, counts):
    def model(u):
        return (A if u[axis] < 0.5 else D) + np.sin(u[0]) * B + u[0] * u[1] * C

    nodes = grid(*(np.linspace(0, 1, count) for count in counts))
    queries = 0.4 * np.random.default_rng(0).random((30, 2))
    both = Fitted(kinds.Kind(model, nodes, np.r_[queries, 1 - queries]))
    alone = Fitted(kinds.Kind(model, nodes[nodes[:, axis] < 0.5], queries))
    assert both.errors[:30].max() < 3 * alone.errors.max() and both.errors.max() < 1e-2
    assert both.warning.startswith("The samples jump") and both.curve.error_estimate([0.5, 0.5]) > 1
    assert [piece.interval[axis] for piece in both.diagnostics.pieces] == [
        pytest.approx((0, 0.5)),
        pytest.approx((0.5, 1)),
    ]
    bases = both.curve(both.kind.queries)
    reduced = both.curve.reduce(np.diag(np.arange(30.0)))(both.kind.queries)
    np.testing.assert_allclose(reduced, bases.swapaxes(1, 2) * np.arange(30) @ bases, atol=1e-7)
    assert orthogonality(bases) < 1e-13


@pytest.mark.parametrize(
    "kind",
    [kinds.grid_that_wanders, kinds.grid_with_two_nodes_missing, kinds.grid_with_a_node_repeated],
)
def test_an_untidy_grid_keeps_the_digits_of_a_tidy_one(kind):
    assert Fitted(kind).errors.max() < 10 * Fitted(kinds.tidy_grid).errors.max()


def test_a_grid_that_wanders_keeps_a_kink_local():
    def model(u):
        return A + 2 * abs(u[0] - 0.42) * B + 0.02 * np.cos(2 * np.pi * u[1]) * C

    random = np.random.default_rng(0)
    nodes = grid(np.linspace(0, 1, 20), np.arange(12) / 12) + [0, 0.003] * random.random((240, 2))
    kind = kinds.Kind(model, nodes, random.uniform(0.02, 0.9, (60, 2)), {"period": [None, 1]})
    assert np.median(Fitted(kind).errors) < 1e-5


@pytest.mark.parametrize("kind", [kinds.switch_on_a_grid, kinds.switch_among_scattered_nodes])
def test_a_switch_is_judged_at_its_settings_and_warned_of_between(kind):
    fitted = Fitted(kind)
    assert fitted.estimates.max() < min(1e-3, 1000 * fitted.errors.max())
    assert "only two values" in fitted.warning and "Add samples" not in fitted.warning
    between = np.c_[fitted.kind.queries[:, :-1], np.full(60, 0.5)]
    assert fitted.curve.error_estimate(between).min() > 0.1


def test_nodes_on_a_sphere_are_said_not_to_fill_their_box():
    fitted = Fitted(kinds.nodes_on_a_sphere)
    assert fitted.errors.max() < 1e-6 and np.median(fitted.estimates) < 1e-2
    assert fitted.warning.startswith("The nodes do not fill their box")

    inside = fitted.kind.queries * np.linspace(0, 1, 60)[:, None]
    found = errors(fitted.curve(inside), [fitted.kind.model(u) for u in inside])
    assert np.mean(found < 10 * fitted.curve.error_estimate(inside)) > 0.9


@pytest.mark.parametrize("d", [2, 4, 12])
def test_periods_are_never_worse_than_none(d):
    def model(u):
        return A + np.sin(u).mean() / 2 * B + np.cos(u[0] - u[1]) / 8 * C

    nodes, queries = 2 * np.pi * sobol(d, 100), np.random.default_rng(0).uniform(0.3, 6, (40, d))
    kind = kinds.Kind(model, nodes, queries)
    periodic = Fitted(kind, period=2 * np.pi)
    assert np.median(periodic.errors) <= np.median(Fitted(kind).errors)
    assert all(piece.stencil <= 130 for piece in periodic.diagnostics.pieces)


def test_a_periodic_kernel_takes_and_gives_velocities():
    nodes, queries = 2 * np.pi * sobol(2, 30), np.random.default_rng(0).uniform(-9, 9, (9, 2))

    def model(u):
        return 2 * A + np.sin(u[0]) * B + np.cos(u[0] + u[1]) * C

    def velocity(u):
        return np.array([np.cos(u[0]) * B, 0 * B]) - np.sin(u[0] + u[1]) * C

    curve = ManifoldInterpolator(nodes, map(model, nodes), map(velocity, nodes), period=2 * np.pi)
    for u in queries:
        basis = curve(u)
        moved = velocity(u) @ np.linalg.inv(basis.T @ model(u))
        assert errors(basis, model(u)) < 1e-5
        np.testing.assert_allclose(curve.velocity(u), moved - basis @ (basis.T @ moved), atol=1e-4)


@pytest.mark.parametrize(
    "nodes", [grid(*[np.linspace(0, 1, 7)] * 2), np.r_[sobol(2, 40), [[1, 1]]]]
)
def test_the_estimate_grows_smoothly_from_a_corner(nodes):
    points = [A + u[0] * B + u[1] ** 2 * C for u in nodes]
    curve = ManifoldInterpolator(nodes, points, extrapolate=True)
    queries = 1 + np.outer(np.logspace(-6, -1, 6), [1, 1])
    estimates = curve.error_estimate(queries)
    assert (estimates[1:] > 0.9 * estimates[:-1]).all() and estimates[3] < 1e-5
    found = errors(curve(queries), [A + u[0] * B + u[1] ** 2 * C for u in queries])
    assert (found < 10 * estimates).all()


def test_an_estimate_on_a_scale_that_does_not_suit_is_raised_by_the_refit():
    covered = [
        np.mean(fitted.errors < 10 * fitted.estimates)
        for fitted in (Fitted(kinds.decades_with_a_zero, seed, scale="linear") for seed in range(4))
    ]
    assert np.mean(covered) > 0.9
