"""The predictor on molecular dynamics: its cost, its error, and what it does to the energy."""

import runpy
from itertools import count, pairwise
from pathlib import Path

import numpy as np
from pymanopt.manifolds import Grassmann
from scipy.linalg import sqrtm

from grass_mv import ManifoldInterpolator, Predictor, subspace_error
from integration_tests.benchmarks.measure import Result, best_times
from tests.support import orthonormal, random_matrix

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/molecular_dynamics.py"))
MOLECULES = {
    "water": EXAMPLE["WATER"],
    "hydrogen peroxide": "O 0 0.75 0; O 0 -0.72 0; H 0.85 0.88 0.48; H -0.78 -0.92 0.50",
}


def cost_of_a_step(n, p, history=20):
    """Time `predict` and `add` beside Grassmann extrapolation by hand, with pymanopt."""
    start, first, second = random_matrix(0, 3, n, p)
    phases = 2 * np.pi * np.arange(200) / 200  # The motion closes, so it can go on for ever.
    points = [
        orthonormal(start + np.sin(t) / 3 * first + np.cos(2 * t) / 5 * second) for t in phases
    ]
    guess, steps, manifold = Predictor(history), count(history), Grassmann(n, p)
    for step in range(history):
        guess.add(step, points[step])

    def predict_and_add():
        step = next(steps)
        guess.predict(step)
        guess.add(step, points[step % len(points)])

    def by_hand():
        base = points[history - 1]
        return manifold.exp(base, sum(manifold.log(base, x) / history for x in points[:history]))

    ours, theirs = best_times(predict_and_add, by_hand)
    return Result(
        f"Gr({n}, {p})", "a step: time over by hand", ours / theirs, f"{1e3 * ours:.2g} ms"
    )


def trajectory(atoms, steps):
    """Return the overlap and the occupied orbitals of each step, tightly converged."""
    results = EXAMPLE["run"](EXAMPLE["ByOverlap"](), steps, atoms, tolerance=1e-12, gradient=1e-9)
    return [(x.get_ovlp(), x.mo_coeff[:, x.mo_occ > 0]) for x, _ in results]


def prediction_errors(steps, history=20):
    """Return each method's errors and estimates at every step but the first."""
    guesses, found = {"by time": Predictor(history), "by overlap": Predictor(history)}, {}
    for step, (overlap, orbitals) in enumerate(steps):
        for (name, guess), at in zip(guesses.items(), (step, overlap), strict=True):
            if step:
                error = subspace_error(guess.predict(at, overlap), orbitals, overlap)
                found.setdefault(name, []).append((error, guess.error_estimate(at)))
            guess.add(at, orbitals, overlap)
    return {name: np.transpose(rows) for name, rows in found.items()}


def errors_of_the_last_point(steps):
    """Return how far each step's orbitals are from the coefficients of the step before."""
    return np.array(
        [subspace_error(last, new, overlap) for (_, last), (overlap, new) in pairwise(steps)]
    )


def in_lowdins_frame(steps):
    return [sqrtm(overlap).real @ orbitals for overlap, orbitals in steps]


def errors_of_a_curve(steps, history):
    """Return the errors of a curve that is fitted to each full history."""
    lowdin, found = in_lowdins_frame(steps), []
    for step in range(history, len(steps)):
        past = lowdin[step - history : step]
        curve = ManifoldInterpolator(range(history), past, extrapolate=True)
        found.append(subspace_error(curve(history), lowdin[step]))
    return found


def accuracy(molecule, steps, history=20):
    full, last = slice(history - 1, None), errors_of_the_last_point(steps)
    yield f"{molecule}, last point: median error {np.median(last[full]):.1e}"
    curve = errors_of_a_curve(steps, history)
    yield f"{molecule}, extrapolate=True: median error {np.median(curve):.1e}"
    for method, (errors, estimates) in prediction_errors(steps, history).items():
        yield (
            f"{molecule}, {method}: median error {np.median(errors[full]):.1e}; "
            f"within 10 estimates at {np.mean((errors <= 10 * estimates)[full]):.0%}; "
            f"at worst {(errors / last).max():.2f} times the last point's"
        )


def run():
    yield cost_of_a_step(13, 5)
    yield cost_of_a_step(400, 60)
    for molecule, atoms in MOLECULES.items():
        yield from accuracy(molecule, trajectory(atoms, 100))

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
