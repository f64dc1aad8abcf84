"""What the samples carry: reduced matrices and loads, in the curve's own basis B(s).

A sample's A = UᴴKU changes with its basis U. But the rows UA are linear in that basis, and so are
the rows bᴴ of a load b = Uᴴf. So the span of

    [U; α U (A − shift); β bᴴ]

does not depend on the basis, and is smooth wherever the subspace and the operator are. The factors
give each block the size of U. These spans have weights wⱼ and factors Tⱼ of their own, and with
Oⱼ = B(s)ᴴUⱼ, the way back is a quotient:

    A(s) = (Σⱼ wⱼ Oⱼ Aⱼ Tⱼ) D⁻¹,    b(s)ᴴ = (Σⱼ wⱼ bⱼᴴ Tⱼ) D⁻¹,    D = Σⱼ wⱼ Oⱼ Tⱼ.

B and the Uⱼ appear only in their inner products, so `compression` makes both small.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from grass_mv.arrays import TEMPORARIES, TINY, Array, sized_batches, working_type
from grass_mv.caching import cached_property
from grass_mv.curves.array_patch import QuotientPatch
from grass_mv.curves.curve import groups
from grass_mv.curves.interpolant import Interpolant, expected_errors
from grass_mv.geometry.jets import adjoint, inverse_or_nan, product, slopes, squared_norm, value
from grass_mv.inputs.domain import Domain
from grass_mv.reduction.basis_jets import basis_jets

LEAST_NORM = 1e-2
"""A matrix counts as at least this far from a multiple of I, or its rounding would be magnified."""


class ReducedSamples(NamedTuple):
    """The samples of one matrix (m, p, p) or load (m, p, r), in orthonormal bases."""

    values: Array
    two_sided: bool

    @property
    def shift(self) -> complex:
        """The mean eigenvalue of a matrix, which U itself carries. A load has none."""
        m, p, _ = self.values.shape
        return np.trace(self.values, axis1=1, axis2=2).sum() / (m * p) if self.two_sided else 0.0

    @property
    def norm(self) -> float:
        """The median size of the samples, less their shift."""
        sizes = frobenius(self.values - self.shift * np.eye(*self.values.shape[1:]))
        return float(max(np.median(sizes), LEAST_NORM * frobenius(self.values).mean())) or 1.0

    @property
    def small_rows(self) -> Array:
        """The rows A or bᴴ, which a change of basis multiplies from the right."""
        return self.values if self.two_sided else adjoint(self.values)


def frobenius(matrices: Array) -> Array:
    """Return ‖·‖_F over the last two axes, for entries of any size."""
    largest = float(np.abs(matrices).max(initial=0)) or 1.0
    return largest * np.sqrt(squared_norm(matrices / largest))


def with_reduced_rows(bases: Array, reduced: list[ReducedSamples]) -> Array:
    """Return the bases at the top of this module, from orthonormal bases (m, n, p)."""
    p = bases.shape[-1]
    blocks = [bases]
    for samples in reduced:
        rows = (
            bases @ (samples.values - samples.shift * np.eye(p))
            if samples.two_sided
            else samples.small_rows
        )
        blocks.append(np.sqrt(p) / samples.norm * rows)
    return np.concatenate(blocks, axis=1)


class CarriedTerm(NamedTuple):
    """What is known of one carried matrix or load."""

    shape: tuple[int, ...]
    two_sided: bool
    is_real: bool
    is_hermitian: bool
    is_definite: bool
    shift: complex
    norm: float


class _PatchMatrices(NamedTuple):
    """The small matrices of the samples of one piece."""

    bases: Array
    """The adjoints Uⱼᴴ are stacked, shape (k·p, r)."""
    matrices: Array
    """Tⱼ and each AⱼTⱼ stand side by side, shape (k·p, (1 + matrices)·p)."""
    loads: Array
    """All bⱼᴴTⱼ are flattened, shape (k, rows·p)."""


@dataclass(frozen=True, eq=False)
class Carried:
    """Some carried matrices and loads."""

    basis: Interpolant
    """The curve B(s), on small samples."""
    samples: Array
    """The small orthonormal bases Uⱼ of all sites, shape (sites, r, p)."""
    quotient: Interpolant
    """Its patches hold the Tⱼ as denominators, and all AⱼTⱼ and then all bⱼᴴTⱼ as numerators."""
    terms: list[CarriedTerm]

    @property
    def domain(self) -> Domain:
        return self.basis.curve.domain

    @cached_property
    def _matrices(self) -> list[_PatchMatrices]:
        """The small matrices of each patch."""
        _, r, p = self.samples.shape
        split = p * sum(item.two_sided for item in self.terms)
        found = []
        for patch in cast(list[QuotientPatch], self.quotient.sums.patches):
            numerators, k = patch.stack[0, :, 0], len(patch.sites)
            blocks = np.concatenate([patch.denominators[:, 0], numerators[:, :split]], axis=1)
            matrices = blocks.reshape(k, -1, p, p).swapaxes(1, 2).reshape(k * p, -1)
            bases = adjoint(self.samples[patch.sites.start : patch.sites.stop]).reshape(-1, r)
            found.append(_PatchMatrices(bases, matrices, numerators[:, split:].reshape(k, -1)))
        return found

    def _batches(self, queries: Array) -> Iterator[tuple[int, Array]]:
        """Yield the pieces of the quotient, each with some of the queries that fall in it."""
        curve = self.quotient.sums
        owners = curve.owners(curve.domain.to_sites(queries))
        query_bytes = TEMPORARIES * (
            self.samples[0].nbytes + self.samples[:, 0].nbytes * self.samples.shape[-1]
        )
        for index, places in groups(owners):
            for part in sized_batches(len(places), query_bytes):
                yield index, places[part]

    def _quotients(self, index: int, queries: Array, bases: Array) -> tuple[Array, Array]:
        """Return all A (q, matrices, p, p) and all bᴴ (q, rows, p), for queries in one piece."""
        curve, (q, r, p) = self.quotient.sums, bases.shape
        piece, patch = curve.pieces[index], curve.patch_of[index]
        weights = curve.weights(index).steady_values(curve.domain.to_sites(queries))
        if len(piece.samples) < len(piece.window):  # The stencil passes over some samples.
            own, weights = weights, np.zeros((q, len(piece.window)))
            weights[:, np.asarray(piece.samples) - piece.window.start] = own
        start = piece.window.start - curve.patches[patch].sites.start
        stop = start + len(piece.window)
        small = self._matrices[patch]

        overlaps = adjoint(
            small.bases[start * p : stop * p] @ bases.swapaxes(0, 1).reshape(r, q * p)
        )
        weighted = overlaps.reshape(q, p, -1, p) * weights[:, None, :, None]
        sums = weighted.reshape(q * p, -1) @ small.matrices[start * p : stop * p]
        sums = sums.reshape(q, p, -1, p).swapaxes(1, 2)
        inverses = inverse_or_nan(sums[:, 0])
        loads = (weights @ small.loads[start:stop]).reshape(q, -1, p)
        return sums[:, 1:] @ inverses[:, None], loads @ inverses

    def _all_quotients(self, queries: Array) -> tuple[Array, Array]:
        small, curve = self.basis.sums, self.quotient.sums
        if len(queries) == 1 and (basis := small.point(queries)) is not None:
            index = curve.owners(curve.domain.to_sites(queries)).item() if curve.pieces[1:] else 0
            return self._quotients(index, queries, basis[None])

        (rows, p), count = curve.shape, sum(item.two_sided for item in self.terms)
        dtype = working_type(curve.dtype, small.dtype)
        matrices: Array = np.empty((len(queries), count, p, p), dtype)
        loads: Array = np.empty((len(queries), rows - count * p, p), dtype)
        for index, places in self._batches(queries):
            bases = small.evaluate(queries[places], False)[:, 0]
            matrices[places], loads[places] = self._quotients(index, queries[places], bases)
        return matrices, loads

    def evaluate(self, queries: Array) -> list[Array]:
        """Return (q, p, p), (q, p, r) or (q, p) for each term, at queries (q, d)."""
        return self._as_terms(*self._all_quotients(queries))

    def velocities(self, queries: Array) -> list[Array]:
        """Return the derivatives of `evaluate`, with an axis of length d after the first."""
        (q, d), (_, r, p), curve = queries.shape, self.samples.shape, self.quotient.sums
        dtype = working_type(curve.dtype, self.samples.dtype)
        bases: Array = np.empty((q, 1 + d, r, p), dtype)
        for _, places, jets in basis_jets(self.basis.sums, queries):
            bases[places] = jets
        rates: Array = np.empty((q, d, *curve.shape), dtype)
        for patch, weights, _, places in curve.jobs(queries, velocity=True):
            small, k = self._matrices[curve.patches.index(patch)], len(patch.sites)
            terms = adjoint(small.bases.reshape(k, p, r)) @ small.matrices.reshape(k, p, -1)
            sums = product(adjoint(bases[places]), np.tensordot(weights, terms, 1))
            # D, and below it the numerators of all matrices and loads.
            blocks = sums.reshape(len(places), 1 + d, p, -1, p).swapaxes(2, 3)
            loads = (weights @ small.loads).reshape(len(places), 1 + d, -1, p)
            tops = np.concatenate([blocks[:, :, 1:].reshape(len(places), 1 + d, -1, p), loads], 2)
            inverse = inverse_or_nan(value(blocks[:, :, 0]))
            rates[places] = (
                slopes(tops) - value(tops) @ inverse @ slopes(blocks[:, :, 0])
            ) @ inverse

        count = sum(item.two_sided for item in self.terms)
        matrices, loads = np.split(rates.reshape(q * d, *curve.shape), [count * p], axis=1)
        found = self._as_terms(matrices.reshape(q * d, count, p, p), loads)
        return [x.reshape(q, d, *x.shape[1:]) for x in found]

    def _as_terms(self, matrices: Array, loads: Array) -> list[Array]:
        results, matrix, row = [], 0, 0
        for item in self.terms:
            if item.two_sided:
                result, matrix = matrices[:, matrix], matrix + 1
                if item.is_hermitian:
                    result = (result + adjoint(result)) / 2
            else:
                count = item.shape[1] if len(item.shape) > 1 else 1
                result, row = adjoint(loads[:, row : row + count]), row + count
                result = result.reshape(len(loads), *item.shape)
            results.append(result.real if item.is_real else result)
        return results

    def errors(self, queries: Array) -> list[Array]:
        """Return the relative error (q,) that is expected of each item."""
        span_errors = np.maximum(
            *(expected_errors(x.curve, x.quality, queries) for x in (self.basis, self.quotient))
        )
        # An error of the span is shared by all its blocks, and each has the size of its norm.
        shares = span_errors * np.sqrt((1 + len(self.terms)) / 2)
        errors = []
        for item, result in zip(self.terms, self.evaluate(queries), strict=True):
            matrices = result[..., None] if result.ndim == 2 else result
            sizes = frobenius(matrices - item.shift * np.eye(*matrices.shape[1:]))
            errors.append(
                shares * np.maximum(sizes, item.norm) / np.maximum(frobenius(matrices), TINY)
            )
        return errors
