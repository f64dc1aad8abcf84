"""A spectrum's file and pickle give the same bits, or a clear error."""

import pickle

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator, ModeInterpolator
from tests.eigenproblems import solved
from tests.spectra.test_values import CASES, LINE, QUERIES, mass


def fitted(case):
    solver, options = CASES[case]
    return ModeInterpolator(*solved(solver, LINE), **options)


def results(spectrum):
    return *spectrum(QUERIES), spectrum.velocity(QUERIES), spectrum.error_estimate(QUERIES)


@pytest.mark.parametrize(
    "case",
    ["descending", "a window", "sigma", "pairs without their velocities", "a mass", "a cusp"],
)
def test_a_file_and_a_pickle_give_the_same_bits(case, tmp_path):
    spectrum = fitted(case)
    spectrum.save(tmp_path / "modes")
    for copy in ModeInterpolator.load(tmp_path / "modes"), pickle.loads(pickle.dumps(spectrum)):
        assert all(map(np.array_equal, results(copy), results(spectrum)))
        assert copy.diagnostics == spectrum.diagnostics
    assert b"grass_mv." not in pickle.dumps(spectrum)


def test_a_mass_that_changes_is_passed_again(tmp_path):
    spectrum = fitted("a mass that changes")
    spectrum.save(path := tmp_path / "modes")
    for copy in ModeInterpolator.load(path, mass), pickle.loads(pickle.dumps(spectrum)):
        assert all(map(np.array_equal, results(copy), results(spectrum)))
    with pytest.raises(ValueError, match="Pass it as inner_product"):
        ModeInterpolator.load(path)
    with pytest.raises(ValueError, match="not the one"):
        ModeInterpolator.load(path, lambda s: 2 * mass(s))


def test_each_class_points_to_the_other(tmp_path):
    fitted("lowest").save(tmp_path / "modes")
    ManifoldInterpolator(LINE, LINE, manifold="euclidean").save(tmp_path / "curve")
    with pytest.raises(ValueError, match=r"ModeInterpolator\.load"):
        ManifoldInterpolator.load(tmp_path / "modes")
    with pytest.raises(ValueError, match=r"ManifoldInterpolator\.load"):
        ModeInterpolator.load(tmp_path / "curve")


def test_an_array_that_is_missing_or_cut_is_damage(tmp_path):
    fitted("a window").save(path := tmp_path / "modes.npz")
    members = dict(np.load(path))
    for name, array in members.items():
        others = {key: x for key, x in members.items() if key != name}
        can_be_cut = array.ndim and name != "data"  # The modes may have any length.
        for damaged in [others, {**others, name: array[1:]}] if can_be_cut else [others]:
            np.savez(path, **damaged)
            with pytest.raises(ValueError, match="Cannot load"):
                ModeInterpolator.load(path)
