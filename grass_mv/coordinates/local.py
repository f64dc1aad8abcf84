"""The textbook chart: U₁ is the top p rows, whatever their condition."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates.projective import ProjectiveChart


def top_rows(bases: Array) -> Array:
    """Return the first p row indices."""
    return np.arange(bases.shape[-1])


LOCAL = ProjectiveChart(
    "local",
    select_rows=top_rows,
    remedy="its top p rows are singular, as with the zero rows of a Dirichlet boundary. "
    'Use coordinates="mv-householder" or "maxvol".',
)
