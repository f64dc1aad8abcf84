"""Find the intervals of a line that hold a kink, or end in a root or a logarithm.

A fit can absorb such a spot, and then predicts every inner sample well. But a polynomial that walks
towards it from one side misses the next sample by far more than it missed the last. The error in
that interval is then a share of the lesser miss from its two sides, however good the fit looks.
"""

from dataclasses import replace

import numpy as np

from grass_mv.arrays import EPSILON, TINY, Array
from grass_mv.curves.estimate import Gap, growth_at_pole
from grass_mv.geometry.jets import compressed
from grass_mv.selection.contender import Contender

HIGHEST_ORDER = 7
"""The polynomials go through at most this many samples. More would magnify noise too much."""
SUDDEN_INSIDE = 20.0
"""An inner interval is rough if the miss grows by this factor. At a smooth front it does not."""
SUDDEN_AT_END = 2.5
"""Towards a root at an end, the misses grow only by this factor or more."""
SHARE_OF_MISS = 0.15
"""The error in a rough interval is from about this share of the miss to all of it."""
SPILLED = 0.05
"""A fit that has missed a rough spot is off by this share of that in the intervals beside it."""
MOST_SPOTS = 4
"""Only this many of the roughest spots are looked at, since each may cost a fit."""
HARMLESS = 1e-10
"""A fit whose estimate is below this level has no rough spot that matters, unless it has poles."""


def _walk(nodes: Array, features: Array) -> tuple[Array, Array]:
    """Return how far each sample is from its best extrapolation by those before, and the growth."""
    m, orders = len(nodes), min(HIGHEST_ORDER, len(nodes) - 1)
    misses, reaches, gains = np.full((3, orders, m), np.nan)
    differences = features
    for k in range(1, orders + 1):
        differences = np.diff(differences, axis=0) / (nodes[k:] - nodes[:-k])[:, None]
        window = nodes[np.arange(k, m)[:, None] - np.arange(k + 1)]
        weights = 1 / np.prod(window[:, :, None] - window[:, None] + np.eye(k + 1), axis=2)
        reaches[k - 1, k:] = 1 / np.abs(weights[:, 0])
        misses[k - 1, k:] = reaches[k - 1, k:] * np.linalg.norm(differences, axis=1)
        gains[k - 1, k:] = reaches[k - 1, k:] * np.linalg.norm(weights, axis=1)

    # On uneven nodes, a miss follows the node polynomial or, if it is noise, the weights.
    expected = np.full((2, orders, m), np.nan)
    for back in 1, 2:
        stretch = np.maximum(*(x[:, back:] / x[:, :-back] for x in (reaches, gains)))
        expected[back - 1, :, back:] = misses[:, :-back] * stretch
    usual = np.fmax(*expected)[1:]  # One miss alone can vanish by luck.
    best = np.nan_to_num(usual, nan=np.inf).argmin(axis=0), np.arange(m)
    growth = misses[1:][best] / (usual[best] + EPSILON * np.abs(features).max())
    return np.fmin.reduce(np.fmax(misses[:-1], misses[1:]), axis=0), growth


@np.errstate(all="ignore")
def _rough_errors(contender: Contender) -> Array:
    """Return the error that each interval's roughness suggests, as a share of a point's size."""
    survey, domain = contender.survey, contender.domain
    sites = np.arange(len(domain.sites))
    nodes, features = domain.unit_sites[:, 0] * len(sites), survey.features(sites)
    features = compressed(features) if features.shape[1] > len(sites) else features
    from_left, from_right = _walk(nodes, features), _walk(-nodes[::-1], features[::-1])
    misses = np.fmin(from_left[0][1:], from_right[0][:0:-1])
    growth = np.fmax(from_left[1][1:], from_right[1][:0:-1])
    needed = np.where(np.isin(sites[:-1], (0, sites[-2])), SUDDEN_AT_END, SUDDEN_INSIDE)

    errors, lefts = np.zeros(len(misses)), np.flatnonzero(growth > needed)
    if len(lefts):  # Features have units of their own, which the step across the interval shows.
        steps = np.linalg.norm(features[lefts + 1] - features[lefts], axis=1)
        units = np.nan_to_num(survey.distances(lefts, lefts + 1) / steps, nan=1, posinf=1)
        errors[lefts] = SHARE_OF_MISS * np.nan_to_num(misses[lefts]) * units
    return errors[domain.edges[:-1]]


def with_rough_spots(contender: Contender) -> Contender:
    """Return a winner whose estimate is at least what its rough spots suggest.

    Velocities show a kink by themselves, and a smoothing fit is not meant to follow one.
    """
    survey, domain, estimate = contender.survey, contender.domain, contender.estimate
    is_exact = not contender.has_poles and estimate.errors.max() < HARMLESS
    is_line = len(domain.varying) == 1 and len(domain.sites) > HIGHEST_ORDER // 2
    if not is_line or survey.hermite or np.isfinite(contender.noise) or is_exact:
        return contender

    # An error at a probe is relative to the results there, and grows towards a pole.
    units = survey.sizes(estimate.probes) / survey.point_size
    units = units * (1 if estimate.peaks is None else growth_at_pole(np.maximum(estimate.peaks, 1)))
    rough, errors, gaps = _rough_errors(contender), estimate.errors.copy(), list(estimate.gaps)
    excess = np.nan_to_num(rough / (units * errors + TINY))
    for spot in np.argsort(-excess, kind="stable")[: min(MOST_SPOTS, (excess > 1).sum())]:
        ends = domain.edges[spot : spot + 2]
        is_last = np.isin(ends, (0, len(domain.sites) - 1))
        # A narrow resonance looks rough too, but a ratio foresees the samples beside it.
        miss = max(map(contender.miss_without, ends[is_last] if is_last.any() else ends))
        size = min(rough[spot], SHARE_OF_MISS * miss)
        if size > units[spot] * estimate.errors[spot]:
            near = np.arange(max(spot - 1, 0), min(spot + 2, len(errors)))
            shares = np.where(near == spot, 1, SPILLED)
            errors[near] = np.maximum(errors[near], shares * size / units[near])
            # The error of a root does not fade towards its end.
            low, high = domain.sites[ends, 0] + np.diff(domain.sites[ends, 0]) * is_last * (-1, 1)
            gaps.append(Gap(0, float(low), float(high), float(size)))
    return replace(contender, estimate=replace(estimate, errors=errors, gaps=tuple(gaps)))
