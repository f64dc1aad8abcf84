"""Cheap tests that tell why the error estimate is large. `causes` puts them into words."""

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.errors import ChartError
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.options import Options
from grass_mv.neighbours import neighbour_pairs
from grass_mv.polynomials import default_polynomial
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.samples import Samples
from grass_mv.samples.task import Task
from grass_mv.selection.choice import choose
from grass_mv.selection.jumps import typical_step

VISIBLE = 1e-4
"""Velocities that leave an error below this share of a step between samples do no harm."""
HARM_TYPICAL = 3.0
"""Right velocities lower the estimate. Wrong ones raise its median by this factor."""
HARM_LARGEST = 10.0
"""Wrong velocities may instead raise the largest estimate by this factor."""
LITTLE_COVERED = 0.5
"""Nodes that span less than this share of their period suggest that it is in other units."""
LARGE_STEPS = 0.9
"""The steps across a period are compared with this quantile of the other steps."""
CHANCE = 2.0
"""The median of k steps across a period must exceed that by the factor 1 + CHANCE / √k."""
LASTING = 0.5
"""Two samples further out, a jump keeps this share of its size. A pole keeps at most a fifth."""
AS_FAR_AS_ANY = 0.5
"""Noise makes neighbours differ by at least this share of how much all samples vary."""


def velocities_disagree(samples: Samples, errors: Array, options: Options) -> bool:
    """Tell whether the defaults on the points alone would clearly beat a fit with these errors."""
    if not samples.hermite:
        return False
    visible = VISIBLE * typical_step(samples)
    if not errors.max() > visible:
        return False

    def by_default(these: Samples) -> Array:
        # On a line, polynomials tell the same as all methods do, in a fraction of the time.
        is_plain = len(these.domain.varying) == 1 and not options.smooth
        basis = default_polynomial(these.hermite) if is_plain else None
        task = Task(
            these.domain, Options(polynomial=basis, smooth=options.smooth), None, these, None
        )
        return choose(task).relative

    def is_harmed(both: Array, alone: Array) -> bool:
        is_typically = np.median(both) > max(HARM_TYPICAL * np.median(alone), visible)
        return bool(is_typically or both.max() > HARM_LARGEST * max(alone.max(), visible))

    try:
        alone = by_default(samples.without_velocities())
        # The fit may have had another method, so confirm the harm with the same candidates.
        return is_harmed(errors, alone) and is_harmed(by_default(samples), alone)
    except ChartError:
        return False


def covered_share(domain: Domain, axis: int) -> float:
    """Return the share of an axis's period that the nodes span, or 1 if that is enough."""
    values = np.unique(domain.nodes[:, axis])
    span, spacing = np.ptp(values), np.diff(values).max(initial=0)
    return (
        span / domain.periods[axis] if span + spacing < LITTLE_COVERED * domain.periods[axis] else 1
    )


def fails_to_close(samples: Samples, axis: int) -> bool:
    """Tell whether samples that only an axis's period makes neighbours differ more than others."""
    domain = samples.domain
    originals = np.unique(domain.sources, return_index=True)[1]
    as_given = domain.unit_places(domain.nodes[domain.sources])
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
    typical = stretch * np.quantile(samples.steps(*plain.T), LARGE_STEPS)
    return np.median(samples.steps(*across.T)) > (1 + CHANCE / np.sqrt(len(across))) * typical


def _distances(samples: ArraySamples, domain: Domain, left: Array, right: Array) -> Array:
    """Return the distances between the samples at some places in the row of nodes."""
    ends = (domain.edges[np.clip(x, 0, len(domain.edges) - 1)] for x in (left, right))
    return samples.steps(*ends)


def are_peaks(samples: ArraySamples, domain: Domain, intervals: Array) -> Array:
    """Tell for some intervals whether the samples come back from the step across them."""
    steps = _distances(samples, domain, intervals, intervals + 1)
    return _distances(samples, domain, intervals - 2, intervals + 3) < LASTING * steps


def scatter_about_constant(samples: ArraySamples, domain: Domain) -> float:
    """Return the share of their size by which samples scatter, or infinity if they have a trend."""
    step = float(np.median(samples.steps(*neighbour_pairs(domain.unit_sites).T)))
    return (
        step / (float(np.linalg.norm(samples.arrays.centre)) + TINY)
        if step > AS_FAR_AS_ANY
        else np.inf
    )
