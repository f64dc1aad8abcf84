"""Place a patch of insulation with SciPy's `minimize`, on a reduced model and its exact gradient.

A rod is heated, and cooled along its length. The design moves the patch and sets the cooling, so
that a sensor gets hot at little cost. Each sample brings its own reduced matrices.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import spsolve
from scipy.stats import qmc

from grass_mv import ManifoldInterpolator

n = 2000
x = np.arange(1, n + 1) / (n + 1)
conduction = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) * (n + 1) ** 2 / 50
heater, sensor = np.exp(-((x - 0.3) ** 2) / 0.01), np.exp(-((x - 0.6) ** 2) / 0.01) / n


def operator(design):
    cooling = (1 + design[1]) * (1 - 0.8 * np.exp(-((x - 0.2 - 0.6 * design[0]) ** 2) / 0.05))
    return (conduction + sparse.diags(cooling)).tocsc()


def price(design):
    return 0.03 * (1 - design[1]) ** 2, np.array([0, -0.06 * (1 - design[1])])


designs = qmc.Sobol(2, seed=0).random(64)
bases = [spsolve(operator(d), np.column_stack([heater, sensor])) for d in designs]
curve = ManifoldInterpolator(designs, bases, extrapolate=True)
reduced = curve.carry(
    {
        "K": [W.T @ (operator(d) @ W) for d, W in zip(designs, bases, strict=True)],
        "f": [heater @ W for W in bases],
        "c": [sensor @ W for W in bases],
    }
)


def cost(design):
    """The output cᵀK⁻¹f has the derivative ċᵀx + yᵀ(ḟ − K̇x), with Kx = f and Kᵀy = c."""
    at, rate = reduced(design), reduced.velocity(design)
    state, dual = np.linalg.solve(at["K"], at["f"]), np.linalg.solve(at["K"].T, at["c"])
    gradient = rate["c"] @ state + (rate["f"] - rate["K"] @ state) @ dual
    return 100 * (price(design)[0] - at["c"] @ state), 100 * (price(design)[1] - gradient)


def true_cost(design):
    return 100 * (price(design)[0] - sensor @ spsolve(operator(design), heater))


bounds = [(0, 1)] * 2
found = minimize(cost, [0.9, 0.1], jac=True, bounds=bounds)
truth = minimize(true_cost, [0.9, 0.1], jac="3-point", bounds=bounds)
print(f"reduced model: optimum {found.x[0]:.4f}, {found.x[1]:.4f} after {found.nfev} small solves")
print(f"full model:    optimum {truth.x[0]:.4f}, {truth.x[1]:.4f} after {truth.nfev} large solves")
