"""Find the intervals of a line that hold a kink, or end in a root or a logarithm.

A fit can absorb such a spot, and then its estimate is far too low. But a polynomial that walks
towards it from one side misses the next sample by far more than it missed the last. The error in
that interval is then a share of the lesser miss from its two sides. A resonance looks the same to
a polynomial, so the fit is believed as far as it can foresee the samples at the spot.
"""

from dataclasses import replace

import numpy as np

from grass_mv.arrays import EPSILON, TINY, Array
from grass_mv.curves.estimate import EDGE_OF_GAP, Gap, growth_at_pole
from grass_mv.geometry.jets import compressed
from grass_mv.inputs.domain import Domain
from grass_mv.samples.graphs import GraphSurvey
from grass_mv.samples.plain_survey import PlainSurvey
from grass_mv.selection.contender import Contender

HIGHEST_ORDER = 7
"""The polynomials go through at most this many samples. More would magnify noise too much."""
SUDDEN_INSIDE = 20.0
"""An inner interval is rough if the miss grows by this factor. At a smooth front it does not."""
SUDDEN_AT_END = 2.5
"""Towards a root at an end, the misses grow only by this factor or more."""
SHARE_OF_MISS = 0.2
"""The error in a rough interval is from about this share of the miss to all of it."""
HANDICAP = 0.2
"""A fit's miss counts by this share if it had to extrapolate, and again if it lacked a velocity."""
SPILLED = 0.05
"""A fit that has missed a rough spot is off by this share of that in the intervals beside it."""
MOST_SPOTS = 4
"""Only this many of the roughest spots are looked at, since each may cost a fit."""
HARMLESS = 1e-8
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


def _sudden_misses(nodes: Array, features: Array) -> Array:
    """Return the lesser miss from the two sides of each interval, or 0 where it is not sudden."""
    nodes = (nodes - nodes[0]) * len(nodes) / np.ptp(nodes)  # So that no product overflows.
    left_misses, left_growth = _walk(nodes, features)
    right_misses, right_growth = _walk(-nodes[::-1], features[::-1])
    needed = np.r_[SUDDEN_AT_END, np.full(len(nodes) - 3, SUDDEN_INSIDE), SUDDEN_AT_END]
    is_sudden = np.fmax(left_growth[1:], right_growth[:0:-1]) > needed
    return np.where(is_sudden, np.nan_to_num(np.fmin(left_misses[1:], right_misses[:0:-1])), 0)


@np.errstate(all="ignore")
def _rough_errors(contender: Contender) -> Array:
    """Return the error that each interval's roughness suggests, as a share of a point's size."""
    survey, domain = contender.survey, contender.domain
    if isinstance(survey, GraphSurvey):  # A graph flattens out where the arrays grow.
        survey = PlainSurvey(domain, survey.samples)
    features = survey.features(np.arange(len(domain.sites)))
    features = compressed(features) if features.shape[1] > len(features) else features
    misses = _sudden_misses(domain.sites[:, 0], features)

    if len(lefts := np.flatnonzero(misses)):
        # Features have units of their own, which the step across the interval shows.
        steps = np.linalg.norm(features[lefts + 1] - features[lefts], axis=1)
        misses[lefts] *= np.nan_to_num(survey.distances(lefts, lefts + 1) / steps, nan=1, posinf=1)
    return SHARE_OF_MISS * misses[domain.edges[:-1]]


def _unforeseen(contender: Contender, interval: int) -> float:
    """Return the error that the fit's own misses at the ends of an interval allow there."""
    domain, share = contender.domain, HANDICAP if contender.survey.hermite else 1
    ends = domain.edges[interval : interval + 2]
    if len(outermost := np.intersect1d(ends, (0, len(domain.sites) - 1))):
        return HANDICAP * share * contender.miss_without(outermost[0], interval)
    # The sites at which a period closes hold up the box, and cannot be left out.
    inner = np.setdiff1d(ends, domain.edges[[0, -1]])
    return share * max((contender.miss_without(site, interval) for site in inner), default=np.inf)


def _gap(domain: Domain, interval: int, size: float) -> Gap:
    """Return an interval as a gap that is a little wider, since a spot may lie beside a node."""
    low, high = domain.sites[domain.edges[interval : interval + 2], 0]
    margin = EDGE_OF_GAP * (high - low)
    return Gap(0, float(low - margin), float(high + margin), float(size))


def with_rough_spots(contender: Contender) -> Contender:
    """Return a winner whose estimate is at least what its rough spots suggest.

    A smoothing fit is not meant to follow them.
    """
    survey, domain, estimate = contender.survey, contender.domain, contender.estimate
    is_exact = not contender.has_poles and estimate.errors.max() < HARMLESS
    is_line = len(domain.varying) == 1 and len(domain.sites) > HIGHEST_ORDER // 2
    if not is_line or np.isfinite(contender.noise) or is_exact:
        return contender

    # An error at a probe is relative to the results there, and grows towards a pole.
    units = survey.sizes(estimate.probes) / survey.point_size
    if estimate.peaks is not None:
        units = units * growth_at_pole(np.maximum(estimate.peaks, 1))
    suggested, expected = _rough_errors(contender), units * estimate.errors
    excess = np.nan_to_num(suggested / (expected + TINY))
    suspects = np.argsort(-excess, kind="stable")[: min(MOST_SPOTS, (excess > 1).sum())]
    sizes = {int(x): min(suggested[x], _unforeseen(contender, x)) for x in suspects}
    spots = {interval: size for interval, size in sizes.items() if size > expected[interval]}

    errors = estimate.errors.copy()
    for interval, size in spots.items():
        near = np.arange(max(interval - 1, 0), min(interval + 2, len(errors)))
        shares = np.where(near == interval, 1, SPILLED)
        errors[near] = np.maximum(errors[near], shares * size / units[near])
    gaps = (*estimate.gaps, *(_gap(domain, *spot) for spot in spots.items()))
    raised = replace(estimate, errors=errors, gaps=gaps)
    return replace(contender, estimate=raised, rough_intervals=tuple(spots))
