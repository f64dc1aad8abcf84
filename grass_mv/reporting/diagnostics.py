"""What a curve says about itself: figures to look at, and the warning."""

from collections import Counter
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.curve import Curve
from grass_mv.inputs.options import label
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import midpoints

WARNING_LEVEL = 1e-2


@dataclass(frozen=True)
class Piece:
    """What was chosen for one part of the domain.

    Attributes
    ----------
    interval : tuple
        Its ends (a, b); with several parameters, one such pair for each.
    coordinates, polynomial : str
        The chart and the basis.
    stencil : int
        The number of samples that it is fitted to.
    degree : int
        The total degree; on a grid, the highest on one axis; for "rbf", that of the tail.
    reference : int
        The sample, in the order given, that centres the chart.
    error_estimate : float
        The largest error expected in it.
    """

    interval: tuple[Any, ...]
    coordinates: str
    polynomial: str
    stencil: int
    degree: int
    reference: int
    error_estimate: float


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics:
    """How far a curve can be trusted, and why.

    Attributes
    ----------
    error_estimate : float
        The largest error expected between the nodes, in the measure of `subspace_error` (on
        another manifold, of its distance). It is nan with too few samples to tell.
    worst_interval : tuple
        Where that is: (a, b), or one such pair for each of several parameters.
    geometric_condition : (m,) ndarray
        ‖U₁⁻¹‖_F at each sorted node, at least √p; the worst over the pieces that use the sample.
    basis_condition : float
        The condition number of the polynomial basis at the nodes; the worst over the pieces.
    lebesgue_constant : float
        max Σⱼ |wⱼ(s)| over the weights of the points: how much their noise can grow.
    max_angle : float
        The largest principal angle between a sample and the reference of a chart that holds it.
    pieces : tuple of Piece
        What was chosen, and where.
    jumps : tuple
        The intervals (a, b) across which the samples are discontinuous.
    """

    error_estimate: float
    worst_interval: tuple[Any, ...]
    geometric_condition: Array
    basis_condition: float
    lebesgue_constant: float
    max_angle: float
    pieces: tuple[Piece, ...]
    jumps: tuple[tuple[float, float], ...]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagnostics) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> str:
        # Exact for floats, and unlike ==, it lets nan equal nan.
        values = (getattr(self, field.name) for field in fields(self))
        return repr([x.tolist() if isinstance(x, np.ndarray) else x for x in values])

    def __repr__(self) -> str:
        conditions = self.geometric_condition
        rows = {
            "error_estimate": f"{self.error_estimate:.1e}",
            "worst_interval": _describe(self.worst_interval),
            "geometric_condition": f"{conditions.min():.3g} to {conditions.max():.3g}",
            "basis_condition": f"{self.basis_condition:.3g}",
            "lebesgue_constant": f"{self.lebesgue_constant:.3g}",
            "max_angle": f"{self.max_angle:.3g}",
            "pieces": summarize(self.pieces),
            "jumps": ", ".join(map(_describe, self.jumps)) or "none",
        }
        return "\n".join(f"{name:<20} {text}" for name, text in rows.items())


def summarize(pieces: tuple[Piece, ...]) -> str:
    """Describe pieces in one line."""
    counts, degrees = Counter(piece.coordinates for piece in pieces), [x.degree for x in pieces]
    charts = ", ".join(f"{count} {chart}" for chart, count in counts.items())
    highest = f" to {max(degrees)}" if max(degrees) > min(degrees) else ""
    return f"{charts}; {pieces[0].polynomial}, degree {min(degrees)}{highest}"


def _interval(corners: Array) -> tuple[Any, ...]:
    pairs = tuple(map(tuple, corners.T.tolist()))
    return pairs[0] if len(pairs) == 1 else pairs


def _describe(interval: tuple[Any, ...]) -> str:
    if isinstance(interval[0], tuple):
        return " × ".join(map(_describe, interval))
    low, high = interval
    digits = next((k for k in range(6, 17) if f"{low:.{k - 2}g}" != f"{high:.{k - 2}g}"), 17)
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def _lebesgue(weights: Scaled, nodes: Array, c: int) -> float:
    """Search for the peak in the interval whose middle is highest, or at many points of a box."""

    def heights(queries: Array) -> Array:
        return np.abs(weights.values(queries)[:, ::c]).sum(axis=1)

    if nodes.shape[1] == 1:
        peak = int(heights(midpoints(nodes[:, 0])[:, None]).argmax())
        return float(heights(np.linspace(nodes[peak], nodes[peak + 1], 33)).max())
    shares = np.sin(np.pi / 2 * np.random.default_rng(0).random((2000, nodes.shape[1]))) ** 2
    return float(heights(nodes.min(axis=0) + shares * np.ptp(nodes, axis=0)).max())


def polynomial_figures(curve: Curve) -> tuple[float, float]:
    """Return the largest basis condition and Lebesgue constant of the pieces."""
    nodes, figures = curve.nodes.values, []
    with np.errstate(all="ignore"):
        for index, (first, last) in enumerate(curve.plan.pieces[["first", "last"]].tolist()):
            weights, c = curve.weights(index), 1 + nodes.shape[1] * curve.hermite
            figures.append((weights.condition, _lebesgue(weights, nodes[first : last + 1], c)))
    condition, lebesgue = np.max(figures, axis=0).tolist()
    return condition, lebesgue


def diagnose(curve: Curve, basis_condition: float, lebesgue_constant: float) -> Diagnostics:
    """Collect the diagnostics of a curve."""
    nodes, plan = curve.nodes.values, curve.plan
    several = nodes.shape[1] > 1
    pieces = tuple(
        Piece(
            _interval(np.stack(curve.nodes.box) if several else nodes[[first, last]]),
            label(plan.charts[chart]),
            label(plan.recipe.polynomial),
            stop - start - skipped.bit_count(),
            plan.recipe.degree_for(stop - start - skipped.bit_count(), curve.hermite),
            int(curve.nodes.order[origin]),
            float(plan.estimates[first : last + several].max()),
        )
        for first, last, start, stop, origin, chart, skipped in plan.pieces.tolist()
    )
    condition = curve.geometry.condition.copy()
    condition.flags.writeable = False
    return Diagnostics(
        float(plan.estimates.max()),
        _interval(plan.worst),
        condition,
        basis_condition,
        lebesgue_constant,
        curve.geometry.max_angle,
        pieces,
        tuple(_interval(nodes[jump : jump + 2]) for jump in plan.jumps),
    )


def warning_for(curve: Curve, named: bool) -> str | None:
    """Return the warning for a curve that should not be trusted: where, why, and what to do."""
    nodes, plan, sentences = curve.nodes.values, curve.plan, []
    if not plan.estimates.max() > WARNING_LEVEL:
        return None
    if len(plan.jumps):
        places = ", ".join(describe_region(nodes[j : j + 2]) for j in plan.jumps[:5])
        places += f" and {len(plan.jumps) - 5} more intervals" * (len(plan.jumps) > 5)
        sentences.append(
            f"The samples jump in {places}, where the error may reach "
            f"{plan.estimates[plan.jumps].max():.1e}."
        )
        if curve.form:
            sentences.append(
                "This happens when two singular values cross at the truncation rank: keep more or "
                "fewer modes, so that the rank falls in a gap. If the change is only steep, add "
                "samples there."
            )
    elsewhere = plan.estimates.copy()
    elsewhere[plan.jumps] = 0
    if elsewhere.max() > WARNING_LEVEL:
        worst = int(elsewhere.argmax())
        region = nodes[worst : worst + 2] if nodes.shape[1] == 1 else plan.worst
        sentences.append(
            f"The error may reach {elsewhere.max():.1e} in {describe_region(region)}. "
            + _remedy(curve, named)
        )
    return " ".join(sentences)


def _remedy(curve: Curve, named: bool) -> str:
    if curve.nodes.values.shape[1] > 1 and curve.form and curve.geometry.max_angle > 1.3:
        return "The samples turn too far for one chart: split the domain, and fit each part."
    if named:
        return 'Add samples there, or leave coordinates, polynomial and stencil on "auto".'
    if curve.nodes.values.shape[1] > 1:
        return "Add samples there."
    return "Add samples there, or let ManifoldInterpolator.from_function place them."


def describe_region(corners: Array) -> str:
    """Write the interval or box with corners (2, d) for a message."""
    return _describe(_interval(corners))
