"""Orbitals and densities from PySCF."""

import numpy as np
from pyscf import gto, lib, scf

from grass_mv import ManifoldInterpolator
from integration_tests.benchmarks.dynamics import MOLECULES, prediction_errors, trajectory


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


def test_the_predictor_beats_extrapolation_on_molecular_dynamics():
    with lib.with_omp_threads(1):
        found = prediction_errors(trajectory(MOLECULES["water"], 45))
    medians = {name: np.median(errors) for name, (errors, _) in found.items()}
    assert medians["by time"] < 2e-3 * medians["last point"]
    assert medians["by overlap"] < min(
        3e-4 * medians["last point"], medians["extrapolate=True"] / 10
    )
    for name in "by time", "by overlap":
        assert np.mean(found[name][0] <= 10 * found[name][1]) >= 0.95
