"""Families whose samples span ever more directions, so that no rational function is exact."""

import numpy as np
from scipy.linalg import solve_banded

from grass_mv.experiments.problems import Problem


class Numerical(Problem):
    """A function of t whose velocity is a difference of order four."""

    def __init__(self, function):
        self.function = function

    def __call__(self, t):
        return self.function(t)

    def velocity(self, t, step=2e-4):
        return sum(w * self(t + k * step) for k, w in [(-2, 1), (-1, -8), (1, 8), (2, -1)]) / (
            12 * step
        )


def _columns(random):
    return int(random.choice([1, 2, 3, 5, 8, 12, 20], p=[0.1, 0.2, 0.2, 0.2, 0.15, 0.1, 0.05]))


def _aligned(basis, fixed):
    """Return the basis of the same span that is nearest to a fixed one, and so is smooth."""
    return basis @ (basis.T @ fixed)


def eigenspace(random):
    """The lowest modes of a matrix with a gap above them, which a perturbation narrows."""
    p, strength = _columns(random), random.uniform(0.3, 1.5)
    n = 30 + 2 * p
    levels = np.diag(np.arange(n) / 4 + (np.arange(n) >= p))
    noise = random.standard_normal((2, n, n)) * strength / np.sqrt(2 * n)
    first, second = noise + noise.swapaxes(1, 2)

    def lowest(t):
        modes = np.linalg.eigh(levels + np.sin(2 * t) * first + t * t * second)[1]
        return _aligned(modes[:, :p], np.eye(n, p))

    return Numerical(lowest)


def pod_basis(random):
    """The leading left singular vectors of the snapshots of a pulse that drifts and spreads."""
    p, reach = min(_columns(random), 12), random.uniform(0.05, 0.5)
    x, times = np.linspace(0, 1, 90)[:, None], np.linspace(0, 1, 30)
    width = random.uniform(0.3, 0.6) / (p + 2)

    def leading(t):
        centres = 0.15 + (0.7 - reach * t) * times
        snapshots = np.exp(-(((x - centres) / (width * (1 + t * times / 2))) ** 2))
        return np.linalg.svd(snapshots, full_matrices=False)[0][:, :p]

    fixed = leading(0.5)
    return Numerical(lambda t: _aligned(leading(t), fixed))


def solutions(random):
    """The responses to some loads of a rod whose stiffness changes from place to place."""
    p, n = _columns(random), 100
    x, loads = np.linspace(0, 1, n + 1), random.standard_normal((n, p))
    field = random.uniform(0.5, 3) * np.sin(random.uniform(2, 12) * x + random.uniform(0, 6))
    wavenumber = random.uniform(0, 12) * random.integers(2)

    def solved(t):
        springs = np.exp(t * field) * (n + 1) ** 2
        diagonal = springs[:-1] + springs[1:] - (wavenumber * (0.5 + t / 2)) ** 2
        return solve_banded((1, 1), [-springs[:-1], diagonal, -springs[1:]], loads)

    return Numerical(solved)


def krylov_space(random):
    """The first moments of a transfer function, whose matrix depends on the parameter."""
    p, n = min(_columns(random), 5), 50
    change, load = random.standard_normal((n, n)) / np.sqrt(n), random.standard_normal(n)
    system, strength = np.diag(np.geomspace(1, 30, n)), random.uniform(0.3, 1.5)

    def moments(t):
        inverse, columns = np.linalg.inv(system + strength * t * change), [load]
        for _ in range(p):
            columns.append(inverse @ columns[-1])
        return np.transpose(columns[1:])

    return Numerical(moments)


FULL_RANK = {
    "eigenspace with a gap": eigenspace,
    "POD basis": pod_basis,
    "solutions": solutions,
    "Krylov space": krylov_space,
}
