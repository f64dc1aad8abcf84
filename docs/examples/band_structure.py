"""Draw five entangled bands of a tight-binding model along Γ–X–M–Γ, from a 6×6 grid of k-points."""

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import map_coordinates

from grass_mv import ModeInterpolator

steps = np.array([(1, 0), (0, 1), (1, 1), (1, -1)])
strengths = 0.25 / np.abs(steps).sum(axis=1) ** 3
hops = np.random.default_rng(8).standard_normal((4, 16, 16)) * strengths[:, None, None]


def hamiltonian(k):
    hopping = np.tensordot(np.exp(2j * np.pi * steps @ k), hops, 1)
    return np.diag(np.arange(16.0)) + hopping + hopping.conj().T


def eigensolve(k):
    return eigh(hamiltonian(k), subset_by_index=(0, 4))


grid = np.indices((6, 6)).reshape(2, -1).T / 6
energies, states = map(np.array, zip(*map(eigensolve, grid), strict=True))
bands = ModeInterpolator(grid, energies, states, period=[1, 1])


def continued(k):
    """Eigenvector continuation: if you can apply the operator, one Ritz step gains more."""
    modes = bands(k)[1]
    return eigh(modes.conj().T @ hamiltonian(k) @ modes, eigvals_only=True)


def fourier(k):
    """Interpolate each sorted band by the shortest lattice vectors."""
    lengths, weights = np.arange(-3, 4), np.array([0.5, 1, 1, 1, 1, 1, 0.5]) / 6
    phases = np.cos(2 * np.pi * (k - grid)[..., None] * lengths)
    return (phases @ weights).prod(axis=1) @ energies


def splines(k):
    sheets = energies.T.reshape(-1, 6, 6)
    return [map_coordinates(x, 6 * k[:, None], mode="grid-wrap").item() for x in sheets]


points = np.random.default_rng(0).random((100, 2))
truth = np.array([eigensolve(k)[0] for k in points])
for name, method in {
    "with a Ritz step": continued,
    "ModeInterpolator": bands.values,
    "Fourier series": fourier,
    "splines of sorted values": splines,
}.items():
    error = np.abs([method(k) for k in points] - truth).max() / np.ptp(truth)
    print(f"{name:26} largest error, as a share of the range {error:.1e}")

corners = np.array([(0, 0), (0.5, 0), (0.5, 0.5), (0, 0)])
figure = bands.plot(corners)
along = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
figure.axes[0].set(xlabel="", ylabel="energy", xticks=along, xticklabels=["Γ", "X", "M", "Γ"])
figure.savefig("band_structure.png", dpi=110)
