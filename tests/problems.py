"""Test problems with known truth. Each maps a point u of the unit box to a basis."""

import warnings
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import expm, solve_banded
from scipy.sparse.linalg import splu
from scipy.stats import qmc

from tests.support import grid, orthonormal


def helmholtz(u, slope=False, n=500, p=8):
    """Solutions for wavenumbers from 10 to 60, which pass many resonances; or their derivative."""
    k, x = 10 + 50 * float(np.squeeze(u)), np.arange(1, n + 1) / (n + 1)
    bands = np.outer([-1.0, 2.0, -1.0], np.full(n, (n + 1.0) ** 2)) - [[0], [k * k], [0]]
    loads = np.exp(-np.square((x[:, None] - np.arange(1, p + 1) / (p + 1)) / 0.02))
    solution = solve_banded((1, 1), bands, loads)
    return solve_banded((1, 1), bands, 100 * k * solution) if slope else solution


def advection(u):
    """Four POD modes of a plume, whose wind turns by 1.5π and whose diffusivity spans a decade."""
    return plume_model(u, p=4)[0]


_NOISE = np.random.default_rng(1).standard_normal((2, 40, 40))
_SKEW = [(x - x.T) / np.linalg.norm(x - x.T, 2) for x in _NOISE]


def turn(u):
    """A subspace that turns by 1.5π along the first axis, so that no chart holds it."""
    angles = 1.5 * np.pi * u[0] * np.array([1, 0.6, 0.3])
    start = np.vstack([np.diag(np.cos(angles)), np.diag(np.sin(angles)), np.zeros((34, 3))])
    return expm(1.5 * u[1] * _SKEW[0] + 0.5 * np.sin(2 * u[0] + u[1]) * _SKEW[1]) @ start


def fading(u):
    """Up to eight parameters, each of which matters 0.4 times as much as the one before."""
    random, d = np.random.default_rng(2), len(u)
    terms, poles = random.standard_normal((9, 200, 4)), random.uniform(-1, 1, (8, 200, 1))
    z = (2 * np.asarray(u) - 1) * 0.4 ** np.arange(d)
    numerator = terms[-1] + np.einsum("a,anp->np", np.sin(1.5 * z) / 2, terms[:d])
    return numerator / (1 + 0.35 * np.einsum("a,anp->np", z, poles[:d]))


def front(u):
    """A steep front and a kink that move."""
    x = np.linspace(0, 1, 200)
    return np.column_stack(
        [np.tanh(80 * (x - 0.2 - 0.4 * u[0] - 0.2 * u[1])), np.abs(x - 0.2 - u[1] / 2)]
    )


def haldane(u):
    """The lower band of Haldane's model. It has the period 1 on both axes, and Chern number ±1."""
    a, b = 2 * np.pi * np.asarray(u)
    hopping, mass = (
        1 + np.exp(1j * a) + np.exp(1j * b),
        0.2 + 0.3 * (np.sin(a) - np.sin(b) + np.sin(b - a)),
    )
    return np.linalg.eigh([[mass, np.conj(hopping)], [hopping, -mass]])[1][:, :1]


def sobol(d, m, seed=0):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # That m is no power of two.
        return qmc.Sobol(d, seed=seed).random(m)


def bases(problem, nodes):
    return orthonormal(np.array([problem(u) for u in nodes]))


def inside(nodes, count=50, seed=99):
    """Return random queries within the box of the nodes."""
    shares = np.random.default_rng(seed).uniform(0.01, 0.99, (count, *nodes.shape[1:]))
    return nodes.min(axis=0) + shares * np.ptp(nodes, axis=0)


def _square(side):
    """Return −Δ, ∂x, ∂y and the points of a finite-difference grid on the unit square."""
    line, identity = np.arange(1, side + 1) / (side + 1), sparse.identity(side)
    second = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side)) * (side + 1) ** 2
    first = sparse.diags([-1.0, 1.0], [-1, 1], (side, side)) * (side + 1) / 2
    along_x, along_y = sparse.kron(first, identity, "csr"), sparse.kron(identity, first, "csr")
    return sparse.kronsum(second, second, "csr"), along_x, along_y, *grid(line, line).T


def membrane(u):
    """A lightly damped membrane's response to three loads, over frequency and a patch's density."""
    laplace, _, _, x, y = _square(16)
    density = 1 + u[1] * np.exp(-((x - 0.35) ** 2 + (y - 0.6) ** 2) / 0.06)
    system = (1 + 0.005j) * laplace - (3 + 7 * u[0]) ** 2 * sparse.diags(density)
    return splu(system.tocsc()).solve(_membrane_loads() + 0j)


def _membrane_loads():
    x, y = _square(16)[3:]
    spots = np.array([(0.3, 0.2), (0.7, 0.45), (0.4, 0.8)])
    return np.exp(-((x[:, None] - spots[:, 0]) ** 2 + (y[:, None] - spots[:, 1]) ** 2) / 0.01)


def membrane_outputs(u):
    """The 3×3 transfer function between the membrane's loads."""
    return _membrane_loads().T @ membrane(u)


def steep_front(u):
    return front(u)[:, 0]


@cache
def plume_terms(side=24):
    """The terms that the plume's operator is a sum of, and its load."""
    laplace, along_x, along_y, x, y = _square(side)
    load = np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.0072)
    return {"diffusion": laplace, "along x": along_x, "along y": along_y, "load": load}


def plume_system(u):
    laplace, along_x, along_y, load = plume_terms().values()
    angle = 1.5 * np.pi * u[0]
    return 10 ** (u[1] - 2) * laplace + np.cos(angle) * along_x + np.sin(angle) * along_y, load


def trajectory(operator, load):
    """Return 25 steps of backward Euler from rest, for a full or a reduced model."""
    solver, states = splu(sparse.csc_matrix(50 * sparse.identity(len(load)) + operator)), [0 * load]
    for _ in range(25):
        states.append(solver.solve(50 * states[-1] + load))
    return np.transpose(states[1:])


def plume(u):
    return trajectory(*plume_system(u))


def plume_model(u, p=6):
    """What a solver that hides its operator hands out: a POD basis U, UᵀKU and Uᵀf."""
    operator, load = plume_system(u)
    basis = np.linalg.svd(trajectory(operator, load), full_matrices=False)[0][:, :p]
    return basis, basis.T @ (operator @ basis), basis.T @ load


def strings(u, damping=0.0, p=4, n=40):
    """The lowest modes and eigenvalues of two weakly coupled strings, which nearly cross often."""
    x = np.arange(1, n + 1) / (n + 1)
    string = (n + 1) ** 2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    first = (0.75 + u[0] / 2) * string + 12 * np.diag(np.exp(-((x - 0.25 - u[1] / 2) ** 2) / 0.05))
    second, coupling = (1.25 - u[0] / 2) * string + 5 * np.eye(n), np.diag(x / 10)
    matrix = np.block([[first, coupling], [coupling, second]])
    if damping:
        values, modes = np.linalg.eig(matrix + 1j * damping * np.diag(np.r_[x, 1 - x]))
    else:
        values, modes = np.linalg.eigh(matrix)
    lowest = np.argsort(values.real)[:p]
    return modes[:, lowest], values[lowest]


def rotations(u, n=3):
    """A surface of rotations that no chart holds."""
    skew = np.random.default_rng(3).standard_normal((3, n, n))
    skew -= skew.swapaxes(1, 2).copy()
    skew /= np.linalg.norm(skew, 2, axis=(1, 2))[:, None, None]
    angles = 5 * u[0], 3 * u[1], np.sin(2 * u[0] + u[1])
    return np.linalg.multi_dot([expm(angle * x) for angle, x in zip(angles, skew, strict=True)])


def covariances(u):
    """Positive definite 5×5 matrices, whose inverses are nearly singular at one corner."""
    roots = np.random.default_rng(4).standard_normal((3, 5, 5))
    terms = np.tensordot([0.05, u[0], np.sin(1.5 * u[1])], roots @ roots.swapaxes(1, 2), 1)
    return np.linalg.inv(terms + 0.1 * np.eye(5))
