"""Project on a curve of one formula through a table, where its samples do not compress well.

    Uᴴ K U = L⁻¹ (Σᵢⱼ wᵢ wⱼ Yᵢᴴ K Yⱼ) L⁻ᴴ,    LLᴴ = Σᵢⱼ wᵢ wⱼ Yᵢᴴ Yⱼ.

The products wᵢ wⱼ are symmetric, so the table needs only the pairs i ≤ j. Its Hermitian and its
skew part are kept apart, as triangles, since most operators have only one of them. Large weights
would cancel in these sums, so the Yⱼ are first replaced by orthonormal combinations of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from grass_mv.arrays import DOUBLE, ROUNDING_LEVEL, TEMPORARIES, Array, sized_batches
from grass_mv.curves.curve import Curve
from grass_mv.curves.span_patch import SpanPatch
from grass_mv.geometry.jets import adjoint, inverse_cholesky, squared_norm
from grass_mv.tall.row_blocks import side_by_side

TABLE_AMPLIFICATION = 1e4
"""The table magnifies rounding by the square of Y's condition, and is not used beyond this."""
FEWEST_ENTRIES = 50_000
"""A query that reads fewer entries than this spends its time on other things."""


@dataclass(frozen=True, eq=False)
class PairTable:
    """The table of a small curve, for some operators and loads."""

    curve: Curve
    pairs: tuple[Array, Array]
    table: Array
    """Each pair has a column of real numbers."""
    unpack: sparse.csr_matrix
    """This matrix turns a sum of columns into the entries of YᴴY, and of each YᴴKY."""
    dtype: np.dtype
    mixing: Array
    """This matrix turns the weights of the samples into those of their combinations."""
    loads: list[Array | None]
    """A load has its products Yⱼᴴf here, and an operator has None."""
    are_real: list[bool]

    def evaluate(self, queries: Array) -> list[Array] | None:
        """Return `Reduction.evaluate`, or None if the table is not accurate enough for that."""
        sites = self.curve.domain.to_sites(queries)
        parts = []
        for part in sized_batches(len(sites), TEMPORARIES * DOUBLE * len(self.pairs[0])):
            if (found := self._evaluate(sites[part])) is None:
                return None
            parts.append(found)
        return (
            parts[0] if len(parts) == 1 else [np.concatenate(x) for x in zip(*parts, strict=True)]
        )

    @np.errstate(all="ignore")
    def _evaluate(self, sites: Array) -> list[Array] | None:
        p = self.curve.shape[-1]
        weights = self.curve.weights(0).values(sites) @ self.mixing
        across = weights.T
        sums = self.unpack @ (self.table @ (across[self.pairs[0]] * across[self.pairs[1]]))
        forms = np.ascontiguousarray(sums.T).view(self.dtype).reshape(len(sites), -1, p, p)
        if not np.isfinite(forms).all():
            return None
        factors = inverse_cholesky(forms[:, 0])
        amplification = np.einsum("qii->q", forms[:, 0]).real * squared_norm(factors) / p**2
        if not amplification.max() <= TABLE_AMPLIFICATION:
            return None

        lefts = adjoint(factors)
        operators = iter((lefts[:, None] @ forms[:, 1:] @ factors[:, None]).swapaxes(0, 1))
        results = []
        for load, is_real in zip(self.loads, self.are_real, strict=True):
            if load is None:
                result = next(operators)
            else:
                summed = (weights @ load.reshape(len(load), -1)).reshape(len(sites), p, -1)
                result = (lefts @ summed).reshape(len(sites), *load.shape[1:])
            results.append(result.real if is_real else result)
        return results


def _packing(p: int, is_complex: bool) -> sparse.csr_matrix:
    """Return an orthogonal matrix whose rows take symmetric and skew parts of p×p entries."""
    upper, lower = np.triu_indices(p, 1)
    first, second = np.eye(p * p)[upper * p + lower], np.eye(p * p)[lower * p + upper]
    rows = np.vstack(
        [np.eye(p * p)[:: p + 1], (first + second) / 2**0.5, (first - second) / 2**0.5]
    )
    return sparse.csr_matrix(np.kron(rows, np.eye(1 + is_complex)))


def pair_table(curve: Curve, terms: list[tuple[Array, bool]]) -> PairTable | None:
    """Return the table for (small operator, two-sided) terms, if it makes a query read less."""
    patch, piece = curve.patches[0], curve.pieces[0]
    assert isinstance(patch, SpanPatch)
    if len(curve.pieces) > 1 or curve.gauge or patch.chart.uses_reference:
        return None
    stack = patch.stack[:, np.asarray(piece.samples) - patch.sites.start]
    _, m, c, r, p = stack.shape
    operators = [operator for operator, two_sided in terms if two_sided]
    direct = stack.size + len(operators) * r * r
    if direct < max(FEWEST_ENTRIES, (1 + len(operators)) * (m * c * p) ** 2 / 2):
        return None

    # With an inner product, the second side must take the same combinations.
    flat = np.moveaxis(stack, 0, 2).reshape(m * c, -1)
    scales = np.repeat(np.abs(stack).max(axis=(1, 2, 3, 4)), r * p)
    combinations, triangle = np.linalg.qr((flat / scales).view(float).T)
    count = len(triangle)
    combined = np.ascontiguousarray(combinations.T).view(flat.dtype) * scales
    sides = combined.reshape(count, len(stack), r, p).swapaxes(0, 1)

    columns = side_by_side(sides[0])
    images = [side_by_side(sides[-1]), *(operator @ columns for operator in operators)]
    dtype = np.result_type(*images)
    first, second = np.triu_indices(count)
    packing = _packing(p, dtype.kind == "c")
    tables, unpackings = [], []
    for image in images:
        blocks = (adjoint(columns) @ image).reshape(count, p, count, p).swapaxes(1, 2).astype(dtype)
        sums = blocks[first, second] + (first < second)[:, None, None] * blocks[second, first]
        packed = packing @ sums.reshape(len(first), -1).view(float).T
        is_present = np.abs(packed).max(axis=1) > ROUNDING_LEVEL * np.abs(packed).max()
        tables.append(packed[is_present])
        unpackings.append(packing[is_present].T)

    loads = [
        None if two_sided else (adjoint(columns) @ term).reshape(count, p, *term.shape[1:])
        for term, two_sided in terms
    ]
    return PairTable(
        curve,
        (first, second),
        np.concatenate(tables),
        sparse.block_diag(unpackings, "csr"),
        dtype,
        triangle.T,
        loads,
        [np.isrealobj(stack) and np.isrealobj(term) for term, _ in terms],
    )
