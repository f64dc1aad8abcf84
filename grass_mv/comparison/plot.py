"""Draw the outcome of `compare`: a ranking, and a few methods along the parameter."""

from math import isfinite
from typing import TYPE_CHECKING

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.comparison.rows import Row, Trace
from grass_mv.optional import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LINES = 4
"""The charts whose best method is followed along the parameter, beside the defaults."""
SHOWN_RANGE = 1e-4
"""How far below the best median the lines are shown. At the nodes they dip to rounding."""
WIDE_RANGE = 1e3
"""Positive test points that span this ratio get a log axis."""


def _is_default(row: Row) -> bool:
    return row.coordinates == row.polynomial == row.stencil == "auto"


def _name(row: Row) -> str:
    name = "the defaults" if _is_default(row) else f"{row.coordinates}, {row.polynomial}"
    name += f", stencil {row.stencil}" * (row.stencil != "all" and not _is_default(row))
    return (name + ", with velocities" * row.hermite).replace("$", r"\$")


def plot_report(rows: list[Row], at: Array, traces: list[Trace | None]) -> "Figure":
    """Return a new pyplot figure for `Report.plot`."""
    ran = [
        (row, trace)
        for row, trace in zip(rows, traces, strict=True)
        if trace and isfinite(row.max_error)
    ]
    ran.sort(key=lambda pair: pair[0].max_error)
    pyplot, size = require("matplotlib.pyplot", "plot"), (12, max(4.5, 1.6 + 0.2 * len(ran)))
    figure, (ranking, along) = pyplot.subplots(1, 2, figsize=size, layout="constrained")
    charts = list(dict.fromkeys(row.coordinates for row in rows))
    colours = [
        "black" if _is_default(row) else f"C{charts.index(row.coordinates)}" for row, _ in ran
    ]
    figures = np.reshape([(row.median_error, row.max_error) for row, _ in ran], (-1, 2))
    medians, largest = np.maximum(figures, EPSILON).T

    places = np.arange(len(ran))
    ranking.hlines(places, medians, largest, colors=colours, linewidth=5)
    ranking.plot(medians, places, "|", color="0.4", markersize=9, label="median error")
    ranking.plot(largest, places, "o", color="black", markersize=5, label="largest error")
    ranking.set_yticks(places, [_name(row) for row, _ in ran], fontsize="small")
    for text, (row, _) in zip(ranking.get_yticklabels(), ran, strict=True):
        text.set_fontweight("bold" if _is_default(row) else "normal")
    failed = f"; {len(rows) - len(ran)} could not run" * (len(ran) < len(rows))
    ranking.set(
        xscale="log",
        xlabel="error",
        title=f"Best first{failed}",
        ylim=(max(len(ran), 1) - 0.3, -0.7),
    )
    ranking.grid(axis="x", alpha=0.3)

    order = np.arange(len(at)) if at.ndim > 1 else np.argsort(at)
    leaders = {colour: pair for pair, colour in zip(ran[::-1], colours[::-1], strict=True)}
    shown = [x for x in dict.fromkeys(colours) if x != "black"][:MOST_LINES] + ["black"] * (
        "black" in leaders
    )
    for colour in shown:
        row, trace = leaders[colour]
        errors = np.maximum(trace.errors[order], EPSILON)
        style = {
            "linestyle": "--" if colour == "black" else "-",
            "marker": "." if len(at) == 1 else "",
        }
        along.plot(
            order if at.ndim > 1 else at[order], errors, color=colour, label=_name(row), **style
        )
    along.set(
        yscale="log",
        ylabel="error",
        xlabel="test point" if at.ndim > 1 else "parameter",
        title="The best method of each chart",
    )
    if at.ndim == 1 and at.max() >= WIDE_RANGE * at.min() > 0:
        along.set_xscale("log")
    if ran:
        along.set_ylim(bottom=max(along.get_ylim()[0], SHOWN_RANGE * medians.min()))
        figure.legend(loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    return figure
