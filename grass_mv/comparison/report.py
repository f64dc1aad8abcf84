"""The outcome of `compare`: rows, a table and a plot."""

from dataclasses import dataclass, field
from html import escape
from math import isfinite
from typing import TYPE_CHECKING

from grass_mv.arrays import Array
from grass_mv.comparison.plot import plot_report
from grass_mv.comparison.rows import Row, Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    degree = "-" if row.degree is None else str(row.degree)
    return [*names, degree, *("-" if text == "nan" else text for text in figures)]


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
        """Draw the ranking, and the leaders' errors along the parameter. Needs the `plot` extra."""
        return plot_report(self.rows, self._at, self._traces)
