"""Find the intervals across which the samples are discontinuous."""

import numpy as np

from grass_mv.arrays import Array

SUDDEN = 6.0
"""A step this many times what its neighbours lead one to expect is a jump."""
RIGHT_ANGLE = 1.4
"""When singular values cross, one mode is swapped for another that is orthogonal to it."""


def find_jumps(nodes: Array, angles: Array) -> Array:
    """Return the intervals with a jump, from the principal angles (m − 1, p) between neighbours."""
    steps, widths = angles[:, 0], np.diff(nodes)
    if len(steps) < 2:
        return np.zeros(0, int)
    # A neighbour's step is scaled up to a wider interval, but not down: noise does not shrink.
    growth, expected = widths[1:] / widths[:-1], np.full((2, len(steps)), np.nan)
    expected[0, 1:] = steps[:-1] * np.maximum(growth, 1)
    expected[1, :-1] = steps[1:] * np.maximum(1 / growth, 1)
    # At an end, with one neighbour, a sudden step may just be a boundary layer.
    sudden = steps > SUDDEN * np.maximum(expected.max(axis=0), 1e-7)
    swapped = (steps > RIGHT_ANGLE) & (steps <= np.pi / 2) & (steps > 2 * np.fmin(*expected))
    return np.flatnonzero(sudden | swapped)
