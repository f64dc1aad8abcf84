"""The bands of a lattice along a path with two corners, from 31 eigensolves."""

import numpy as np

from grass_mv import ModeInterpolator

CORNERS = np.array([[0, 0], [0.5, 0], [0.5, 0.5], [0, 0]])  # Γ, X, M, Γ
DISTANCES = np.r_[0, np.cumsum(np.linalg.norm(np.diff(CORNERS, axis=0), axis=1))]
HOPS = 0.4 * np.random.default_rng(0).standard_normal((2, 5, 5))


def bands(distance):
    k = np.array([np.interp(distance, DISTANCES, column) for column in CORNERS.T])
    half = np.tensordot(np.exp(2j * np.pi * k), HOPS, 1)
    return np.linalg.eigh(np.diag(np.arange(5.0)) + half + half.conj().T)


nodes = np.interp(np.linspace(0, 3, 31), range(4), DISTANCES)
values, modes = zip(*map(bands, nodes), strict=True)
spectrum = ModeInterpolator(nodes, values, modes, breaks=DISTANCES)

path = np.linspace(0, DISTANCES[-1], 200)
error = np.abs(spectrum.values(path) - [bands(s)[0] for s in path]).max()
print(f"largest error {error:.0e}")
spectrum.plot().savefig("band_path.png")
