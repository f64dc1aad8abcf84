"""Test problems with known truth. Each maps a point u of the unit box to a basis."""

import warnings

import numpy as np
from scipy import sparse
from scipy.linalg import expm, solve_banded
from scipy.sparse.linalg import splu
from scipy.stats import qmc

from tests.support import orthonormal


def helmholtz(u, slope=False, n=500, p=8):
    """Solutions for wavenumbers from 10 to 60, which pass many resonances; or their derivative."""
    k, x = 10 + 50 * float(np.squeeze(u)), np.arange(1, n + 1) / (n + 1)
    bands = np.outer([-1.0, 2.0, -1.0], np.full(n, (n + 1.0) ** 2)) - [[0], [k * k], [0]]
    loads = np.exp(-np.square((x[:, None] - np.arange(1, p + 1) / (p + 1)) / 0.02))
    solution = solve_banded((1, 1), bands, loads)
    return solve_banded((1, 1), bands, 100 * k * solution) if slope else solution


def advection(u, side=24):
    """Four POD modes of a plume, whose wind turns by 1.5π and whose diffusivity spans a decade."""
    h, angle = 1 / (side + 1), 1.5 * np.pi * u[0]
    x = np.arange(1, side + 1) * h
    diffusion = 10 ** (u[1] - 2) * sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side)) / h**2
    drift = sparse.diags([-1.0, 1.0], [-1, 1], (side, side)) / (2 * h)
    operator = sparse.kronsum(diffusion + np.sin(angle) * drift, diffusion + np.cos(angle) * drift)
    solver, bump = (
        splu((50 * sparse.identity(side**2) + operator).tocsc()),
        np.exp(-((x - 0.5) ** 2) / 0.0072),
    )
    states = [np.zeros(side**2)]
    for _ in range(25):
        states.append(solver.solve(50 * states[-1] + np.outer(bump, bump).ravel()))
    return np.linalg.svd(np.transpose(states[1:]), full_matrices=False)[0][:, :4]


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
