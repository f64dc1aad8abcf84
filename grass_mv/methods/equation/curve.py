"""The smoothest equation's solution, as a mixture of the tall samples: X(s) = Σⱼ Xⱼ Cⱼ(s)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from grass_mv.arrays import Array, Tall, new_result, sized_batches
from grass_mv.caching import cached_property
from grass_mv.curves.evaluator import ModelCurve
from grass_mv.curves.ratio_patch import at_a_pole
from grass_mv.geometry.jets import squared_norm
from grass_mv.methods.equation.balls import Balls
from grass_mv.methods.equation.solutions import Solutions

QUERIES_AT_ONCE = 4
"""A batch is this many times the usual size, since each one reads all samples."""


def stored_by_columns(stack: Tall, overwrite: bool) -> Tall:
    """Return the same stack with each column contiguous, so that one product mixes all of them."""
    if not isinstance(stack, np.ndarray) or stack.shape[-1] == 1:
        return stack
    *batch, n, k = stack.shape
    columns = stack.reshape(*batch, k, n) if overwrite else np.empty((*batch, k, n), stack.dtype)
    for term in np.ndindex(*batch):
        columns[term] = stack[term].T.copy()
    return columns.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False, kw_only=True)
class EquationCurve(ModelCurve):
    """Its stack has the jets of the model's samples, one matrix after the other."""

    polynomial: ClassVar[str] = "equation"
    model: Solutions
    mixtures: Array
    """These mixtures (m, c, k, r) of the samples' columns are the directions of the model."""
    is_centred: bool
    """Whether the model's samples are less their mean."""
    meets_samples: bool

    @property
    def degree(self) -> int:
        return 0

    @cached_property
    def _balls(self) -> Balls:
        return Balls(self.model.kernel, self.model.nodes)

    def _fitted(self, x: Array, velocity: bool) -> Array:
        """Return the equation's own Cⱼ (e, m, c, k, k) at a place in the unit box."""
        small = self.model.predict(x, velocity)
        m, c, k, r = self.mixtures.shape
        found = (self.mixtures.reshape(-1, r) @ small).reshape(len(small), m, c, k, k)
        if self.is_centred:
            found[0, :, 0] += np.eye(k) / m
        return found

    def _leftovers(self, node: int, fitted: Array) -> Array:
        """Return the Cⱼ (c, m, c, k, k) of a sample's jet, less the `fitted` ones at its node."""
        _, c, k, _ = self.mixtures.shape
        place = self.domain.from_sites(self.domain.from_unit_box(self.model.nodes[node, None]))
        factors = np.r_[1, self.domain.unit_rates(place)[0]][:c]
        leftovers = -fitted[:c]
        leftovers[np.arange(c), node, np.arange(c)] += factors[:, None, None] * np.eye(k)
        return leftovers

    def _coefficients(self, x: Array, velocity: bool) -> Array:
        """Return `_fitted`, with the leftovers of a node if x is in its ball."""
        ball = self._balls.around(x) if self.meets_samples else None
        if ball is None:
            return self._fitted(x, velocity)

        at_node = self._fitted(self.model.nodes[ball.node], velocity or self.hermite)
        leftovers = self._leftovers(ball.node, at_node)
        found = at_node[: 1 + velocity * len(x)] if ball.is_on_node else self._fitted(x, velocity)
        taylor = np.tensordot(np.r_[1, ball.steps][: len(leftovers)], leftovers, 1)
        found[0] += ball.bump * taylor
        if velocity:
            found[1:] += np.multiply.outer(ball.bump_slopes, taylor)
        if velocity and self.hermite:
            found[1:] += ball.bump * ball.step_slopes.reshape(-1, 1, 1, 1, 1) * leftovers[1:]
        return found

    def _places(self, queries: Array) -> Array:
        return self.domain.to_unit_box(self.domain.to_sites(queries))

    @np.errstate(all="ignore")
    def _all_coefficients(self, queries: Array, velocity: bool) -> Array:
        """Return the Cⱼ (q·d, terms, k, k) of the points, with d = 1, or of the velocities."""
        _, terms, _, _, k = self.stack.shape
        d = queries.shape[1] if velocity else 1
        found = np.zeros((len(queries), d, terms, k, k), self.dtype)
        for own, query, x in zip(found, queries, self._places(queries), strict=True):
            jets = self._coefficients(x, velocity).reshape(-1, terms, k, k)
            if velocity:
                rates = self.domain.unit_rates(query[None])[0]
                own[self.domain.varying] = jets[1:] / rates[:, None, None, None]
            else:
                own[:] = jets
        if not np.isfinite(found).all():
            raise at_a_pole()
        return found.reshape(-1, terms, k, k)

    def _mixed(self, coefficients: Array) -> Tall:
        """Return the arrays ΣXⱼCⱼ for coefficients (count, terms, k, k)."""
        matrices, (count, terms, k, _) = self.stack[0, :, 0], coefficients.shape
        if self.is_lazy:
            sums = np.tensordot(matrices, coefficients, ((0, 2), (1, 2))).swapaxes(0, 1)
            return self.as_matrix.arrays(sums)
        # After `stored_by_columns`, this copies nothing.
        columns = matrices.swapaxes(1, 2).reshape(terms * k, -1)
        sums = coefficients.transpose(0, 3, 1, 2).reshape(count * k, -1) @ columns
        sums = sums.reshape(count, k, -1).swapaxes(1, 2)
        return self.as_matrix.arrays(np.ascontiguousarray(sums))

    def evaluate(self, queries: Array, velocity: bool, out: Array | None = None) -> Tall:
        shape = len(queries), queries.shape[1] if velocity else 1, *self.shape
        if self.is_lazy:
            return self._mixed(self._all_coefficients(queries, velocity)).reshape(shape)
        out = new_result(shape, self.dtype) if out is None else out
        query_bytes = shape[1] * (self.stack[0, 0].nbytes + self.mixtures[..., 0].nbytes)
        for part in sized_batches(len(queries), query_bytes // QUERIES_AT_ONCE):
            found = self._mixed(self._all_coefficients(queries[part], velocity))
            out[part] = found.reshape(-1, *shape[1:])
        return out

    def point(self, query: Array) -> Array | None:
        return None if self.is_lazy else self._mixed(self._all_coefficients(query, False))[0, ...]

    def amplification(self, queries: Array) -> tuple[Array, Array]:
        points, claims = self.model.with_claims(self._places(queries))
        return claims, np.sqrt(squared_norm(points)) * (np.nan if self.is_centred else 1)
