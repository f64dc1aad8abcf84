"""Symptoms that show in the single entries of arrays, which a sketch would mix."""

import numpy as np

from grass_mv.arrays import TINY
from grass_mv.inputs.domain import Domain
from grass_mv.neighbours import neighbour_pairs
from grass_mv.samples.arrays import ArraySamples

AS_FAR_AS_ANY = 0.5
"""Noise makes neighbours differ by at least this share of how much all samples vary."""


def scatter_about_constant(samples: ArraySamples, domain: Domain) -> float:
    """Return the share of their size by which samples scatter, or infinity if they have a trend."""
    step = float(np.median(samples.steps(*neighbour_pairs(domain.unit_sites).T)))
    return (
        step / (float(np.linalg.norm(samples.arrays.centre)) + TINY)
        if step > AS_FAR_AS_ANY
        else np.inf
    )
