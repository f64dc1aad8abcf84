"""The samples that a rational function is fitted to: small matrices along one parameter."""

from dataclasses import dataclass, field, replace

import numpy as np

from grass_mv.arrays import Array
from grass_mv.caching import cached_property
from grass_mv.geometry.jets import squared_norm
from grass_mv.methods.rational.barycentric import Axis, RationalFunction

SMALLEST_SIZE = 1e-4
"""A sample counts as at least this share of the median one, as its noise may be absolute."""
SAME_NODE = 1e-3
"""A mirror image within this share of the spacing from a sample repeats that sample."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """Samples at distinct nodes. Some may be mirror images: X(−s) = conj X(s)."""

    axis: Axis
    nodes: Array
    jets: Array
    """The samples, with their velocities if there are any, have shape (m, c, r, k)."""
    imaged: Array = field(default_factory=lambda: np.zeros(0, int))
    """The last samples are the images of those with these indices."""

    @property
    def sources(self) -> Array:
        """For each sample, itself or the one that it is the image of."""
        return np.r_[: len(self.nodes) - len(self.imaged), self.imaged]

    @cached_property
    def spacings(self) -> Array:
        """The distance from each node to the nearest other one, in units of the axis."""
        places = self.nodes / self.axis.width
        places = places % 1 if self.axis.is_periodic else places
        order, spacings = np.argsort(places), np.empty(len(places))
        gaps = np.diff(places[order])
        around = 1 - gaps.sum() if self.axis.is_periodic else np.inf
        spacings[order] = np.minimum(np.r_[around, gaps], np.r_[gaps, around])
        return spacings

    @cached_property
    def sizes(self) -> Array:
        """What the residual of each sample is relative to. Near a zero, a neighbour stands in."""
        order, sizes = np.argsort(self.nodes), np.sqrt(squared_norm(self.jets[:, 0]))
        padded = np.pad(sizes[order], 1, mode="reflect")
        sizes[order] = np.maximum(padded[1:-1], np.minimum(padded[:-2], padded[2:]))
        return np.maximum(sizes, SMALLEST_SIZE * (np.median(sizes) or sizes.max() or 1))

    @cached_property
    def strengths(self) -> Array:
        """The singular values of all samples side by side, each relative to its size."""
        m, c, r, _ = self.jets.shape
        steps = (self.spacings * self.axis.width)[:, None] ** np.arange(c)
        relative = self.jets * (steps / self.sizes[:, None] / np.sqrt(m))[..., None, None]
        return np.linalg.svd(np.moveaxis(relative, 2, 0).reshape(r, -1), compute_uv=False)

    def residuals(self, function: RationalFunction) -> Array:
        """Return how far a function is from each sample. At a pole, that is infinite."""
        norms = np.sqrt(squared_norm(function(self.nodes) - self.jets[:, 0]))
        return np.nan_to_num(norms, nan=np.inf, posinf=np.inf)

    def of_samples(self, kept: Array) -> "Sweep":
        """Return the sweep of some samples, without images."""
        return Sweep(self.axis, self.nodes[kept], self.jets[kept])

    def as_one_column(self) -> "Sweep":
        """Return the same samples, with all entries of each in one column."""
        return replace(self, jets=self.jets.reshape(*self.jets.shape[:2], -1, 1))

    def with_images(self) -> "Sweep":
        """Add the mirror images, which a real system has for free."""
        both = replace(self, nodes=np.r_[self.nodes, -self.nodes])
        new = np.flatnonzero(both.spacings[len(self.nodes) :] > SAME_NODE * self.spacings)
        jets = np.concatenate([self.jets, mirrored(self.jets[new])])
        return Sweep(self.axis, np.r_[self.nodes, -self.nodes[new]], jets, new)


def mirrored(jets: Array) -> Array:
    """Return the jets (..., c, r, k) of s ↦ conj X(−s)."""
    return jets.conj() * np.array([1, -1])[: jets.shape[-3], None, None]
