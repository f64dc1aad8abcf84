"""Project operators and loads on a curve, at a cost for each query that does not depend on n.

`compression` gives a small curve V(s) with U(s) = Z V(s). So U(s)ᴴ K U(s) needs only ZᴴKZ besides.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array, Operator, Tall, is_lazy, padded, working_type
from grass_mv.caching import cached_property
from grass_mv.curves.curve import Curve
from grass_mv.curves.span_patch import SpanPatch
from grass_mv.geometry.jets import adjoint, inverse_cholesky, product
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.operators import read_operator
from grass_mv.inputs.samples import Space
from grass_mv.reduction.basis_jets import basis_jets
from grass_mv.reduction.compression import compress, on_small_samples, span_patches
from grass_mv.reduction.pair_table import PairTable, pair_table
from grass_mv.tall import chunks, row_blocks


class Term(NamedTuple):
    """One operator or load."""

    operators: list[Array]
    """Each patch has its ZᴴKZ or ZᴴK. Neighbouring patches share theirs."""
    two_sided: bool


@dataclass(frozen=True, eq=False)
class Reduction:
    """A curve on small samples, and some terms in their coordinates."""

    curve: Curve
    terms: list[Term]

    @property
    def domain(self) -> Domain:
        return self.curve.domain

    @cached_property
    def _table(self) -> PairTable | None:
        return pair_table(self.curve, [(x.operators[0], x.two_sided) for x in self.terms])

    def evaluate(self, queries: Array) -> list[Array]:
        """Return (q, p, p), (q, p, r) or (q, p) for each term, at queries (q, d)."""
        curve = self.curve
        if self._table and (found := self._table.evaluate(queries)):
            return found
        if len(queries) == 1 and (basis := curve.point(queries)) is not None:
            owner = curve.owners(curve.domain.to_sites(queries)).item()
            return self._apply(curve.patch_of[owner], basis[None])

        results = [self._empty(term, len(queries)) for term in self.terms]
        for patch, weights, gauges, places in curve.jobs(queries, velocity=False):
            bases = np.empty((len(places), 1, *patch.shape), patch.dtype)
            patch.evaluate(weights, gauges, bases, np.arange(len(places)))
            found = self._apply(curve.patches.index(patch), bases[:, 0])
            for result, values in zip(results, found, strict=True):
                result[places] = values
        return results

    def velocities(self, queries: Array) -> list[Array]:
        """Return the derivatives of `evaluate`, with an axis of length d after the first."""
        q, d = queries.shape
        results = [self._empty(term, q, d) for term in self.terms]
        for patch, places, jets in basis_jets(self.curve, queries):
            for result, (operators, two_sided) in zip(results, self.terms, strict=True):
                left = adjoint(jets) @ operators[patch]
                result[places] = (product(left, jets) if two_sided else left)[:, 1:]
        return results

    def _empty(self, term: Term, *batch: int) -> Array:
        operator, p = term.operators[0], self.curve.shape[-1]
        shape = (p, p) if term.two_sided else (p, *operator.shape[1:])
        return np.empty((*batch, *shape), working_type(self.curve.dtype, operator.dtype))

    def _apply(self, patch: int, bases: Array) -> list[Array]:
        # With all adjoints in one matrix, each operator is read once for the whole batch.
        q, r, p = bases.shape
        adjoints = adjoint(bases).reshape(q * p, r)
        results = []
        for operators, two_sided in self.terms:
            left = (adjoints @ operators[patch]).reshape(q, p, *operators[patch].shape[1:])
            results.append(left @ bases if two_sided else left)
        return results


def _read_term(given: Operator, name: str, n: int) -> Operator:
    operator = read_operator(given, name)
    if len(operator.shape) not in (1, 2) or operator.shape[0] != n:
        raise ValueError(
            f"{name} has shape {operator.shape}, but bases with {n} rows need ({n}, {n}), "
            f"({n}, r) or ({n},)."
        )
    if operator.shape == (n, n) and is_lazy(operator):
        raise TypeError(f"{name} is a square Dask array. Pass a sparse matrix.")
    return operator


def _project(operator: Operator, name: str, span: Tall) -> Array:
    """Return ZᴴKZ for a square operator, or else ZᴴK."""
    with np.errstate(invalid="ignore"):
        if operator.shape == (span.shape[-2],) * 2:
            both_sides = chunks.with_second_side(span[:1], operator)
            projected = chunks.total(row_blocks.own_grams, both_sides)[0, 0]
        else:
            if not (isinstance(operator, np.ndarray) or is_lazy(operator)):
                operator = np.asarray(operator @ np.eye(operator.shape[1]))
            projected = np.asarray(adjoint(span[0, 0, 0]) @ operator)
    if not np.isfinite(projected).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return projected


def _runs(patches: list[SpanPatch]) -> Iterator[list[int]]:
    """Yield groups of overlapping patches, so that few samples are compressed twice."""
    longest = max(len(patch.sites) for patch in patches)
    group: list[int] = []
    for index in sorted(range(len(patches)), key=lambda i: patches[i].sites.start):
        if group and patches[index].sites.stop - patches[group[0]].sites.start > 2 * longest:
            yield group
            group = []
        group.append(index)
    yield group


def _reduce_run(
    patches: list[SpanPatch], operators: dict[str, Operator], two_sided: list[bool]
) -> tuple[list[Array], list[Array]]:
    """Return the small stack of each patch, and the small operators that they share."""
    small = compress(patches)
    projected = [_project(operator, name, small.span) for name, operator in operators.items()]
    if len(small.span) > 1:  # The small samples get ZᴴMZ as their mass.
        return small.stacks(small.samples, small.gram @ small.samples), projected

    factor = inverse_cholesky(small.gram)  # Z times this is orthonormal.
    lefts = [adjoint(factor) @ operator for operator in projected]
    projected = [x @ factor if both else x for x, both in zip(lefts, two_sided, strict=True)]
    return small.stacks(np.linalg.solve(factor, small.samples)), projected


def reduce_curve(curve: Curve, space: Space, given: dict[str, Operator]) -> Reduction:
    """Return the reduction of square operators, vectors and blocks, each under its name."""
    patches, n = span_patches(curve, space, "reduce"), curve.shape[0]
    operators = {name: _read_term(operator, name, n) for name, operator in given.items()}
    two_sided = [operator.shape == (n, n) for operator in operators.values()]

    stacks: dict[int, Array] = {}
    projected: dict[int, list[Array]] = {}
    for group in _runs(patches):
        small, shared = _reduce_run([patches[index] for index in group], operators, two_sided)
        stacks.update(zip(group, small, strict=True))
        projected.update(dict.fromkeys(group, shared))
    order = range(len(patches))
    terms = [Term([projected[i][k] for i in order], both) for k, both in enumerate(two_sided)]
    return assemble(curve, [stacks[i] for i in order], terms)


def assemble(curve: Curve, stacks: Sequence[Array], terms: list[Term]) -> Reduction:
    """Return the reduction with these small samples and terms for the patches of `curve`."""
    small = on_small_samples(curve, stacks)
    filled = []
    for operators, two_sided in terms:
        axes = (0, 1) if two_sided else (0,)
        distinct = {id(operator): operator for operator in operators}
        shared = {
            key: padded(operator, small.shape[0], *axes) for key, operator in distinct.items()
        }
        filled.append(Term([shared[id(operator)] for operator in operators], two_sided))
    return Reduction(small, filled)
