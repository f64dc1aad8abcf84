"""Born-Oppenheimer dynamics of water with PySCF: start each SCF from a predicted density."""

from math import comb
from time import perf_counter

import numpy as np
from pyscf import dft, gto, lib, scf
from pyscf.data.nist import AMU2AU

from grass_mv import Predictor

STEP = 0.5 * 41.341374  # Half a femtosecond, in atomic units.
WATER = "O 0 0 0; H 0.80 0.62 0; H -0.72 0.55 0.05"  # Stretched and bent, so that it vibrates.


class Previous:
    """The density of the step before."""

    def __init__(self):
        self.past = []

    def add(self, time, overlap, density):
        self.past = [(density, overlap), *self.past[:5]]

    def predict(self, time, overlap):
        return self.past[0][0]


class Kolafa(Previous):
    """The predictor of Kolafa's ASPC, in the form that Kühne et al. gave it for orbitals."""

    def predict(self, time, overlap):
        k, (latest, _) = len(self.past), self.past[0]
        weights = [
            (-1) ** (j + 1) * j * comb(2 * k, k - j) / comb(2 * k - 2, k - 1)
            for j in range(1, k + 1)
        ]
        values, vectors = np.linalg.eigh(latest)
        orbitals = (
            sum(w * d @ s for w, (d, s) in zip(weights, self.past, strict=True))
            @ vectors[:, values > 1e-8]
        )
        return 2 * orbitals @ np.linalg.solve(orbitals.T @ overlap @ orbitals, orbitals.T)


class ByTime:
    """`Predictor`, told the time."""

    def __init__(self):
        self.guess = Predictor()

    def describe(self, time, overlap):
        return time

    def add(self, time, overlap, density):
        self.guess.add(self.describe(time, overlap), density, inner_product=overlap)

    def predict(self, time, overlap):
        return self.guess.predict(self.describe(time, overlap), inner_product=overlap)


class ByOverlap(ByTime):
    """`Predictor`, told the overlap matrix, which describes the geometry."""

    def describe(self, time, overlap):
        return overlap


def density_functional(molecule):
    solver = dft.RKS(molecule, xc="pbe")
    solver.grids.level = 1
    return solver


def run(start, steps, atoms=WATER, tolerance=1e-9, gradient=None, method=scf.RHF):
    """Integrate by velocity Verlet. Yield each step's SCF result and total energy."""
    molecule = gto.M(atom=atoms, basis="6-31g", verbose=0)
    masses = AMU2AU * molecule.atom_mass_list()[:, None]
    positions, velocities = molecule.atom_coords(), np.zeros((molecule.natm, 3))
    for step in range(steps):
        molecule = molecule.set_geom_(positions, unit="Bohr", inplace=False)
        solver, overlap = method(molecule), molecule.intor("int1e_ovlp")
        solver.conv_tol, solver.conv_tol_grad, solver.chkfile = tolerance, gradient, None
        solver.kernel(start.predict(step * STEP, overlap) if step else None)
        start.add(step * STEP, overlap, np.asarray(solver.make_rdm1()))
        kick = -STEP / 2 * solver.nuc_grad_method().kernel() / masses
        velocities = velocities + kick * (step > 0)
        yield solver, solver.e_tot + (masses * velocities**2).sum() / 2
        velocities = velocities + kick
        positions = positions + STEP * velocities


STARTS = {
    "previous density": Previous,
    "Kolafa's ASPC": Kolafa,
    "by time": ByTime,
    "by overlap": ByOverlap,
}


def race(steps):
    """Return each start's cycles and seconds. They take turns, so a slow spell hits them all."""
    runs = {name: run(start(), steps, method=density_functional) for name, start in STARTS.items()}
    records = {name: [] for name in STARTS}
    for _ in range(steps):
        for name, dynamics in runs.items():
            began = perf_counter()
            solver, _ = next(dynamics)
            records[name].append((solver.cycles, perf_counter() - began))
    return {name: np.transpose(rows) for name, rows in records.items()}


if __name__ == "__main__":
    with lib.with_omp_threads(1):  # Threads only slow a molecule this small.
        # The first steps load PySCF's libraries, which no start should be charged for.
        list(run(Previous(), steps=2, method=density_functional))
        for name, (cycles, seconds) in race(steps=30).items():
            print(
                f"{name:17} {cycles[15:].mean():.1f} SCF cycles for each step, "
                f"{seconds.sum():.2f} s for the whole run"
            )
