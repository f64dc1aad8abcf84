"""Run every combination of chart, basis and stencil on the user's data."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, read_numbers
from grass_mv.comparison.report import Report, Row, Trace
from grass_mv.coordinates import CHARTS
from grass_mv.distance import span_error
from grass_mv.errors import AccuracyWarning
from grass_mv.fitting import check_samples
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import wrap_host
from grass_mv.inputs.domain import read_nodes
from grass_mv.inputs.operators import read_inner_product
from grass_mv.inputs.options import label, read_coordinates, read_polynomial, read_stencil
from grass_mv.inputs.samples import read_samples, refuse_on_dask
from grass_mv.interpolator import ManifoldInterpolator
from grass_mv.optional import progress
from grass_mv.polynomials import POLYNOMIALS


class _Bench:
    """The samples, the test points, and the true values there."""

    def __init__(
        self, nodes: Any, points: Any, velocities: Any, manifold: Any, inner_product: Any
    ) -> None:
        self.nodes = read_nodes(nodes)
        samples = read_samples(self.nodes, points, velocities, manifold)
        if samples.lazy:
            raise refuse_on_dask("compare")
        check_samples(self.nodes, samples, manifold, inner_product)  # Bad data is no row's fault.
        self.form, self.options = (
            samples.form,
            {"manifold": manifold, "inner_product": inner_product},
        )
        self.matrix = read_inner_product(inner_product, self.form.n) if self.form else None
        # Back in the order given, so that a failure names the user's sample.
        self.given = self.nodes.values[np.argsort(self.nodes.order)]
        self.points, *derivatives = (list(part) for part in samples.parts)
        self.velocities = [np.stack(jet) for jet in zip(*derivatives, strict=True)]
        self.left_out: list[int] = []

    def _as_given(self, queries: Array) -> Array:
        return queries[:, 0] if queries.shape[1] == 1 else queries

    def test_against(self, truth: Callable[[Any], Any], at: ArrayLike | None) -> None:
        (low, high), d = self.nodes.box, self.given.shape[1]
        if at is None:
            shares = (
                np.linspace(0, 1, 101)[:, None]
                if d == 1
                else np.random.default_rng(0).random((100, d))
            )
            at = self._as_given(np.minimum(low + shares * (high - low), high))
        self.at = self._as_given(self.nodes.read_queries(at, extrapolate=False)[0])
        if not len(self.at):
            raise ValueError("at is empty. Give the parameter values to check truth at.")
        self.expected = [self._read_truth(truth(s), s) for s in self.at]

    def _read_truth(self, point: Any, s: Any) -> Array:
        point, shape = read_numbers(point, f"truth({s})"), self.points[0].shape
        if point.squeeze().shape != self.points[0].squeeze().shape or not np.isfinite(point).all():
            raise ValueError(
                f"truth({s}) has shape {point.shape}, but must be finite, of shape {shape}."
            )
        return np.array(point).reshape(shape)

    def leave_out(self) -> None:
        inside = (np.abs(self.nodes.unit) < 1 - 1e-12).all(axis=1)
        self.left_out = self.nodes.order[inside].tolist()
        if not self.left_out:
            raise ValueError(
                "No interior sample can be left out. Add samples, or pass truth and at."
            )
        self.at = self._as_given(self.given[self.left_out])
        self.expected = [self.points[i] for i in self.left_out]

    def _fit(
        self, method: dict[str, Any], hermite: bool, without: int = -1
    ) -> ManifoldInterpolator:
        kept = [i for i in range(len(self.points)) if i != without]
        velocities = [self.velocities[i] for i in kept] if hermite else None
        points = [self.points[i] for i in kept]
        return ManifoldInterpolator(self.given[kept], points, velocities, **self.options, **method)

    def _measure(self, point: Array, expected: Array) -> tuple[float, float]:
        """Return the error and the loss of orthogonality of one result."""
        if self.form is None:
            return wrap_host(self.options["manifold"]).dist(expected, point), np.nan
        bases = self.form.basis(point, "the result"), self.form.basis(expected, "truth")
        error = float(span_error(*bases, self.matrix))
        if self.form.projectors:
            return error, float(np.linalg.norm(point @ point - point))
        gram = adjoint(point) @ (point if self.matrix is None else self.matrix @ point)
        return error, float(np.linalg.norm(gram - np.eye(self.form.p)))

    def run(self, row: Row, method: dict[str, Any]) -> tuple[Row, Trace]:
        start = perf_counter()
        curve = self._fit(method, row.hermite)
        fitted = perf_counter()
        results: Iterable[Array] = curve(self.at)
        evaluated = perf_counter()
        if self.left_out:
            folds = zip(self.left_out, self.at, strict=True)
            results = (self._fit(method, row.hermite, without=i)(s) for i, s in folds)
        trace = Trace(
            *np.transpose([self._measure(*x) for x in zip(results, self.expected, strict=True)])
        )
        diagnostics = curve.diagnostics
        return replace(
            row,
            degree=max(piece.degree for piece in diagnostics.pieces),
            max_error=float(trace.errors.max()),
            median_error=float(np.median(trace.errors)),
            orthogonality=float(trace.orthogonality.max()),
            geometric_condition=float(diagnostics.geometric_condition.max()),
            basis_condition=diagnostics.basis_condition,
            fit_seconds=fitted - start,
            evaluate_seconds=evaluated - fitted,
        ), trace


def _listed(choices: Any) -> list[Any]:
    several = isinstance(choices, Iterable) and not isinstance(choices, str)
    return list(choices) if several else [choices]


def _bases(polynomials: Any, hermite: bool, d: int) -> Iterator[tuple[Any, bool]]:
    """Yield each basis with each kind of data that it takes; Lagrange rows first."""
    if polynomials is None:
        usable = [name for name, entry in POLYNOMIALS.items() if hermite or entry.lagrange]
        polynomials = [name for name in usable if name != "rbf" or d > 1]
    bases = [read_polynomial(basis) or "auto" for basis in _listed(polynomials)]
    for with_velocities, basis in product((False, True)[: 1 + hermite], bases):
        entry = POLYNOMIALS.get(basis) if isinstance(basis, str) else None
        # A basis that needs velocities which are not there becomes a row that says so.
        if entry is None or not hermite or (entry.hermite if with_velocities else entry.lagrange):
            yield basis, with_velocities


def compare(
    nodes: ArrayLike,
    points: Any,
    velocities: Any = None,
    *,
    truth: Callable[[Any], Any] | None = None,
    at: ArrayLike | None = None,
    manifold: Any = None,
    coordinates: Sequence[Any] | None = None,
    polynomials: Sequence[Any] | None = None,
    stencils: Sequence[int | str] = ("all",),
    inner_product: Any = None,
) -> Report:
    """Measure every combination of chart, polynomial basis and stencil, and the defaults.

    Parameters
    ----------
    nodes, points, velocities, manifold, inner_product
        As for `ManifoldInterpolator`. With velocities there are Lagrange and Hermite rows.
    truth : callable, optional
        Maps one parameter value to its point. It is called once for each value of `at`. Without
        it, each interior sample is left out in turn and predicted from the others.
    at : (q,) or (q, d) array_like, optional
        Where `truth` is checked. Default: about 100 values across the domain.
    coordinates, polynomials : sequence of names or backend objects, optional
        Default: all that are built in and suit the data.
    stencils : sequence of int, "all" or "auto"

    Returns
    -------
    Report
        With `rows`, `best` and `plot()`. A combination that cannot run is a row with its reason.
    """
    bench = _Bench(nodes, points, velocities, manifold, inner_product)
    hermite, d = velocities is not None, bench.given.shape[1]
    if coordinates is None:
        coordinates = list(CHARTS) if bench.form else ["normal"]
    charts = [read_coordinates(chart) or "auto" for chart in _listed(coordinates)]
    sizes = [size.lower() if isinstance(size, str) else size for size in _listed(stencils)]
    for size in sizes:
        read_stencil(size, np.iinfo(int).max)
    methods = [
        *product(charts, _bases(polynomials, hermite, d), sizes),
        ("auto", ("auto", hermite), "auto"),
    ]
    if truth is not None:
        bench.test_against(truth, at)
    elif at is not None:
        raise ValueError("at says where to check truth, but no truth is given.")
    else:
        bench.leave_out()
    rows, traces = [], []
    with progress("Comparing", "method", len(methods)) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # The measured error says more.
        for chart, (basis, with_velocities), size in methods:
            row, trace = Row(label(chart), label(basis), size, hermite=with_velocities), None
            try:
                row, trace = bench.run(
                    row, {"coordinates": chart, "polynomial": basis, "stencil": size}
                )
            except Exception as error:  # A user's backend may raise anything.
                row = replace(row, failure=f"{type(error).__name__}: {error}")
            rows.append(row)
            traces.append(trace)
            advance()
    return Report(rows, bench.at, traces)
