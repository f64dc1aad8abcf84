"""Place samples until the error estimate meets a tolerance.

The nodes are Chebyshev points a + (b − a) sin²(πφ/2), and refining an interval bisects it in φ.
While every interval is refined, that doubles a Chebyshev grid, and one polynomial converges at its
best rate. Once only some are, samples gather where the curve needs them.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, read_numbers
from grass_mv.curves.curve import Curve
from grass_mv.fitting import fit_curve
from grass_mv.inputs.domain import read_nodes
from grass_mv.inputs.options import read_integer, read_options
from grass_mv.optional import progress
from grass_mv.reporting.diagnostics import describe_region, warning_for

SAFETY = 2.0
"""The estimate must be this far below the tolerance."""
FULL_ROUNDS = 16
"""Up to this many intervals, all are refined, and none is given up."""
NARROWEST_JUMP = 2.0**-10
"""A jump that is still one at this width in φ is no steep slope. More samples will not cure it."""


class SamplesSoFar(NamedTuple):
    """The first three arguments of `ManifoldInterpolator`."""

    nodes: Array
    points: list[Any]
    velocities: list[Any] | None


@dataclass(frozen=True)
class _Guarded:
    """Returns a failure as a value, so that a parallel map keeps the rest of its round."""

    f: Callable[[float], Any]

    def __call__(self, s: float) -> Any:
        try:
            return deepcopy(self.f(s))  # A solver may reuse its buffer.
        except Exception as error:
            return error


class _Sampler:
    """Calls f, and keeps every result."""

    def __init__(self, f: Any, ends: Array, with_velocity: bool, workers: Any) -> None:
        self._f, self._ends, self._with_velocity, self._workers = f, ends, with_velocity, workers
        self.results: dict[float, Any] = {}

    def nodes(self, phases: Array) -> Array:
        low, high = self._ends
        # sin² in a form that is symmetric, and exact at the middle and the ends.
        share = (1 + np.sin(np.pi * (phases - 0.5))) / 2
        return np.where(phases == 1, high, np.minimum(low + (high - low) * share, high))

    def run(self, phases: Array, advance: Callable[[], object]) -> None:
        results = (self._workers or map)(_Guarded(self._f), self.nodes(phases).tolist())
        failure = None
        for phase, result in zip(phases.tolist(), results, strict=True):
            if (
                self._with_velocity
                and not isinstance(result, Exception)
                and not (isinstance(result, tuple | list) and len(result) == 2)
            ):
                result = TypeError("With with_velocity=True, f must return (point, velocity).")
            if not isinstance(result, Exception):
                self.results[phase] = result
                advance()
                continue
            failure = failure or result
            if self._workers is None:
                break
        if failure is not None:
            raise failure

    @property
    def phases(self) -> Array:
        return np.array(sorted(self.results))

    @property
    def samples(self) -> SamplesSoFar:
        nodes, results = self.nodes(self.phases), [self.results[x] for x in sorted(self.results)]
        if not self._with_velocity:
            return SamplesSoFar(nodes, results, None)
        return SamplesSoFar(nodes, [pair[0] for pair in results], [pair[1] for pair in results])


class _Futility:
    """Remembers where bisection has stopped paying, which is how noise shows."""

    def __init__(self) -> None:
        self.floor = 0.0
        """The level of noise that was met across the domain."""
        self.strikes: Array = np.zeros(0, int)
        """For each interval, how many bisections in a row have left a faint error as it was."""
        self._estimates: Array = np.zeros(0)

    def record(self, estimates: Array, steps: Array, bisected: Array) -> None:
        """Take in a new curve, whose intervals are the old ones with those `bisected` halved."""
        strikes: Array = np.zeros(len(estimates), int)
        if len(bisected) and len(estimates) > FULL_ROUNDS:
            left = bisected + np.arange(len(bisected))
            after = np.maximum(estimates[left], estimates[left + 1])
            stalled = after > self._estimates[bisected] / 2
            # An error of the size of the step itself is an unresolved feature, not local noise.
            faint = after < 0.01 * (steps[left] + steps[left + 1])
            self.strikes[bisected] = (self.strikes[bisected] + 1) * (stalled & faint)
            strikes = np.insert(self.strikes, bisected, self.strikes[bisected])
            if stalled.sum() >= max(8, 0.6 * len(stalled)) and np.median(after[stalled]) < 0.03:
                self.floor = max(self.floor, float(np.median(after[stalled])))
        self.strikes, self._estimates = strikes, estimates


def _divisible(sampler: _Sampler, jumps: Array) -> Array:
    """Tell the intervals that have room for another node, and are no proven jump."""
    phases = sampler.phases
    widths, nodes = np.diff(phases), sampler.nodes(phases)
    middles = sampler.nodes(phases[:-1] + widths / 2)
    room = np.minimum(middles - nodes[:-1], nodes[1:] - middles)
    divisible = (room > 8 * np.spacing(np.abs(middles))) & (widths > 2.0**-40)
    divisible[jumps] &= widths[jumps] > NARROWEST_JUMP
    return divisible


def _refine(
    sampler: _Sampler, first: int, tol: float, budget: int, options: dict[str, Any], advance: Any
) -> tuple[Curve, str | None]:
    """Return the last curve, and why it misses the tolerance if it does."""
    new, futility = np.linspace(0, 1, first), _Futility()
    chosen: Array = np.zeros(0, int)
    while True:
        sampler.run(new, advance)
        curve, phases = fit_curve(*sampler.samples, **options), sampler.phases
        estimates = np.nan_to_num(curve.plan.estimates, nan=np.inf)
        if SAFETY * estimates.max() <= tol:
            return curve, None
        futility.record(estimates, curve.geometry.neighbour_angles[:, 0], chosen)
        divisible = _divisible(sampler, curve.plan.jumps)
        noisy = (futility.strikes >= 2) | (estimates <= 10 * futility.floor)
        wanted = divisible & (SAFETY * estimates > tol) & ~noisy
        if not wanted.any():
            on_plateau = noisy[estimates.argmax()]
            return (
                curve,
                "noise in f holds it on a plateau" if on_plateau else "f is not smooth there",
            )
        if len(phases) == budget:
            return curve, f"the budget of max_samples={budget} is spent"
        if len(estimates) <= FULL_ROUNDS and not len(curve.plan.jumps):
            wanted = divisible
        worst_first = np.argsort(-np.where(wanted, estimates, -1), kind="stable")[: wanted.sum()]
        chosen = np.sort(worst_first[: budget - len(phases)])
        new = (phases[chosen] + phases[chosen + 1]) / 2


def _first_round(budget: int, with_velocity: bool, ends: Array, options: dict[str, Any]) -> int:
    """Return the size of the first grid. Bad options must fail now, not after the first calls."""
    method = {k: v for k, v in options.items() if k not in ("manifold", "inner_product")}
    for name in method.keys() - {"coordinates", "polynomial", "stencil", "degree", "reference"}:
        raise TypeError(f"from_function() got an unexpected keyword argument '{name}'")
    size = min(9, budget)
    while True:
        try:
            read_options(read_nodes(np.linspace(ends[0], ends[1], size)), with_velocity, **method)
            return size
        except ValueError:  # A stencil or a degree may need a larger first grid.
            if size == budget:
                raise
            size = min(2 * size - 1, budget)


def sample_adaptively(
    f: Any,
    interval: Any,
    tol: float,
    max_samples: int,
    with_velocity: bool,
    workers: Any,
    options: dict[str, Any],
) -> tuple[Curve, str | None]:
    """Return the curve for `ManifoldInterpolator.from_function`, and its warning if it has one."""
    ends = read_numbers(interval, "interval").astype(float)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise ValueError(
            f"interval is {interval!r}, but must be two distinct finite numbers (a, b)."
        )
    if not tol > 0:
        raise ValueError(f"tol is {tol!r}, but must be positive.")
    if not callable(f) or not (workers is None or callable(workers)):
        raise TypeError(
            "f must be callable, and workers map-like, such as multiprocessing.Pool().map."
        )
    budget = read_integer(max_samples, "max_samples", 2, np.inf, "a curve needs two samples")
    sampler = _Sampler(f, np.sort(ends), with_velocity, workers)
    first = _first_round(budget, with_velocity, ends, options)
    try:
        with progress("Sampling", "call", None) as advance:
            curve, reason = _refine(sampler, first, tol, budget, options, advance)
    except BaseException as error:
        with suppress(AttributeError):
            error.samples = sampler.samples  # type: ignore[attr-defined]
            error.add_note(  # type: ignore[attr-defined,unused-ignore]
                f"The {len(sampler.results)} samples so far are in this exception's attribute "
                "`samples`: (nodes, points, velocities)."
            )
        raise
    general, estimate = warning_for(curve, named=False), curve.plan.estimates.max()
    if reason is None or estimate <= tol:
        return curve, general
    return curve, (
        f"Sampling stopped after {len(sampler.results)} calls at an error estimate of "
        f"{estimate:.1e} in {describe_region(curve.plan.worst)}, above tol={tol:g}, "
        f"because {reason}. "
        + (
            general
            if general and len(curve.plan.jumps)
            else "Raise tol or max_samples, or make f more accurate."
        )
    )
