"""Scan a bond and a torsion with PySCF: start each SCF from densities that were interpolated."""

import warnings

import numpy as np
from pyscf import gto, lib, scf

from grass_mv import AccuracyWarning, ManifoldInterpolator


def water(length):
    return gto.M(atom=f"O; H 1 {length}; H 1 0.96 2 104.5", basis="6-31g", verbose=0)


def amidogen(length):
    return gto.M(atom=f"N; H 1 {length}; H 1 1.02 2 103", basis="6-31g", spin=1, verbose=0)


def peroxide(angle):
    # Cartesian, so that the atoms come back to the same places after a full turn.
    x, y = 0.94 * np.cos(np.radians(angle)), 0.94 * np.sin(np.radians(angle))
    return gto.M(
        atom=f"O 0 0 0; O 0 0 1.47; H 0.94 0 -0.17; H {x} {y} 1.64", basis="6-31g", verbose=0
    )


def scan(molecule, method, nodes, queries, period=None):
    """Return the mean SCF cycles from PySCF's guess, the previous density, and the interpolant."""

    def solve(s, start=None):
        solver = method(molecule(s))
        solver.chkfile = None
        solver.kernel(start)
        return solver

    def overlap(s):
        return molecule(s).intor("int1e_ovlp")

    densities = np.array([solve(s).make_rdm1() for s in nodes])
    shape, n = densities.shape[1:], densities.shape[-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # A first guess need not be accurate.
        # An unrestricted solution has one subspace for each spin, and so one curve for each.
        curves = [
            ManifoldInterpolator(nodes, spin, inner_product=overlap, period=period)
            for spin in densities.reshape(len(nodes), -1, n, n).swapaxes(0, 1)
        ]
    cycles, previous = [], densities[0]
    for s in queries:
        interpolated = np.reshape([curve(s) for curve in curves], shape)
        solvers = [solve(s, start) for start in (None, previous, interpolated)]
        assert np.ptp([solver.e_tot for solver in solvers]) < 1e-7
        cycles.append([solver.cycles for solver in solvers])
        previous = solvers[0].make_rdm1()
    return np.mean(cycles, axis=0)


lengths = np.linspace(0.8, 1.3, 6), np.linspace(0.82, 1.28, 12)
scans = {
    "restricted bond scan": (water, scf.RHF, *lengths),
    "unrestricted bond scan": (amidogen, scf.UHF, *lengths),
    "periodic torsion": (peroxide, scf.RHF, np.arange(0, 360, 30), np.arange(7, 360, 24), 360),
}
print("SCF cycles from:       PySCF's guess, the previous density, the interpolant")
with lib.with_omp_threads(1):  # Threads only slow a molecule this small.
    for name, arguments in scans.items():
        print(f"{name:22}", *(f"{cycles:13.1f}" for cycles in scan(*arguments)))
