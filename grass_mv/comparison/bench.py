"""The samples, the test points and the true values there, on which each method is measured."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import ROUNDING_LEVEL, Array
from grass_mv.comparison.rows import Row, Trace
from grass_mv.distance import distance_in
from grass_mv.errors import in_short
from grass_mv.fitting import check_closed, fit_curve, predict_once
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.containers import naming_all, read_numbers
from grass_mv.inputs.domain import as_given
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.options import Options, read_options
from grass_mv.inputs.queries import read_queries
from grass_mv.inputs.samples import read_samples
from grass_mv.interpolator import ManifoldInterpolator
from grass_mv.samples.task import read_task
from grass_mv.tall.chunks import refuse_on_dask

TEST_POINTS = 100
"""Unless the user says where, the truth is checked at about this many places."""
QUICK_JOB = 0.05
"""A job of fewer seconds than this is timed twice."""

Outcome = TypeVar("Outcome")


def _timed(job: Callable[[], Outcome]) -> tuple[Outcome, float]:
    """Return a job's result and its time. A quick one runs twice, as its first run fills caches."""
    times = []
    for _ in range(2):
        start, outcome = perf_counter(), job()
        times.append(perf_counter() - start)
        if times[0] > QUICK_JOB:
            break
    return outcome, min(times)


def fit_silently(
    nodes: ArrayLike, points: Any, velocities: Any = None, extrapolate: bool = False, **options: Any
) -> tuple[ManifoldInterpolator, bool]:
    """Return a curve, and whether its constructor would warn. A measured error says more."""
    fit, concerns = fit_curve(nodes, points, velocities, **options)
    return ManifoldInterpolator.__new__(ManifoldInterpolator)._adopt(fit, extrapolate), bool(
        concerns
    )


class Bench:
    """Fits the samples by any method, and measures the result."""

    def __init__(
        self, nodes: ArrayLike, points: object, velocities: object, shared: dict[str, Any]
    ) -> None:
        self._shared, smooth = shared, shared["smooth"]
        domain = read_domain(nodes, shared["period"], repeats=bool(np.any(smooth)))
        options = read_options(domain, velocities is not None, scale=shared["scale"], smooth=smooth)
        manifold, inner_product = shared["manifold"], shared["inner_product"]
        samples = read_samples(domain, points, velocities, manifold, inner_product)
        if samples.lazy:
            raise refuse_on_dask("compare")
        # Bad data is no row's fault.
        with naming_all(*samples.named):
            self.point_size = read_task(domain, samples, Options()).samples.point_size
        check_closed(domain, samples, self.point_size)
        self.domain = domain.on_scales(options.scales)
        self.space = samples.space
        self._points = list(samples.points)
        jets = zip(*samples.derivatives, strict=True)
        self._velocities = [np.stack(jet) if len(jet) > 1 else jet[0] for jet in jets]
        self._left_out: list[int] = []

    def test_against(self, truth: Callable[[Any], Any], at: ArrayLike | None) -> None:
        """Measure against a function, at the given places or across the domain."""
        if not callable(truth):
            raise TypeError(
                f"truth is a {type(truth).__name__}, "
                "but must be a function that maps s to its point."
            )
        domain, d = self.domain, len(self.domain.varying)
        if at is None:
            if d == 1:
                shares = np.linspace(0, 1, TEST_POINTS + 1)[:, None]
            else:
                shares = np.random.default_rng(0).random((TEST_POINTS, d))
            at = as_given(domain.in_box(domain.from_unit_box(shares)))
        self.at = read_queries(domain, at, extrapolate=False)[0]
        if not len(self.at):
            raise ValueError("at is empty. Give the parameter values to check truth at.")
        self._expected = [self._read_truth(truth(s), s) for s in as_given(self.at)]

    def _packed(self, point: Any, name: str = "A result") -> Any:
        host = self.space.host
        return host.pack(point, name) if host and host.is_packed else point

    def _read_truth(self, given: object, s: float | Array) -> Array:
        name, model = f"truth({in_short(s)})", self._points[0]
        point = read_numbers(self._packed(given, name), name)
        if point.squeeze().shape != model.squeeze().shape or not np.isfinite(point).all():
            raise ValueError(
                f"{name} has shape {point.shape}, but must be finite, of shape {model.shape}."
            )
        point = np.array(point).reshape(model.shape)
        try:
            distance_in(self.space, point, point, np.atleast_1d(s))
        except ValueError as error:
            raise ValueError(f"{name} is no point like the samples: {error}") from error
        return point

    def leave_out(self) -> None:
        """Measure by predicting each interior sample from the others."""
        domain = self.domain
        unit_sites = domain.unit_places(domain.nodes)
        is_used = np.isin(np.arange(len(unit_sites)), domain.sources)
        inside = is_used & (np.abs(unit_sites - 0.5) < 0.5 - ROUNDING_LEVEL).all(axis=1)
        self._left_out = domain.order[inside[domain.order]].tolist()
        if not self._left_out:
            raise ValueError(
                "No interior sample can be left out. Add samples, or pass truth and at."
            )
        self.at = domain.nodes[self._left_out]
        self._expected = [self._points[i] for i in self._left_out]

    def _samples(self, hermite: bool, without: int = -1) -> tuple[Array, list[Any], Any]:
        kept = [i for i in range(len(self._points)) if i != without]
        velocities = [self._velocities[i] for i in kept] if hermite else None
        return self.domain.nodes[kept], [self._points[i] for i in kept], velocities

    def _orthogonality(self, point: Array, s: Array) -> float:
        form, metric = self.space.form, self.space.inner_product
        if not (form and metric):
            return np.nan
        weighted = point if (matrix := metric.at(s)) is None else matrix @ point
        if form.projectors:
            defect = np.linalg.norm(point @ weighted - form.occupation * point)
            return float(defect) / form.occupation**2
        return float(np.linalg.norm(adjoint(point) @ weighted - np.eye(form.p)))

    def run(self, row: Row, method: dict[str, Any]) -> tuple[Row, Trace]:
        """Return a row with its figures, and its errors at the test points."""
        options, samples = self._shared | method, self._samples(row.hermite)
        curve, fit_seconds = _timed(lambda: fit_silently(*samples, **options)[0])
        found, evaluate_seconds = _timed(lambda: curve(as_given(self.at)))
        results: Iterable[Array] = map(self._packed, found)
        if self._left_out:
            folds = (self._samples(row.hermite, without=i) for i in self._left_out)
            results = (predict_once(s, *x, **options) for s, x in zip(self.at, folds, strict=True))
        figures = [
            (distance_in(self.space, expected, point, s), self._orthogonality(point, s))
            for point, expected, s in zip(results, self._expected, self.at, strict=True)
        ]
        trace, diagnostics = Trace(*np.transpose(figures)), curve.diagnostics
        degrees = [piece.degree for piece in diagnostics.pieces if piece.polynomial != "kernel"]
        measured = replace(
            row,
            degree=max(degrees, default=None),
            max_error=float(trace.errors.max()),
            median_error=float(np.median(trace.errors)),
            orthogonality=float(trace.orthogonality.max()),
            geometric_condition=float(diagnostics.geometric_condition.max()),
            basis_condition=diagnostics.basis_condition,
            fit_seconds=fit_seconds,
            evaluate_seconds=evaluate_seconds,
        )
        return measured, trace
