"""Choose one piece for the whole box: with several parameters, or for samples that are noisy."""

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.estimate import AT_A_NODE, Estimate, Interactions
from grass_mv.errors import ChartError
from grass_mv.inputs.options import Options
from grass_mv.polynomials import RADIAL_NAMES, default_polynomial
from grass_mv.polynomials.grid import JITTER, find_grid
from grass_mv.samples.survey import Survey
from grass_mv.selection.audit import merged
from grass_mv.selection.candidates import KERNEL_FLOOR, Candidate, Plan, choose
from grass_mv.selection.frames import Frames
from grass_mv.selection.grid import grid_candidate
from grass_mv.selection.jumps import jumps_in_box
from grass_mv.selection.scattered import scattered_candidate
from grass_mv.selection.validation import Validator

SUSPECT = 1e-2
"""Below this estimate, the samples are not searched for a jump."""


def _interactions(survey: Survey) -> Interactions | None:
    """Return what the samples cannot show, if some parameters were never varied together.

    Two parameters are taken to interact as strongly as they act alone.
    """
    unit = survey.domain.unit_sites
    centre = np.array([_commonest(column) for column in unit.T])
    moved = np.abs(unit - centre) > JITTER
    unseen = (moved.T.astype(int) @ moved == 0) & ~np.eye(len(centre), dtype=bool)
    if not unseen.any():
        return None
    offsets = np.linalg.norm(unit - centre, axis=1)
    angles = survey.angles(np.full(len(unit), offsets.argmin()), np.arange(len(unit)))[:, 0]
    rates = angles / np.maximum(offsets, JITTER)
    alone = np.array([np.median(rates[mine]) for mine in moved.T])
    return Interactions(centre, unseen * np.sqrt(np.outer(alone, alone) + TINY) / 2)


def _commonest(column: Array) -> float:
    ordered = np.sort(column)
    counts = np.searchsorted(ordered, ordered + JITTER) - np.arange(len(ordered))
    return float(ordered[counts.argmax()])


def _suits_grid(survey: Survey, options: Options) -> bool:
    """Tell whether the sites are a grid, and the options allow a product of polynomials."""
    sites = survey.domain.sites
    if options.degree is not None or options.polynomial in RADIAL_NAMES or options.smooth:
        return False
    return sites.shape[1] > 1 and find_grid(sites) is not None


def _candidates(survey: Survey, frames: Frames, options: Options, too_few: bool) -> list[Candidate]:
    """Return the candidates, with those that take the least time for a query first."""
    m, on_grid = len(survey.domain.sites), _suits_grid(survey, options)
    if options.stencil not in (None, m) and not on_grid:
        raise ValueError("With several parameters, an integer stencil needs polynomials on a grid.")
    if frames.wants_kernel and options.stencil in (None, m):
        return [frames.required_kernel()]
    validator = Validator(survey, np.arange(m))
    views = {frame: frames.view(frame) for frame in frames.holding_all()}
    found = []
    if on_grid:
        basis = options.polynomial or default_polynomial(survey.hermite)
        found = [grid_candidate(validator, x, views[x], basis, options.stencil) for x in views]
        if too_few or min(x.likely.max() for x in found) <= KERNEL_FLOOR * survey.point_size:
            return found
    is_open = options.polynomial is None and options.stencil is None
    if is_open and not too_few and frames.kernel:
        found.append(frames.kernel)
    required = not any(np.isfinite(x.likely).all() for x in found)
    if not on_grid or (required and options.polynomial is None):
        found += filter(None, [scattered_candidate(validator, views, options, required)])
    return found


def plan_box(survey: Survey, options: Options) -> Plan:
    """Choose the chart and the weights, within what the user has named."""
    m, d = survey.domain.sites.shape
    # So few samples show no curvature.
    too_few = not survey.hermite and m <= (2**d if find_grid(survey.domain.sites) else d + 1)
    frames = Frames(survey, options)
    candidates = _candidates(survey, frames, options, too_few)
    if not candidates:
        raise ChartError("No fit passes through all samples. If they are noisy, pass smooth=True.")
    chosen = frames.with_doubts(choose(candidates, survey.point_size))
    errors = np.full(len(chosen.probes), np.nan) if too_few else chosen.cautious
    noise = chosen.noise if options.smooth else np.nan
    interactions = None if too_few or d == 1 else _interactions(survey)
    estimate = Estimate(chosen.probes, errors, AT_A_NODE * survey.point_size, interactions)
    if d == 1:
        angles = survey.angles(np.arange(m - 1), np.arange(1, m))
        return Plan(merged(chosen.pieces), estimate, neighbour_angles=angles, noise=noise)
    if errors.max() > SUSPECT * survey.point_size:
        return Plan(chosen.pieces, estimate, jumps_in_box(survey), noise=noise)
    return Plan(chosen.pieces, estimate, noise=noise)
