"""Check a fit in the smoothest basis against rivals in other bases.

That basis is made smooth for the very samples that are then left out, which flatters it. Like a
rational function, it can even absorb a kink, and lose rank beside it. A rival shows both.
"""

from dataclasses import replace

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import midpoints
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.span_survey import SpanSurvey
from grass_mv.selection.survey import View
from grass_mv.selection.validation import CAUTION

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


def against_geodesics(
    survey: SpanSurvey, kernel: Candidate, view: View, parallel: View, bounds: Array
) -> Candidate:
    """Raise a kernel's errors where it is further from the geodesics than their `bounds` allow.

    Halfway, the chord between two samples in the `parallel` basis meets their geodesic.
    """
    nodes, left = survey.domain.sites, survey.domain.edges[:-1]
    fit, gaps = (kernel.pieces[0].recipe.fit(nodes, survey.hermite), view), np.empty(len(left))
    for part in sized_batches(len(left), 4 * survey.entry_bytes):
        start, end = parallel.values[left[part]], parallel.values[left[part] + 1]
        chords = (start[:, 0] + end[:, 0]) / 2
        if survey.hermite:
            chords += np.diff(nodes, axis=0)[left[part]] * (start[:, 1] - end[:, 1]) / 8
        gaps[part] = survey.gap(
            survey.spans(chords), _spans(survey, fit, midpoints(nodes[:, 0])[left[part], None])
        )
    excess = np.where(gaps > CAUTION * bounds, gaps, 0)
    return replace(
        kernel,
        likely=np.maximum(kernel.likely, excess),
        cautious=np.maximum(kernel.cautious, excess),
    )
