"""What was chosen: the pieces of a curve, and how their weights are made."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from grass_mv.arrays import Array, batches
from grass_mv.polynomials import POLYNOMIALS
from grass_mv.polynomials.least_norm import least_norm
from grass_mv.polynomials.rbf import LOWEST_DEGREES
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.tensor import Tensor

_FIELDS = "first", "last", "start", "stop", "origin", "chart", "skipped"
PIECE = np.dtype([(name, "<i8") for name in _FIELDS])
"""A piece runs from node `first` to node `last`. It is fitted to the samples `start:stop`, in the
chart number `chart` around the sample `origin`. Bit j of `skipped` leaves out sample start + j."""


def as_pieces(table: Array) -> Array:
    """Return the rows of an integer table as records of type `PIECE`."""
    return np.ascontiguousarray(table, "<i8").view(PIECE)[:, 0]


def used_samples(size: int, skipped: int) -> Array | None:
    """Return the places in a piece's window that it does not skip, or None for all."""
    return np.array([j for j in range(size) if not skipped >> j & 1]) if skipped else None


def default_polynomial(hermite: bool) -> str:
    """Return the paper's basis for this kind of data."""
    return "cv+a" if hermite else "v+a"


@dataclass(frozen=True)
class Recipe:
    """How to make the weights of a piece from its nodes."""

    polynomial: Any
    """A name, or the user's own basis."""
    degree: int | None = None
    """None for the highest that the data allow."""
    settings: dict[str, Any] = field(default_factory=dict)
    """`kernel` for radial functions, `sizes` for a grid, `decay` for the least-norm interpolant."""

    def degree_for(self, samples: int, hermite: bool) -> int:
        """Return the degree of a piece through `samples` samples; on a grid, that of an axis."""
        if self.degree is not None:
            return self.degree
        if "kernel" in self.settings:
            return min(LOWEST_DEGREES[self.settings["kernel"]], samples - 1)
        return max(self.settings.get("sizes", [samples])) * (1 + hermite) - 1

    def fit(self, nodes: Array, hermite: bool, used: Array | None = None) -> Scaled:
        """Return the weights for nodes (k, d), or for those of them that are `used`."""
        named = isinstance(self.polynomial, str)
        basis = POLYNOMIALS[self.polynomial].basis if named else self.polynomial
        if "sizes" in self.settings:
            basis = partial(Tensor, basis=basis)
        elif "decay" in self.settings:
            basis = least_norm
        degree = self.degree_for(len(nodes if used is None else used), hermite)
        return Scaled(partial(basis, **self.settings), nodes, degree, hermite, used)


@dataclass(frozen=True)
class Plan:
    """The outcome of choosing."""

    pieces: Array
    """Records of type `PIECE`, in order."""
    charts: Sequence[Any]
    recipe: Recipe
    estimates: Array
    """The expected error in each interval; with several parameters, near each sample."""
    worst: Array
    """The corners (2, d) of the region with the largest estimate."""
    jumps: Array
    """The intervals across which the samples are discontinuous."""
    weights: Scaled | None = None
    """Those of a single piece, if choosing has fitted them already."""

    def groups(self) -> Iterator[tuple[Any, Array, Array]]:
        """Yield (chart, piece indices (b,), their samples (b, k)) for pieces that are alike."""
        pieces = self.pieces
        sizes = pieces["stop"] - pieces["start"]
        for chart, size in sorted(set(zip(pieces["chart"].tolist(), sizes.tolist(), strict=True))):
            alike = np.flatnonzero((pieces["chart"] == chart) & (sizes == size))
            for part in batches(len(alike), 4096 // size):
                index = alike[part]
                yield self.charts[chart], index, pieces["start"][index, None] + np.arange(size)


def one_piece(m: int, origin: int, chart: int) -> Array:
    """Return the pieces of a single polynomial."""
    return np.array([(0, m - 1, 0, m, origin, chart, 0)], PIECE)
