"""Cheap tests that tell why the error estimate is large. `causes` puts them into words."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.estimate import nearest
from grass_mv.errors import ChartError
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.options import Options
from grass_mv.methods.likelihood import likeliest, scaled, whitener
from grass_mv.samples.samples import Survey
from grass_mv.selection.estimate import tested
from grass_mv.selection.jumps import neighbour_pairs, typical_step
from grass_mv.selection.methods import fit_weights
from grass_mv.selection.rough_spots import with_rough_spots

VISIBLE = 1e-4
"""Velocities that leave an error below this share of a step between samples do no harm."""
HARM_TYPICAL = 3.0
"""Right velocities lower the estimate. Wrong ones raise its median by this factor."""
HARM_LARGEST = 10.0
"""Wrong velocities may instead raise the largest estimate by this factor."""
LOCAL_SAMPLES = 120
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
NOISE_PROFILES = "gaussian", "matern-3/2"
"""The likelier of these kernels judges the noise. The rough one takes a kink for what it is."""
LITTLE_COVERED = 0.5
"""Nodes that span less than this share of their period suggest that it is in other units."""
USUAL_STEPS = 0.9
"""The steps across a period are compared with this quantile of the other steps."""
CHANCE = 2.0
"""The median of k steps across a period must exceed that by the factor 1 + CHANCE / √k."""


def velocities_disagree(survey: Survey, errors: Array, options: Options) -> bool:
    """Tell whether the defaults on the points alone would clearly beat a fit with these errors."""
    if not survey.hermite:
        return False
    visible = VISIBLE * typical_step(survey)
    if not errors.max() > visible:
        return False
    defaults = Options(smooth=options.smooth)
    try:
        both = (
            tested(fit_weights(survey, defaults)).estimate.errors
            if options.names_a_method
            else errors
        )
        # Velocities show a kink that the points alone can hide, and are not to blame for it.
        of_points = tested(fit_weights(survey.without_velocities(), defaults))
        alone = with_rough_spots(of_points).estimate
    except ChartError:
        return False
    least = alone.errors + max((gap.size for gap in of_points.estimate.gaps), default=0)
    return bool(
        np.median(both) > max(HARM_TYPICAL * np.median(least), visible)
        or both.max() > max(HARM_LARGEST * least.max(), HARM_LARGEST * visible)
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
    half = whitener(profile, nodes, nugget)
    half = np.eye(len(nodes)) if half is None else half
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
    """Tell whether a kernel needs white noise to explain the samples near a place."""
    _, nodes, features = _around(survey, place)
    if len(nodes) < FEWEST_NOISY:
        return False
    settings = {profile: likeliest(profile, nodes, features) for profile in NOISE_PROFILES}
    profile = min(settings, key=lambda name: settings[name].cost)
    lengths, nugget, _ = settings[profile]
    misses, diagonal = _misses(profile, nodes / lengths, features, nugget)
    is_even = np.median(misses) >= EVEN_MISSES * np.sqrt(np.mean(misses**2))
    return bool(is_even and nugget * diagonal.mean() >= NOISE_SHARE)


def covered_share(domain: Domain, axis: int) -> float:
    """Return the share of an axis's period that the nodes span, or 1 if that is enough."""
    values = np.unique(domain.nodes[:, axis])
    span, spacing = np.ptp(values), np.diff(values).max(initial=0)
    return (
        span / domain.periods[axis] if span + spacing < LITTLE_COVERED * domain.periods[axis] else 1
    )


def fails_to_close(survey: Survey, axis: int) -> bool:
    """Tell whether samples that only an axis's period makes neighbours differ more than others."""
    domain = survey.domain
    originals = np.unique(domain.sources, return_index=True)[1]
    as_given = domain.to_unit_box(domain.to_sites(domain.nodes[domain.sources]))
    plain = originals[neighbour_pairs(as_given[originals])]
    folded = neighbour_pairs(domain.unit_sites)
    shifts = np.diff((domain.nodes[domain.sources] - domain.positions)[folded, axis])[:, 0]
    across = folded[np.abs(shifts) > domain.periods[axis] / 2]
    if not len(across):
        return False

    def width(places: Array, pairs: Array) -> float:
        return float(np.median(np.linalg.norm(np.diff(places[pairs], axis=1), axis=-1)))

    # A step is scaled up to a wider spacing, but not down: noise does not shrink.
    stretch = max(width(domain.unit_sites, across) / max(width(as_given, plain), TINY), 1)
    usual = stretch * np.quantile(survey.distances(*plain.T), USUAL_STEPS)
    return np.median(survey.distances(*across.T)) > (1 + CHANCE / np.sqrt(len(across))) * usual
