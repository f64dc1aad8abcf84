"""The smoothest equation's solution, as a mixture of the tall samples: X(s) = Σⱼ Xⱼ Cⱼ(s)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from grass_mv.arrays import Array, Tall, sized_batches
from grass_mv.caching import cached_property
from grass_mv.coordinates import CHARTS
from grass_mv.curves.array_patch import ArrayPatch, at_a_pole, stored_by_columns
from grass_mv.curves.evaluator import Evaluator, Frame, Job, Patch
from grass_mv.geometry.jets import squared_norm
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.inputs.samples import Space
from grass_mv.methods.equation.balls import Balls
from grass_mv.methods.equation.core import gaussian_prior
from grass_mv.methods.equation.solutions import Solutions
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import Contents, State

QUERIES_AT_ONCE = 4
"""A batch is this many times the size of others, since each one reads all samples."""


def equation_patch(stack: Tall, as_matrix: AsMatrix, overwrite: bool) -> list[Patch]:
    """Return the one patch for the jets (1, m·c, 1, n, k) of the samples, matrix after matrix."""
    frame, stack = Frame(CHARTS["local"], 0, ""), stored_by_columns(stack, overwrite)
    return [ArrayPatch(frame, range(stack.shape[1]), stack, as_matrix)]


@dataclass(frozen=True, eq=False, kw_only=True)
class EquationCurve(Evaluator):
    """The evaluator of an equation."""

    kind = "equation"
    solves_at_queries = True

    model: Solutions
    mixtures: Array
    """These mixtures (m, c, k, r) of the samples' columns are the directions of the model."""
    is_centred: bool
    """Whether the model's samples are less their mean."""
    meets_samples: bool

    @property
    def lengths(self) -> Array:
        return self.model.kernel.lengths

    @property
    def may_have_poles(self) -> bool:
        return True

    @cached_property
    def _balls(self) -> Balls:
        return Balls(self.model.nodes, self.model.kernel.periods)

    def _fitted(self, x: Array, velocity: bool) -> Array:
        """Return the equation's own Cⱼ (e, m, c, k, k) at a place in the unit box."""
        small = self.model.predict(x, velocity)
        m, c, k, r = self.mixtures.shape
        found = (self.mixtures.reshape(-1, r) @ small).reshape(len(small), m, c, k, k)
        if self.is_centred:
            found[0, :, 0] += np.eye(k) / m
        return found

    def _residuals(self, node: int, fitted: Array) -> Array:
        """Return the Cⱼ (c, m, c, k, k) of a sample's jet, less the `fitted` ones at its node."""
        _, c, k, _ = self.mixtures.shape
        place = self.domain.from_sites(self.domain.from_unit_box(self.model.nodes[node, None]))
        factors = np.r_[1, self.domain.unit_rates(place)[0]][:c]
        residuals = -fitted[:c]
        residuals[np.arange(c), node, np.arange(c)] += factors[:, None, None] * np.eye(k)
        return residuals

    def _coefficients(self, x: Array, velocity: bool) -> Array:
        """Return `_fitted`, with the residuals of a node if x is in its ball."""
        ball = self._balls.around(x) if self.meets_samples else None
        if ball is None:
            return self._fitted(x, velocity)

        at_node = self._fitted(self.model.nodes[ball.node], velocity or self.hermite)
        residuals = self._residuals(ball.node, at_node)
        found = at_node[: 1 + velocity * len(x)] if ball.is_on_node else self._fitted(x, velocity)
        taylor = np.tensordot(np.r_[1, ball.steps][: len(residuals)], residuals, 1)
        found[0] += ball.bump * taylor
        if velocity:
            found[1:] += np.multiply.outer(ball.bump_slopes, taylor)
        if velocity and self.hermite:
            found[1:] += ball.bump * ball.step_slopes.reshape(-1, 1, 1, 1, 1) * residuals[1:]
        return found

    @np.errstate(all="ignore")
    def _all_coefficients(self, queries: Array, velocity: bool) -> Array:
        """Return the Cⱼ (q, e, terms, k, k) with, if asked, their derivatives by s."""
        (m, c, k, _), (q, d) = self.mixtures.shape, queries.shape
        found = np.zeros((q, 1 + d * velocity, m * c, k, k), self.dtype)
        for own, query, x in zip(found, queries, self.domain.unit_places(queries), strict=True):
            jets = self._coefficients(x, velocity).reshape(-1, m * c, k, k)
            own[0] = jets[0]
            if velocity:
                rates = self.domain.unit_rates(query[None])[0]
                own[1 + self.domain.varying] = jets[1:] / rates[:, None, None, None]
        if not np.isfinite(found).all():
            raise at_a_pole()
        return found

    def jobs(self, queries: Array, velocity: bool) -> Iterator[Job]:
        (patch,), e = self.patches, 1 + queries.shape[1] * velocity
        query_bytes = e * (
            patch.stack[0, 0].nbytes * (not self.is_lazy) + self.mixtures[..., 0].nbytes
        )
        for part in sized_batches(len(queries), query_bytes // QUERIES_AT_ONCE):
            places = np.arange(part.start, part.stop)
            yield Job(patch, self._all_coefficients(queries[part], velocity), None, places)

    def point(self, query: Array) -> Array | None:
        if self.is_lazy:
            return None
        return self.patches[0].point(self._all_coefficients(query, False)[0, 0], 0, None)

    def amplification(self, queries: Array) -> tuple[Array, Array]:
        points, deviations = self.model.with_deviations(self.domain.unit_places(queries))
        return deviations, np.sqrt(squared_norm(points)) * (np.nan if self.is_centred else 1)

    def state(self, backends: list[Any]) -> State:
        patch, model = cast(ArrayPatch, self.patches[0]), self.model
        return {}, {
            "data": patch.stack,
            "layout": patch.as_matrix.layout,
            "unit_nodes": model.nodes,
            "small_jets": model.jets,
            "mixtures": self.mixtures,
            "lengths": model.kernel.lengths,
            "settings": np.array([model.nugget, self.is_centred, self.meets_samples]),
        }

    @classmethod
    def from_state(cls, contents: Contents, domain: Domain, space: Space) -> "EquationCurve":
        d, hermite = len(domain.varying), contents.header["hermite"]
        nodes, c = contents.numbers("unit_nodes", None, d, kinds="f"), 1 + d * hermite
        stack = contents.numbers("data", 1, c * len(nodes), 1, None, None)
        n, k = stack.shape[-2:]
        jets = contents.numbers("small_jets", len(nodes), c, None, k)
        lengths = contents.numbers("lengths", d, kinds="f")
        nugget, is_centred, meets_samples = contents.numbers("settings", 3, kinds="f").tolist()
        expect(nugget > 0 and lengths.min() > 0 and isinstance(space.host, Euclidean), "settings")
        kernel = gaussian_prior(domain, lengths)
        return cls(
            domain=domain,
            hermite=hermite,
            patches=equation_patch(stack, contents.layout(n, k), overwrite=False),
            model=Solutions(kernel, nodes, jets, nugget),
            mixtures=contents.numbers("mixtures", len(nodes), c, k, jets.shape[2]),
            is_centred=bool(is_centred),
            meets_samples=bool(meets_samples),
        )
