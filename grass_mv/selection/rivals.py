"""Check a fit in the smoothest basis against a rival in its own.

That basis is made smooth for the very samples that are then left out, which flatters it. Like a
rational function, it can even absorb a kink, and lose rank beside it. A rival shows both.
"""

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.polynomials.scaled import Scaled
from grass_mv.selection.span_survey import SpanSurvey
from grass_mv.selection.survey import View

OFFSETS = np.linspace(-0.4, 0.4, 5)
"""Where an interval is looked at, from its middle and in its width. A loss of rank is narrow."""


def _spans(survey: SpanSurvey, fit: tuple[Scaled, View], queries: Array) -> Array:
    weights, view = fit
    return survey.spans(weights.values(queries) @ view.values.reshape(len(weights.units), -1))


def gaps_between(
    survey: SpanSurvey, first: tuple[Scaled, View], second: tuple[Scaled, View], probes: Array
) -> Array:
    """Return the distance between two fits at each probe; on a line, the most in its interval."""
    queries = probes
    if probes.shape[1] == 1:
        widths = np.diff(survey.domain.sites[survey.domain.edges, 0])
        queries = (probes + np.outer(widths, OFFSETS)).reshape(-1, 1)
    gaps = np.empty(len(queries))
    for part in sized_batches(len(queries), 2 * survey.entry_bytes + 4 * first[0].units.nbytes):
        gaps[part] = survey.gap(
            _spans(survey, first, queries[part]), _spans(survey, second, queries[part])
        )
    return gaps.reshape(len(probes), -1).max(axis=1)
