"""Symptoms of arrays along one parameter, where a resonance or a delay can pass for a fault."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.inputs.domain import Domain
from grass_mv.samples.arrays import ArraySamples

LASTING = 0.5
"""Two samples further out, a jump keeps this share of its size. A pole keeps at most a fifth."""


def _distances(samples: ArraySamples, domain: Domain, left: Array, right: Array) -> Array:
    """Return the distances between the samples at some places in the row of nodes."""
    ends = (domain.edges[np.clip(x, 0, len(domain.edges) - 1)] for x in (left, right))
    return samples.steps(*ends)


def are_peaks(samples: ArraySamples, domain: Domain, intervals: Array) -> Array:
    """Tell for some intervals whether the samples come back from the step across them."""
    steps = _distances(samples, domain, intervals, intervals + 1)
    return _distances(samples, domain, intervals - 2, intervals + 3) < LASTING * steps
