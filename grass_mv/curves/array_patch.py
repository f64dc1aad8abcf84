"""The patches of arrays. A weighted sum is a quotient of a tall numerator and a small denominator:

    X(s) = (Σⱼ wⱼ(s) Xⱼ Tⱼ) (Σⱼ wⱼ(s) Tⱼ)⁻¹.

With Tⱼ = I this is plain interpolation. Other Tⱼ come from a chart of the graphs of the arrays, or
from the rational function. Any other method gives its Cⱼ(s) in full.
"""

from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import Array, Tall, evenly, is_lazy, sized_batches
from grass_mv.caching import cached_property
from grass_mv.coordinates import CHARTS
from grass_mv.curves.evaluator import Patch, Slot, offsets_of
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.geometry.jets import inverse_or_nan, join, slopes, squared_norm, value
from grass_mv.geometry.manifolds import Euclidean, Host
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import Contents, expect_manifold
from grass_mv.tall import chunks, row_blocks

SAMPLES_CHECKED = 5
"""Most of this many samples must lie on the manifold that is passed to `load`."""


def at_a_pole() -> ValueError:
    """Return the error for a query whose result is infinite."""
    return ValueError("The curve has a pole at exactly this value of s. Query beside it.")


@dataclass(frozen=True, eq=False)
class ArrayPatch(Patch):
    """X(s) = Σⱼ Xⱼ Cⱼ(s), for a stack (1, terms, 1, n, k). Its weights are the Cⱼ, of shape k×k."""

    as_matrix: AsMatrix

    @property
    def shape(self) -> tuple[int, ...]:
        return self.as_matrix.shape

    def evaluate_lazily(self, weights: Array, gauges: Array | None) -> Tall:
        sums = np.tensordot(self.stack[0, :, 0], weights, ((0, 2), (2, 3)))
        return self.as_matrix.arrays(np.moveaxis(sums, 0, 2))

    def _mixed(self, weights: Array) -> Array:
        """Return the arrays (q, e, ...). After `stored_by_columns`, this takes one product."""
        q, e, terms, k, _ = weights.shape
        columns = self.stack[0, :, 0].swapaxes(1, 2).reshape(terms * k, -1)
        sums = np.moveaxis(weights, 4, 2).reshape(q * e * k, -1) @ columns
        return self.as_matrix.arrays(np.ascontiguousarray(sums.reshape(q, e, k, -1).swapaxes(2, 3)))

    def evaluate(self, weights: Array, gauges: Array | None, out: Array, where: Array) -> None:
        out[where] = self._mixed(weights[:, -out.shape[1] :])

    def point(self, weights: Array, start: int, gauge: Array | None) -> Array | None:
        return None if is_lazy(self.stack) else self._mixed(weights[None, None])[0, 0, ...]


def stored_by_columns(stack: Tall, overwrite: bool) -> Tall:
    """Return the same stack with each column contiguous, so that one product mixes all of them."""
    if not isinstance(stack, np.ndarray) or stack.shape[-1] == 1:
        return stack
    *batch, n, k = stack.shape
    columns = stack.reshape(*batch, k, n) if overwrite else np.empty((*batch, k, n), stack.dtype)
    for term in np.ndindex(*batch):
        columns[term] = stack[term].T.copy()
    return columns.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class QuotientPatch(ArrayPatch):
    """Its stack has the jets Xⱼ Tⱼ, of shape (1, sites, c, n, k)."""

    denominators: Array
    """The jets Tⱼ have shape (sites, c, k, k)."""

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
        _, _, c, n, k = self.stack.shape
        first = start - self.sites.start
        inverse = self._inverse(weights[None], first)[0]
        if is_lazy(self.stack) or not np.isfinite(inverse).all():
            return None
        sums = (weights @ self._flat[0, first * c :][: len(weights)]).view(self.dtype).reshape(n, k)
        matrix = sums @ inverse if k > 1 else np.multiply(sums, inverse, out=sums)
        return self.as_matrix.arrays(matrix)

    def evaluate_lazily(self, weights: Array, gauges: Array | None) -> Tall:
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

    @staticmethod
    def state(patches: list["QuotientPatch"]) -> tuple[dict[str, Tall], list[int]]:
        """See `SpanPatch.state`."""
        stacks = [patch.stack for patch in patches]
        members = {
            "data": np.concatenate(stacks, axis=1) if len(stacks) > 1 else stacks[0],
            "denominators": np.concatenate([patch.denominators for patch in patches]),
            "layout": patches[0].as_matrix.layout,
        }
        return members, offsets_of(patches)

    @classmethod
    def from_state(
        cls, contents: Contents, slots: list[Slot], c: int, host: Host | None
    ) -> list[Patch]:
        data = contents.numbers("data", 1, max(x.place.stop for x in slots), c, None, None)
        _, stored, _, n, k = data.shape
        denominators = contents.numbers("denominators", stored, c, k, k)
        as_matrix = contents.layout(n, k)
        is_lifted = isinstance(host, EmbeddedHost) and as_matrix.shape == host.embedding.array_shape
        expect(is_lifted or isinstance(host, Euclidean), "layout")
        if isinstance(host, EmbeddedHost):
            some = evenly(stored, SAMPLES_CHECKED)
            arrays = as_matrix.arrays(data[0, some, 0] @ np.linalg.pinv(denominators[some, 0]))
            expect_manifold(2 * sum(map(host.embedding.may_hold, arrays)) > len(some), host)
        frames = [slot.frame(CHARTS[slot.chart], index) for index, slot in enumerate(slots)]
        return [
            cls(frame, slot.sites, data[:, slot.place], as_matrix, denominators[slot.place])
            for frame, slot in zip(frames, slots, strict=True)
        ]
