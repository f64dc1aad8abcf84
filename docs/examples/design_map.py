"""Map a structure's response over frequency and design, and then lower a sensor's peak."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize
from scipy.sparse import diags
from scipy.sparse.linalg import splu
from scipy.stats import qmc

from grass_mv import AccuracyWarning, ManifoldInterpolator

n = 300
x = np.arange(1, n + 1) / (n + 1)
stiffness = (n + 1) ** 2 * diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), "csc")
load = np.exp(-np.square((x - 0.13) / 0.03)) + 0j
sensor = np.exp(-np.square((x - 0.7) / 0.02))
LOW, HIGH = [4, 0.3], [20, 0.6]


def solve(omega, place):
    """Return the displacements (n,) of a damped string with a weight at some place."""
    mass = 1 + 1.5 * np.exp(-np.square((x - place) / 0.15))
    return splu(stiffness + diags(0.4j * omega - omega**2 * mass, format="csc")).solve(load)


nodes = qmc.scale(qmc.Sobol(2, seed=0).random(128), LOW, HIGH)
with warnings.catch_warnings():  # The estimate is large in the corners, which no node reaches.
    warnings.simplefilter("ignore", AccuracyWarning)
    field = ManifoldInterpolator(
        nodes, [solve(*node) for node in nodes], manifold="euclidean", extrapolate=True
    )
output = field.observe(sensor)
print(
    field.diagnostics.pieces[0].polynomial,
    "with the lengths",
    np.round(field.diagnostics.lengths, 2),
)

band, POWER = np.linspace(7, 13, 61), 30


def peak(design):
    """Return a smooth stand-in for the logarithm of the largest amplitude, and its slope."""
    places = np.column_stack([band, np.full_like(band, design[0])])
    values, rates = output(places), output.velocity(places)[:, 1]
    weights = abs(values) ** POWER
    return np.log(weights.sum()) / POWER, [weights @ (rates / values).real / weights.sum()]


start = 0.55
best = minimize(peak, [start], jac=True, bounds=[(0.32, 0.58)]).x[0]
for name, place in {"start": start, "optimum": best}.items():
    predicted = abs(output([(omega, place) for omega in band])).max()
    true = max(abs(sensor @ solve(omega, place)) for omega in band)
    print(f"{name:8} weight at {place:.3f}: peak {predicted:.6f}, by the solver {true:.6f}")

omegas, designs = np.linspace(LOW[0], HIGH[0], 160), np.linspace(LOW[1], HIGH[1], 30)
amplitudes = abs(output(np.stack(np.meshgrid(omegas, designs), axis=-1)))
figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
image = axes.pcolormesh(omegas, designs, amplitudes, norm="log", shading="gouraud")
axes.plot(*nodes.T, "w.", markersize=3, label=f"{len(nodes)} solves")
axes.plot(band[[0, -1]], [best, best], "r", label="the design with the lowest peak")
axes.set(xlabel="angular frequency", ylabel="place of the weight")
figure.legend(loc="outside upper center", ncols=2, facecolor="0.8")
figure.colorbar(image, label="the sensor's amplitude")
figure.savefig("design_map.png", dpi=110)
