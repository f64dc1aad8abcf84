"""Find a structure's response, its resonances and its sensors' outputs from a few solves."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import diags, identity
from scipy.sparse.linalg import splu

from grass_mv import ManifoldInterpolator

n = 400
x = np.arange(1, n + 1) / (n + 1)
stiffness = (n + 1) ** 2 * diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
damping = 0.1 * identity(n) + 2e-4 * stiffness
load = np.exp(-np.square((x - 0.07) / 0.03)) + 0j


def solve(omega):
    """Return the displacements (n,) of a lightly damped string."""
    return splu((stiffness + 1j * omega * damping - omega**2 * identity(n)).tocsc()).solve(load)


# The library places the solves, and fits the whole field.
response = ManifoldInterpolator.from_function(solve, (4, 40), rtol=1e-6, manifold="euclidean")
solved, poles = response.nodes, response.poles()
print(f"{len(solved)} solves find {len(poles)} resonances")
for pole, shape in zip(poles[:3], response.residues(), strict=False):
    bellies = 1 + np.count_nonzero(np.diff(np.sign((shape / shape[0]).real)))
    ratio = abs(pole.imag) / abs(pole)
    print(f"  ω = {abs(pole):.4f}, damping {ratio:.2%}, Q = {0.5 / ratio:.0f}, {bellies} bellies")

# A sensor's output then costs nothing that depends on n.
sensor = np.exp(-np.square((x - 0.81) / 0.01))
output, sweep = response.observe(sensor), np.linspace(4, 40, 1441)
truth = np.array([sensor @ solve(omega) for omega in sweep])
evenly = np.linspace(4, 40, len(solved))
spline = CubicSpline(evenly, [sensor @ solve(omega) for omega in evenly])

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5.5), layout="constrained")
top.semilogy(sweep, abs(truth), color="0.8", linewidth=5, label=f"{len(sweep)} solves")
for name, predicted in {"grass_mv": output(sweep), "cubic spline": spline(sweep)}.items():
    errors = abs(predicted - truth) / abs(truth)
    print(f"{name:14} largest relative error {errors.max():.1e}")
    top.semilogy(sweep, abs(predicted), linewidth=1, label=name)
    bottom.semilogy(sweep, errors, linewidth=1, label=name)
top.plot(solved, abs(output(solved)), "ko", markersize=4, label=f"{len(solved)} solves")
top.plot(poles.real, 1.6 * abs(output(poles.real)), "rv", markersize=4, label="poles()")
bottom.semilogy(sweep, output.error_estimate(sweep) / abs(truth), "k:", label="our estimate")
top.set(ylabel="the sensor's amplitude")
bottom.set(xlabel="angular frequency", ylabel="relative error", ylim=(1e-14, 1e2))
for axes in top, bottom:
    axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False)
figure.savefig("frequency_sweep.png", dpi=110)
