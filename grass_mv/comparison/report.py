"""The outcome of `compare`: a verdict, rows, a table and two plots."""

import textwrap
from dataclasses import dataclass, field
from html import escape
from math import isfinite
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from grass_mv.arrays import ROUNDING_LEVEL, TINY, Array
from grass_mv.comparison.plot import plot_grid, plot_report
from grass_mv.comparison.rows import Row, Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_FACTOR = 1.2
"""Other test points could reverse a smaller factor between two largest errors."""
STANDARD_ERRORS = 2.0
"""The factor must also exceed this many standard errors of the ratios at the test points."""
TIMING_FACTOR, TIMING_SECONDS = 2.0, 2e-3
"""Two times differ by more than noise if they do so by this factor, and by this many seconds."""
MV_CHARTS = "mv-householder", "maxvol"
"""These are the paper's charts. The first that has run stands for MV coordinates."""
TABLE_WIDTH = 100
"""The printed table fits this many columns."""
_HEADINGS = (
    *("coordinates", "polynomial", "stencil", "vel."),
    *("deg.", "max err", "median", "orthog.", "k geo", "k basis", "fit ms", "eval ms"),
)
_TEXT_COLUMNS = 4


class _Result(NamedTuple):
    row: Row
    trace: Trace


def _factor(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _is_clear(winner: _Result, loser: _Result, floor: float) -> bool:
    ours, theirs = (np.maximum(x.trace.errors, floor) for x in (winner, loser))
    scatter = np.log(theirs / ours).std() / np.sqrt(len(ours))
    return theirs.max() / ours.max() > max(LEAST_FACTOR, np.exp(STANDARD_ERRORS * scatter))


def _times(ours: Row, theirs: Row) -> str:
    """Return a clause on the ratios of times that are more than noise, if there are any."""
    ratios = []
    for job in "fit", "evaluate":
        own, other = (getattr(row, f"{job}_seconds") for row in (ours, theirs))
        shorter, longer = sorted((own, other))
        if longer > max(TIMING_FACTOR * shorter, shorter + TIMING_SECONDS):
            ratios.append(f"{_factor(own / max(other, TINY))} times as long to {job}")
    return f"; it takes {' and '.join(ratios)}" * bool(ratios)


def _beside_normal(ours: _Result, normal: _Result, floor: float) -> str:
    """Return a sentence on a method, and on normal coordinates with the same weights."""
    name, errors = ours.row.in_words, (ours.row.max_error, normal.row.max_error)
    factor, times = _factor(max(errors) / max(min(errors), floor)), _times(ours.row, normal.row)
    if _is_clear(ours, normal, floor):
        outcome = f"{name} beats normal coordinates by a factor of {factor}"
    elif _is_clear(normal, ours, floor):
        outcome = f"normal coordinates win: {name} is behind by a factor of {factor}"
    else:
        outcome = f"{name} is level with normal coordinates, within the test's noise"
    question = "MV against normal coordinates: on" if ours.row.coordinates in MV_CHARTS else "On"
    return f"{question} the same weights, {outcome}{times}."


def verdict_of(rows: list[Row], traces: list[Trace | None], point_size: float) -> str:
    """Return `Report.verdict`."""
    ran = zip(rows, traces, strict=True)
    results = [_Result(row, trace) for row, trace in ran if trace and isfinite(row.max_error)]
    if not results:
        return "No combination could run. Each row has its reason."
    results.sort(key=lambda result: result.row.max_error)
    best = results[0].row
    overall = f"The best of all is {best.in_words}, with a largest error of {best.max_error:.1e}."
    normal = {x.row.weights: x for x in results if x.row.coordinates == "normal"}
    others = [x for x in results if x.row.coordinates != "normal" and x.row.weights in normal]
    if not others:
        lacking = "no other chart ran on their weights" if normal else "no normal coordinates ran"
        return f"{overall} Normal coordinates are not compared, as {lacking}."
    for chart in MV_CHARTS:
        others = [x for x in others if x.row.coordinates == chart] or others
    # Compare on the weights with which either chart does best.
    ours = min(others, key=lambda x: min(x.row.max_error, normal[x.row.weights].row.max_error))
    floor = ROUNDING_LEVEL * point_size
    return f"{_beside_normal(ours, normal[ours.row.weights], floor)} {overall}"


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
