"""Choose how to interpolate arrays: plainly, or as graphs with some weight and columns.

Each way goes through the whole table of methods, on the sketches. `rivalry` then compares them.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.curve import build_curve
from grass_mv.curves.estimate import nearest
from grass_mv.curves.interpolant import nearness_to_pole
from grass_mv.curves.piece import windows
from grass_mv.embeddings.graph import Graph
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.options import Options
from grass_mv.samples.array_samples import ArraySamples
from grass_mv.samples.graph_survey import GraphSurvey
from grass_mv.samples.plain_survey import PlainSurvey
from grass_mv.selection import log
from grass_mv.selection.contest import Choice, gain, is_clearly_better
from grass_mv.selection.estimate import Plan
from grass_mv.selection.methods import select

PLAIN_NAMES = "local", "normal"
"""With these charts named, arrays are interpolated as they are."""
WEIGHTS = 0.01, 1.0
"""A graph's weight is one of these shares of the arrays' size. The first suits resonances."""
DWARFS = 2.0
"""A graph is centred if the central sample is this many times as large as any change from it."""
NOTHING_TO_GAIN = 1e-11
"""No further way is tried once the estimate is below this level."""
ROUNDING_GROWTH = 100
"""Neither is one tried once the estimate is within this factor of the samples' own rounding."""
FEWEST_FOR_GRAPH = 5
"""With fewer data than this, nothing could tell a true pole from a spurious one."""
FEW_ENTRIES = 4
"""The length of an error with up to this many real entries scatters widely."""
LUCKY_MISS = 2.0
"""The estimate for k such entries is raised by the factor 1 + LUCKY_MISS / k."""
POOLED_PROBES = 7
"""The estimate for so few entries is also at least the median over this many probes around it."""
SCAN = np.linspace(0, 1, 17)[1:-1]
"""Poles are looked for at these shares of each interval."""
MOST_SCANNED = 2000
"""Poles are looked for at this many random places of a box, or in this many intervals."""


def _graph(samples: ArraySamples, share: float) -> Graph:
    points = samples.jets[:, 0]
    largest_change = np.sqrt(squared_norm(points - samples.centre).max())
    is_centred = samples.needs_centre or np.linalg.norm(samples.centre) > DWARFS * largest_change
    centre = samples.centre * is_centred
    size = max(float(np.median(np.sqrt(squared_norm(points - centre)))), 1)
    return Graph(centre, share * size / np.sqrt(points.shape[-1]))


def _scan(domain: Domain, probes: Array) -> tuple[Array, Array]:
    """Return places at which to look for poles, and the probe that each belongs to."""
    owners = np.arange(len(probes))
    if probes.shape[1] > 1:
        shares = np.random.default_rng(0).random((MOST_SCANNED, probes.shape[1]))
        nearby = nearest(domain.to_unit_box(probes), shares, 1)[:, 0]
        return np.concatenate([probes, domain.from_unit_box(shares)]), np.r_[owners, nearby]
    if len(probes) > MOST_SCANNED:
        return probes, owners
    edges = domain.sites[domain.edges, 0]
    places = edges[:-1, None] + SCAN * np.diff(edges)[:, None]
    return places.reshape(-1, 1), np.repeat(owners, len(SCAN))


def _with_peaks(survey: GraphSurvey, plan: Plan) -> Plan:
    """Return a plan that knows how near to a pole the curve comes around each probe."""
    domain, held = survey.domain, windows(plan.pieces)
    patches = survey.samples.with_sketches().patches(domain, held, survey.denominators(held))
    curve = build_curve(domain, survey.hermite, plan.pieces, patches, None, plan.cells)
    places, owners = _scan(domain, plan.estimate.probes)
    peaks = np.zeros(len(plan.estimate.probes))
    np.maximum.at(peaks, owners, nearness_to_pole(curve, places))
    return replace(plan, estimate=replace(plan.estimate, peaks=peaks))


def _plain(domain: Domain, samples: ArraySamples, options: Options) -> Choice:
    survey = PlainSurvey(domain, samples.as_one_column())
    name = "the entries as they are"
    log.embedding(name)
    return Choice(survey, select(survey, options), name)


def _as_graph(domain: Domain, samples: ArraySamples, share: float, options: Options) -> Choice:
    survey = GraphSurvey(domain, samples, _graph(samples, share))
    name = f"the graph of {samples.jets.shape[-1]} column(s), with the weight {share:g}"
    log.embedding(name)
    return Choice(survey, _with_peaks(survey, select(survey, options)), name)


def _is_final(choice: Choice, samples: ArraySamples) -> bool:
    enough = max(NOTHING_TO_GAIN, ROUNDING_GROWTH * samples.rounding)
    return not choice.plan.estimate.relative.max() > enough


def _best_graph(domain: Domain, samples: ArraySamples, options: Options) -> Choice:
    """Try each weight with all columns, and then the better weight with one long column."""
    best, best_share = _as_graph(domain, samples, WEIGHTS[0], options), WEIGHTS[0]
    for share in WEIGHTS[1:]:
        if not _is_final(best, samples):
            trial = _as_graph(domain, samples, share, options)
            best, best_share = (trial, share) if gain(best, trial) > 1 else (best, best_share)
    if samples.jets.shape[-1] > 1 and not _is_final(best, samples):
        trial = _as_graph(domain, samples.as_one_column(), best_share, options)
        best = trial if gain(best, trial) > 1 else best
    return best


def _may_be_graph(samples: ArraySamples, options: Options) -> bool:
    """Tell whether the defaults may take a graph. A named polynomial is one of the entries."""
    m, c = samples.jets.shape[:2]
    is_free = options.polynomial == "kernel" or not options.names_weights
    return options.coordinates is None and is_free and m > 2 and m * c >= FEWEST_FOR_GRAPH


def _wary_of_few_entries(choice: Choice, entries: int) -> Choice:
    """Raise the estimate for arrays with few real numbers, whose misses can be small by luck."""
    estimate, domain = choice.plan.estimate, choice.survey.domain
    if entries > FEW_ENTRIES:
        return choice
    probes = domain.to_unit_box(estimate.probes)
    around = estimate.errors[nearest(probes, probes, POOLED_PROBES)]
    errors = np.maximum(estimate.errors, np.median(around, axis=1)) * (1 + LUCKY_MISS / entries)
    return choice._replace(plan=replace(choice.plan, estimate=replace(estimate, errors=errors)))


def is_graph(choice: Choice) -> bool:
    """Tell whether a choice is a ratio, which can have poles."""
    return isinstance(choice.survey, GraphSurvey)


def choose_for_arrays(domain: Domain, samples: ArraySamples, options: Options) -> Choice:
    """Return the best way to interpolate some arrays, within what the user has named."""
    if options.coordinates not in (None, *PLAIN_NAMES):
        best = _best_graph(domain, samples, options)
    else:
        best = _plain(domain, samples, options)
        if _may_be_graph(samples, options) and not _is_final(best, samples):
            with suppress(ChartError):
                graph = _best_graph(domain, samples, options)
                best = graph if is_clearly_better(best, graph) else best
    log.chose_embedding(best.name)
    return _wary_of_few_entries(best, samples.jets[0, 0].view(float).size)
