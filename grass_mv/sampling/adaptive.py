"""Sample in rounds until the error estimate meets a tolerance, and say why if it does not."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from grass_mv.arrays import EPSILON, Array
from grass_mv.curves.interpolant import Interpolant, expected_errors
from grass_mv.curves.results import results
from grass_mv.distance import distance_in
from grass_mv.inputs.containers import read_integer, read_real
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.options import read_options, read_scales
from grass_mv.inputs.periods import read_periods
from grass_mv.inputs.scales import LINEAR, Scale
from grass_mv.progress import progress
from grass_mv.reporting.causes import Concern, causes_in_words, warning_text
from grass_mv.reporting.regions import in_words
from grass_mv.sampling.box import Greedy
from grass_mv.sampling.confirm import places_to_confirm
from grass_mv.sampling.guide import Guide
from grass_mv.sampling.interval import PLATEAU, Bisection
from grass_mv.sampling.sampler import METHOD, Map, Sampler, as_map
from grass_mv.sampling.tolerance import SAFETY, Goal, Tolerance, sizes_of

HELD_BACK = 10
"""A named method is the cause of a plateau if the defaults do this much better on its samples."""
WHOLE_PERIOD = 1e-9
"""An interval must match its period to this share."""
OF_THE_DATA = "manifold", "inner_product", "period"
OPTIONS = {*METHOD, *OF_THE_DATA, "scale", "smooth"}
WRONG_VELOCITIES = "the velocities disagree with the points"
UNCONFIRMED = "no call is left to confirm the estimate"
FAR_BELOW_TOLERANCE = 10
"""A new sample that is missed by this many times less than `tol` confirms any estimate."""
BLIND = 100
"""A confirmation that fails by this factor shows a feature that all nodes so far have missed."""
NEAR_ENOUGH = 0.5
"""An earlier sample stands in for a node of the first round within this share of its spacing."""


def _read_box(interval: ArrayLike, options: dict[str, Any]) -> tuple[Domain, bool]:
    """Return a domain that has just the corners of the box, and whether f takes a plain number."""
    given = read_real(interval, "interval").astype(float)
    box = np.sort(np.atleast_2d(given), axis=-1).T
    if box.ndim != 2 or len(box) != 2 or not np.isfinite(box).all() or (box[0] == box[1]).all():
        raise ValueError(
            f"interval is {interval!r}, but must be two distinct finite numbers (a, b), "
            "or one such pair for each parameter."
        )
    periods = read_periods(options.get("period"), box.shape[1])
    if (np.abs(box[1] - box[0] - periods) > WHOLE_PERIOD * periods)[periods > 0].any():
        raise ValueError(
            f"interval is {interval!r}, but must span one whole period on a periodic axis."
        )
    scales = read_scales(options.get("scale", "auto"), box, periods, free=False)
    placing = tuple(Scale("log") if scale == "log" else LINEAR for scale in scales)
    return Domain(box, box, np.arange(2), periods, placing, EPSILON), given.ndim == 1


def _first_round(
    placer: Bisection | Greedy,
    box: Domain,
    budget: int,
    with_velocity: bool,
    options: dict[str, Any],
) -> Array:
    """Return the first nodes. Bad options must fail now, not after the first calls."""
    if unknown := sorted(options.keys() - OPTIONS):
        raise TypeError(f"from_function() got an unexpected keyword argument '{unknown[0]}'")
    method = {name: x for name, x in options.items() if name not in OF_THE_DATA}
    size = min(placer.first_size, budget)
    while True:
        nodes = placer.first_nodes(box, size)
        try:
            read_options(read_domain(nodes, options.get("period")), with_velocity, **method)
            return nodes
        except ValueError:  # A stencil or a degree may need a larger first round.
            if size == budget:
                raise
            size = min(2 * size - 1, budget)


class _Outcome(NamedTuple):
    """The last curve with its goal, its concerns, and why sampling gave up, if it did."""

    goal: Goal
    concerns: list[Concern]
    reason: str | None = None


def _so_far(sampler: Sampler, tolerance: Tolerance) -> _Outcome:
    fit, concerns = sampler.fit()
    return _Outcome(Goal(fit, tolerance, sizes_of(sampler, fit)), concerns)


def _excess_of_misses(sampler: Sampler, goal: Goal, budget: int) -> float:
    """Sample at a few new places, and return a curve's worst miss over what it may miss by."""
    fit = goal.fit
    nodes = places_to_confirm(fit, budget - len(sampler))
    sampler.run(nodes)
    predictions = results(fit.curve, fit.space, nodes, False)[:, 0]
    misses = [
        distance_in(fit.space, sampler.point_at(node), np.asarray(prediction), node)
        for node, prediction in zip(nodes, predictions, strict=True)
    ]
    estimates = expected_errors(fit.curve, fit.quality, nodes)
    tol = goal.allowed(fit.curve.domain.to_sites(nodes))
    # A miss far above its estimate shows that this is too low, and so may be elsewhere too.
    allowed = np.clip(estimates / goal.excess, tol / FAR_BELOW_TOLERANCE, tol)
    return float((misses / allowed).max())


def _refine(
    sampler: Sampler, placer: Bisection | Greedy, tolerance: Tolerance, budget: int
) -> _Outcome:
    """Sample in rounds until a confirmed estimate meets the tolerance."""
    guide, suspected = Guide(sampler, budget), False
    while True:
        goal, concerns, _ = outcome = _so_far(sampler, tolerance)
        if guide.is_confirmed and goal.excess <= 1:
            return outcome
        if SAFETY * goal.excess <= 1:
            if len(sampler) >= budget:
                return outcome._replace(reason=UNCONFIRMED)
            if (excess := _excess_of_misses(sampler, goal, budget)) <= 1:
                with_checks = _so_far(sampler, tolerance)
                if with_checks.goal.excess <= 1:
                    return with_checks
            placer.restart(is_blind=excess > BLIND)
            continue

        disagree = any(concern.cause == "velocities" for concern in concerns)
        if disagree and suspected:  # On the first few samples alone, it could be chance.
            return outcome._replace(reason=WRONG_VELOCITIES)
        suspected = disagree
        if guide.leads(goal.fit):
            guide.follow(goal)
            placer.restart(is_blind=False)
            continue

        proposal = placer.propose(goal, max(budget - len(sampler), 0))
        if isinstance(proposal, str):
            return outcome._replace(reason=proposal)
        if not len(proposal):
            return outcome._replace(reason=f"the budget of max_samples={budget} is spent")
        guide.run_round(goal, proposal)


def _holding_back(sampler: Sampler, fit: Interpolant, reason: str) -> str | None:
    """Return the option that the user named, if the defaults do far better on these samples."""
    given = {name: str(sampler.options.get(name, x)).lower() for name, x in METHOD.items()}
    named = [name for name, default in METHOD.items() if given[name] != str(default).lower()]
    is_suspect = "degree" in named or (named and reason == PLATEAU)
    if not (
        is_suspect and HELD_BACK * sampler.fit_with(**METHOD)[0].largest_error < fit.largest_error
    ):
        return None
    return "degree" if "degree" in named else named[0]


def _warning(sampler: Sampler, outcome: _Outcome) -> str:
    """Return the warning for the last curve, or an empty string if it needs none."""
    goal, concerns, reason = outcome
    fit, tolerance, _ = goal
    if reason == UNCONFIRMED:
        return (
            "No call was left to confirm the error estimate, so the samples may have missed a "
            "feature. Raise max_samples by a few."
        )
    if reason is None or goal.is_met:
        loose = f"The samples are too far apart. Lower {tolerance.name}."
        return warning_text(
            [x._replace(text=loose) if x.cause == "coarse" else x for x in concerns]
        )

    cure = f"Raise {tolerance.name} or max_samples, or make f more accurate."
    if (option := _holding_back(sampler, fit, reason)) == "degree":
        reason = "the degree is too low"
        cure = f"Raise degree={sampler.options['degree']}, or leave it out."
    elif option:
        reason, cure = f"the {option} that was named holds it back", 'Leave the method on "auto".'
    in_data = [
        x for x in concerns if x.cause in ("velocities", "period", "jump", "outlier", "noise")
    ]
    return (
        f"Sampling stopped because {reason}. {causes_in_words(in_data) or cure} After "
        f"{len(sampler)} samples, the error estimate is {fit.largest_error:.1e} in "
        f"{in_words([fit.quality.worst])}, above {tolerance.in_words()}."
    )


def _missing(placer: Bisection | Greedy, first: Array, box: Domain, known: Array) -> Array:
    """Return the nodes of the first round that earlier samples (count, d) do not make needless."""
    if not len(known):
        return first
    places, taken = (box.to_unit_box(box.to_sites(x)) for x in (first, known))
    gaps = KDTree(taken).query(places)[0]
    spacings = KDTree(places).query(places, [2])[0][:, 0]
    # The curve must reach each face of the box, however near to it an earlier sample is.
    is_on_bare_face = (np.isin(places, (0, 1)) & ~(places[:, None] == taken).any(axis=1)).any(
        axis=1
    )
    is_far = gaps > NEAR_ENOUGH * spacings
    return first[is_on_bare_face | (is_far & (len(known) < 2 * placer.first_size))]


def sample_adaptively(
    f: Callable[[Any], Any],
    interval: ArrayLike,
    tolerance: Tolerance,
    max_samples: int,
    with_velocity: bool,
    workers: Map | int | None,
    samples: object,
    options: dict[str, Any],
) -> tuple[Interpolant, str]:
    """Return the curve for `ManifoldInterpolator.from_function`, and its warning, if it has one."""
    box, scalar = _read_box(interval, options)
    if not callable(f):
        raise TypeError(f"f must be callable, not {type(f).__name__}.")
    budget = read_integer(max_samples, "max_samples", 2, np.inf, "a curve needs two samples")
    placer = Bisection() if box.nodes.shape[1] == 1 else Greedy(len(box.varying))
    nodes = _first_round(placer, box, budget, with_velocity, options)
    with as_map(workers) as (parallel_map, width), progress("Sampling", "call", None) as bar:
        sampler = Sampler(f, scalar, with_velocity, parallel_map, width, bar, options)
        sampler.name_reference(nodes)
        if samples is not None:
            known = sampler.adopt(samples, box)
            nodes = _missing(placer, nodes, box, known)
            budget += len(known)  # The budget counts calls.
        try:
            sampler.run(nodes)
            outcome = _refine(sampler, placer, tolerance, budget)
            return outcome.goal.fit, sampler.with_values(_warning(sampler, outcome))
        except BaseException as error:
            with suppress(AttributeError):
                error.samples = sampler.samples  # type: ignore[attr-defined]
                error.add_note(  # type: ignore[attr-defined,unused-ignore]
                    f"The {len(sampler)} samples so far are in this exception's attribute "
                    "`samples`: (nodes, points, velocities). Pass it as samples= to go on."
                )
            raise
