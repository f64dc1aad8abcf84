"""The rational function of tall arrays: the weights of a small fit, on the samples themselves.

It meets only its support. Its residuals at the other samples are added, by the cubic weights of the
two nodes beside a query. So the curve meets all samples, and has a derivative.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from grass_mv.arrays import DOUBLE, TEMPORARIES, Array, Tall, sized_batches
from grass_mv.caching import cached_property
from grass_mv.coordinates import CHARTS
from grass_mv.curves.array_patch import QuotientPatch
from grass_mv.curves.curve import groups
from grass_mv.curves.evaluator import Evaluator, Frame, Job, Patch
from grass_mv.geometry.jets import squared_norm
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.inputs.samples import Space
from grass_mv.methods.rational import version4
from grass_mv.methods.rational.barycentric import Axis, RationalFunction, Support, cubic_weights
from grass_mv.methods.rational.loewner import mirrored
from grass_mv.methods.rational.poles import beside_poles, residue_mixtures, residues
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import Contents, State
from grass_mv.tall import row_blocks


def axis_and_nodes(domain: Domain) -> tuple[Axis, Array]:
    """Return the parameter of a line, and its distinct nodes within one period."""
    period = domain.periods[domain.varying[0]]
    nodes = domain.positions[domain.edges[: len(domain.edges) - bool(period)], domain.varying[0]]
    return Axis(float(period or np.ptp(nodes)), bool(period)), nodes


def rational_patch(stack: Tall, as_matrix: AsMatrix, denominators: Array) -> list[Patch]:
    """Return the one patch for the result of `tall_terms`."""
    frame, terms = Frame(CHARTS["local"], 0, ""), range(len(denominators))
    return [QuotientPatch(frame, terms, stack, as_matrix, denominators[:, None])]


def tall_terms(
    stack: Array, support: Support, weights: Array, sources: Array, nodes: Array, corrected: bool
) -> Array:
    """Return the numerators for a stack of the samples and then, if `corrected`, the residuals.

    Term t belongs to the sample `sources[t]` or, if it has another node, to its mirror image.
    """
    (_, m, c, n, k), count = stack.shape, len(weights)
    is_image = support.nodes != nodes[sources]
    terms = np.empty((1, count + m * c * corrected, 1, n, k), stack.dtype)
    for rows in row_blocks.blocks_of_rows(stack):
        block = stack[0, :, :, rows]
        jets = block[sources]
        jets[is_image] = mirrored(jets[is_image])
        terms[0, :count, 0, rows] = numerators = support.numerators(jets, weights)
        if corrected:
            function = RationalFunction(support, numerators, weights)
            fitted = function.jets(nodes) if c > 1 else function(nodes)[:, None]
            terms[0, count:, 0, rows] = (block - fitted).reshape(m * c, -1, k)
    return terms


@dataclass(frozen=True, eq=False, kw_only=True)
class RationalCurve(Evaluator):
    """The evaluator of a rational function of arrays."""

    kind = "rational"

    small: RationalFunction
    """The same function of the samples' sketches."""
    confirmed: Array
    """The poles that its refits have confirmed."""
    unsampled_peaks: Array = field(default_factory=lambda: np.zeros(0))
    """The values of s that the samples' faint tails point to. They are not stored."""

    @property
    def degree(self) -> int:
        """The degree of the numerator and the denominator, in their terms."""
        return len(self.small.denominators) - 1

    @property
    def may_have_poles(self) -> bool:
        return True

    @cached_property
    def _nodes(self) -> Array:
        return axis_and_nodes(self.domain)[1]

    @cached_property
    def _residuals(self) -> Tall:
        """The residuals (m·c or 0, ...) in the shape of a sample."""
        patch = cast(QuotientPatch, self.patches[0])
        return patch.as_matrix.arrays(patch.stack[0, self.degree + 1 :, 0])

    def _parameter(self, queries: Array) -> Array:
        return queries[:, self.domain.varying[0]]

    def _cubic_weights(self, queries: Array, velocity: bool) -> tuple[Array, Array]:
        s = self._parameter(queries)
        return cubic_weights(self.small.support.axis, self._nodes, s, self.hermite, velocity)

    def jobs(self, queries: Array, velocity: bool) -> Iterator[Job]:
        (q, d), terms, s = queries.shape, self.degree + 1, self._parameter(queries)
        parts_of_jet = [0, 1 + self.domain.varying[0]][: 1 + velocity]  # Other axes are constant.
        for part in sized_batches(q, 2 * TEMPORARIES * DOUBLE * terms):
            weights = np.zeros((part.stop - part.start, 1 + d * velocity, terms))
            weights[:, parts_of_jet] = self.small.support.jets(s[part], velocity)
            yield Job(self.patches[0], weights, None, np.arange(part.start, part.stop))

    def evaluate(self, queries: Array, velocity: bool, out: Array | None = None) -> Tall:
        result, residuals = super().evaluate(queries, velocity, out), self._residuals
        if not (len(residuals) and len(queries)):
            return result
        (used, weights), axis = (
            self._cubic_weights(queries, velocity),
            self.domain.varying[0] * velocity,
        )
        if self.is_lazy:
            dense = np.zeros((*result.shape[:2], len(residuals)))
            np.put_along_axis(dense[:, axis], used, weights, axis=1)
            return result + np.tensordot(dense, residuals, 1)
        for _, places in groups(used[:, 0]):
            terms = residuals[used[places[0]]]
            for part in sized_batches(len(places), result[0].nbytes):
                result[places[part], axis] += np.tensordot(weights[places[part]], terms, 1)
        return result

    def point(self, query: Array) -> Array | None:
        point = self.patches[0].point(self.small.support.values(self._parameter(query))[0], 0, None)
        if point is not None and len(self._residuals):
            (used,), (weights,) = self._cubic_weights(query, velocity=False)
            for index, weight in zip(used, weights, strict=True):
                point += weight * self._residuals[index]
        return point

    def amplification(self, queries: Array) -> tuple[Array, Array]:
        # A pole that is off by δ changes X by δ‖X‖² over its residue.
        s, numerators = self._parameter(queries), self.small.numerators
        parts = sized_batches(
            len(s), TEMPORARIES * (numerators[0].nbytes + DOUBLE * len(numerators))
        )
        squares = np.concatenate([np.zeros(0), *(squared_norm(self.small(s[x])) for x in parts)])
        return 1 + np.nan_to_num(squares, nan=np.inf, posinf=np.inf), np.sqrt(squares)

    @property
    def peaks(self) -> Array:
        return beside_poles(self.small, self.domain)

    @property
    def poles(self) -> Array:
        return self.confirmed

    def residues(self) -> Tall:
        """Return the residue of each of `poles`, in the shape of a sample."""
        patch, ends = cast(QuotientPatch, self.patches[0]), self._parameter(self.domain.box)
        mixtures = residue_mixtures(self.small, self.confirmed, *ends)
        return patch.as_matrix.arrays(residues(patch.stack[0, : self.degree + 1, 0], mixtures))

    def state(self, backends: list[Any]) -> State:
        patch, (support, numerators, denominators) = (
            cast(QuotientPatch, self.patches[0]),
            self.small,
        )
        return {}, {
            "data": patch.stack,
            "layout": patch.as_matrix.layout,
            "support_nodes": support.nodes,
            "first_terms": support.firsts,
            "small_numerators": numerators,
            "denominators": denominators,
            "poles": self.confirmed,
        }

    @classmethod
    def from_state(cls, contents: Contents, domain: Domain, space: Space) -> "RationalCurve":
        expect(len(domain.varying) == 1 and isinstance(space.host, Euclidean), "nodes")
        (axis, nodes), hermite = axis_and_nodes(domain), contents.header["hermite"]
        if "support_jets" in contents.members:
            ends = domain.box[:, domain.varying[0]]
            contents = replace(contents, members=version4.upgrade(contents, axis, nodes, ends))
        stack = contents.numbers("data", 1, None, 1, None, None)
        places, (n, k) = contents.numbers("support_nodes", None, kinds="f"), stack.shape[-2:]
        firsts = contents.indices("first_terms", terms := len(places), terms)
        expect(np.array_equal(places[firsts], places) and (firsts <= range(terms)).all(), "support")
        expect(terms and stack.shape[1] - terms in (0, (1 + hermite) * len(nodes)), "terms")
        numerators = contents.numbers("small_numerators", terms, None, k)
        denominators = contents.numbers("denominators", terms, k, k)
        return cls(
            domain=domain,
            hermite=hermite,
            patches=rational_patch(stack, contents.layout(n, k), denominators),
            small=RationalFunction(Support(axis, places, firsts), numerators, denominators),
            confirmed=contents.numbers("poles", None, kinds="c"),
        )
