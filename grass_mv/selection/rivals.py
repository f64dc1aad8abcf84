"""Check a fit in the smoothest basis against a rival in its own.

That basis is made smooth for the very samples that are then left out, which flatters it. Like a
rational function, it can even absorb a kink, and lose rank beside it. A rival shows both.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.polynomials.scaled import Scaled
from grass_mv.samples.span_survey import SpanSurvey
from grass_mv.samples.survey import View

OFFSETS = np.linspace(-0.4, 0.4, 5)
"""Where an interval is looked at, from its middle and in its width. A loss of rank is narrow."""


class Fitted(NamedTuple):
    """Weights, and the coordinates that they combine."""

    weights: Scaled
    view: View


def _spans(survey: SpanSurvey, fit: Fitted, queries: Array) -> Array:
    weights, view = fit
    return survey.spans(weights.values(queries) @ view.values.reshape(len(weights.jet_scales), -1))


def gaps_between(survey: SpanSurvey, first: Fitted, second: Fitted, probes: Array) -> Array:
    """Return the distance between two fits at each probe; on a line, the most in its interval."""
    queries = probes
    if probes.shape[1] == 1:
        widths = np.diff(survey.domain.sites[survey.domain.edges, 0])
        queries = (probes + np.outer(widths, OFFSETS)).reshape(-1, 1)
    gaps = np.empty(len(queries))
    for part in sized_batches(len(queries), 2 * survey.entry_bytes + first.weights.query_bytes):
        gaps[part] = survey.gap(*(_spans(survey, fit, queries[part]) for fit in (first, second)))
    return gaps.reshape(len(probes), -1).max(axis=1)
