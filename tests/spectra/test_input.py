"""The forms that `ModeInterpolator` takes, what it refuses, and what it warns of."""

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator, ModeInterpolator
from tests.eigenproblems import Family, by_index, membrane, solved, true_values
from tests.support import random_matrix

SOLVER, QUERIES = by_index(Family(), 0, 4), np.linspace(0.013, 0.99, 7)
NODES, VALUES, MODES = map(np.array, solved(SOLVER, np.linspace(0, 1, 13)))
TRUTH = true_values(SOLVER, QUERIES)
SHUFFLE = np.argsort(random_matrix(0, 13, 4), axis=1)
FORMS = {
    "nodes backwards": (NODES[::-1], VALUES[::-1], MODES[::-1]),
    "nodes as a column": (NODES[:, None], VALUES, MODES),
    "lists": (NODES.tolist(), VALUES.tolist(), MODES.tolist()),
    "MATLAB's stacks": (NODES, VALUES.T, MODES.transpose(1, 2, 0)),
    "MATLAB's diagonals": (NODES, [np.diag(x) for x in VALUES], MODES),
    "columns in any order": (
        NODES,
        np.take_along_axis(VALUES, SHUFFLE, 1),
        np.take_along_axis(MODES, SHUFFLE[:, None], 2),
    ),
    "any phase": (NODES, VALUES, MODES * random_matrix(1, 13, 1, 4, complex_=True)),
    "any scale": (NODES, VALUES, MODES * 10.0 ** (60 * random_matrix(1, 13, 1, 4))),
    "single precision": (NODES, VALUES.astype("f4"), MODES.astype("f4")),
    "real values of complex type": (NODES, VALUES + 0j, MODES),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_form_gives_the_same_values(form):
    found = ModeInterpolator(*FORMS[form]).values(QUERIES)
    assert np.isrealobj(found) and np.abs(found - TRUTH).max() < 1e-4


@pytest.mark.parametrize("unit, offset", [(1e-18, 0), (1e20, 0), (1, -1e4)])
def test_units_and_offsets_do_not_matter(unit, offset):
    found = ModeInterpolator(NODES, unit * VALUES + offset, MODES).values(QUERIES)
    assert np.abs((found - offset) / unit - TRUTH).max() < 1e-4


def test_shapes_follow_the_queries_and_nothing_given_is_changed():
    values, modes = VALUES.copy(), MODES.copy()
    spectrum = ModeInterpolator(NODES, values, modes, count=3)
    assert np.array_equal(values, VALUES) and np.array_equal(modes, MODES)
    for shape in (), (0,), (2, 1):
        s = np.full(shape, 0.4)
        assert [x.shape for x in spectrum(s)] == [(*shape, 3), (*shape, 24, 3)]
        assert spectrum.velocity(s).shape == spectrum.error_estimate(s).shape == (*shape, 3)
    with pytest.raises(ValueError, match="extrapolate"):
        spectrum.values(1.5)
    assert (spectrum.error_estimate(1.5) > 10 * spectrum.error_estimate(0.54)).all()


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


REFUSED = {
    r"values\[3\]\[2\] is NaN": (changed(VALUES, (3, 2), np.nan), MODES, {}),
    r"Column 1 of modes\[5\] contains NaN": (VALUES, changed(MODES, (5, 7, 1), np.inf), {}),
    r"Column 2 of modes\[4\] is zero": (VALUES, changed(MODES, np.s_[4, :, 2], 0), {}),
    r"Column 3 of modes\[2\] depends": (VALUES, changed(MODES, np.s_[2, :, 3], MODES[2, :, 0]), {}),
    r"modes\[12\] has 23 rows": (VALUES, [*MODES[:-1], MODES[-1, 1:]], {}),
    r"modes\[0\] has shape.*Transpose": (VALUES, list(MODES.swapaxes(1, 2)), {}),
    "values first": (MODES, VALUES, {}),
    "13 nodes, but values has 12": (VALUES[1:], MODES, {}),
    "from 1 to 4": (VALUES, MODES, {"count": 5}),
    "Choose from": (VALUES, MODES, {"which": "lowest"}),
    "values are real": (VALUES, MODES, {"which": "LI"}),
    "one finite number": (VALUES, MODES, {"sigma": np.nan}),
    "do not repeat with the period": (VALUES, MODES, {"period": 1}),
    "positive definite": (VALUES, MODES, {"inner_product": -np.eye(24)}),
    "13000 columns": (np.ones((13, 1000)), np.broadcast_to(1.0, (13, 10**7, 1000)), {}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_named(message):
    values, modes, options = REFUSED[message]
    with pytest.raises(ValueError, match=message):
        ModeInterpolator(NODES, values, modes, **options)


def test_what_a_curve_refuses_points_here():
    with pytest.raises(ValueError, match="ModeInterpolator"):
        ManifoldInterpolator(NODES, [*MODES[:-1], MODES[-1, :, :3]])
    with pytest.raises(ValueError, match="ModeInterpolator"):
        ManifoldInterpolator(NODES, solved(by_index(Family(n=8), 0, 8), NODES)[2])


def test_values_that_do_not_belong_to_their_columns_are_named():
    with pytest.warns(AccuracyWarning, match=r"values\[5\] \(columns 1, 2\)"):
        ModeInterpolator(NODES, changed(VALUES, 5, VALUES[5, [0, 2, 1, 3]]), MODES)


def test_a_wrong_end_is_named():
    with pytest.warns(AccuracyWarning, match='look like which="S'):
        ModeInterpolator(NODES, VALUES, MODES, which="LA")


def test_the_warning_names_the_last_mode_and_more_modes_cure_it():
    nodes = np.linspace(0, 1, 7)
    with pytest.warns(AccuracyWarning, match=r"7 of 8 .* uncertain.*one or two more"):
        ModeInterpolator(*solved(by_index(membrane, 0, 8), nodes))
    ModeInterpolator(*solved(by_index(membrane, 0, 11), nodes), count=8)


def test_missing_neighbours_are_not_blamed_for_a_mode_that_is_far_from_them():
    def solver(u):
        return np.array([200 + 100 * np.sin(9 * u[0] ** 2), 10, 3, 1, 0.3]), np.eye(6)[:, :5]

    with pytest.warns(AccuracyWarning, match=r"^Modes? 0(?!.*next to those).*dd samples"):
        ModeInterpolator(*solved(solver, np.linspace(0, 1, 12)))
