"""Draw a Campbell diagram from 9 eigensolves: a blade's frequencies over the speed of its rotor.

Spinning stiffens the flapping modes more than the lagging ones, so their frequencies nearly cross.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CubicSpline

from grass_mv import ManifoldInterpolator

n = 60
x = np.arange(1, n + 1) / n
slope = n * (np.eye(n) - np.eye(n, k=-1))
curvature = slope @ slope
bending = curvature.T @ curvature
tension = slope.T @ ((1 - x[:, None] ** 2) / 2 * slope)
twist = 3 * np.diag(x)


def eigensolve(speed):
    """Return the four lowest modes (2n, 4), and their squared frequencies."""
    flapping = bending + speed**2 * tension
    lagging = 2 * bending + speed**2 * (tension - np.eye(n))
    values, modes = np.linalg.eigh(np.block([[flapping, twist], [twist, lagging]]))
    return modes[:, :4], values[:4]


solved, speeds = np.linspace(0, 8, 9), np.linspace(0, 8, 201)
modes, values = zip(*map(eigensolve, solved), strict=True)
curve = ManifoldInterpolator(solved, modes)
predicted, mix = curve.modes(values)(speeds)
shapes = curve(speeds) @ mix

truth = np.sqrt([eigensolve(speed)[1] for speed in speeds])
found = {"modes": np.sqrt(predicted), "sorted values": CubicSpline(solved, np.sqrt(values))(speeds)}
for name, frequencies in found.items():
    print(f"{name:14} largest relative error {np.abs(frequencies / truth - 1).max():.1e}")

figure, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
flapping_share = np.square(shapes[:, :n]).sum(axis=1)
dots = axes.scatter(
    np.repeat(speeds, 4), found["modes"], 8, flapping_share.ravel(), cmap="coolwarm"
)
axes.plot(np.repeat(solved, 4), np.sqrt(values).ravel(), "ko", markersize=4, label="9 eigensolves")
for order in 1, 2, 3:
    axes.plot(
        speeds, order * speeds, "k:", linewidth=1, label="engine orders" if order == 1 else ""
    )
axes.set(xlabel="speed of the rotor", ylabel="frequency", yscale="log", ylim=(3, 45))
axes.legend(loc="center left", frameon=False)
figure.colorbar(dots, label="share of flapping in the mode")
figure.savefig("campbell_diagram.png", dpi=110)
