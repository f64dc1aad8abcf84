"""Sample in rounds until the error estimate meets a tolerance, and say why if it does not."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import EPSILON, Array
from grass_mv.curves.findings import Fit
from grass_mv.inputs.containers import read_integer, read_positive, read_real
from grass_mv.inputs.domain import Domain, as_region, read_domain, read_periods
from grass_mv.inputs.options import read_options, read_scales
from grass_mv.progress import progress
from grass_mv.reporting.causes import Concern, warning_text
from grass_mv.reporting.diagnostics import describe
from grass_mv.sampling.box import Greedy
from grass_mv.sampling.interval import PLATEAU, Bisection
from grass_mv.sampling.sampler import Map, Sampler, as_map

SAFETY = 2.0
"""Sampling goes on until the estimate is this many times below the tolerance."""
HELD_BACK = 10
"""A named method is the cause of a plateau if the defaults do this much better on its samples."""
WHOLE_PERIOD = 1e-9
"""An interval must match its period to this share."""
METHOD = {
    "coordinates": "auto",
    "polynomial": "auto",
    "stencil": "auto",
    "degree": None,
    "reference": None,
}
OF_THE_DATA = "manifold", "inner_product", "period"
OPTIONS = {*METHOD, *OF_THE_DATA, "scale", "smooth"}
WRONG_VELOCITIES = "the velocities disagree with the points"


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
    logarithmic = np.array([scale == "log" for scale in scales])
    return Domain(box, box, np.arange(2), periods, logarithmic, EPSILON), given.ndim == 1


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


def _refine(
    sampler: Sampler, placer: Bisection | Greedy, nodes: Array, tol: float, budget: int
) -> tuple[Fit, list[Concern], str | None]:
    """Return the last curve, its concerns, and why it misses the tolerance if it does."""
    suspected = False
    while True:
        sampler.run(nodes)
        fit, concerns = sampler.fit()
        if SAFETY * fit.largest_error <= tol:
            return fit, concerns, None
        disagree = any(concern.cause == "velocities" for concern in concerns)
        if disagree and suspected:  # On the first few samples alone, it could be chance.
            return fit, concerns, WRONG_VELOCITIES
        suspected, proposal = disagree, placer.propose(fit, tol / SAFETY, budget - len(sampler))
        if isinstance(proposal, str):
            return fit, concerns, proposal
        if not len(proposal):
            return fit, concerns, f"the budget of max_samples={budget} is spent"
        nodes = proposal


def _holding_back(sampler: Sampler, fit: Fit, reason: str) -> str | None:
    """Return the option that the user named, if the defaults do far better on these samples."""
    given = {name: str(sampler.options.get(name, x)).lower() for name, x in METHOD.items()}
    named = [name for name, default in METHOD.items() if given[name] != str(default).lower()]
    is_suspect = "degree" in named or (named and reason == PLATEAU)
    if not (is_suspect and HELD_BACK * sampler.fit(**METHOD)[0].largest_error < fit.largest_error):
        return None
    return "degree" if "degree" in named else named[0]


def _warning(sampler: Sampler, fit: Fit, concerns: list[Concern], reason: str, tol: float) -> str:
    cure = "Raise tol or max_samples, or make f more accurate."
    if (option := _holding_back(sampler, fit, reason)) == "degree":
        reason = "the degree is too low"
        cure = f"Raise degree={sampler.options['degree']}, or leave it out."
    elif option:
        reason, cure = f"the {option} that was named holds it back", 'Leave the method on "auto".'
    in_data = [x for x in concerns if x.cause in ("velocities", "jump", "outlier", "noise")]
    return (
        f"Sampling stopped after {len(sampler)} calls at an error estimate of "
        f"{fit.largest_error:.1e} in {describe(as_region(fit.findings.worst))}, "
        f"above tol={tol:g}, because {reason}. {warning_text(in_data) or cure}"
    )


def sample_adaptively(
    f: Callable[[Any], Any],
    interval: ArrayLike,
    tol: float,
    max_samples: int,
    with_velocity: bool,
    workers: Map | int | None,
    options: dict[str, Any],
) -> tuple[Fit, str]:
    """Return the curve for `ManifoldInterpolator.from_function`, and its warning, if it has one."""
    (box, scalar), tol = _read_box(interval, options), read_positive(tol, "tol")
    if not callable(f):
        raise TypeError(f"f must be callable, not {type(f).__name__}.")
    budget = read_integer(max_samples, "max_samples", 2, np.inf, "a curve needs two samples")
    placer = Bisection() if box.nodes.shape[1] == 1 else Greedy(len(box.varying))
    nodes = _first_round(placer, box, budget, with_velocity, options)
    with as_map(workers) as parallel_map, progress("Sampling", "call", None) as bar:
        sampler = Sampler(f, scalar, with_velocity, parallel_map, bar, options)
        try:
            fit, concerns, reason = _refine(sampler, placer, nodes, tol, budget)
            if reason is None or fit.largest_error <= tol:
                return fit, sampler.with_values(warning_text(concerns))
            return fit, sampler.with_values(_warning(sampler, fit, concerns, reason, tol))
        except BaseException as error:
            with suppress(AttributeError):
                error.samples = sampler.samples  # type: ignore[attr-defined]
                error.add_note(  # type: ignore[attr-defined,unused-ignore]
                    f"The {len(sampler)} samples so far are in this exception's attribute "
                    "`samples`: (nodes, points, velocities)."
                )
            raise
