"""Symptoms of arrays along one parameter, where a resonance or a delay can pass for a fault."""

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.inputs.domain import Domain
from grass_mv.samples.arrays import ArraySamples

LASTING = 0.5
"""Two samples further out, a jump keeps this share of its size. A pole keeps at most a fifth."""
FAST_TURN = 1.0
"""A phase that turns by this many radians from sample to sample is sampled too coarsely."""
ONE_TONE = 0.6
"""A delay puts this share of the samples' variation into one frequency. Noise spreads it."""
TONE_SAMPLES = 200
"""A delay is looked for in this many samples around the worst place."""
UNRELATED = 0.6
"""Neighbours are unrelated if they differ by this share of what any two samples do."""


def _distances(samples: ArraySamples, domain: Domain, left: Array, right: Array) -> Array:
    """Return the distances between the samples at some places in the row of nodes."""
    ends = (domain.edges[np.clip(x, 0, len(domain.edges) - 1)] for x in (left, right))
    return samples.steps(*ends)


def are_peaks(samples: ArraySamples, domain: Domain, intervals: Array) -> Array:
    """Tell for some intervals whether the samples come back from the step across them."""
    steps = _distances(samples, domain, intervals, intervals + 1)
    return _distances(samples, domain, intervals - 2, intervals + 3) < LASTING * steps


def turns_fast(samples: ArraySamples, domain: Domain, interval: int) -> bool:
    """Tell whether the samples around an interval are mostly one tone that they barely resolve."""
    sites = domain.edges[max(interval - TONE_SAMPLES // 2, 0) :][:TONE_SAMPLES]
    nodes, m = domain.positions[sites, domain.varying[0]], len(sites)
    values = samples.points[sites, :, 0]
    values = values - values.mean(axis=0)
    turns = np.linspace(-np.pi, np.pi, 4 * m + 1)
    tones = np.exp(-1j * np.outer(turns, nodes - nodes[0]) / np.median(np.diff(nodes)))
    shares = np.sum(np.abs(tones @ values) ** 2, axis=1) / (m * np.vdot(values, values).real + TINY)
    share = shares.max() * (2 if np.isrealobj(values) else 1)  # A real tone is two complex ones.
    return bool(share > ONE_TONE and abs(turns[shares.argmax()]) > FAST_TURN)


def is_unresolved(samples: ArraySamples, domain: Domain) -> bool:
    """Tell whether complex samples differ from their neighbours as much as from any others."""
    places = np.arange(len(domain.edges) - 1)
    near = _distances(samples, domain, places, places + 1)
    far = _distances(samples, domain, places, (places + len(places) // 2) % len(places))
    return np.iscomplexobj(samples.points) and bool(np.median(near) > UNRELATED * np.median(far))
