"""The prior of an unknown operator: a Gaussian kernel on the unit box."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array


class Gaussian(NamedTuple):
    """k(a, b) = exp(−g(a − b)), with g = Σ (chord / length)² / 2 over the axes."""

    lengths: Array
    is_periodic: Array
    """On such an axis the chord is that of a circle of length 1, and else the difference itself."""

    def chords(self, offsets: Array) -> tuple[Array, Array]:
        """Return the chords of some differences (..., d), and their derivatives."""
        if not self.is_periodic.any():
            return offsets, np.ones(offsets.shape[-1])
        return (
            np.where(self.is_periodic, np.sin(np.pi * offsets) / np.pi, offsets),
            np.where(self.is_periodic, np.cos(np.pi * offsets), 1),
        )

    def __call__(self, offsets: Array) -> Array:
        return np.exp(np.square(self.chords(offsets)[0]) @ (-0.5 / self.lengths**2))

    def slopes(self, offsets: Array) -> Array:
        """Return the gradient of g. So ∂k/∂b is this times k, and ∂k/∂a is the opposite."""
        chords, cosines = self.chords(offsets)
        return chords * cosines / self.lengths**2

    def mixed(self, offsets: Array) -> Array:
        """Return ∂²k/∂aᵢ∂bⱼ over k, of shape (..., d, d)."""
        slopes, cosines = self.slopes(offsets), self.chords(offsets)[1]
        bends = (2 * cosines**2 - 1) / self.lengths**2
        return (
            bends[..., None] * np.eye(len(self.lengths)) - slopes[..., None] * slopes[..., None, :]
        )
