"""Orbitals and densities from PySCF."""

import numpy as np
import pytest
from pyscf import gto, lib, scf

from grass_mv import ManifoldInterpolator, subspace_error
from integration_tests.benchmarks import dynamics
from tests.support import unwarned


def water(length):
    return gto.M(atom=f"O; H 1 {length}; H 1 0.96 2 104.5", basis="6-31g", verbose=0)


def overlap(length):
    return water(length).intor("int1e_ovlp")


def density(length):
    return scf.RHF(water(length)).run(conv_tol=1e-12).make_rdm1()


def test_a_bond_scan_keeps_its_ten_electrons():
    nodes = np.linspace(0.8, 1.4, 9)
    with lib.with_omp_threads(1):
        curve, truth = (
            ManifoldInterpolator(nodes, [density(x) for x in nodes], inner_product=overlap),
            density(1.03),
        )
    for length in 0.8, 1.03, 1.4:
        assert abs(np.trace(curve(length) @ overlap(length)) - 10) < 1e-12
    assert np.abs(curve(1.03) - truth).max() < 1e-5


@pytest.mark.sweep
def test_the_predictor_beats_extrapolation_on_molecular_dynamics():
    with lib.with_omp_threads(1), unwarned():
        steps = dynamics.trajectory(dynamics.MOLECULES["water"], 45)
        found = dynamics.prediction_errors(steps)
        of_a_curve = np.median(dynamics.errors_of_a_curve(steps, history=20))
    lowdin, full_history = dynamics.in_lowdins_frame(steps), slice(19, None)
    of_the_last_point = np.median(subspace_error(lowdin[:-1], lowdin[1:])[full_history])
    medians = {name: np.median(errors[full_history]) for name, (errors, _) in found.items()}
    assert medians["by time"] < 2e-3 * of_the_last_point
    assert medians["by overlap"] < min(3e-4 * of_the_last_point, of_a_curve / 10)
    for errors, estimates in found.values():
        assert np.mean((errors <= 10 * estimates)[full_history]) >= 0.95
        assert (errors < 1.2 * dynamics.errors_of_the_last_point(steps)).all()
