"""Frequency responses whose values, velocities, poles and residues are known."""

from functools import cache

import numpy as np
from scipy.linalg import eigh

BAND = 3.0, 18.0
QUERIES = np.random.default_rng(7).uniform(*BAND, 300)


class Structure:
    """The response Σₖ φₖ ψₖ / (ωₖ² − ω² + 2iγₖω) of some modes."""

    def __init__(self, squares, decays, shapes, loads):
        self.squares, self.decays, self.shapes, self.loads = squares, decays, shapes, loads

    @classmethod
    def random(cls, seed=0, modes=8, damping=0.004, shape=(30, 1)):
        """Return one with these many resonances in the band, and three above it."""
        random = np.random.default_rng(seed)
        inside = np.linspace(4, 17, modes) + random.uniform(-4, 4, modes) / modes
        frequencies = np.r_[inside, 21, 26, 40]
        shapes = random.standard_normal((shape[0], modes + 3))
        loads = random.uniform(0.5, 1.5, (modes + 3, shape[1])) * random.choice([-1, 1], shape[1])
        return cls(frequencies**2, damping * frequencies, shapes, loads)

    def _denominators(self, omega):
        bottoms = self.squares - omega**2 + 2j * omega * self.decays
        return bottoms if self.decays.any() else bottoms.real

    def __call__(self, omega):
        if np.ndim(omega):
            return np.array([self(x) for x in omega])
        return (self.shapes / self._denominators(omega)) @ self.loads

    def velocity(self, omega):
        if np.ndim(omega):
            return np.array([self.velocity(x) for x in omega])
        slopes = 2 * omega - (2j * self.decays if self.decays.any() else 0)
        return (self.shapes * slopes / self._denominators(omega) ** 2) @ self.loads

    def resonances(self):
        """Return the poles in the band, and their residues."""
        poles = np.sqrt(self.squares - self.decays**2) + 1j * self.decays
        inside = (BAND[0] < poles.real) & (poles.real < BAND[1])
        residues = np.einsum("nk,kp,k->knp", self.shapes, self.loads, -0.5 / poles.real)
        return poles[inside], residues[inside]

    def at(self, rows):
        """Return the response of some sensors."""
        return Structure(self.squares, self.decays, self.shapes[rows], self.loads)


@cache
def plate(loads=1, side=16):
    """Return a square membrane with a heavy spot and Rayleigh damping, under some point loads."""
    line = np.arange(1, side + 1) / (side + 1)
    x, y = (grid.ravel() for grid in np.meshgrid(line, line, indexing="ij"))
    second = (side + 1) ** 2 * (2 * np.eye(side) - np.eye(side, k=1) - np.eye(side, k=-1))
    stiffness = np.kron(second, np.eye(side)) + np.kron(np.eye(side), second)

    def spot(a, b, width):
        return np.exp(-((x - a) ** 2 + (y - b) ** 2) / width)

    squares, modes = eigh(stiffness, np.diag(1 + 0.7 * spot(0.35, 0.6, 0.06)))
    forces = np.transpose([spot(*at, 0.004) for at in [(0.3, 0.2), (0.7, 0.45), (0.4, 0.8)]])
    return Structure(squares, 0.025 + 1.5e-4 * squares, modes, modes.T @ forces[:, :loads])


def line(omega, length=4.0):
    """Return the reflection and the transmission of a lossy line with mismatched ends."""
    way = np.exp(-1j * length * omega - 0.05 * (1 + 1j) * np.sqrt(omega))
    return np.stack([0.1 * (1 - way**2), 0.99 * way], axis=-1) / (1 - 0.01 * way**2)[..., None]


def with_noise(values, level, seed=0):
    """Return complex samples with noise of this share of each one's size."""
    random, sizes = (
        np.random.default_rng(seed),
        np.linalg.norm(values.reshape(len(values), -1), axis=1),
    )
    noise = random.standard_normal((*values.shape, 2)) @ [1, 1j] / np.sqrt(2 * values[0].size)
    return values + level * (noise.T * sizes).T


class Designs:
    """A chain of masses over (frequency, a mass in its middle), both scaled to [0, 1]."""

    def __init__(self, n=40, loads=1, damping=0.15):
        x = np.arange(1, n + 1) / (n + 1)
        self.stiffness = (n + 1) ** 2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
        self.extra, self.damping = np.exp(-((x - 0.4) ** 2) / 0.02), damping
        self.loads = np.exp(-((x[:, None] - [0.13, 0.71, 0.9][:loads]) ** 2) / 0.002)

    def _operator(self, u):
        omega = 2 + 14 * u[0]
        damping = 1j * self.damping * omega if self.damping else 0
        return self.stiffness + np.diag(damping - omega**2 * (1 + u[1] * self.extra))

    def __call__(self, places):
        return np.array([np.linalg.solve(self._operator(u), self.loads) for u in places])

    def velocity(self, places):
        """The operator is quadratic, so central differences of it are exact."""
        return np.array(
            [
                [
                    np.linalg.solve(
                        self._operator(u), self._operator(u - e) - self._operator(u + e)
                    )
                    @ x
                    / 2
                    for e in np.eye(2)
                ]
                for u, x in zip(places, self(places), strict=True)
            ]
        )
