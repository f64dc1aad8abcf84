"""Interpolate each sample's own reduced model, for when the full operator is out of reach.

Each sample's matrices refer to its own basis, whose columns have any order and sign. `carry`
returns them in the basis of the curve.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import diags
from scipy.sparse.linalg import spsolve

from grass_mv import ManifoldInterpolator

n = 400
x = np.linspace(0, 1, n)
load = np.exp(-(((x - 0.3) / 0.1) ** 2))


def operator(s):
    """Diffusion, and a wind s. Only the offline stage below may see this."""
    return diags([-1 - s / 20, 2.0, -1 + s / 20], [-1, 0, 1], (n, n), format="csc") * n**2 / 100


def offline(s):
    """Return a POD basis U, as a solver would, with UᵀKU and Uᵀf."""
    shifts = (diags(np.full(n, shift)) for shift in (0.0, 1.0, 10.0, 100.0))
    snapshots = np.transpose([spsolve(operator(s) + shift, load) for shift in shifts])
    basis = np.linalg.svd(snapshots, full_matrices=False)[0] * random.choice([-1, 1], 4)
    return basis, basis.T @ (operator(s) @ basis), basis.T @ load


random, nodes, s = np.random.default_rng(0), np.linspace(0, 0.2, 9), 0.113
bases, matrices, loads = map(np.array, zip(*map(offline, nodes), strict=True))
curve = ManifoldInterpolator(nodes, bases)
online = curve.carry({"K": matrices, "f": loads})
model = online(s)

exact, nearest = spsolve(operator(s), load), np.abs(nodes - s).argmin()
solutions = {
    "carried": curve(s) @ np.linalg.solve(model["K"], model["f"]),
    "interpolated as they are": curve(s)
    @ np.linalg.solve(*(CubicSpline(nodes, y)(s) for y in (matrices, loads))),
    "the nearest sample's model": bases[nearest]
    @ np.linalg.solve(matrices[nearest], loads[nearest]),
}
for name, solution in solutions.items():
    print(f"{name:30} error {np.linalg.norm(solution - exact) / np.linalg.norm(exact):.1e}")
print(f"{'estimate for the matrix':30} error {online.error_estimate(s)['K']:.1e}")
