"""Spectra with corners, jumps, noise and faulty samples."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh, toeplitz

from grass_mv import AccuracyWarning, ModeInterpolator
from tests.support import random_matrix, unwarned

HALVES = random_matrix(0, 3, 12, 12) / 8
A, B, C = HALVES + HALVES.swapaxes(1, 2)
LADDER, QUERIES = np.diag(np.arange(12.0)), np.linspace(0.004, 0.996, 41)
HOPS = 0.4 * random_matrix(2, 2, 4, 4, complex_=True)


def smooth(s, count=4):
    return eigh(LADDER + np.sin(2 * s) * A + s * s * B, subset_by_index=(0, count - 1))


def stepped(s):
    return eigh(LADDER + s * A + (s > 0.53) * (C + np.eye(12)), subset_by_index=(0, 3))


def bands(t):
    k = [np.interp(t, range(4), corners) for corners in ([0, 0.5, 0.5, 0], [0, 0, 0.5, 0])]
    half = np.tensordot(np.exp(2j * np.pi * np.array(k)), HOPS, 1)
    return eigh(LADDER[:4, :4] + half + half.conj().T)


def samples(solve, nodes):
    return nodes, *map(np.array, zip(*map(solve, nodes), strict=True))


def misses(spectrum, solve, queries=QUERIES):
    return np.abs(spectrum.values(queries) - [solve(s)[0] for s in queries]).max(axis=1)


def assert_every_member_works(spectrum, solve, queries, tmp_path):
    values, modes = spectrum(queries)
    np.testing.assert_allclose(values, spectrum.values(queries))
    assert np.median(np.abs((modes.conj() * [solve(s)[1] for s in queries]).sum(axis=1))) > 0.99
    differences = (spectrum.values(queries + 1e-6) - spectrum.values(queries - 1e-6)) / 2e-6
    assert np.median(np.abs(spectrum.velocity(queries) - differences)) < 1e-2
    assert (
        np.sort(spectrum.branches(queries))[:, -len(values[0]) :] == range(len(values[0]))
    ).all()
    assert spectrum.suggest(2).shape == (2,) and spectrum.values([]).shape == (0, len(values[0]))
    spectrum.save(tmp_path / "spectrum.npz")
    for copy in (
        ModeInterpolator.load(tmp_path / "spectrum.npz"),
        pickle.loads(pickle.dumps(spectrum)),
    ):
        np.testing.assert_allclose(copy.values(queries), values, atol=1e-9)
        assert copy.diagnostics.jumps == spectrum.diagnostics.jumps
        assert copy.diagnostics.method == spectrum.diagnostics.method


def test_two_samples_give_a_straight_line(tmp_path):
    nodes, values, modes = samples(smooth, np.array([0, 0.3]))
    with unwarned():
        spectrum = ModeInterpolator(nodes, values, modes)
    np.testing.assert_allclose(spectrum.values(0.1), (2 * values[0] + values[1]) / 3)
    assert np.isfinite(spectrum.diagnostics.error_estimate)
    assert_every_member_works(spectrum, smooth, 0.3 * QUERIES, tmp_path)


def test_noisy_values_are_about_as_good_as_a_spline(tmp_path):
    nodes, values, modes = samples(smooth, np.linspace(0, 1, 9))
    values += 1e-3 * random_matrix(1, *values.shape)
    with unwarned():
        spectrum = ModeInterpolator(nodes, values, modes)
    theirs = np.abs(CubicSpline(nodes, values)(QUERIES) - [smooth(s)[0] for s in QUERIES]).max()
    assert misses(spectrum, smooth).max() < 3 * theirs
    assert_every_member_works(spectrum, smooth, QUERIES, tmp_path)


def test_values_that_no_operator_has_follow_their_modes_through_a_crossing():
    def crossing(s):
        values, turn = np.array([s**3, 0.5 - s * s]), 0.3 * s
        modes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        return np.sort(values), modes[:, np.argsort(values)]

    nodes, values, modes = samples(crossing, np.linspace(0, 1, 10))
    with unwarned():
        spectrum = ModeInterpolator(nodes, values, modes + 0.02 * random_matrix(0, 10, 2, 2))
    assert misses(spectrum, crossing).max() < 1e-10


def test_a_jump_is_listed_and_spoils_only_its_interval(tmp_path):
    with pytest.warns(AccuracyWarning, match=r"jump in \[0.5, 0.55\]"):
        spectrum = ModeInterpolator(*samples(stepped, np.linspace(0, 1, 21)))
    np.testing.assert_allclose(spectrum.diagnostics.jumps, [(0.5, 0.55)])
    found, is_within = misses(spectrum, stepped), np.abs(QUERIES - 0.525) < 0.025
    assert found[~is_within].max() < 1e-4 and spectrum.error_estimate(0.52).min() > 1
    assert_every_member_works(spectrum, stepped, QUERIES, tmp_path)


def test_a_sample_that_skips_a_mode_is_named():
    nodes, values, modes = samples(smooth, np.linspace(1, 0, 14))
    values[6], modes[6] = (np.delete(x, 1, axis=-1) for x in smooth(nodes[6], 5))
    with pytest.warns(AccuracyWarning, match=r"values\[6\] disagrees"):
        spectrum = ModeInterpolator(nodes, values, modes)
    beside = nodes[6:7] + 0.002
    assert misses(spectrum, smooth, beside) < 10 * spectrum.error_estimate(beside).max()


@pytest.mark.parametrize("is_twice", [False, True])
def test_a_path_is_as_accurate_as_one_leg(is_twice, tmp_path):
    legs = np.concatenate([np.linspace(a, a + 1, 11) for a in range(3)])
    nodes = legs[::-1] if is_twice else np.linspace(0, 3, 31)
    spectrum = ModeInterpolator(*samples(bands, nodes), breaks=[1, 2])
    assert misses(spectrum, bands, 3 * QUERIES).max() < 1e-5
    assert_every_member_works(spectrum, bands, 3 * QUERIES, tmp_path)


def test_branches_cross_in_one_stretch_and_keep_their_modes_in_the_next():
    def crossing(s):
        return eigh(np.diag([min(s, 2 - s / 2 - 0.5), 0.6, 3]))

    spectrum = ModeInterpolator(*samples(crossing, np.linspace(0, 1.5, 16)), breaks=[1])
    assert spectrum.branches([0, 1, 1.4, 0.1]).tolist() == [
        [0, 1, 2],
        [1, 0, 2],
        [1, 0, 2],
        [0, 1, 2],
    ]


def test_corners_that_are_not_named_are_placed():
    with pytest.warns(AccuracyWarning, match=r"near s = 1, 2\b.*breaks"):
        ModeInterpolator(*samples(bands, np.linspace(0, 3, 31)))


def test_corners_on_nodes_spoil_nothing_even_where_the_spacing_changes():
    nodes = np.r_[np.linspace(0, 1, 15), np.linspace(1, 2, 9)[1:], np.linspace(2, 3, 14)[1:]]
    with pytest.warns(AccuracyWarning, match=r"near s = 1, 2\b"):
        spectrum = ModeInterpolator(*samples(bands, nodes))
    assert misses(spectrum, bands, 3 * QUERIES).max() < 1e-3


def test_sampling_calls_once_at_a_break():
    calls = []
    spectrum = ModeInterpolator.from_function(
        lambda s: calls.append(s) or stepped(s), (0, 1), breaks=[0.53]
    )
    assert len(set(calls)) == len(calls) < 50 and misses(spectrum, stepped).max() < 1e-3


def test_modes_that_do_not_repeat_are_the_cause():
    def waves(k):
        matrix = np.diag((k + np.arange(-6, 7.0)) ** 2) + toeplitz(np.r_[0, 0.3, 0.1, np.zeros(10)])
        return eigh(matrix, subset_by_index=(0, 3))

    with pytest.warns(AccuracyWarning, match="the modes do not"):
        ModeInterpolator(*samples(waves, np.linspace(-0.5, 0.5, 12)), count=3, period=1)


def test_an_overlap_that_changes_faster_than_the_coefficients(tmp_path):
    def overlap(s):
        return np.diag(1.5 + np.sin(14 * s + np.arange(12)) / 2)

    def solve(s):
        values, modes = eigh(LADDER + s * A, subset_by_index=(0, 0))
        return values, modes / np.sqrt(modes.T @ overlap(s) @ modes)

    spectrum = ModeInterpolator(*samples(solve, np.linspace(0, 1, 9)), inner_product=overlap)
    spectrum.save(tmp_path / "spectrum.npz")
    for copy in spectrum, ModeInterpolator.load(tmp_path / "spectrum.npz", overlap):
        np.testing.assert_allclose(np.abs(copy(0.43)[1]), np.abs(solve(0.43)[1]), atol=1e-4)


def test_an_error_in_a_later_stretch_names_the_users_index():
    nodes, values, modes = samples(bands, np.linspace(0, 2, 13))
    modes[9, :, 1] = modes[9, :, 0]
    with pytest.raises(ValueError, match=r"modes\[9\]"):
        ModeInterpolator(nodes, values, modes, breaks=[1])
