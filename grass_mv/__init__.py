"""Interpolate subspaces by maximum-volume coordinates and Arnoldi-orthogonalised polynomials.

The public names are those below, and those of `grass_mv.geomstats` and `grass_mv.pymanopt`.
"""

from grass_mv.comparison.compare import compare
from grass_mv.distance import subspace_error
from grass_mv.errors import AccuracyWarning, ChartError
from grass_mv.interpolator import ManifoldInterpolator

__all__ = ["AccuracyWarning", "ChartError", "ManifoldInterpolator", "compare", "subspace_error"]
