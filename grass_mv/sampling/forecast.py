"""What a curve or a spectrum expects of its own errors, which is all that choosing nodes needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import ROUNDING_LEVEL, Array
from grass_mv.curves.curve import Curve
from grass_mv.curves.interpolant import Interpolant, errors_and_sizes
from grass_mv.inputs.domain import Domain
from grass_mv.polynomials.recipes import Polynomial
from grass_mv.spectra.joined import AnySpectrum

VANISHING = 1e-3
"""A result that vanishes counts as this share of the median sample."""
SHARED_ERROR = 0.75
"""One polynomial is stable only on even nodes. So every place has this share of its worst error."""
PLACES_IN_BOX = 2000
"""In a box, nodes are chosen from this many places. The estimate of a sum is taken at all."""
SOLVED_PLACES = 400
"""An equation's estimate is taken at this many places, which cost less than its fit."""
SPECTRUM_PLACES = 60, 3, 400
"""A spectrum's is taken at this many, and this many more for each sample, up to the last number."""

Allowed = Callable[[Array, Array], Array]
"""Maps queries (q, d), and the sizes of the results there or nan, to the errors allowed."""


def _is_one_polynomial(fit: Interpolant) -> bool:
    curve = fit.curve
    is_line = isinstance(curve, Curve) and len(curve.domain.varying) == 1
    return is_line and [type(piece.recipe) for piece in fit.sums.pieces] == [Polynomial]


class Forecast(NamedTuple):
    """The errors that are expected, and those that are allowed."""

    domain: Domain
    errors: Callable[[Array], tuple[Array, Array]]
    """Returns both at queries (q, d) in the user's units."""
    size: float
    """An error of this size is as large as the results themselves."""
    is_sharp: bool
    """Whether a model knows its error at every place. Otherwise it is carried from a few probes."""
    affordable: int
    """This many queries take no longer than a fit."""
    suspects: Array
    """At these further queries (count, d) the error may peak."""
    jumps: Array
    """The pairs of sites (count, 2) between which the samples seem to jump."""

    def at(self, nodes: Array) -> tuple[Array, Array]:
        """Return `errors` at any nodes (q, d). Where the scale ends, nothing is known."""
        queries = self.domain.wrapped(nodes)
        is_shown = np.asarray((queries[:, self.domain.logarithmic] > 0).all(axis=1))
        errors, allowed = self.errors(np.where(is_shown[:, None], queries, self.domain.box[0]))
        return np.where(is_shown, errors, np.inf), allowed

    @classmethod
    def of_nothing(cls, box: Domain) -> "Forecast":
        """Return the forecast of no fit at all, which leaves only exploring."""

        def errors(queries: Array) -> tuple[Array, Array]:
            return np.zeros(len(queries)), np.ones(len(queries))

        return cls(box, errors, 1.0, False, PLACES_IN_BOX, box.nodes[:0], np.zeros((0, 2), int))

    @classmethod
    def of_curve(cls, fit: Interpolant, allowed: Allowed | None = None) -> "Forecast":
        """Without a tolerance, errors count relative to the results, down to their rounding."""
        curve, quality, domain = fit.curve, fit.quality, fit.curve.domain
        least = SHARED_ERROR * np.nan_to_num(fit.largest_error) if _is_one_polynomial(fit) else 0

        def errors(queries: Array) -> tuple[Array, Array]:
            found, sizes = errors_and_sizes(curve, quality, queries)
            found = np.maximum(found, least)
            if allowed:
                return found, allowed(queries, sizes)
            sizes = np.nan_to_num(sizes, nan=quality.point_size)
            return found, ROUNDING_LEVEL * np.maximum(sizes, VANISHING * quality.point_size)

        is_sharp = not isinstance(curve, Curve)
        affordable = SOLVED_PLACES if curve.solves_at_queries else PLACES_IN_BOX
        size, jumps = quality.point_size, quality.jumps
        return cls(domain, errors, size, is_sharp, affordable, curve.peaks, jumps)

    @classmethod
    def of_spectrum(cls, spectrum: AnySpectrum, rtol: float = ROUNDING_LEVEL) -> "Forecast":
        """The least sure value counts, relative to the range of the values."""

        def errors(queries: Array) -> tuple[Array, Array]:
            allowed = np.full(len(queries), rtol * spectrum.range)
            return spectrum.errors(queries).max(axis=1), allowed

        least, each, most = SPECTRUM_PLACES
        affordable, domain = min(least + each * len(spectrum.nodes), most), spectrum.domain
        none = domain.nodes[:0], np.zeros((0, 2), int)
        return cls(domain, errors, spectrum.range, True, affordable, *none)
