"""The predictor on molecular dynamics: its error, and what it does to the energy."""

import runpy
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import sqrtm

from grass_mv import ManifoldInterpolator, Predictor, subspace_error

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/molecular_dynamics.py"))
MOLECULES = {
    "water": EXAMPLE["WATER"],
    "hydrogen peroxide": "O 0 0.75 0; O 0 -0.72 0; H 0.85 0.88 0.48; H -0.78 -0.92 0.50",
}


def trajectory(atoms, steps):
    """Return the overlap and the occupied orbitals of each step, tightly converged."""
    results = EXAMPLE["run"](EXAMPLE["ByOverlap"](), steps, atoms, tolerance=1e-12, gradient=1e-9)
    return [(x.get_ovlp(), x.mo_coeff[:, x.mo_occ > 0]) for x, _ in results]


def prediction_errors(steps, history=20):
    """Return each method's errors and estimates, once the history is full."""
    guesses, found = {"by time": Predictor(history), "by overlap": Predictor(history)}, {}
    lowdin = [sqrtm(overlap).real @ orbitals for overlap, orbitals in steps]
    for step, (overlap, orbitals) in enumerate(steps):
        for (name, guess), at in zip(guesses.items(), (step, overlap), strict=True):
            if step >= history:
                error = subspace_error(guess.predict(at, overlap), orbitals, overlap)
                found.setdefault(name, []).append((error, guess.error_estimate(at)))
            guess.add(at, orbitals, overlap)
        if step >= history:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                curve = ManifoldInterpolator(
                    range(history), lowdin[step - history : step], extrapolate=True
                )
            for name, basis in (
                ("last point", lowdin[step - 1]),
                ("extrapolate=True", curve(history)),
            ):
                found.setdefault(name, []).append((subspace_error(basis, lowdin[step]), np.nan))
    return {name: np.transpose(rows) for name, rows in found.items()}


def run():
    for name, atoms in MOLECULES.items():
        for method, (errors, estimates) in prediction_errors(trajectory(atoms, 100)).items():
            held = f"; within 10 estimates at {np.mean(errors <= 10 * estimates):.0%}" * (
                "by" in method
            )
            yield f"{name}, {method}: median error {np.median(errors):.1e}{held}"

    def energies(start, tolerance):
        return np.transpose(
            [(x.cycles, e) for x, e in EXAMPLE["run"](start(), 400, tolerance=tolerance)]
        )

    times = np.arange(400) * 0.0005
    exact = energies(EXAMPLE["ByOverlap"], 1e-12)[1]
    for tolerance in 1e-6, 1e-9:
        for method, start in EXAMPLE["STARTS"].items():
            cycles, energy = energies(start, tolerance)
            drift = np.polyfit(times, energy - exact, 1)[0]
            yield (
                f"water, conv_tol {tolerance:g}, {method}: "
                f"{cycles[20:].mean():.1f} cycles, drift {drift:.0e} Eh/ps"
            )
