"""Turn the winning candidate into a plan: its pieces, and the estimate that the user will see."""

from dataclasses import dataclass, field, replace

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.estimate import AT_A_NODE, Estimate, Interactions, nearest
from grass_mv.curves.piece import Piece, merged
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.grid import JITTER
from grass_mv.polynomials.recipes import Kernel
from grass_mv.samples.survey import Survey
from grass_mv.selection.audit import audited
from grass_mv.selection.candidates import KERNEL_FLOOR, Candidate
from grass_mv.selection.jumps import jumps_in_box
from grass_mv.selection.ladder import WIDEST
from grass_mv.selection.patchwork import wary_of_kinks
from grass_mv.selection.search import Found, Rank, Search
from grass_mv.selection.stencils import WIDER_WITHOUT_EDGE
from grass_mv.selection.validation import CAUTION

SUSPECT = 1e-2
"""A box is searched for jumps only if its estimate is above this level, as a jump would make it."""


@dataclass(frozen=True)
class Plan:
    """The outcome of choosing. Its errors are in the user's units."""

    pieces: list[Piece]
    estimate: Estimate
    jumps: Array = field(default_factory=lambda: np.zeros((0, 2), int))
    """The pairs of neighbouring sites (count, 2) between which the samples are discontinuous."""
    neighbour_angles: Array = field(default_factory=lambda: np.zeros((0, 1)))
    """With one parameter, the principal angles between consecutive sites."""
    noise: float = np.nan
    """The estimated noise of a sample; nan unless `smooth=True`."""


def plan_of(search: Search, winner: Found) -> Plan:
    """Return the plan for the winner of a search."""
    chosen = winner.candidate
    if search.of_rank(Rank.PATCHWORK):
        chosen = wary_of_kinks(search, chosen)
    if search.is_on_line and not search.wants_kernel and search.options.stencil is None:
        chosen = _audited_if_inexact(search, chosen)
    if not search.charts_with_edge():
        chosen = _at_least_the_kernels(search, chosen)
    return _plan_on_line(search, chosen) if search.is_on_line else _plan_in_box(search, chosen)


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
    line, point_size = search.line, search.survey.point_size
    errors = chosen.cautious * point_size
    jumps = line.intervals[line.at_jump]
    # Anywhere in the interval of a jump, the truth may be on either side of the jump.
    jump_sizes = np.sqrt((line.angles[jumps] ** 2).mean(axis=1))
    errors[line.at_jump] = np.fmax(errors[line.at_jump], jump_sizes)
    if search.has_too_few:
        errors[:] = np.nan
    estimate = Estimate(line.probes, errors, AT_A_NODE * point_size)
    return Plan(merged(chosen.pieces), estimate, np.column_stack([jumps, jumps + 1]), line.angles)


def _plan_in_box(search: Search, chosen: Candidate) -> Plan:
    survey, point_size = search.survey, search.survey.point_size
    m, d = survey.domain.sites.shape
    errors = chosen.cautious * (np.nan if search.has_too_few else point_size)
    noise = chosen.noise * point_size if search.options.smooth else np.nan
    interactions = None if search.has_too_few or d == 1 else _unseen_interactions(survey)
    estimate = Estimate(chosen.probes, errors, AT_A_NODE * point_size, interactions)
    if d == 1:
        angles = survey.angles(np.arange(m - 1), np.arange(1, m))
        return Plan(merged(chosen.pieces), estimate, neighbour_angles=angles, noise=noise)
    if errors.max() > SUSPECT * point_size:
        return Plan(chosen.pieces, estimate, jumps_in_box(survey), noise=noise)
    return Plan(chosen.pieces, estimate, noise=noise)


def _unseen_interactions(survey: Survey) -> Interactions | None:
    """Return the error that the samples cannot show, if some parameters never vary together.

    Two such parameters are taken to interact as strongly as they act alone.
    """
    places = survey.domain.unit_sites
    m, d = places.shape
    centre = np.array([_commonest(column) for column in places.T])
    is_moved = np.abs(places - centre) > JITTER
    times_moved_together = is_moved.T.astype(int) @ is_moved
    is_unseen = (times_moved_together == 0) & ~np.eye(d, dtype=bool)
    if not is_unseen.any():
        return None

    offsets = np.linalg.norm(places - centre, axis=1)
    angles = survey.angles(np.full(m, offsets.argmin()), np.arange(m))[:, 0]
    rates = angles / np.maximum(offsets, JITTER)
    rates_alone = np.array([np.median(rates[moved]) for moved in is_moved.T])
    strengths = np.sqrt(np.outer(rates_alone, rates_alone) + TINY) / 2
    return Interactions(centre, is_unseen * strengths)


def _commonest(column: Array) -> float:
    """Return the value that most entries share, up to jitter."""
    ordered = np.sort(column)
    counts = np.searchsorted(ordered, ordered + JITTER) - np.arange(len(ordered))
    return float(ordered[counts.argmax()])
