"""The arrays of a rational function in format version 4, and the poles that it reported.

That version stored no result of any refit, but the neighbouring steps of the fit. A pole was
reported if those had it too, and if its peak stood out of the estimated error.
"""

import numpy as np

from grass_mv.arrays import Array, Tall
from grass_mv.geometry.jets import adjoint, inverse_or_nan, squared_norm
from grass_mv.methods.rational.barycentric import Axis, RationalFunction, Support, weighted
from grass_mv.methods.rational.poles import (
    FAINTEST_PEAK,
    OUTSTANDING,
    STEADY_WHEN_WIDE,
    distinct_roots,
    pole_distances,
    residue_mixtures,
    residues,
    roots,
)
from grass_mv.polynomials.stencils import midpoints
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import Contents

SHARED_BY_STEPS = 0.1
"""From one step to another, a resonance moved by less than this share of its width."""
LEAST_WIDTH = 1e-3
"""A pole counted as at least this share of the range wide, since an undamped one has no width."""
MARGIN_OF_STEPS = 2.5
"""The estimate was this many times the largest of its three parts."""


@np.errstate(all="ignore")
def _median_error(contents: Contents, steps: list[RationalFunction], nodes: Array) -> float:
    """Estimate the error from the other steps, the amplified noise, and the residuals."""
    s, (best, *others), (support, _, weights) = midpoints(nodes), steps, steps[0]
    values, points = support.values(s), best(s)
    sizes = contents.numbers("support_sizes", None)[: len(weights)]
    inverses = inverse_or_nan(weighted(values, weights))
    grams = weighted(np.array([values * sizes, values]) ** 2, adjoint(weights) @ weights)
    squares = np.abs(np.einsum("qij,nqij->nq", inverses.conj(), grams @ inverses))
    of_noise = contents.numbers("levels", 2)[:, None] * np.sqrt(squares / weights.shape[-1])
    of_steps = [np.sqrt(squared_norm(other(s) - points)) for other in others]
    errors = np.max([*of_steps, *of_noise, midpoints(contents.numbers("misses", len(nodes)))], 0)
    return MARGIN_OF_STEPS * float(np.median(np.nan_to_num(errors, nan=np.inf, posinf=np.inf)))


def _poles(contents: Contents, steps: list[RationalFunction], nodes: Array, ends: Array) -> Array:
    (best, *others), width = steps, steps[0].support.axis.width
    places = distinct_roots(best, *ends)[0].astype(complex)
    if not others:
        return places[:0]
    widths = np.maximum(np.abs(places.imag), LEAST_WIDTH * width)
    moves = [pole_distances(best, places, roots(x)).min(axis=1, initial=np.inf) for x in others]
    is_steady = np.max(moves, axis=0) < np.minimum(
        SHARED_BY_STEPS * widths / width, STEADY_WHEN_WIDE
    )
    strengths = squared_norm(residues(best.numerators, residue_mixtures(best, places, *ends)))
    faintest = FAINTEST_PEAK * contents.members["support_sizes"].max()
    least = max(OUTSTANDING * _median_error(contents, steps, nodes), faintest)
    return places[is_steady & (np.sqrt(strengths) / widths > least)]


def upgrade(contents: Contents, axis: Axis, nodes: Array, ends: Array) -> dict[str, Tall]:
    """Return the current arrays, given the distinct nodes and the ends of their range."""
    sources, images, firsts = contents.indices("support", len(nodes) * 4, None, 3).T
    expect(np.isin(images, (0, 1)).all(), "support")
    support = Support(axis, nodes[sources] * (1 - 2 * images), firsts)
    jets = contents.numbers("support_jets", len(sources), None, None, None)
    counts, steps = contents.indices("counts", len(sources) + 1, None), []
    denominators = contents.numbers("denominators", counts.sum(), None, None)
    for weights in np.split(denominators, np.cumsum(counts)[:-1]):
        head = Support(axis, support.nodes[: len(weights)], firsts[: len(weights)])
        steps.append(
            RationalFunction(head, head.numerators(jets[: len(weights)], weights), weights)
        )
    return dict(contents.members) | {
        "support_nodes": steps[0].support.nodes,
        "first_terms": steps[0].support.firsts,
        "small_numerators": steps[0].numerators,
        "denominators": steps[0].denominators,
        "poles": _poles(contents, steps, nodes, ends),
    }
