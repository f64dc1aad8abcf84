"""A patch of arrays turns weights into a ratio: a tall numerator, and a small denominator.

    X(s) = (Σⱼ wⱼ(s) Xⱼ Tⱼ) (Σⱼ wⱼ(s) Tⱼ)⁻¹.

With Tⱼ = I this is plain interpolation. Other Tⱼ come from a chart of the graphs of the arrays.
"""

from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import Array, Tall, sized_batches
from grass_mv.caching import cached_property
from grass_mv.curves.piece import Frame
from grass_mv.geometry.jets import inverse_or_nan, join, slopes, squared_norm, value
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.tall import chunks, row_blocks


def at_a_pole() -> ValueError:
    """Return the error for a query whose result is infinite."""
    return ValueError("The curve has a pole at exactly this value of s. Query beside it.")


@dataclass(frozen=True, eq=False)
class RatioPatch:
    """The numerators and denominators of a run of samples."""

    frame: Frame
    sites: range
    stack: Tall
    """The jets Xⱼ Tⱼ have shape (1, sites, c, n, k)."""
    denominators: Array
    """The jets Tⱼ have shape (sites, c, k, k)."""
    as_matrix: AsMatrix

    @property
    def shape(self) -> tuple[int, ...]:
        return self.as_matrix.shape

    @property
    def dtype(self) -> np.dtype:
        return self.stack.dtype

    def _inverse(self, weights: Array, start: int = 0) -> Array:
        """Return the jets (..., e, k, k) of the inverse denominator, for weights (..., e, w)."""
        k = self.denominators.shape[-1]
        terms = self.denominators[start:].reshape(-1, k * k)[: weights.shape[-1]]
        sums = (weights @ terms).reshape(*weights.shape[:-1], k, k)
        inverse = inverse_or_nan(value(sums))
        return join(inverse, -inverse @ slopes(sums) @ inverse) if sums.shape[-3] > 1 else inverse

    def _terms(self, weights: Array) -> tuple[Tall, Array, None, Array]:
        """Return the arguments of `row_blocks.combine`, for only the samples that are used."""
        c = self.stack.shape[2]
        used = np.flatnonzero(weights.any(axis=(0, 1))) // c
        start, stop = int(used[0]), int(used[-1]) + 1
        weights = np.ascontiguousarray(weights[..., start * c : stop * c])
        factors = self._inverse(weights, start)
        if not np.isfinite(factors).all():
            raise at_a_pole()
        return self.stack[:, start:stop], weights, None, factors[:, None]

    def evaluate(self, weights: Array, gauges: Array | None, out: Array, where: Array) -> None:
        """See `SpanPatch.evaluate`."""
        e, matrix_shape = weights.shape[1], self.stack.shape[-2:]
        if out.flags.c_contiguous and not self.as_matrix.is_transposed:
            target = out.reshape(1, *out.shape[:2], *matrix_shape)
            if not (np.diff(where) == 1).all():
                row_blocks.combine(*self._terms(weights), target, where)
            elif e == matrix_shape[1] == 1:
                self._evaluate_column(weights, target[0, where[0] : where[-1] + 1, 0, :, 0])
            else:
                row_blocks.combine(*self._terms(weights), target[:, where[0] : where[-1] + 1])
            return
        for part in sized_batches(len(where), out[0].nbytes):
            jets = row_blocks.combine(*self._terms(weights[part]))[0]
            out[where[part]] = self.as_matrix.arrays(jets[:, e - out.shape[1] :])

    def _evaluate_column(self, weights: Array, out: Array) -> None:
        """Write points (q, n). One column has a number as its denominator, for the weights."""
        stack, weights, _, factors = self._terms(weights)
        np.matmul(weights[:, 0] * factors[:, 0, 0, 0], stack.reshape(weights.shape[2], -1), out=out)

    def point(self, weights: Array, start: int, gauge: Array | None) -> Array | None:
        """See `SpanPatch.point`."""
        _, _, c, n, k = self.stack.shape
        first = start - self.sites.start
        inverse = self._inverse(weights[None], first)[0]
        if not np.isfinite(inverse).all():
            return None
        sums = (weights @ self._flat[first * c :][: len(weights)]).view(self.dtype).reshape(n, k)
        matrix = sums @ inverse if k > 1 else np.multiply(sums, inverse, out=sums)
        return self.as_matrix.arrays(matrix)

    @cached_property
    def _flat(self) -> Array:
        _, count, c, _, _ = self.stack.shape
        return self.stack.reshape(count * c, -1).view(float)

    def evaluate_lazily(self, weights: Array, gauges: Array | None) -> Tall:
        """See `SpanPatch.evaluate_lazily`."""
        stack, *arguments = self._terms(weights)
        shape = (1, *weights.shape[:2], *stack.shape[-2:])
        return self.as_matrix.arrays(
            chunks.map_rows(row_blocks.combine, stack, shape, *arguments)[0]
        )

    @cached_property
    def _gains_at_sites(self) -> Array:
        return np.sqrt(squared_norm(inverse_or_nan(self.denominators[:, 0])))

    @np.errstate(all="ignore")
    def nearness_to_pole(self, weights: Array, samples: Array, near: Array) -> Array:
        """Return how many times as much the division magnifies errors as at the sites `near`.

        `weights` (q, k·c) are those of the sites `samples`, and `near` has shape (q, count).
        """
        _, c, k, _ = self.denominators.shape
        terms = self.denominators[samples - self.sites.start].reshape(-1, k * k)
        gains = np.sqrt(squared_norm(inverse_or_nan((weights @ terms).reshape(-1, k, k))))
        # Weights that have all faded shrink the numerator as much as the denominator.
        gains *= np.minimum(np.abs(weights[:, ::c]).sum(axis=1), 1)
        ratios = gains / self._gains_at_sites[near - self.sites.start].max(axis=1)
        return np.nan_to_num(ratios, nan=np.inf)
