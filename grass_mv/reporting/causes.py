"""Every reason to distrust a curve, each with its place and its cure."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from grass_mv.arrays import Array
from grass_mv.curves.estimate import FARTHEST_APART, ceiling_of
from grass_mv.curves.findings import region_around
from grass_mv.inputs.domain import Domain, as_region
from grass_mv.inputs.options import Options
from grass_mv.reporting import symptoms
from grass_mv.reporting.diagnostics import WARNING_LEVEL, describe, list_of
from grass_mv.samples.survey import Survey
from grass_mv.selection.jumps import neighbour_pairs
from grass_mv.selection.plan import Plan

FAR_APART = np.pi / 4
"""Beyond this angle between neighbours, a fit that cannot be checked is likely to be poor."""
NEAR_POLE = 1.3
"""From this angle to its reference on, a chart is too distorted for a polynomial."""
OVERSHADOWED = 10
"""An error that the samples cannot show is named once it is this many times the one they show."""


class Concern(NamedTuple):
    """One cause of error, and what to tell the user."""

    cause: str
    text: str


def _places(corners: list[Array]) -> str:
    return list_of([describe(as_region(x)) for x in corners])


def _regions(domain: Domain, plan: Plan, above: Array) -> list[Array]:
    """Return the corners of each connected set of the probes `above`, the worst first."""
    estimate, count = plan.estimate, len(above)
    if estimate.probes.shape[1] == 1:
        left, right = np.arange(count - 1), np.arange(1, count)
    else:
        left, right = neighbour_pairs(domain.to_unit_box(estimate.probes)).T
    linked = above[left] & above[right]
    links = coo_matrix((np.ones(linked.sum()), (left[linked], right[linked])), (count, count))
    _, labels = connected_components(links)
    worst_first = [x for x in np.argsort(-estimate.errors, kind="stable") if above[x]]
    regions = []
    for label in dict.fromkeys(labels[worst_first]):
        probes = np.flatnonzero(labels == label)
        corners = np.concatenate([region_around(domain, estimate, x) for x in probes])
        regions.append(np.array([corners.min(axis=0), corners.max(axis=0)]))
    return regions


def _unchecked(survey: Survey) -> Iterator[Concern]:
    step = survey.angles(*neighbour_pairs(survey.domain.unit_sites).T)[:, 0].max()
    if step > FAR_APART * survey.point_size:
        yield Concern(
            "few",
            f"These samples are too few for an error estimate, and up to {step:.2g} apart, so the "
            "result may be far off. Add samples between them.",
        )


def _jumps(survey: Survey, jumps: Array) -> Concern:
    domain = survey.domain
    if domain.sites.shape[1] == 1:
        where = "in " + _places([domain.hull(pair) for pair in jumps])
    else:
        centres = (domain.hull(pair).mean(axis=0) for pair in jumps)
        middles = ["(" + ", ".join(f"{x:.3g}" for x in centre) + ")" for centre in centres]
        where = f"within {_places([domain.hull(jumps.ravel())])}, near {list_of(middles, 4)}"
    cure = (
        "This happens when two singular values cross at the truncation rank: keep more or fewer "
        "modes, so that the rank falls in a gap."
        if survey.of_subspaces
        else "Fit each side by itself."
    )
    return Concern(
        "jump", f"The samples jump {where}. {cure} If the change is only steep, add samples there."
    )


def _remedy(survey: Survey, plan: Plan, options: Options, worst: Array) -> Concern:
    """Return the cause of an error that no single sample and no jump explains."""
    if not options.smooth and options.degree is None and symptoms.is_noisy(survey, worst):
        return Concern(
            "noise",
            "The samples look noisy, and the curve follows the noise. "
            "Use smooth=True to fit them instead.",
        )
    if options.degree is not None:
        return Concern(
            "method",
            f"degree={options.degree} is too low, or its chart does not suit. Raise it, "
            'or leave the method on "auto".',
        )
    frame, m = plan.pieces[0].frame, len(survey.domain.sites)
    in_one_chart = len(plan.pieces) == 1 and survey.of_subspaces and frame.has_edge
    if in_one_chart and survey.angles(np.full(m, frame.reference), np.arange(m)).max() > NEAR_POLE:
        return Concern(
            "method",
            "The samples turn too far for one chart. "
            'Leave coordinates and stencil on "auto", or add samples.',
        )
    if options.names_a_method:
        return Concern(
            "method", 'Leave coordinates, polynomial and stencil on "auto", or add samples there.'
        )
    return Concern(
        "coarse", "Add samples there, or let ManifoldInterpolator.from_function place them."
    )


def _large_errors(
    survey: Survey, plan: Plan, options: Options, explained: bool
) -> Iterator[Concern]:
    domain, estimate = survey.domain, plan.estimate
    errors = np.minimum(estimate.errors, ceiling_of(survey.of_subspaces))
    above, worst = (
        errors > WARNING_LEVEL * survey.point_size,
        estimate.probes[estimate.errors.argmax()],
    )
    if not above.any():
        return
    yield Concern(
        "error",
        f"The error may reach {errors.max():.1e} in {_places(_regions(domain, plan, above))}.",
    )
    outliers = symptoms.outliers(survey, worst)
    for name in dict.fromkeys(map(domain.name, outliers)):
        yield Concern(
            "outlier",
            f"{name} disagrees with its neighbours: it may be garbage, or from another solution "
            "branch. Recompute it or leave it out. If it is right, the change there needs more "
            "samples.",
        )
    jumps = plan.jumps[~np.isin(plan.jumps, outliers).any(axis=1)]
    if len(jumps):
        yield _jumps(survey, jumps)
    # With one parameter a jump spoils only its own interval, so the others need their own cause.
    if domain.sites.shape[1] == 1:
        elsewhere = above & ~np.isin(domain.edges[:-1], plan.jumps[:, 0])
    else:
        elsewhere = above & (not len(jumps))
    if elsewhere.any() and not (outliers or explained):
        place = estimate.probes[np.where(elsewhere, errors, 0).argmax()]
        yield _remedy(survey, plan, options, place)


def _velocities(survey: Survey, plan: Plan, options: Options) -> Iterator[Concern]:
    if symptoms.velocities_disagree(survey, plan, options):
        yield Concern(
            "velocities",
            "The velocities disagree with the points. Check their sign and units, and that they "
            "are the derivatives of the bases as given, not of those before a QR. Or leave them "
            "out.",
        )


def _sweeps(survey: Survey, plan: Plan) -> Iterator[Concern]:
    estimate, point_size = plan.estimate, survey.point_size
    hidden = estimate.hidden(survey.domain, estimate.probes).max()
    stands_out = hidden > min(OVERSHADOWED * estimate.errors.max(), WARNING_LEVEL * point_size)
    if stands_out and hidden > symptoms.VISIBLE * point_size:
        yield Concern(
            "sweep",
            "The nodes vary one parameter at a time, so they cannot show interactions. Away from "
            f"those lines the error may reach {min(hidden, FARTHEST_APART * point_size):.1e}. "
            "Add samples that vary several.",
        )


def concerns(survey: Survey, plan: Plan, options: Options) -> list[Concern]:
    """Return why a curve should not be trusted; nothing if it can be."""
    if np.isnan(plan.estimate.errors).all():
        return list(_unchecked(survey))
    velocities = list(_velocities(survey, plan, options))
    large = _large_errors(survey, plan, options, explained=bool(velocities))
    return [*velocities, *large, *_sweeps(survey, plan)]


def warning_text(found: list[Concern]) -> str:
    """Join concerns into the one warning that a fit gives."""
    return " ".join(concern.text for concern in found)
