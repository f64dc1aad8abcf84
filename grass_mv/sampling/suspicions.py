"""Test a suspicion before sampling stops for it: a jump, or earlier samples of another function."""

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import Array
from grass_mv.inputs.domain import are_same
from grass_mv.neighbours import neighbour_pairs
from grass_mv.sampling.adapter import Adapter, InterimFit
from grass_mv.sampling.choice import NARROWEST_JUMP
from grass_mv.sampling.region import Region
from grass_mv.sampling.sampler import Sampler

FEWEST_BISECTIONS = 3
"""A jump is bisected at least this often. A slope loses half of its step each time."""
KEPT_OF_STEP = 0.5
"""A jump keeps this share of its step through all of them. Towards a pole, a step grows instead."""
STEADY_STEP = 0.98
"""A step that keeps less than this share in one bisection may be a front that begins to show."""
FURTHER_BISECTIONS = 6
"""Such a step is bisected at most this much more often, in which a front falls apart."""
FAR_OFF_ESTIMATE = 30.0
"""An earlier sample is suspect if its residual in a fit of the new ones is this many estimates."""
CLOSE_BY = 0.1
"""A single one is blamed only if f was called within this share of the spacing from it."""


def confirms_jump(adapter: Adapter, sampler: Sampler, interim: InterimFit) -> bool:
    """Bisect the largest step between neighbours, or among the jumps. Tell whether it stays."""
    domain, region = interim.forecast.domain, interim.chooser.region

    def step_between(a: Array, b: Array) -> float:
        return adapter.distance(interim, sampler.arrays_at(a)[0], sampler.arrays_at(b)[0], a)

    pairs = (
        interim.forecast.jumps
        if len(interim.forecast.jumps)
        else neighbour_pairs(domain.unit_sites)
    )
    ends = max(domain.nodes[domain.sources[pairs]], key=lambda pair: step_between(*pair))
    places, first = region.places(ends), step_between(*ends)
    places[1] -= np.round(places[1] - places[0]) * region.is_periodic
    halvings = np.log2(np.linalg.norm(places[1] - places[0]) / NARROWEST_JUMP)
    fewest, last = max(int(np.ceil(halvings)), FEWEST_BISECTIONS), first
    for count in range(1, fewest + FURTHER_BISECTIONS + 1):
        middle = places.mean(axis=0)
        node = region.nodes(np.where(region.is_periodic, middle % 1, middle)[None])
        if are_same(ends, node, region.box.rounding).all(axis=1).any():
            break
        if sampler.room > 0:
            sampler.run(node)
        if not sampler.have_samples(node)[0]:
            return False
        steps = [step_between(end, node[0]) for end in ends]
        if not KEPT_OF_STEP * first <= max(steps) <= first / KEPT_OF_STEP:
            return False
        if count >= fewest and max(steps) >= STEADY_STEP * last:
            break
        places[np.argmin(steps)], ends[np.argmin(steps)], last = middle, node[0], max(steps)
    return True


def has_stale_samples(adapter: Adapter, sampler: Sampler, region: Region) -> bool:
    """Tell whether a fit of the new samples alone is sure of other values at the earlier nodes."""
    nodes = sampler.nodes
    is_earlier = np.array([tuple(node) in sampler.earlier for node in nodes.tolist()])
    old, new = nodes[is_earlier], nodes[~is_earlier]
    if not len(old):
        return False
    try:
        interim = adapter.fit(sampler, new)
    except ValueError:  # The new samples are too few.
        return False
    errors, allowed = interim.forecast.at(old)
    residuals = adapter.residuals(sampler, interim, old)
    is_off = np.isfinite(residuals) & (residuals > np.maximum(FAR_OFF_ESTIMATE * errors, allowed))
    gaps = KDTree(region.shares(new)).query(region.shares(old))[0]
    # One sample that stands alone may lie on a narrow peak.
    is_close = gaps < CLOSE_BY * len(nodes) ** (-1 / region.d)
    return bool((is_off & is_close).any() or is_off.sum() >= max(len(old) / 2, 2))
