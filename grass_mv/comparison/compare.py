"""Run every combination of chart, basis and stencil on the user's data."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Operator
from grass_mv.comparison.bench import Bench
from grass_mv.comparison.report import Report
from grass_mv.comparison.rows import Row
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.protocol import Chart, label
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.geometry.manifolds import Euclidean, Host, UserManifold
from grass_mv.inputs.domain import as_given
from grass_mv.inputs.options import MODEL_NAMES, read_coordinates, read_polynomial, read_stencil
from grass_mv.polynomials import POLYNOMIALS
from grass_mv.polynomials.protocol import Basis
from grass_mv.progress import progress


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


def _charts_for(host: Host | None) -> list[str]:
    """Return the built-in charts that work on the Grassmannian, or on a host's manifold."""
    if host is None or (isinstance(host, EmbeddedHost) and host.has_sound_log):
        return list(CHARTS)
    if isinstance(host, EmbeddedHost | Euclidean):
        return [name for name in CHARTS if name != "normal"]
    return ["normal"]


def compare(
    nodes: ArrayLike,
    points: Any,
    velocities: Any = None,
    *,
    truth: Callable[[Any], Any] | None = None,
    at: ArrayLike | None = None,
    manifold: UserManifold = None,
    coordinates: Sequence[str | Chart] | None = None,
    polynomials: Sequence[str | Basis] | None = None,
    stencils: Sequence[int | str] = ("all",),
    inner_product: Operator = None,
    period: float | Sequence[float | None] | None = None,
    scale: str | Sequence[str] = "auto",
    smooth: bool = False,
) -> Report:
    """Measure every combination of chart, polynomial basis and stencil, and the defaults.

    Parameters
    ----------
    nodes, points, velocities, manifold, inner_product, period, scale, smooth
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
        With `verdict`, `rows`, `best`, `grid()` and `plot()`. A combination that cannot run is a
        row with its reason.
    """
    shared = {
        "manifold": manifold,
        "inner_product": inner_product,
        "period": period,
        "scale": scale,
        "smooth": smooth,
    }
    bench = Bench(nodes, points, velocities, shared)
    hermite, d = velocities is not None, len(bench.domain.varying)
    if coordinates is None:
        coordinates = _charts_for(bench.space.host)
    charts = [read_coordinates(chart) or "auto" for chart in _listed(coordinates)]
    sizes = [size.lower() if isinstance(size, str) else size for size in _listed(stencils)]
    for size in sizes:
        read_stencil(size, np.iinfo(int).max)
    bases = list(_bases(polynomials, hermite, d))
    models = [basis for basis, _ in bases if basis in MODEL_NAMES]
    if polynomials is None and isinstance(bench.space.host, Euclidean):
        models = [name for name in MODEL_NAMES if d == 1 or name != "rational"]
    own_chart = "local" if bench.space.host else "smoothest"
    methods = [
        *product(charts, [pair for pair in bases if pair[0] not in MODEL_NAMES], sizes),
        *((own_chart, (name, hermite), "all") for name in dict.fromkeys(models)),
        ("auto", ("auto", hermite), "auto"),
    ]
    if truth is not None:
        bench.test_against(truth, at)
    elif at is not None:
        raise ValueError("at says where to check truth, but no truth is given.")
    else:
        bench.leave_out()
    rows, traces = [], []
    with progress("Comparing", "method", len(methods)) as bar:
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
            bar.advance()
    return Report(rows, as_given(bench.at), traces, bench.point_size)
