"""Make a curve on small samples, which has the same inner products as one on tall samples.

All bases of some patches lie in the span of their samples, whose numerical rank r is small for
smooth data. With a basis Z of that span, the samples are Z times small matrices. The same curve on
those gives V(s) with U(s) = Z V(s).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from grass_mv.arrays import EPSILON, Array, Tall, padded
from grass_mv.curves.curve import Curve
from grass_mv.curves.evaluator import Patch
from grass_mv.curves.span_patch import SpanPatch, joined
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.samples import Space
from grass_mv.tall import chunks, row_blocks, sketch

RANK_TOLERANCE = 8 * EPSILON
"""Directions that carry this share of the largest one are the samples' rounding errors."""
FIRST_HEIGHT = 160
"""The first sketch of a span has this many rows, which is above the rank of most."""
HEIGHT_GROWTH = 4
"""Until a sketch shows the rank, its rows grow by this factor."""


def span_patches(curve: Curve, space: Space, member: str) -> list[SpanPatch]:
    """Return the patches of a curve that can be compressed, or tell why `member` cannot use it."""
    if space.inner_product and space.inner_product.function:
        raise ValueError(
            f"{member} cannot be free of n when inner_product changes with s, because each basis "
            "is made orthonormal in its own n x n matrix. Project with curve(s), or fix the inner "
            "product."
        )
    if space.form and space.form.projectors:
        raise ValueError(
            f"{member} needs a curve of n x p bases, but projectors and densities have no basis to "
            "refer to. Fit the curve to the bases themselves."
        )
    is_plain = space.form and space.form.is_plain
    if not (is_plain and isinstance(curve.patches[0], SpanPatch)):
        raise ValueError(f"{member} needs a curve of n x p bases in one of the built-in charts.")
    return cast(list[SpanPatch], curve.patches)


class Compressed(NamedTuple):
    """The samples of some patches, as Z times small matrices."""

    span: Tall
    """The basis Z, as a stack of one sample. It is only roughly orthonormal."""
    samples: Array
    """The small matrices stand side by side, shape (r, m·c·p)."""
    gram: Array
    """ZᴴMZ."""
    jet_shape: tuple[int, int]
    """The c and p of each sample."""
    places: list[slice]
    """Each patch has these samples."""

    def stacks(self, *sides: Array) -> list[Array]:
        """Return each patch's stack, from one or two matrices that are shaped like `samples`."""
        c, p = self.jet_shape
        stack = np.reshape(sides, (len(sides), len(sides[0]), -1, c, p)).transpose(0, 2, 3, 1, 4)
        return [stack[:, place] for place in self.places]


def compress(patches: list[SpanPatch]) -> Compressed:
    """Return the samples of some patches in a basis of their span."""
    stack, places = joined(patches)
    _, m, c, n, p = stack.shape
    height = FIRST_HEIGHT
    while True:
        height = min(height, m * c * p + sketch.SPARE_ROWS)
        rows = chunks.total(sketch.summarize, stack[:1], n, height, False, offset=True)[0][0]
        _, sizes, right = np.linalg.svd(rows, full_matrices=False)
        rank = int((sizes > RANK_TOLERANCE * sizes[0]).sum())
        if rank + sketch.SPARE_ROWS <= height or height >= n:
            break
        height *= HEIGHT_GROWTH

    sizes, right = sizes[:rank, None], right[:rank]
    shape = (len(stack), 1, 1, n, rank)
    span = chunks.map_rows(row_blocks.mix_columns, stack, shape, adjoint(right / sizes))
    gram = chunks.total(row_blocks.own_grams, span)[0, 0]
    return Compressed(span, sizes * right, gram, (c, p), places)


def on_small_samples(curve: Curve, stacks: Sequence[Array]) -> Curve:
    """Return a curve with these stacks in place of those of its patches."""
    rank = max(stack.shape[3] for stack in stacks)
    patches: list[Patch] = []
    for patch, stack in zip(cast(list[SpanPatch], curve.patches), stacks, strict=True):
        stack = np.ascontiguousarray(padded(stack, rank, 3))
        if not patch.is_formed:
            stack = row_blocks.multiply(stack, cast(Array, patch.factors))
        patches.append(SpanPatch(patch.frame, patch.sites, stack))
    return replace(curve, patches=patches)
