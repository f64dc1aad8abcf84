"""Predict a structure's whole frequency response from 16 solves, through all its resonances."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import diags, identity
from scipy.sparse.linalg import splu

from grass_mv import ManifoldInterpolator

n = 400
x = np.arange(1, n + 1) / (n + 1)
stiffness = (1 + 0.004j) * (n + 1) ** 2 * diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
loads = np.exp(-np.square((x[:, None] - [0.13, 0.37, 0.58, 0.81]) / 0.03)) + 0j


def solve(frequency):
    """Return the displacements (n, 4) of a lightly damped string under four loads."""
    return splu((stiffness - frequency**2 * identity(n)).tocsc()).solve(loads)


solved, sweep = np.linspace(4, 40, 16), np.linspace(4, 40, 721)
samples, truth = (np.array([solve(f) for f in values]) for values in (solved, sweep))
response = ManifoldInterpolator(solved, samples, manifold="euclidean")
predictions = {"grass_mv": response(sweep), "cubic spline": CubicSpline(solved, samples)(sweep)}

sizes = np.linalg.norm(truth, axis=(1, 2))
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5.5), layout="constrained")
top.semilogy(sweep, sizes, color="0.8", linewidth=5, label="721 solves")
for name, predicted in predictions.items():
    errors = np.linalg.norm(predicted - truth, axis=(1, 2)) / sizes
    print(f"{name:14} largest relative error {errors.max():.1e}")
    top.semilogy(sweep, np.linalg.norm(predicted, axis=(1, 2)), linewidth=1, label=name)
    bottom.semilogy(sweep, errors, linewidth=1, label=name)
top.plot(solved, np.linalg.norm(samples, axis=(1, 2)), "ko", markersize=4, label="16 solves")
bottom.semilogy(sweep, response.error_estimate(sweep) / sizes, "k:", label="grass_mv's estimate")
top.set(ylabel="size of the response")
bottom.set(xlabel="frequency", ylabel="relative error", ylim=(1e-11, 1e2))
for axes in top, bottom:
    axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False)
figure.savefig("frequency_sweep.png", dpi=110)
