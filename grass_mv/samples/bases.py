"""Tall orthonormal bases, with the summary that one pass over their rows gives.

The sketch SUⱼ of a sample has a few more rows than columns. The coordinates Yⱼ = UⱼPⱼ of any
built-in chart then have the sketch (SUⱼ)Pⱼ, so a method is fitted and tested at a cost that does
not depend on n.
"""

from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import Array, Tall, batches, is_lazy
from grass_mv.caching import cached_property
from grass_mv.coordinates.smoothest import transport
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import RawStack
from grass_mv.tall import chunks, row_blocks, sketch
from grass_mv.tall.orthonormal import ORTHONORMAL, is_orthonormal

FEW_SAMPLES = 64
"""For up to this many samples, all inner products cost no more than those that stencils need."""
GRAM_ORDER = 3000
"""A Gram matrix of a higher order than this takes longer to form than it saves."""
SMALL_BYTES = 2**24
"""A Gram matrix of this size is kept however small the samples are."""
LIKE_THE_FIRST = 3 * ORTHONORMAL
"""Where the first basis is orthonormal, the worst of many that are made alike is within this."""


@dataclass(frozen=True, eq=False)
class Bases:
    """The bases of all sites, with their horizontal velocities in the user's units."""

    stack: Tall
    """Shape (sides, m, c, n, p). The second side is the first times the inner product's matrix."""
    sketch: Array
    """Shape (m, c, sides, r, p)."""
    gram: Array | None
    """All inner products (m, m, c, c, p, p), if they are worth holding."""
    to_orthonormal: Array | None
    """The factors that have made the user's bases orthonormal, unless they came so."""
    centre: int

    @cached_property
    def points(self) -> Array:
        """Orthonormal bases (m, sides, r, p) of the sketches."""
        return np.linalg.qr(self.sketch[:, 0])[0]

    @cached_property
    def steps(self) -> Array:
        """The overlaps UⱼᴴUⱼ₊₁ of consecutive sites, shape (m − 1, p, p)."""
        left = np.arange(len(self.sketch) - 1)
        return self.overlaps(left, left + 1)[:, 0]

    @cached_property
    def transported(self) -> Array:
        """The factors (m, 1, p, p) that carry the central sample's basis to all other samples."""
        return transport(self.steps, self.centre)

    def overlaps(self, left: Array, right: Array) -> Array:
        """Return the jets Uᵢᴴ(Uⱼ, U̇ⱼ) for pairs of sites, shape (pairs, c, p, p)."""
        if self.gram is not None:
            return self.gram[left, right, 0]
        return chunks.total_over(row_blocks.pair_overlaps, self.stack, left, right)

    def grams(self, windows: Array) -> Array:
        """Return the inner products (w, k, k, c, c, p, p) within each row of ascending sites."""
        if self.gram is not None:
            return self.gram[windows[:, :, None], windows[:, None]]
        found = []
        for part in batches(len(windows), 2 * windows.shape[1]):  # Neighbouring windows overlap.
            sites, places = np.unique(windows[part], return_inverse=True)
            gram = chunks.total_over(row_blocks.cross_grams, self.stack, sites, sites)
            places = places.reshape(-1, windows.shape[1])
            found.append(gram[places[:, :, None], places[:, None]])
        return np.concatenate(found)


def _wants_gram(stack: Tall, d: int) -> bool:
    """Tell whether taking all inner products at once saves time, and fits in memory."""
    _, m, c, _, p = stack.shape
    order = m * c * p
    needs_most_pairs = is_lazy(stack) or d > 1
    saves_time = m <= FEW_SAMPLES or (needs_most_pairs and order <= GRAM_ORDER)
    return saves_time and order**2 * stack.dtype.itemsize <= max(2 * stack.nbytes, SMALL_BYTES)


def read_bases(domain: Domain, raw: RawStack, height: int | None = None) -> Bases:
    """Make the samples orthonormal, and summarise them in sketches of at most this `height`."""
    sides, m, c, n, p = raw.stack.shape
    with_gram, height = _wants_gram(raw.stack, len(domain.varying)), height or p + sketch.SPARE_ROWS

    def summarized(stack: Tall, to_orthonormal: Array | None) -> Bases:
        rows, products = chunks.total(sketch.summarize, stack, n, height, with_gram, offset=True)
        sketches = rows.reshape(sides, -1, m, c, p).transpose(2, 3, 0, 1, 4).copy()
        gram = row_blocks.as_blocks(products, c, p) if with_gram else None
        return Bases(stack, sketches, gram, to_orthonormal, domain.centre)

    # Bases from an SVD or a QR need no orthonormalising. If the first is one of those, let the
    # Gram matrix confirm it for all, which saves a pass.
    is_plain = with_gram and c == 1 and not (is_lazy(raw.stack) or raw.weighted)
    with np.errstate(all="ignore"):
        if is_plain and is_orthonormal(row_blocks.own_grams(raw.stack[:, :1])):
            bases = summarized(raw.stack, None)
            if is_orthonormal(bases.overlaps(np.arange(m), np.arange(m)), LIKE_THE_FIRST):
                return bases
    return summarized(*raw.orthonormalized())
