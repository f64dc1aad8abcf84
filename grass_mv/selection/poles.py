"""Scan a ratio between its samples for places where the denominator is nearly singular."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.curve import build_curve
from grass_mv.curves.estimate import nearest
from grass_mv.curves.interpolant import nearness_to_pole
from grass_mv.curves.piece import Piece, windows
from grass_mv.inputs.domain import Domain
from grass_mv.samples.graphs import GraphSurvey

SCAN = np.linspace(0, 1, 17)[1:-1]
"""Poles are looked for at these shares of each interval."""
MOST_SCANNED = 2000
"""Poles are looked for at this many random places of a box, or in this many intervals."""


def _scan(domain: Domain, probes: Array) -> tuple[Array, Array]:
    """Return places at which to look for poles, and the probe that each belongs to."""
    owners = np.arange(len(probes))
    if probes.shape[1] > 1:
        shares = np.random.default_rng(0).random((MOST_SCANNED, probes.shape[1]))
        nearby = nearest(domain.to_unit_box(probes), shares, 1)[:, 0]
        return np.concatenate([probes, domain.from_unit_box(shares)]), np.r_[owners, nearby]
    if len(probes) > MOST_SCANNED:
        return probes, owners
    edges = domain.sites[domain.edges, 0]
    places = edges[:-1, None] + SCAN * np.diff(edges)[:, None]
    return places.reshape(-1, 1), np.repeat(owners, len(SCAN))


def peaks_of(survey: GraphSurvey, pieces: list[Piece], cells: Array | None, probes: Array) -> Array:
    """Return the largest `nearness_to_pole` around each probe, from a curve on the sketches."""
    domain, held = survey.domain, windows(pieces)
    patches = survey.samples.with_sketches().patches(domain, held, survey.denominators(held))
    curve = build_curve(domain, survey.hermite, pieces, patches, None, cells)
    places, owners = _scan(domain, probes)
    peaks = np.zeros(len(probes))
    np.maximum.at(peaks, owners, nearness_to_pole(curve, places))
    return peaks
