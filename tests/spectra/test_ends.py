"""Which values `count` keeps: at the end that is inferred, that is named, or beside `sigma`."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

from grass_mv import AccuracyWarning, ModeInterpolator
from tests.eigenproblems import Family, beam, by_index, solved, string, true_values, whirl
from tests.support import grid, orthonormal, random_matrix, unwarned

LINE, QUERIES = np.linspace(0, 1, 13), np.linspace(0.013, 0.99, 17)


def with_warning(*samples, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spectrum = ModeInterpolator(*samples, **options)
    return spectrum, " ".join(str(warning.message) for warning in caught)


# How a user may list a beam's lowest modes: the order, the power, and the end that this makes.
FORMS = {
    "frequencies": (1, 1, "SA"),
    "frequencies, descending": (-1, 1, "SA"),
    "flexibilities, ascending": (-1, -2, "LA"),
    "flexibilities": (1, -2, "LA"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("thickest", "m"), [(0.03, 7), (0.08, 9), (0.12, 7), (0.12, 13)])
def test_count_keeps_the_fundamental(form, thickest, m):
    step, power, which = FORMS[form]
    nodes, values, modes = map(np.array, solved(beam(thickest), np.linspace(0, 1, m)))
    spectrum, warning = with_warning(nodes, values[:, ::step] ** power, modes[..., ::step], count=6)
    assert spectrum.diagnostics.which == which and "which" not in warning
    np.testing.assert_allclose(spectrum.values(nodes), values[:, :6][:, ::step] ** power, rtol=1e-9)


def test_at_a_node_the_modes_belong_to_the_values():
    nodes, values, modes = solved(beam(0.12), np.linspace(0, 1, 7))
    with unwarned():
        found = ModeInterpolator(nodes, values, modes, count=6)(nodes)[1]
    assert np.abs((found * np.array(modes)[..., :6]).sum(axis=1)).min() > 1 - 1e-6


def test_at_a_node_a_short_sample_comes_first():
    nodes, values, modes = solved(beam(0.12), np.linspace(0, 1, 9))
    for index in 3, 6:
        values[index], modes[index] = values[index][:6], modes[index][:, :6]
    with unwarned():
        found = ModeInterpolator(nodes, values, modes, count=8).values(nodes)
    for own, sample in zip(found, values, strict=True):
        np.testing.assert_allclose(own[: len(sample)], sample, rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("first", "kept"), [(0, np.s_[:4]), (18, np.s_[2:])])
def test_ascending_values_are_right_or_warn_at_either_end(seed, first, kept):
    gap = np.diag(30.0 * (seed % 2) * (np.arange(24) >= (first or 6)))
    family = Family(seed)
    solver = by_index(lambda u: family(u) + gap, first, first + 6)
    spectrum, warning = with_warning(*solved(solver, LINE), count=4)
    error = np.abs(spectrum.values(QUERIES) - true_values(solver, QUERIES)[:, kept]).max()
    assert error < 1e-3 or (seed % 2 and "Pass which" in warning)


def constant_modes(u):
    return np.arange(1.0, 6) * (1 + u[0] ** 2), orthonormal(random_matrix(0, 9, 5))


def test_an_end_that_cannot_be_told_is_named_if_count_makes_it_matter():
    samples = solved(constant_modes, LINE)
    ModeInterpolator(*samples)
    with pytest.warns(AccuracyWarning, match=r'count=3 .* which="SA".* which="LA".*Pass which'):
        assert ModeInterpolator(*samples, count=3).diagnostics.which == "SA"
    for which, kept in ("SA", [1, 2, 3]), ("sm", [1, 2, 3]), ("LA", [3, 4, 5]):
        spectrum = ModeInterpolator(*samples, count=3, which=which)
        assert spectrum.diagnostics.which == which.upper()
        np.testing.assert_allclose(spectrum.values(0.45), 1.2025 * np.array(kept), rtol=1e-5)


def test_a_lowest_mode_that_alone_moves_does_not_turn_the_end_in_silence():
    def solver(u):
        modes = np.eye(9, 5)
        modes[[0, 8], 0] = np.cos(0.3 * u[0]), np.sin(0.3 * u[0])
        return np.arange(1.0, 6) + u[0], modes

    spectrum, warning = with_warning(*solved(solver, LINE), count=3)
    assert spectrum.diagnostics.which == "SA" or "Pass which" in warning


def test_what_is_named_wins_against_the_evidence():
    nodes, values, modes = solved(by_index(Family(), 0, 6), LINE)
    with pytest.warns(AccuracyWarning, match='look like which="SA"'):
        spectrum = ModeInterpolator(nodes, values, modes, count=4, which="LA")
    np.testing.assert_allclose(spectrum.values(nodes), np.array(values)[:, 2:])


def test_a_window_has_no_name():
    diagnostics = ModeInterpolator(*solved(by_index(Family(), 9, 14), LINE)).diagnostics
    assert diagnostics.which is None and diagnostics.sigma is None and "window" in repr(diagnostics)


@pytest.mark.parametrize("which", ["auto", "SI", "SM"])
@pytest.mark.parametrize("seed", range(2))
def test_a_rotor_keeps_its_lowest_frequencies(seed, which):
    solver = whirl(seed, 8)
    spectrum = ModeInterpolator(*solved(solver, LINE), count=5, which=which)
    assert np.abs(spectrum.values(QUERIES) - true_values(solver, QUERIES, 5)).max() < 1e-3


def two_strings(u):
    speeds = np.diag([0.8 + 0.6 * u[0], 1.5 - 0.45 * u[0]])
    slope = np.diag(u[0] * np.linspace(0, 1, 30))
    return np.kron(speeds, string(30) / np.pi**2) + np.kron(np.eye(2), slope)


@pytest.mark.parametrize(("which", "kept"), [("LA", np.s_[:3]), ("SA", np.s_[1:])])
def test_sigma_and_which_mean_what_they_do_in_eigsh(which, kept):
    def solver(u):
        return eigsh(two_strings(u), 4, sigma=20, which=which, v0=np.ones(60))

    with unwarned():
        spectrum = ModeInterpolator(*solved(solver, LINE), sigma=20, which=which, count=3)
    for copy in spectrum, pickle.loads(pickle.dumps(spectrum)):
        errors = np.abs(copy.values(QUERIES) - true_values(solver, QUERIES)[:, kept])
        assert np.median(errors) < 1e-4 and (errors <= 10 * copy.error_estimate(QUERIES)).all()
        assert (copy.diagnostics.which, copy.diagnostics.sigma) == (which, 20)


@pytest.mark.parametrize("which", ["LM", "LA", "SA", "SI"])
def test_with_samples_on_both_sides_sigma_alone_decides(which):
    samples = solved(lambda u: eigsh(two_strings(u), 4, sigma=20, v0=np.ones(60)), LINE)
    with unwarned():
        plain, named = (ModeInterpolator(*samples, sigma=20, which=x) for x in ("auto", which))
    assert np.array_equal(plain.values(QUERIES), named.values(QUERIES))
    assert (named.diagnostics.which, named.diagnostics.sigma) == (None, 20)


def test_a_mode_that_one_sample_alone_has_keeps_its_direction():
    def solver(u):
        modes = np.eye(6)[:, [0, 1, 2 + (u.sum() == 0)]]
        return np.array([1 + u[0], 3 + u[1] ** 2, 5 - u.sum()]), modes

    nodes = grid(*[np.linspace(0, 1, 5)] * 2)
    with unwarned():
        spectrum = ModeInterpolator(*solved(solver, nodes), count=2, which="SA")
    np.testing.assert_allclose(spectrum.values([0.6, 0.3]), [1.6, 3.09], atol=1e-4)


def test_the_diagnostics_give_the_largest_estimate_and_its_place():
    nodes = np.r_[np.linspace(0, 0.4, 6), np.linspace(0.8, 1, 4)]
    spectrum = ModeInterpolator(*solved(by_index(Family(), 0, 4), nodes))
    diagnostics, estimates = spectrum.diagnostics, spectrum.error_estimate(np.linspace(0, 1, 101))
    assert diagnostics.worst_interval == (0.4, 0.8) and diagnostics.jumps == ()
    assert estimates.max() / 2 < diagnostics.error_estimate <= 1.1 * estimates.max()
    assert "Hermitian" in diagnostics.method
