"""The outcome of `compare`: a verdict, rows, a table and two plots."""

import textwrap
from dataclasses import dataclass, field
from html import escape
from math import isfinite
from typing import TYPE_CHECKING

from grass_mv.arrays import Array
from grass_mv.comparison.grid import plot_grid
from grass_mv.comparison.plot import plot_report
from grass_mv.comparison.rows import Row, Trace
from grass_mv.comparison.verdict import verdict_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


TABLE_WIDTH = 100
"""The printed table fits this many columns."""
_HEADINGS = (
    *("coordinates", "polynomial", "stencil", "vel."),
    *("deg.", "max err", "median", "orthog.", "k geo", "k basis", "fit ms", "eval ms"),
)
_TEXT_COLUMNS = 4


def _cells(row: Row) -> list[str]:
    names = [row.coordinates, row.polynomial, str(row.stencil), "yes" if row.hermite else "no"]
    if row.failure is not None:
        return names
    figures = [f"{x:.1e}" for x in (row.max_error, row.median_error, row.orthogonality)]
    for x in (
        row.geometric_condition,
        row.basis_condition,
        1e3 * row.fit_seconds,
        1e3 * row.evaluate_seconds,
    ):
        figures.append(f"{x:.0e}" if x >= 1e5 else f"{x:.0f}" if x >= 10 else f"{x:.2f}")
    degree = "-" if row.degree is None else str(row.degree)
    return [*names, degree, *("-" if text == "nan" else text for text in figures)]


def _aligned(table: list[list[str]]) -> list[str]:
    """Return the lines of a table. The longest names are cut until it fits."""
    widths = [max(len(x[i]) for x in table if len(x) > i) for i in range(len(_HEADINGS))]
    while sum(widths) + len(widths) - 1 > TABLE_WIDTH:
        widths[widths.index(max(widths))] -= 1
    return [
        " ".join(
            (cell if len(cell) <= width else cell[: width - 1] + "~").ljust(width)
            if column < _TEXT_COLUMNS
            else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(cells, widths, strict=False))
        )
        for cells in table
    ]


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
    _point_size: float = field(default=1.0, repr=False)

    @property
    def best(self) -> Row | None:
        """The row with the smallest largest error, or None if none could run."""
        ran = [row for row in self.rows if isfinite(row.max_error)]
        return min(ran, key=lambda row: row.max_error, default=None)

    @property
    def verdict(self) -> str:
        """How MV and normal coordinates compare on the same weights, and what is best of all."""
        return verdict_of(self.rows, self._traces, self._point_size)

    def __repr__(self) -> str:
        heading, *table = _aligned([list(_HEADINGS), *map(_cells, self.rows)])
        lines = [textwrap.fill(self.verdict, TABLE_WIDTH, break_on_hyphens=False), "", heading]
        for line, row in zip(table, self.rows, strict=True):
            if row.failure is not None:
                reason = "failed: " + " ".join(row.failure.split())
                line = textwrap.fill(
                    reason, TABLE_WIDTH, initial_indent=f"{line} ", subsequent_indent="    "
                )
            lines.append(line)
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
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<p>{escape(self.verdict)}</p><table>{table}</table>"

    def grid(self) -> "Figure":
        """Draw charts against bases: error, conditioning and time. Needs the `plot` extra."""
        return plot_grid(self.rows, self.best, self.verdict)

    def plot(self) -> "Figure":
        """Draw the ranking, and the leaders' errors along the parameter. Needs the `plot` extra."""
        return plot_report(self.rows, self._at, self._traces)
