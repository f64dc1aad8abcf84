"""Draw the outcome of `compare`: as a ranking, and as a grid of charts against bases."""

import textwrap
from collections.abc import Callable
from math import isfinite
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, TINY, Array
from grass_mv.comparison.rows import Row, Trace
from grass_mv.optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHOWN_RANGE = 1e-4
"""Lines are shown down to this share of the best median. At the nodes they dip to rounding."""
LOG_AXIS_RATIO = 1e3
"""Positive test points that span this ratio get a log axis."""
CELL_INCHES = 1.15, 0.62
"""A cell has this width and height."""
CELL_LETTERS = 20
"""A line of small text in a cell holds this many letters."""
SIDE_BY_SIDE = 4
"""With more columns than this, the three panels stand above each other."""


class _Entry(NamedTuple):
    """A method that ran. It has the colour of its chart, and the defaults are black."""

    row: Row
    trace: Trace
    colour: str


def _name(row: Row) -> str:
    return ("the defaults" if row.is_default else row.in_words).replace("$", r"\$")


def plot_report(rows: list[Row], at: Array, traces: list[Trace | None]) -> "Figure":
    """Return a new pyplot figure for `Report.plot`."""
    charts = list(dict.fromkeys(row.coordinates for row in rows))
    ranked = [
        _Entry(row, trace, "black" if row.is_default else f"C{charts.index(row.coordinates)}")
        for row, trace in zip(rows, traces, strict=True)
        if trace and isfinite(row.max_error)
    ]
    ranked.sort(key=lambda entry: entry.row.max_error)
    pyplot, size = require("matplotlib.pyplot", "plot"), (12, max(4.5, 1.6 + 0.2 * len(ranked)))
    figure, (ranking, along) = pyplot.subplots(1, 2, figsize=size, layout="constrained")
    _draw_ranking(ranking, ranked, failed=len(rows) - len(ranked))
    _draw_along(along, _leaders(ranked), at)
    if ranked:
        best_median = max(min(entry.row.median_error for entry in ranked), EPSILON)
        along.set_ylim(bottom=max(along.get_ylim()[0], SHOWN_RANGE * best_median))
        figure.legend(loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    return figure


def _draw_ranking(axes: "Axes", ranked: list[_Entry], failed: int) -> None:
    """Draw a bar from the median to the largest error of each method."""
    rows, places = [entry.row for entry in ranked], np.arange(len(ranked))
    medians = np.maximum([row.median_error for row in rows], EPSILON)
    largest = np.maximum([row.max_error for row in rows], EPSILON)
    axes.hlines(places, medians, largest, colors=[entry.colour for entry in ranked], linewidth=5)
    axes.plot(medians, places, "|", color="0.4", markersize=9, label="median error")
    axes.plot(largest, places, "o", color="black", markersize=5, label="largest error")
    axes.set_yticks(places, [_name(row) for row in rows], fontsize="small")
    for text, row in zip(axes.get_yticklabels(), rows, strict=True):
        text.set_fontweight("bold" if row.is_default else "normal")
    title = f"Best first; {failed} could not run" if failed else "Best first"
    axes.set(xscale="log", xlabel="error", title=title, ylim=(max(len(rows), 1) - 0.3, -0.7))
    axes.grid(axis="x", alpha=0.3)


def _leaders(ranked: list[_Entry]) -> list[_Entry]:
    """Return the best method of each chart, and last the defaults."""
    best: dict[str, _Entry] = {}
    for entry in ranked:
        best.setdefault(entry.colour, entry)
    defaults = best.pop("black", None)
    return list(best.values()) + ([defaults] if defaults else [])


def _draw_along(axes: "Axes", entries: list[_Entry], at: Array) -> None:
    """Draw errors against the parameter or, for several, against the test point's number."""
    on_line = at.ndim == 1
    order = np.argsort(at) if on_line else np.arange(len(at))
    for row, trace, colour in entries:
        axes.plot(
            at[order] if on_line else order,
            np.maximum(trace.errors[order], EPSILON),
            color=colour,
            label=_name(row),
            linestyle="--" if row.is_default else "-",
            marker="." if len(at) == 1 else "",
        )
    xlabel = "parameter" if on_line else "test point"
    axes.set(yscale="log", ylabel="error", xlabel=xlabel, title="The best method of each chart")
    if on_line and at.max() >= LOG_AXIS_RATIO * at.min() > 0:
        axes.set_xscale("log")


class _Panel(NamedTuple):
    title: str
    size: Callable[[Row], float]
    """The colour follows the logarithm of this."""
    text: Callable[[Row], str]


def _figure(value: float, form: str) -> str:
    return "-" if np.isnan(value) else format(value, form)


_PANELS = (
    _Panel("largest error", lambda x: x.max_error, lambda x: _figure(x.max_error, ".1e")),
    _Panel(
        "condition of the chart / of the basis",
        lambda x: np.fmax(x.geometric_condition, x.basis_condition),
        lambda x: f"{_figure(x.geometric_condition, '.2g')} /\n{_figure(x.basis_condition, '.2g')}",
    ),
    _Panel(
        "milliseconds to fit / to evaluate",
        lambda x: x.fit_seconds + x.evaluate_seconds,
        lambda x: f"{1e3 * x.fit_seconds:.3g} /\n{1e3 * x.evaluate_seconds:.3g}",
    ),
)


def _reason(row: Row) -> str:
    kind, _, message = str(row.failure).partition(": ")
    text = "a sample is outside the chart" if kind == "ChartError" else message or kind
    return textwrap.fill(text, CELL_LETTERS, max_lines=4, placeholder="...")


def _heading(row: Row) -> str:
    stencil = f"\nstencil {row.stencil}" * (row.stencil != "all")
    return row.polynomial + stencil + "\nwith velocities" * row.hermite


def _draw(axes: "Axes", panel: _Panel, rows: list[Row], best: Row | None) -> None:
    charts = list(dict.fromkeys(row.coordinates for row in rows))
    columns = list(dict.fromkeys(map(_heading, rows)))
    shades = np.full((max(len(charts), 1), max(len(columns), 1)), np.nan)
    for row in rows:
        place = columns.index(_heading(row)), charts.index(row.coordinates)
        if row.failure is None:
            shades[place[::-1]] = np.log10(np.clip(panel.size(row), TINY, 1 / TINY))
            text, size = panel.text(row), "medium"
        else:
            text, size = _reason(row) if panel is _PANELS[0] else "failed", "x-small"
        weight = "bold" if row is best else "normal"
        axes.text(
            *place, text, ha="center", va="center", size=size, weight=weight, parse_math=False
        )
    # Only the light half of the colours is used, so that black text stays legible.
    low, high = np.fmin.reduce(shades, axis=None), np.fmax.reduce(shades, axis=None)
    limits = (low, low + 1.7 * max(high - low, 1)) if np.isfinite(low) else (0, 1)
    axes.imshow(shades, "YlOrRd", aspect="auto", vmin=limits[0], vmax=limits[1])
    axes.set_xticks(range(len(columns)), columns, parse_math=False)
    axes.set_yticks(range(len(charts)), charts, parse_math=False)
    axes.set(title=panel.title, facecolor="0.88")
    axes.tick_params(length=0)


def plot_grid(rows: list[Row], best: Row | None, verdict: str) -> "Figure":
    """Return a new pyplot figure for `Report.grid`."""
    named = [row for row in rows if not row.is_default]
    charts, columns = len({row.coordinates for row in named}), len(set(map(_heading, named)))
    down, across = (1, 3) if columns <= SIDE_BY_SIDE else (3, 1)
    width = 1.5 + across * max(CELL_INCHES[0] * columns, 3.2)
    height = 1 + down * (CELL_INCHES[1] * charts + 0.9)
    figure, panels = require("matplotlib.pyplot", "plot").subplots(
        down, across, sharey=down == 1, figsize=(width, height), layout="constrained"
    )
    for axes, panel in zip(panels, _PANELS, strict=True):
        _draw(axes, panel, named, best)
    defaults = [x for x in rows if x.is_default and x is not best and x.failure is None]
    verdict += "".join(f" The defaults reach {row.max_error:.1e}." for row in defaults[:1])
    figure.suptitle(textwrap.fill(verdict, int(11 * width)), size="medium", parse_math=False)
    return figure
