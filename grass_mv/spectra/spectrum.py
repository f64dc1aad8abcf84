"""A fitted spectrum: its values with their errors and derivatives, and its modes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from grass_mv.arrays import EPSILON, Array, Tall
from grass_mv.caching import cached_property
from grass_mv.curves.interpolant import Interpolant, expected_errors
from grass_mv.eigenpairs import Order, made_real, with_fixed_phases
from grass_mv.geometry.jets import polar_factor
from grass_mv.inputs.domain import Domain
from grass_mv.methods.equation.balls import Balls
from grass_mv.spectra.readings import ROUNDED_ROOT, range_of
from grass_mv.spectra.solver import Pairs, Solver
from grass_mv.spectra.span import Span

SURELY_NEGATIVE = 10
"""Where no sample is negative, a value must be this many estimates below zero to stay there."""


class Local(NamedTuple):
    """The wanted eigenpairs at one place in the order of the results, followed by spare ones."""

    values: Array
    errors: Array
    right: Array
    """The unit vectors, in the operator's directions."""
    left: Array
    rates: Array
    """The derivatives (e, p) of the values along the axes of the unit box; e = 0 unless asked."""


def matching(found: Array, given: Array) -> Array:
    """Return for each value that was found the index of its own among as many given ones."""
    return linear_sum_assignment(np.abs((found[:, None] - given) / range_of(given)) ** 2)[1]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What `ModeInterpolator` evaluates."""

    domain: Domain
    solver: Solver
    factor: float
    """A value's error is this many times its predicted standard deviation."""
    span: Span
    directions: Array
    """The operator's directions, in the coordinates of the span."""
    nodes: Array
    """The places (m, d) of all samples in the unit box. The operator may have needed fewer."""
    samples: list[Array]
    """Their values."""
    count: int
    order: Order
    has_orthonormal_modes: bool
    plain: Interpolant | None = None
    """If a plain method has won, this gives the values. The operator still gives the modes."""
    is_matched: bool = False
    """Whether its values follow the modes. Otherwise they were sorted."""

    @cached_property
    def range(self) -> float:
        """The range of the samples' values, to which errors are relative."""
        return range_of(np.concatenate(self.samples))

    @cached_property
    def _balls(self) -> Balls:
        return Balls(self.nodes, self.solver.operator.kernel.periods)

    @cached_property
    def _rigid(self) -> int:
        """How many values are zero in all samples. A root would magnify their errors."""
        zero = ROUNDED_ROOT * abs(self.solver.power.unit)
        rigid = min(np.count_nonzero(np.abs(values) < zero) for values in self.samples)
        return int(rigid) if self.solver.power.name == "square" else 0

    @cached_property
    def _is_nonnegative(self) -> bool:
        lowest = min(values.real.min() for values in self.samples)
        return self.solver.has_real_values and lowest >= -ROUNDED_ROOT * self.range

    def _errors(self, pairs: Pairs) -> Array:
        scaled = pairs.scaled.real if self.solver.has_real_values else pairs.scaled
        errors = (
            self.factor * pairs.deviations + np.abs(pairs.scaled - scaled) + abs(1 - pairs.trust)
        )
        errors = self.solver.power.errors(scaled, errors)
        if self._is_nonnegative and self.solver.end.order.descends:
            # A singular value, however little is known of it, lies below those before it.
            errors = np.minimum(
                errors, np.minimum.accumulate(self.solver.as_given(scaled) + errors)
            )
        return np.maximum(errors, EPSILON * abs(self.solver.power.unit))

    def _of_operator(self, x: Array, velocity: bool) -> Local:
        """Return the operator's own eigenpairs, in the order of the end."""
        solver, operator = self.solver, self.solver.operator
        posterior = operator.posterior(operator.equation.known(x))
        pairs = solver.solve(posterior, x, self.count)
        values, errors = solver.as_given(pairs.scaled), self._errors(pairs)
        rates = np.zeros((0, len(values)), values.dtype)
        if velocity:
            scaled, rates = pairs.scaled, solver.rates(posterior, x, pairs)
            if solver.has_real_values:
                scaled, rates = scaled.real, rates.real
            rates = rates * solver.power.rates(scaled)

        is_zero = np.argsort(np.argsort(np.abs(values))) < self._rigid
        is_zero &= np.abs(values) < SURELY_NEGATIVE * errors
        if self._is_nonnegative:
            is_zero |= (values < 0) & (values > -SURELY_NEGATIVE * errors)
        values[is_zero], rates[:, is_zero] = 0, 0

        right, left = (
            posterior.directions[:, : len(pairs.right)] @ x for x in (pairs.right, pairs.left)
        )
        if np.iscomplexobj(right) and np.isrealobj(self.directions) and solver.has_real_values:
            right = made_real(right, pairs.scaled)
            left = np.linalg.pinv(right).T
        return Local(values, errors, right, left, rates)

    def learnt_values(self, x: Array) -> Array:
        """Return the operator's own values at a place (d,), in the order of the results."""
        values = self._of_operator(x, False).values[: self.count]
        return values[self.order.indices(values)]

    def wanted_among(self, values: Array, queries: Array) -> Array:
        """Return the indices (q, count) of the results among the values (q, p) at some queries."""
        wanted = np.tile(np.arange(self.count), (len(values), 1))
        if values.shape[1] > self.count:
            for row, own, x in zip(wanted, values, self.domain.unit_places(queries), strict=True):
                row[:] = self.solver.end.indices(own, x)[: self.count]
        order = self.order.indices(np.take_along_axis(values, wanted, axis=1))
        return np.take_along_axis(wanted, order, axis=1)

    def _of_plain(self, plain: Interpolant, queries: Array, velocity: bool) -> Array:
        """Return the values (q, 1, count) or their derivatives (q, d, count)."""
        found = plain.curve.evaluate(queries, False)
        wanted = self.wanted_among(found[:, 0], queries)[:, None]
        found = plain.curve.evaluate(queries, True) if velocity else found
        return np.take_along_axis(found, wanted, axis=2)

    def _residuals(self, node: int, found: Array) -> Array:
        """Return a sample's values less those of the operator, and keep further ones behind it."""
        sample, end, x = self.samples[node], self.solver.end, self.nodes[node]
        wanted = sample[end.indices(sample, x)[: self.count]]
        own, further = found[: len(wanted)], found[len(wanted) :]
        is_ahead = end.keys(further, x) < end.keys(wanted[-1:], x)
        return np.r_[wanted[matching(own, wanted)], np.where(is_ahead, wanted[-1], further)] - found

    def at(self, x: Array, velocity: bool = False) -> Local:
        """Return the eigenpairs at a place (d,) in the unit box."""
        local, count = self._of_operator(x, velocity), self.count
        if ball := self._balls.around(x):
            at_node = local if ball.is_on_node else self._of_operator(self.nodes[ball.node], False)
            residuals = self._residuals(ball.node, at_node.values[:count])
            local.values[:count] += ball.bump * residuals
            local.errors[:count] += ball.bump * np.abs(residuals) * (not ball.is_on_node)
            local.rates[:, :count] += np.outer(ball.bump_slopes, residuals)[: len(local.rates)]
        order = np.r_[self.order.indices(local.values[:count]), count : len(local.values)]
        return Local(*(part[..., order] for part in local))

    def _wanted(self, found: list[Array], *shape: int) -> Array:
        """Stack one part of the results at some places, without the spare modes."""
        dtype = found[0].dtype if found else self.samples[0].dtype
        return np.array([x[..., : self.count] for x in found], dtype).reshape(
            -1, *shape, self.count
        )

    def values(self, queries: Array) -> Array:
        """Return (q, count) at the user's queries (q, d)."""
        if self.plain:
            return self._of_plain(self.plain, queries, False)[:, 0]
        return self._wanted([self.at(x).values for x in self.domain.unit_places(queries)])

    def errors(self, queries: Array) -> Array:
        """Return the errors (q, count) that are expected of the values."""
        if self.plain and not np.isnan(self.plain.largest_error):
            shared = expected_errors(self.plain.curve, self.plain.quality, queries)
            return np.repeat(shared[:, None], self.count, axis=1)
        found = [self.at(x) for x in self.domain.unit_places(queries)]
        errors = self._wanted([x.errors for x in found]).real
        if self.plain:  # The samples are too few for a refit, but the operator is a second opinion.
            errors += np.abs(self._wanted([x.values for x in found]) - self.values(queries))
        errors[self.domain.leaves_constant_axis(queries)] = np.inf
        return errors

    def velocities(self, queries: Array) -> Array:
        """Return the derivatives (q, d, count) of the values."""
        if self.plain:
            return self._of_plain(self.plain, queries, True)
        domain = self.domain
        found = [self.at(x, True).rates for x in domain.unit_places(queries)]
        rates = self._wanted(found, len(domain.varying))
        velocities = np.zeros((*queries.shape, self.count), rates.dtype)
        velocities[:, domain.varying] = rates / domain.unit_rates(queries)[..., None]
        return velocities

    def eigenpairs(self, queries: Array) -> tuple[Array, Tall]:
        """Return the values (q, count) and the modes (q, n, count)."""
        found = [self.at(x) for x in self.domain.unit_places(queries)]
        vectors = self._wanted([x.right for x in found], self.directions.shape[1])
        small = self.span.in_inner_product(queries, self.directions @ vectors)
        small /= np.linalg.norm(small, axis=1, keepdims=True)
        if self.has_orthonormal_modes and len(small):
            small = polar_factor(small)
        modes = self.span.modes(queries, with_fixed_phases(small))
        values = self.values(queries) if self.plain else self._wanted([x.values for x in found])
        return values, modes
