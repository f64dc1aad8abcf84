"""Symptoms that show in the single entries of arrays, which a sketch would mix."""

import numpy as np

from grass_mv.arrays import TINY, evenly
from grass_mv.inputs.domain import Domain
from grass_mv.neighbours import neighbour_pairs
from grass_mv.samples.arrays import ArraySamples

AS_FAR_AS_ANY = 0.5
"""Noise makes neighbours differ by at least this share of how much all samples vary."""
ENTRIES_SEEN = 2000
"""At most this many rows are looked at."""
AT_BOUND = 3
"""An entry is clipped if this many samples share its extreme. Two may do so by symmetry."""
FREE_VALUES = 0.8
"""This share of its other values must be distinct, or it is only rounded to a few digits."""
SATURATED = 0.1
"""The samples saturate if this share of the entries that vary are clipped."""


def scatter_about_constant(samples: ArraySamples, domain: Domain) -> float:
    """Return the share of their size by which samples scatter, or infinity if they have a trend."""
    step = float(np.median(samples.steps(*neighbour_pairs(domain.unit_sites).T)))
    return (
        step / (float(np.linalg.norm(samples.arrays.centre)) + TINY)
        if step > AS_FAR_AS_ANY
        else np.inf
    )


def saturate(samples: ArraySamples) -> bool:
    """Tell whether entries that vary freely stay at their largest or least value for a while."""
    stack = samples.arrays.stack[0, :, 0]
    if np.iscomplexobj(stack):
        return False
    values = np.asarray(stack[:, evenly(stack.shape[1], ENTRIES_SEEN)]).reshape(len(stack), -1)
    values = np.sort(values[:, np.ptp(values, axis=0) > 0], axis=0)
    is_at_end = values == values[0], values == values[-1]
    is_clipped = np.maximum(*(x.sum(axis=0) for x in is_at_end)) >= AT_BOUND
    is_inner = ~(is_at_end[0] | is_at_end[1])
    distinct = (is_inner[1:] & (np.diff(values, axis=0) > 0)).sum(axis=0)
    is_free = distinct >= np.maximum(FREE_VALUES * is_inner.sum(axis=0), 1)
    return bool(values.size and np.mean(is_clipped & is_free) >= SATURATED)
