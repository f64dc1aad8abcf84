"""Turn the winning candidate into a plan: its pieces, and the estimate that the user will see."""

from dataclasses import dataclass, field, replace

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.estimate import Estimate, nearest
from grass_mv.curves.piece import Piece, merged
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.recipes import Kernel
from grass_mv.selection.box.layout import gaps_of_switches, unseen_interactions
from grass_mv.selection.candidates import KERNEL_FLOOR, Candidate
from grass_mv.selection.kernel.validation import CAUTION
from grass_mv.selection.line.audit import audited
from grass_mv.selection.line.nested import WIDEST
from grass_mv.selection.line.patchwork import errors_at_kinks
from grass_mv.selection.line.stencils import WIDER_WITHOUT_EDGE
from grass_mv.selection.refit import errors_from_tests, tests_of
from grass_mv.selection.search import Found, Rank, Search


@dataclass(frozen=True)
class Plan:
    """The outcome of choosing. Its errors are relative, like all of a survey's."""

    pieces: list[Piece]
    estimate: Estimate
    jumps: Array = field(default_factory=lambda: np.zeros((0, 2), int))
    """The pairs of neighbouring sites (count, 2) between which the samples are discontinuous."""
    neighbour_angles: Array = field(default_factory=lambda: np.zeros((0, 1)))
    """With one parameter, the principal angles between consecutive sites."""
    noise: float = np.nan
    """The estimated noise of a sample; nan unless `smooth=True`."""
    cells: Array | None = None
    """If the sides of a jump are fitted apart, these are the `Curve.cells`."""
    misses: dict[int, float] = field(default_factory=dict)
    """A refit without each of these sites has missed it by this much."""


def with_final_estimate(search: Search, winner: Found) -> Candidate:
    """Return the winner of a search, with the estimate that the user will see."""
    chosen = winner.candidate
    if search.is_on_line and not search.wants_kernel and search.options.stencil is None:
        chosen = _audited_if_inexact(search, chosen)
    if not search.charts_with_edge() and winner.rank not in (Rank.KERNEL, Rank.SIDES):
        chosen = _at_least_the_kernels(search, chosen)

    errors = [chosen.cautious]
    if search.of_rank(Rank.PATCHWORK):
        errors.append(errors_at_kinks(search, chosen))
    if tests := tests_of(search, winner):
        errors.append(errors_from_tests(search.survey, chosen, tests))
        chosen = replace(chosen, misses=dict(zip(tests.sites.tolist(), tests.misses, strict=True)))
    return replace(chosen, cautious=np.max(errors, axis=0))


def plan_of(search: Search, chosen: Candidate) -> Plan:
    """Return the plan for the candidate that a search has ended with."""
    plan = _plan_on_line(search, chosen) if search.is_on_line else _plan_in_box(search, chosen)
    return replace(plan, misses=chosen.misses)


def _audited_if_inexact(search: Search, chosen: Candidate) -> Candidate:
    """Audit the pieces whose weights may not be those of the exact polynomial."""
    survey, named = search.survey, search.options.polynomial
    if named == "rbf" or any(isinstance(piece.recipe, Kernel) for piece in chosen.pieces):
        return chosen  # These weights have been judged as they are.
    if named not in (None, default_polynomial(survey.hermite)):
        return audited(survey, chosen)
    # Arnoldi's process is exact on a short stencil.
    return audited(survey, chosen, longer_than=WIDEST[survey.hermite] + WIDER_WITHOUT_EDGE)


def _at_least_the_kernels(search: Search, chosen: Candidate) -> Candidate:
    """Raise the estimate of other weights in a kernel's smoothest basis to that of the kernel.

    Only the search for the kernel compares that basis with another one, and so sees its faults.
    """
    kernel, domain = search.kernel_found, search.survey.domain
    if kernel is None:
        return chosen
    near = nearest(domain.to_unit_box(kernel.probes), domain.to_unit_box(chosen.probes), 1)
    errors = kernel.cautious[near[:, 0]]
    errors_of_basis = np.where(errors > CAUTION * KERNEL_FLOOR, errors, 0)
    return replace(chosen, cautious=np.maximum(chosen.cautious, errors_of_basis))


def _plan_on_line(search: Search, chosen: Candidate) -> Plan:
    line, errors = search.line, chosen.cautious.copy()
    jumps = line.intervals[line.at_jump]
    # Anywhere in the interval of a jump, the truth may be on either side of the jump.
    jump_sizes = search.survey.distances(jumps, jumps + 1) if len(jumps) else 0
    errors[line.at_jump] = np.fmax(errors[line.at_jump], jump_sizes)
    if search.has_too_few:
        errors[:] = np.nan
    estimate = Estimate(line.probes, errors)
    return Plan(merged(chosen.pieces), estimate, np.column_stack([jumps, jumps + 1]), line.angles)


def _plan_in_box(search: Search, chosen: Candidate) -> Plan:
    """Return the plan for several parameters, or for smoothing along one."""
    survey = search.survey
    m, d = survey.domain.sites.shape
    estimate = Estimate(chosen.probes, np.nan * chosen.cautious)
    if not search.has_too_few:
        estimate = replace(
            estimate,
            errors=chosen.cautious,
            interactions=unseen_interactions(survey) if d > 1 else None,
            gaps=(*chosen.gaps, *gaps_of_switches(survey)),
            near_nodes=chosen.near_nodes,
        )
    plan = Plan(
        merged(chosen.pieces),
        estimate,
        search.jumps,
        noise=chosen.noise if search.options.smooth else np.nan,
        cells=chosen.cells,
    )
    if d > 1:
        return plan
    return replace(plan, neighbour_angles=survey.angles(np.arange(m - 1), np.arange(1, m)))
