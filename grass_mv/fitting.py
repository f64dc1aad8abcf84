"""From the user's arguments to a curve: read, survey, select, explain, build."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, Operator, sized_batches
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.coordinates.protocol import label
from grass_mv.curves.curve import build_curve
from grass_mv.curves.gauge import Gauge, continuous_gauge
from grass_mv.curves.interpolant import Interpolant, Quality, region_around
from grass_mv.curves.piece import Frame, Piece, windows
from grass_mv.distance import distance_in
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.errors import ChartError
from grass_mv.geometry.manifolds import Euclidean, Subspaces, UserManifold
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.options import Options, read_options
from grass_mv.inputs.periods import fold
from grass_mv.inputs.samples import Samples, manifold_jets, read_samples, subspace_stack
from grass_mv.progress import fit_progress
from grass_mv.reporting.causes import Concern, concerns
from grass_mv.samples.array_samples import read_arrays
from grass_mv.samples.explicit_survey import ExplicitSurvey
from grass_mv.samples.lifted_samples import LiftedSamples, lift_samples
from grass_mv.samples.span_survey import SpanSurvey
from grass_mv.samples.survey import Survey
from grass_mv.selection.contest import Choice
from grass_mv.selection.estimate import Plan
from grass_mv.selection.graphs import choose_for_arrays
from grass_mv.selection.methods import select
from grass_mv.selection.ways import choose_on_manifold
from grass_mv.tall.chunks import refuse_on_dask

SAME_SAMPLE = 1e-3
"""The two ends of a closed mesh may differ by this much, as two runs of a solver do."""
LOUD = 0.1
"""Samples that differ by more than this are not suggested to differ by noise."""


def _survey_of_subspaces(domain: Domain, samples: Samples, options: Options) -> Survey:
    chart, space = options.coordinates, samples.space
    own = None if isinstance(chart, str) else chart
    assert space.form
    if samples.lazy and (own or (isinstance(chart, str) and CHARTS[chart].select_rows)):
        raise refuse_on_dask(f'The "{label(chart)}" chart')
    raw = subspace_stack(domain, samples)
    if own is None:
        return SpanSurvey(domain, raw)
    if raw.weighted:
        raise ValueError(
            f'The chart "{label(own)}" cannot honour inner_product. Choose a built-in chart.'
        )
    if space.form.k > 1:
        raise ValueError(f'The chart "{label(own)}" cannot be used on a product. Fit each factor.')
    return ExplicitSurvey(domain, raw.orthonormalized().stack[0], Subspaces(), own)


class Surveyed(NamedTuple):
    """Samples that have been checked, and the way to choose their method."""

    point_size: float
    choose: Callable[[], Choice]


def _chosen_in(survey: Survey, options: Options) -> Surveyed:
    return Surveyed(survey.point_size, lambda: Choice(survey, select(survey, options)))


def _by_own_maps(survey: Survey, lift: Callable[[], LiftedSamples], options: Options) -> Surveyed:
    """Go by an object's own `log` and `exp` or, where those fail, by the arrays of its class."""

    def choose() -> Choice:
        domain = survey.domain
        try:
            return Choice(survey, select(survey, options))
        except ChartError:
            with suppress(ChartError):
                return choose_for_arrays(domain, lift(), options)
            raise

    return Surveyed(survey.point_size, choose)


def survey_of(domain: Domain, samples: Samples, options: Options) -> Surveyed:
    """Check the samples, and return them ready for choosing a method."""
    chart, host = options.coordinates, samples.space.host
    own = None if isinstance(chart, str) else chart
    if host is None:
        return _chosen_in(_survey_of_subspaces(domain, samples, options), options)
    if isinstance(host, Euclidean) and own is None:
        arrays = read_arrays(domain, samples.parts(domain), domain.sources, samples.precision)
        return Surveyed(arrays.point_size, partial(choose_for_arrays, domain, arrays, options))
    if samples.lazy:
        raise refuse_on_dask(f'The "{label(chart)}" chart')

    jets = manifold_jets(domain, samples, host)
    through_chart = partial(ExplicitSurvey, domain, jets, host, own or HostNormalChart(host))
    if isinstance(host, EmbeddedHost) and own is None:
        if host.has_own_geometry and host.has_sound_log and chart in (None, "normal"):
            return _by_own_maps(
                through_chart(), lambda: lift_samples(domain, jets, samples, host), options
            )
        lifted = lift_samples(domain, jets, samples, host)
        normal = partial(through_chart, point_size=lifted.point_size)
        return Surveyed(
            lifted.point_size, partial(choose_on_manifold, domain, host, lifted, normal, options)
        )
    if isinstance(chart, str) and chart != "normal":
        raise ValueError(
            f'coordinates="{chart}" needs a Grassmannian, or a manifold whose nearest point is '
            f'known. On a {type(host.original).__name__}, only coordinates="normal" works.'
        )
    return _chosen_in(through_chart(), options)


def _twins(domain: Domain) -> Array:
    """Return for each node the one that stands for all that are whole periods from it."""
    if not domain.periods.any():
        return np.arange(len(domain.nodes))
    return fold(domain.nodes, domain.periods, domain.rounding)[1]


def check_closed(domain: Domain, samples: Samples, point_size: float) -> None:
    """A sample that is whole periods from another is not used, so it must be the same."""
    unused = np.flatnonzero(np.bincount(domain.sources, minlength=len(domain.nodes)) == 0)
    for node, twin in zip(unused, _twins(domain)[unused], strict=True):
        pair = samples.points[twin], samples.points[node]
        gap = distance_in(samples.space, *pair, domain.nodes[twin])
        if not gap <= SAME_SAMPLE * point_size:
            axis = np.flatnonzero(domain.periods * (domain.nodes[twin] - domain.nodes[node]))[0]
            several = len(domain.periods) > 1
            raise ValueError(
                f"The samples do not repeat with the period {domain.periods[axis]:g}"
                f"{f' of parameter {axis}' * several}: points[{twin}] and points[{node}] are whole "
                f"periods apart, but differ by {gap:.1e}. Check period"
                f"{', and give None for a parameter without one' * several}."
                f"{' If that is noise, pass smooth=True.' * bool(gap < LOUD * point_size)}"
            )


class _Batch(NamedTuple):
    """Some of a list of (frame, site) pairs, which are all in one chart."""

    places: Array
    frame: Frame
    references: Array
    sites: Array


def _by_chart(survey: Survey, frames: list[Frame], sites: Array) -> Iterator[_Batch]:
    references = np.array([frame.reference for frame in frames])
    kinds: dict[Frame, list[int]] = {}
    for place, frame in enumerate(frames):
        kinds.setdefault(frame.at(0), []).append(place)
    for kind, places in kinds.items():
        for part in sized_batches(len(places), survey.entry_bytes):
            mine = np.array(places[part])
            yield _Batch(mine, kind, references[mine], sites[mine])


def _conditions(survey: Survey, pieces: list[Piece]) -> tuple[Array, float]:
    """Return the worst ‖U₁⁻¹‖_F of each node, and the largest angle to any reference."""
    domain = survey.domain
    used: dict[Frame, set[int]] = {}
    for piece in pieces:
        used.setdefault(piece.frame, set()).update(piece.samples)
    frames = [frame for frame, sites in used.items() for _ in sites]
    sites = np.concatenate([sorted(sites) for sites in used.values()])
    conditions, max_angle = np.full(len(domain.nodes), np.nan), 0.0
    for batch in _by_chart(survey, frames, sites):
        found, angles = survey.conditions(batch.frame, batch.references, batch.sites)
        np.fmax.at(conditions, domain.sources[batch.sites], found)
        max_angle = max(max_angle, angles[np.isfinite(angles)].max(initial=0))
    return np.fmax(conditions, conditions[_twins(domain)]), float(max_angle)


def quality_of(survey: Survey, plan: Plan) -> Quality:
    """Return what a curve keeps for its reports, in the user's units."""
    domain, size = survey.domain, survey.point_size
    estimate = plan.estimate.in_units(size, survey.sizes(plan.estimate.probes))
    conditions, max_angle = _conditions(survey, plan.pieces)
    steps = plan.neighbour_angles
    if len(steps) and not survey.gives_subspaces:
        steps = size * survey.distances(np.arange(len(steps)), np.arange(len(steps)) + 1)[:, None]
    return Quality(
        estimate,
        ceiling=survey.ceiling,
        worst=region_around(domain, estimate, int(estimate.at_probes(domain).argmax())),
        jumps=plan.jumps,
        condition=conditions[domain.order],
        max_angle=max_angle * size,
        neighbour_angles=steps,
        noise=plan.noise * size,
        point_size=size,
    )


def _gauge(survey: Survey, pieces: list[Piece]) -> Gauge | None:
    """Return the factors that keep the basis continuous, where pieces meet and across a period."""
    domain, frames = survey.domain, {piece.frame for piece in pieces}
    periodic = domain.sites.shape[1] == 1 and bool(domain.periods.any())
    # The smoothest basis is the same whatever the reference.
    all_smoothest = len({x.name for x in frames}) == 1 and not pieces[0].frame.has_edge
    if not survey.gives_subspaces or ((len(frames) == 1 or all_smoothest) and not periodic):
        return None
    ends = np.array([(piece.first, piece.last) for piece in pieces]).ravel()
    batches = list(_by_chart(survey, [piece.frame for piece in pieces for _ in range(2)], ends))
    turns = np.concatenate([survey.turns(x.frame, x.references, x.sites) for x in batches])
    turns = turns[np.argsort(np.concatenate([x.places for x in batches]))]
    return continuous_gauge(turns[::2], turns[1::2], periodic)


def fit_curve(
    nodes: ArrayLike,
    points: object,
    velocities: object,
    *,
    manifold: UserManifold = None,
    inner_product: Operator = None,
    period: object = None,
    **method: object,
) -> tuple[Interpolant, list[Concern]]:
    """Return the fit for the arguments of `ManifoldInterpolator`, and why to distrust it."""
    domain = read_domain(nodes, period, repeats=bool(np.any(np.asarray(method.get("smooth")))))
    options = read_options(domain, velocities is not None, **method)
    with fit_progress():
        samples = read_samples(domain, points, velocities, manifold, inner_product)
        return fit_samples(domain, samples, options)


def fit_samples(
    domain: Domain, samples: Samples, options: Options
) -> tuple[Interpolant, list[Concern]]:
    """Return the fit for arguments that have been read, and why to distrust it."""
    surveyed = survey_of(domain, samples, options)
    check_closed(domain, samples, surveyed.point_size)
    survey, plan, _ = surveyed.choose()
    quality = quality_of(survey, plan)
    found_concerns = concerns(survey, plan, options)
    gauge = _gauge(survey, plan.pieces) if plan.cells is None else None
    patches = survey.patches(windows(plan.pieces))
    curve = build_curve(survey.domain, survey.hermite, plan.pieces, patches, gauge, plan.cells)
    return Interpolant(curve, samples.space, quality), found_concerns
