"""Inner products between samples that are near each other in order."""

import numpy as np

from grass_mv.arrays import Array, batches
from grass_mv.tall.row_blocks import cross_grams


def band_width(m: int, reach: int) -> int:
    """Return how many samples each of m samples is paired with, to look `reach` to each side."""
    return min(m, 2 * reach + 1)


def _first_partner(samples: Array, m: int, width: int) -> Array:
    return np.minimum(np.maximum(samples - width // 2, 0), m - width)


def measure_band(stack: Array, width: int) -> Array:
    """Return AᵢᴴMAⱼ for each sample i and the `width` nearest j, shape (m, width, c, c, p, p)."""
    _, m, c, _, p = stack.shape
    if width == m:
        return cross_grams(stack, slice(0, m), slice(0, m))
    first = _first_partner(np.arange(m), m, width)
    band = np.empty((m, width, c, c, p, p), stack.dtype)
    for tile in batches(m, max(width // 3, 8)):
        start = first[tile.start]
        grams = cross_grams(stack, tile, slice(start, first[tile.stop - 1] + width))
        partners = first[tile, None] - start + np.arange(width)
        band[tile] = grams[np.arange(len(grams))[:, None], partners]
    return band


def reaches(band: Array, distance: int) -> bool:
    """Tell whether `band` pairs all samples that are at most `distance` apart."""
    return band.shape[1] >= band_width(len(band), distance)


def look_up(band: Array, left: Array, right: Array) -> Array:
    """Return the entries of `band` for two arrays of sample indices that broadcast."""
    return band[left, right - _first_partner(left, *band.shape[:2])]


def narrow(band: Array, width: int) -> Array:
    """Return the middle `width` partners of each sample."""
    if width == band.shape[1]:
        return band
    samples = np.arange(len(band))[:, None]
    return look_up(band, samples, _first_partner(samples, len(band), width) + np.arange(width))
