"""Eigenproblems over the unit box. A solver maps u (d,) to (values, modes), as SciPy's do."""

from itertools import product

import numpy as np
from scipy import linalg, sparse

from tests.support import adjoint, random_matrix


def sparse_membrane(u, side=18):
    """Return a membrane with a heavy spot. It is stretched, so its modes cross and veer often."""
    line = np.arange(1, side + 1) / (side + 1)
    x, y = (axis.ravel() for axis in np.meshgrid(line, line, indexing="ij"))
    second = (side + 1) ** 2 * sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    place = 0.3 + 0.3 * (u[1] if len(u) > 1 else 0.3 * u[0])
    spot = sparse.diags(60 * np.exp(-((x - place) ** 2 + (y - 0.6) ** 2) / 0.03))
    return sparse.kronsum(second, second / (0.8 + u[0]) ** 2, "csc") + spot.tocsc()


def membrane(u, side=10):
    return sparse_membrane(u, side).toarray()


class Family:
    """A Hermitian matrix whose levels have random slopes, and are coupled to their neighbours."""

    def __init__(self, seed=0, n=24, coupling=0.15, complex_=False):
        random, rows = np.random.default_rng(seed), np.arange(n)
        self.levels, self.slopes = rows + random.uniform(0, 0.5, n), random.normal(0, 1.2, (3, n))
        terms = random_matrix(seed + 1, 4, n, n, complex_=complex_)
        self.terms = coupling * (terms + adjoint(terms)) * 0.6 ** np.abs(rows[:, None] - rows)

    def __call__(self, u):
        u = np.resize(u, 3) * (np.arange(3) < len(u))
        weights = [1, np.sin(2 * u[0] + u[1]), np.cos(u[0] - 2 * u[1]), u[2] * np.exp(u[0])]
        return np.diag(self.levels + (u - 0.5) @ self.slopes) + np.tensordot(weights, self.terms, 1)


class Lattice:
    """A tight-binding model with entangled bands, of period 1 in each parameter."""

    def __init__(self, d, seed=0, n=12):
        steps = [x for x in product((-1, 0, 1), repeat=d) if 0 < np.abs(x).sum() < 3]
        self.steps, self.levels = np.array(steps), np.diag(np.arange(float(n)))
        strengths = 0.12 / np.abs(self.steps).sum(axis=1) ** 3
        self.hops = random_matrix(seed, len(steps), n, n) * strengths[:, None, None]

    def __call__(self, u):
        hopping = np.tensordot(np.exp(2j * np.pi * self.steps @ u), self.hops, 1)
        return self.levels + hopping + adjoint(hopping)


def by_index(matrix, first, stop, mass=None):
    def solver(u):
        return linalg.eigh(matrix(u), mass and mass(u), subset_by_index=(first, stop - 1))

    return solver


def below(matrix, cutoff):
    return lambda u: linalg.eigh(matrix(u), subset_by_value=(-np.inf, cutoff))


def first_by(matrix, key, count):
    """Return the solver for the values of a general matrix that have the least keys."""

    def solver(u):
        values, modes = linalg.eig(matrix(u))
        order = np.lexsort((values.imag, key(values).round(9)))[:count]
        return values[order], modes[:, order]

    return solver


def first_order(stiffness, damping):
    """Return the matrix of ẍ + Dẋ + Kx = 0, whose modes are [x; λx]."""
    return np.block([[0 * stiffness, np.eye(len(stiffness))], [-stiffness, -damping]])


def flutter(u, seed=7):
    """Two modes merge under a follower force, where their values have a square root."""
    force = random_matrix(seed, 10, 10) / 10 + np.eye(10, k=1) - np.eye(10, k=-1)
    return first_order(np.diag(np.arange(1, 11.0) ** 2) + 2.5 * u[0] * force, 0.02 * np.eye(10))


def phonons(u):
    """Return two frequencies of a chain of four masses. The lower has a cusp at u = 0.5."""
    springs = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1) + 0j
    springs[3, 0] = -np.exp(1.6j * np.pi * (u[0] - 0.5))
    roots = np.sqrt([1, 1.5, 2, 1.2])
    squares, modes = np.linalg.eigh(springs / np.outer(roots, roots))
    return np.sqrt(np.abs(squares[:2])), modes[:, :2]


def pulse(u, width=1.0):
    """Return the snapshots of a travelling pulse. A faster one has a higher rank."""
    x, t = np.linspace(-4, 12, 200)[:, None], np.linspace(0, 1, 40)
    return np.exp(-((x - (1 + 7 * u[0]) * t) ** 2) / (width + t))


def pod(snapshots, share=1e-3):
    def solver(u):
        modes, values, _ = np.linalg.svd(snapshots(u), full_matrices=False)
        return values[values > share * values[0]], modes[:, values > share * values[0]]

    return solver


def solved(solver, nodes):
    """Return the first three arguments of `ModeInterpolator`."""
    values, modes = zip(*(solver(np.atleast_1d(u)) for u in nodes), strict=True)
    return nodes, list(values), list(modes)


def true_values(solver, queries, count=None):
    return np.array([values[:count] for values in solved(solver, queries)[1]])


def string(n):
    return (n + 1) ** 2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))


def beam(thickest, count=8, n=40):
    """Return the solver for the lowest frequencies of a beam that grows thicker.

    Its bending modes rise through the axial ones, and do not couple to them. So a mode that has
    left the samples leaves no trace, and the operator has only a guess at its value.
    """

    def solver(u):
        thickness = 0.01 + (thickest - 0.01) * u[0]
        matrix = linalg.block_diag(thickness**2 / 12 * string(n) @ string(n), string(n))
        squares, modes = linalg.eigh(matrix, subset_by_index=(0, count - 1))
        return 800 * np.sqrt(squares), modes

    return solver


def whirl(seed, count):
    """Return the solver for a damped rotor's lowest frequencies, with the displacements alone."""
    spin, circulation = random_matrix(seed, 2, 24, 24) / 12
    damping = np.diag(3 * np.random.default_rng(seed).random(24) ** 3)
    stiffness = np.diag(np.arange(1, 25.0) ** 2) + circulation

    def solver(u):
        gyroscopic = (1 + 2 * u[0]) * (spin - spin.T)
        values, modes = linalg.eig(first_order(stiffness * (1 + 0.1 * u[-1]), damping + gyroscopic))
        order = np.argsort(np.where(values.imag > 1e-9, values.imag, np.inf))[:count]
        return values[order], modes[:24, order]

    return solver


def slab(core_index):
    """Return the solver for a waveguide's four largest indices. Its mesh stretches with it."""

    def solver(u):
        wavelength, half = 1.3 + 0.4 * u[0], 0.3 + 0.4 * u[-1]
        steps = np.r_[[0.1] * 15, [half / 10] * 20, [0.1] * 15]
        cells = steps * np.r_[[1.444] * 15, [core_index] * 20, [1.444] * 15] ** 2
        differences = np.diff(np.eye(51), axis=0)[:, 1:-1] * wavelength / (2 * np.pi)
        matrix = np.diag(cells[1:] + cells[:-1]) / 2 - differences.T / steps @ differences
        squares, modes = linalg.eigh(matrix, np.diag(steps[1:] + steps[:-1]) / 2)
        return np.sqrt(squares[:-5:-1]), modes[:, :-5:-1]

    return solver
