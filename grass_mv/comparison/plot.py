"""Draw the outcome of `compare`: a ranking, and a few methods along the parameter."""

from math import isfinite
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.comparison.rows import Row, Trace
from grass_mv.optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHOWN_RANGE = 1e-4
"""Lines are shown down to this share of the best median. At the nodes they dip to rounding."""
LOG_AXIS_RATIO = 1e3
"""Positive test points that span this ratio get a log axis."""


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
