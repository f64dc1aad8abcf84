"""Cheap tests that tell why the error estimate is large. `causes` puts them into words."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.estimate import nearest
from grass_mv.errors import ChartError
from grass_mv.inputs.options import Options
from grass_mv.samples.survey import Survey
from grass_mv.selection import select
from grass_mv.selection.likelihood import likeliest, scaled, whitener
from grass_mv.selection.plan import Plan

VISIBLE = 1e-4
"""Velocities that leave an error below this share of a step between samples do no harm."""
HARM_TYPICAL = 3.0
"""Right velocities lower the estimate. Wrong ones raise its median by this factor."""
HARM_LARGEST = 10.0
"""Wrong velocities may instead raise the largest estimate by this factor."""
LOCAL_SAMPLES = 200
"""This many samples around the worst place are examined."""
SUSPECTS = 5
"""At most this many samples are tried as outliers."""
OUTLYING = 8.0
"""An outlier is predicted this many times worse than its neighbours. A kink reaches about 6."""
OUTLYING_CORNER = 12.0
"""At a corner of the box an outlier must stand out more, as a boundary layer looks alike."""
VISIBLE_MISS = 1e-2
"""A miss below this share of the samples' variation explains no warning."""
REACH = 16.0
"""The kernel that predicts each sample has this length, in half spacings of the nodes."""
STEADYING = 1e-9
"""The kernel that predicts each sample has this nugget, to stay positive definite."""
LONGEST_REACH = 2.0
"""A kernel is no longer than this width of the box, where it would only be ill-conditioned."""
FEWEST_NOISY = 12
"""With fewer samples than this, noise looks like a change that they do not resolve."""
NOISE_SHARE = 0.4
"""Noisy samples spend at least this share of their degrees of freedom on noise."""
EVEN_MISSES = 0.5
"""Noise is everywhere: the median miss is at least this share of the root mean square."""


def typical_step(survey: Survey) -> float:
    """Return the median angle or distance between nearest neighbours."""
    unit_sites = survey.domain.unit_sites
    sites = np.arange(len(unit_sites) - 1)[:: max(len(unit_sites) // LOCAL_SAMPLES, 1)]
    others = (
        sites + 1 if unit_sites.shape[1] == 1 else nearest(unit_sites, unit_sites[sites], 2)[:, 1]
    )
    return float(np.median(survey.angles(sites, others)[:, 0]))


def velocities_disagree(survey: Survey, plan: Plan, options: Options) -> bool:
    """Tell whether the defaults would do clearly better on the points alone."""
    if not survey.hermite:
        return False
    visible = VISIBLE * typical_step(survey)
    if not plan.estimate.errors.max() > visible:
        return False
    defaults = Options(smooth=options.smooth)
    try:
        both = (select(survey, defaults) if options.names_a_method else plan).estimate.errors
        alone = select(survey.without_velocities(), defaults).estimate.errors
    except ChartError:
        return False
    return bool(
        np.median(both) > max(HARM_TYPICAL * np.median(alone), visible)
        or both.max() > max(HARM_LARGEST * alone.max(), HARM_LARGEST * visible)
    )


def _around(survey: Survey, place: Array) -> tuple[Array, Array, Array]:
    """Return the sites near a place (d,), their scaled positions, and their centred features."""
    domain = survey.domain
    sites = np.sort(nearest(domain.unit_sites, domain.to_unit_box(place[None]), LOCAL_SAMPLES)[0])
    features = survey.features(sites)
    return sites, scaled(domain.sites[sites]), features - features.mean(axis=0)


class _Misses(NamedTuple):
    """How far each sample is from its prediction by the others."""

    sizes: Array
    precisions: Array
    """The diagonal of K⁻¹. It is small for a sample that is far from the others."""

    @property
    def standardized(self) -> Array:
        """The sizes over those that the kernel expects."""
        return self.sizes * np.sqrt(self.precisions)


def _misses(profile: str, nodes: Array, features: Array, nugget: float) -> _Misses:
    half, _ = whitener(profile, nodes, nugget) or (np.eye(len(nodes)), 0)
    diagonal = np.square(half).sum(axis=0)
    return _Misses(np.linalg.norm(half.T @ (half @ features), axis=1) / diagonal, diagonal)


def _contrast(misses: _Misses, suspect: int, without: _Misses, neighbours: Array) -> float:
    """Return how many times worse a suspect is predicted than its neighbours are `without` it."""
    plain = misses.sizes[suspect] / max(np.sort(without.sizes[neighbours])[-2], TINY)
    # A far-off sample is hard to predict anyway, so it must stand out on both scales.
    standardized = misses.standardized[suspect] / max(without.standardized[neighbours].max(), TINY)
    return min(plain, standardized)


def outliers(survey: Survey, place: Array) -> list[int]:
    """Return the sites near a place that disagree with their neighbours, which agree without them.

    Beside a jump or a kink, the neighbours are still hard to predict.
    """
    sites, nodes, features = _around(survey, place)
    (m, d), found = nodes.shape, []
    nodes = nodes / min(REACH / m ** (1 / d), LONGEST_REACH)
    corners = np.flatnonzero(np.isin(survey.domain.unit_sites, (0, 1)).all(axis=1))
    kept, cleared = np.arange(m), np.zeros(m, bool)
    misses = _misses("matern-5/2", nodes, features, STEADYING)
    for _ in range(min(SUSPECTS, m - 2 * d - 2)):
        suspect = int(np.where(cleared[kept], -1, misses.standardized).argmax())
        sample, rest = kept[suspect], np.delete(kept, suspect)
        without = _misses("matern-5/2", nodes[rest], features[rest], STEADYING)
        neighbours = nearest(nodes[rest], nodes[sample, None], 2 * d + 2)[0]
        needed = OUTLYING_CORNER if sites[sample] in corners else OUTLYING
        is_visible = misses.sizes[suspect] > VISIBLE_MISS * np.abs(features).max()
        if is_visible and _contrast(misses, suspect, without, neighbours) > needed:
            found.append(int(sites[sample]))
            kept, misses = rest, without
        else:
            cleared[sample] = True
    return found


def is_noisy(survey: Survey, place: Array) -> bool:
    """Tell whether even a rough kernel needs white noise to explain the samples near a place."""
    _, nodes, features = _around(survey, place)
    if len(nodes) < FEWEST_NOISY:
        return False
    lengths, nugget, _ = likeliest("matern-3/2", nodes, features)
    misses, diagonal = _misses("matern-3/2", nodes / lengths, features, nugget)
    is_even = np.median(misses) >= EVEN_MISSES * np.sqrt(np.mean(misses**2))
    return bool(is_even and nugget * diagonal.mean() >= NOISE_SHARE)
