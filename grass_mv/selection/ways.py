"""Choose how to interpolate the points of a host's manifold: as arrays, or in normal coordinates.

Normal coordinates are exact on geodesics, and better on coarse samples. But their search takes
thousands of calls of the host's `log`. So it is made only where one of those two may hold.
"""

from collections.abc import Callable

import numpy as np

from grass_mv.curves.estimate import nearest
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.errors import ChartError
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.options import Options
from grass_mv.samples.lifted_samples import LiftedSamples
from grass_mv.samples.survey import Survey
from grass_mv.selection import log
from grass_mv.selection.contest import Choice, gain, is_clearly_better
from grass_mv.selection.graphs import choose_for_arrays, is_graph
from grass_mv.selection.line.polynomial import NEAR_ROUNDING
from grass_mv.selection.methods import select

COARSE = 1e-3
"""Samples count as coarse if their arrays leave an estimate above this level."""
STRAIGHT = 1e-6
"""Logarithms that are linear in the parameters within this share lie on geodesics."""


def _in_normal_coordinates(survey: Survey, options: Options) -> Choice:
    name = "in normal coordinates"
    log.embedding(name)
    return Choice(survey, select(survey, options), name)


def _lie_on_geodesics(survey: Survey, domain: Domain) -> bool:
    """Look at the few samples around the central one, on the scales of `domain`."""
    d, centre = domain.sites.shape[1], domain.centre
    near = nearest(domain.unit_sites, domain.unit_sites[centre, None], 2 * d + 2)[0]
    points = survey.without_velocities()
    view = points.view_from(points.frame(points.charts(None)[0], centre, 0), near)
    logs, offsets = view.values[:, 0], domain.unit_sites[near] - domain.unit_sites[centre]
    residuals = logs - offsets @ np.linalg.lstsq(offsets, logs, rcond=None)[0]
    return bool(np.linalg.norm(residuals) <= STRAIGHT * np.linalg.norm(logs))


def choose_on_manifold(
    domain: Domain,
    host: EmbeddedHost,
    samples: LiftedSamples,
    normal_survey: Callable[[], Survey],
    options: Options,
) -> Choice:
    """Return the best way to interpolate a manifold's points, within what the user has named."""
    is_open = options.coordinates is None and host.has_sound_log
    if host.embedding.is_flat or not (is_open or options.coordinates == "normal"):
        return choose_for_arrays(domain, samples, options)
    # A named polynomial has always meant normal coordinates, and two samples their geodesic.
    names_polynomial = options.names_weights and options.polynomial != "kernel"
    if options.coordinates == "normal" or names_polynomial or len(domain.sites) == 2:
        return _in_normal_coordinates(normal_survey(), options)

    best, survey = choose_for_arrays(domain, samples, options), normal_survey()
    largest = best.plan.estimate.relative.max()
    if largest <= NEAR_ROUNDING or (
        largest <= COARSE and not _lie_on_geodesics(survey, best.survey.domain)
    ):
        return best
    try:
        normal = _in_normal_coordinates(survey, options)
    except ChartError:
        return best
    keeps_arrays = is_clearly_better(normal, best) if is_graph(best) else gain(normal, best) > 1
    best = best if keeps_arrays else normal
    log.chose_embedding(best.name)
    return best
