"""Interpolate subspaces, and predict the next of a sequence.

The public names are those in `__all__`, and those of the modules `geomstats`, `pymanopt` and
`sklearn` in this package.
"""

from functools import partial as _partial

from grass_mv.comparison.compare import compare
from grass_mv.distance import subspace_error
from grass_mv.errors import AccuracyWarning, ChartError
from grass_mv.interpolator import ManifoldInterpolator
from grass_mv.methods.rational import barycentric as _barycentric
from grass_mv.methods.rational import curve as _rational
from grass_mv.mode_interpolator import ModeInterpolator
from grass_mv.predictor import Predictor
from grass_mv.reduced import Reduced
from grass_mv.reporting import diagnostics as _diagnostics
from grass_mv.storage.legacy import pickles as _old_pickles

__version__ = "0.5.0"
__all__ = [
    "AccuracyWarning",
    "ChartError",
    "ManifoldInterpolator",
    "ModeInterpolator",
    "Predictor",
    "Reduced",
    "compare",
    "subspace_error",
]

_old_pickles.register(
    ManifoldInterpolator=ManifoldInterpolator,
    Reduced=Reduced,
    Diagnostics=_diagnostics.Diagnostics,
    Piece=_diagnostics.Piece,
    Axis=_barycentric.Axis,
    Support=_barycentric.Support,
    tall_terms=_partial(_old_pickles.old_tall_terms, _rational.tall_terms),
)
