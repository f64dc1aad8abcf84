"""The outcome of `compare`: rows, a table and a plot."""

from dataclasses import dataclass, field
from html import escape
from math import isfinite, nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.optional import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LINES = ["-", "--", "-.", ":"]
MARKERS = "osv^D<>PX*"


@dataclass(frozen=True)
class Row:
    """One combination, and how it did. The figures are nan if it could not run.

    Attributes
    ----------
    coordinates, polynomial, stencil
        The options, as `ManifoldInterpolator` takes them; all "auto" for the defaults.
    degree : int or None
        The highest degree of a piece, on all samples.
    max_error, median_error : float
        Over the test points, in the measure of `subspace_error` or the manifold's distance.
    orthogonality : float
        The largest ‖UᴴU − I‖_F; ‖P² − P‖_F for projectors; nan on another manifold.
    geometric_condition, basis_condition : float
        The largest of each, from the diagnostics.
    fit_seconds, evaluate_seconds : float
        For one fit to all samples, and one evaluation at all test points.
    failure : str or None
        Why the combination could not run.
    hermite : bool
        Whether it used the velocities.
    """

    coordinates: str
    polynomial: str
    stencil: int | str
    degree: int | None = None
    max_error: float = nan
    median_error: float = nan
    orthogonality: float = nan
    geometric_condition: float = nan
    basis_condition: float = nan
    fit_seconds: float = nan
    evaluate_seconds: float = nan
    failure: str | None = None
    hermite: bool = False


class Trace(NamedTuple):
    """The error and the loss of orthogonality at each test point."""

    errors: Array
    orthogonality: Array


_HEADINGS = (
    "coordinates",
    "polynomial",
    "stencil",
    "data",
    "degree",
    "max error",
    "median error",
    "orthogonality",
    "geom. cond.",
    "basis cond.",
    "fit (s)",
    "evaluate (s)",
)
_TEXT_COLUMNS = 4


def _cells(row: Row) -> list[str]:
    names = [
        row.coordinates,
        row.polynomial,
        str(row.stencil),
        "Hermite" if row.hermite else "Lagrange",
    ]
    if row.failure is not None:
        return names
    errors = row.max_error, row.median_error, row.orthogonality
    others = row.geometric_condition, row.basis_condition, row.fit_seconds, row.evaluate_seconds
    figures = [f"{x:.1e}" for x in errors] + [f"{x:.3g}" for x in others]
    return [*names, str(row.degree), *("-" if text == "nan" else text for text in figures)]


def line_style(line: int, marker: int, points: int) -> dict[str, Any]:
    """Return a style that can be told from the others without its colour."""
    every = max(points // 8, 1)
    return {
        "linestyle": LINES[line % len(LINES)],
        "marker": MARKERS[marker % len(MARKERS)],
        "markevery": ((3 * marker + line) % every, every),
        "markersize": 5,
        "markerfacecolor": "none",
        "linewidth": 1,
        "color": f"C{marker}",
    }


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """What `compare` found. It prints as a table, and shows as one in a notebook.

    Attributes
    ----------
    rows : list of Row
        Ready for ``pandas.DataFrame(report.rows)``.
    """

    rows: list[Row]
    _at: Array = field(repr=False)
    _traces: list[Trace | None] = field(repr=False)

    @property
    def best(self) -> Row | None:
        """The row with the smallest largest error, or None if none could run."""
        ran = [row for row in self.rows if isfinite(row.max_error)]
        return min(ran, key=lambda row: row.max_error, default=None)

    def __repr__(self) -> str:
        table = [list(_HEADINGS), *map(_cells, self.rows)]
        widths = [max(len(x[i]) for x in table if len(x) > i) for i in range(len(_HEADINGS))]
        lines = [
            "  ".join(
                cell.ljust(widths[i]) if i < _TEXT_COLUMNS else cell.rjust(widths[i])
                for i, cell in enumerate(cells)
            )
            for cells in table
        ]
        for place, row in enumerate(self.rows, start=1):
            if row.failure is not None:
                lines[place] += "  failed: " + " ".join(row.failure.split())
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        lines, best = ["".join(f"<th>{text}</th>" for text in _HEADINGS)], self.best
        for row in self.rows:
            style = ' style="font-weight: bold"' if row is best else ""
            cells = "".join(f"<td{style}>{escape(text)}</td>" for text in _cells(row))
            if row.failure is not None:
                rest = len(_HEADINGS) - _TEXT_COLUMNS
                cells += f'<td colspan="{rest}" style="text-align: left">{escape(row.failure)}</td>'
            lines.append(cells)
        return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"

    def plot(self) -> "Figure":
        """Draw error and orthogonality against the parameter. Needs the `plot` extra."""
        pyplot = require("matplotlib.pyplot", "plot")
        ran = [pair for pair in zip(self.rows, self._traces, strict=True) if pair[1] is not None]
        size = 11, 4 + 0.2 * len(ran) / 3
        figure, axes = pyplot.subplots(1, 2, figsize=size, layout="constrained")
        several = self._at.ndim > 1
        order = np.arange(len(self._at)) if several else np.argsort(self._at)
        x = order if several else self._at[order]
        charts = list(dict.fromkeys(row.coordinates for row, _ in ran))
        methods = list(dict.fromkeys(tuple(_cells(row)[1:4]) for row, _ in ran))
        for row, trace in ran:
            assert trace is not None
            names = _cells(row)[:4]
            style = line_style(
                charts.index(row.coordinates), methods.index(tuple(names[1:])), len(x)
            )
            style["color"] = (
                "black" if row.coordinates == "auto" else f"C{charts.index(row.coordinates)}"
            )
            text = "{}, {}, stencil {}, {}".format(*names).replace("$", r"\$")
            for axis, values, name in zip(axes, trace, (text, None), strict=True):
                axis.plot(x, np.maximum(values[order], 1e-17), label=name, **style)
        for axis, quantity in zip(axes, ("error", "loss of orthogonality"), strict=True):
            if not any(np.isfinite(line.get_ydata()).any() for line in axis.lines):
                axis.set_ylim(1e-17, 1)
            axis.set(xlabel="test point" if several else "parameter", ylabel=quantity, yscale="log")
        if ran:
            figure.legend(loc="outside lower center", ncols=3, fontsize="small", handlelength=4)
        return figure
