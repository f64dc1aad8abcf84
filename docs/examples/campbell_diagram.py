"""Draw a Campbell diagram from 9 eigensolves: a blade's frequencies over the speed of its rotor.

Spinning stiffens the flapping modes more than the lagging ones, so their frequencies cross. The
fifth mode crosses the sixth, which the solver does not return.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import linear_sum_assignment

from grass_mv import ModeInterpolator

n = 60
x = np.arange(1, n + 1) / n
slope = n * (np.eye(n) - np.eye(n, k=-1))
curvature = slope @ slope
bending = curvature.T @ curvature
tension = slope.T @ ((1 - x[:, None] ** 2) / 2 * slope)


def eigensolve(speed):
    """Return the five lowest frequencies, and their modes (2n, 5)."""
    flapping = bending + speed**2 * tension
    lagging = 1.015 * bending + speed**2 * (tension - np.eye(n)) + 40 * np.eye(n)
    squares, modes = np.linalg.eigh(
        np.kron([[1, 0], [0, 0]], flapping) + np.kron([[0, 0], [0, 1]], lagging)
    )
    return np.sqrt(squares[:5]), modes[:, :5]


def tracked(values, modes):
    """Order each sample's values by the modal assurance criterion with the sample before."""
    shapes, curves = modes[0], [values[0]]
    for own, new in zip(values[1:], modes[1:], strict=True):
        order = linear_sum_assignment(np.square(shapes.T @ new), maximize=True)[1]
        shapes = new[:, order]
        curves.append(own[order])
    return curves


solved, speeds = np.linspace(0, 16, 9), np.linspace(0, 16, 201)
values, modes = zip(*map(eigensolve, solved), strict=True)
spectrum = ModeInterpolator(solved, values, modes)

truth = np.array([eigensolve(speed)[0] for speed in speeds])
for name, found in {
    "ModeInterpolator": spectrum.values(speeds),
    "splines of tracked values": np.sort(CubicSpline(solved, tracked(values, modes))(speeds)),
    "splines of sorted values": CubicSpline(solved, values)(speeds),
}.items():
    print(f"{name:26} largest relative error {np.abs(found / truth - 1).max():.1e}")

figure = spectrum.plot()
(axes,) = figure.axes
for order in 1, 2, 3:
    axes.plot(speeds, order * speeds, "k:", linewidth=1, label="engine orders" * (order == 1))
axes.set(xlabel="speed of the rotor", ylabel="frequency", yscale="log", ylim=(3, 110))
axes.legend(loc="lower right", frameon=False)
figure.savefig("campbell_diagram.png", dpi=110)
