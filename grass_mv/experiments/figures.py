"""Error plots that stay legible in grey."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.optional import require

LINES = ["-", "--", "-.", ":"]
MARKERS, MARKS_ON_A_LINE = "osv^D<>PX*", 8


class Panel(NamedTuple):
    """One set of axes. A name has the same style in every panel of a figure."""

    title: str
    ylabel: str
    lines: Mapping[str, Array]


def _style(index: int, points: int) -> dict[str, Any]:
    """Return a style that can be told from the others without its colour."""
    every = max(points // MARKS_ON_A_LINE, 1)
    return {
        "linestyle": LINES[index % len(LINES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markevery": (4 * index % every, every),
        "markersize": 5,
        "markerfacecolor": "none",
        "linewidth": 1,
        "color": f"C{index}",
    }


def save_figure(path: Path, x: Array, xlabel: str, rows: Sequence[Sequence[Panel]]) -> None:
    """Draw rows of panels that share their logarithmic scale, with one legend below."""
    size = 2 + 4 * len(rows[0]), 0.8 + 3.1 * len(rows)
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(rows), len(rows[0]), sharex=True, sharey="row", squeeze=False)
    for axis, panel in zip(axes.flat, (panel for row in rows for panel in row), strict=True):
        for index, (name, values) in enumerate(panel.lines.items()):
            style = _style(index, len(x))
            if index == 0:
                style.update(color="black", linewidth=1.6, zorder=3)
            note = " (outside its chart)" if np.isnan(values).all() else ""
            axis.semilogy(x, np.maximum(values, EPSILON / 2), label=name + note, **style)
        axis.set(title=panel.title, xlabel=xlabel, ylabel=panel.ylabel)
        axis.grid(alpha=0.3)
        axis.label_outer()
    handles, names = axes[0, 0].get_legend_handles_labels()
    columns = len(rows[0]) + 1
    figure.legend(handles, names, loc="outside lower center", ncols=columns, handlelength=3.5)
    figure.savefig(path, dpi=150)
    print(f"Saved {path}")
