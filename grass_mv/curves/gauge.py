"""Unitary factors that make a curve's basis continuous. They change no subspace."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import schur

from grass_mv.arrays import Array
from grass_mv.caching import cached_property
from grass_mv.geometry.jets import adjoint, polar_factor


@dataclass(frozen=True)
class Gauge:
    """The basis of piece i, at the share t of a period, is multiplied by steps[i] exp(t·twist)."""

    steps: Array
    """The unitary factors of the pieces have shape (pieces, p, p)."""
    twist: Array | None = None
    """This skew-Hermitian matrix undoes what the basis has turned within its span in one period."""

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array]:
        assert self.twist is not None
        return np.linalg.eigh(-1j * self.twist)

    def __call__(self, pieces: Array, shares: Array) -> Array:
        """Return the factors (q, p, p) for queries in these pieces."""
        if self.twist is None:
            return self.steps[pieces]
        angles, vectors = self._eigenpairs
        turns = (vectors * np.exp(1j * shares[:, None, None] * angles)) @ adjoint(vectors)
        return self.steps[pieces] @ (turns if np.iscomplexobj(self.twist) else turns.real)


def _logarithm(unitary: Array) -> Array:
    """Return a skew-Hermitian logarithm. For a real reflection, it is that of all but one sign."""
    triangle, vectors = schur(unitary)
    if np.iscomplexobj(unitary):
        return (vectors * (1j * np.angle(np.diag(triangle)))) @ adjoint(vectors)
    # A real Schur form has rotations of planes, and single entries ±1. Two −1 are a half turn.
    below, logarithm = np.diag(triangle, -1), np.zeros_like(triangle)
    for i in np.flatnonzero(below):
        logarithm[i + 1, i] = np.arctan2(below[i], triangle[i, i])
    is_single = (np.r_[below, 0] == 0) & (np.r_[0, below] == 0)
    flipped = np.flatnonzero(is_single & (np.diag(triangle) < 0))
    logarithm[flipped[1::2], flipped[: len(flipped) // 2 * 2 : 2]] = np.pi
    return vectors @ (logarithm - logarithm.T) @ vectors.T


def continuous_gauge(at_first: Array, at_last: Array, periodic: bool) -> Gauge:
    """Return the gauge in which each piece's basis starts where the last one's ended.

    At the two ends of its region, a piece's basis is that sample's basis times the unitary matrices
    `at_first` and `at_last`, of shape (pieces, p, p).
    """
    identity, steps = np.eye(at_first.shape[-1]), np.empty_like(at_first)
    steps[0] = identity
    for index, step in enumerate(adjoint(at_first[1:]) @ at_last[:-1]):
        steps[index + 1] = step @ steps[index]
    # One Newton step removes what the SVD leaves of a long product's drift.
    steps = polar_factor(steps)
    steps = steps @ (1.5 * identity - 0.5 * adjoint(steps) @ steps)
    twist = _logarithm(adjoint(at_last[-1] @ steps[-1]) @ at_first[0]) if periodic else None
    return Gauge(steps, twist)
