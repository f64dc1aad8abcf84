"""Draw what a curve knows about itself."""

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from grass_mv.arrays import EPSILON, Array, evenly
from grass_mv.coordinates.protocol import label
from grass_mv.curves.curve import Curve
from grass_mv.curves.interpolant import Interpolant, expected_errors
from grass_mv.inputs.domain import Domain
from grass_mv.optional import require
from grass_mv.polynomials.stencils import midpoints
from grass_mv.reporting.diagnostics import WARNING_LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS_ON_LINE = 800
"""Along a line, the estimate is drawn at this many places, about one for each pixel."""
POINTS_ON_SIDE = 60
"""A map has this many cells on each side."""
MOST_INTERVALS = 400
"""The estimate is drawn in at most this many intervals, as no more can be told apart."""
SHOWN_ERRORS = EPSILON, 1e10
"""Outside these bounds, the size of an estimate says nothing more."""
BESIDE = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5), "frameon": False}
"""Legends stand beside the axes, where they cover no data."""


def plot_curve(fit: Interpolant) -> "Figure":
    """Return a new pyplot figure for `ManifoldInterpolator.plot`."""
    pyplot, d = require("matplotlib.pyplot", "plot"), len(fit.curve.domain.varying)
    return (_plot_line if d == 1 else _plot_map if d == 2 else _plot_cuts)(fit, pyplot)


def _errors(fit: Interpolant, sites: Array) -> tuple[Array, Array]:
    """Return places in the user's units, on the varying axes, and the estimate there."""
    domain = fit.curve.domain
    queries = np.clip(domain.from_sites(sites), *domain.reach)
    errors = expected_errors(fit.curve, fit.quality, queries) / fit.quality.point_size
    return queries[:, domain.varying], np.clip(errors, *SHOWN_ERRORS) * fit.quality.point_size


def name_axis(axes: "Axes", which: str, domain: Domain, axis: int) -> None:
    own = domain.varying[axis]
    name = "parameter" if domain.nodes.shape[1] == 1 else f"parameter {own}"
    scale = domain.scales[own]
    keywords = {"linear_width": scale.knee} if scale.name == "asinh" else {}
    getattr(axes, f"set_{which}scale")(scale.name, **keywords)
    getattr(axes, f"set_{which}label")(name)


def draw_nodes(axes: "Axes", domain: Domain) -> None:
    """Show where the samples of two parameters are, and where sampling has failed."""
    nodes = domain.positions[domain.inner][:, domain.varying]
    axes.plot(*nodes.T, "wo", markersize=4, markeredgecolor="black", label="nodes", clip_on=False)
    if len(failed := domain.failed[:, domain.varying]):
        axes.plot(*failed.T, "x", color="tab:red", label="failed", clip_on=False)


def _draw_estimate(axes: "Axes", fit: Interpolant, places: Array, errors: Array) -> None:
    axes.plot(places, errors, color="black", linewidth=1, label="error estimate")
    axes.axhline(
        WARNING_LEVEL * fit.quality.point_size,
        color="tab:red",
        linestyle=":",
        label="warning level",
    )
    axes.set(yscale="log", ylabel="error")


def _pieces(fit: Interpolant) -> dict[str, tuple[list[int], list[list[int]]]]:
    """Return for each method how many samples its pieces have, and their first and last sites."""
    curve, domain = fit.curve, fit.curve.domain
    if not isinstance(curve, Curve):
        return {str(curve.kind): ([len(domain.nodes)], [domain.edges[[0, -1]].tolist()])}
    found: dict[str, tuple[list[int], list[list[int]]]] = {}
    for piece in curve.pieces:
        name = f"{label(piece.frame.chart)}, {label(piece.recipe.basis)}"
        sizes, ends = found.setdefault(name, ([], []))
        sizes.append(len(piece.samples))
        ends.append([piece.first, piece.last])
    return found


def _plot_line(fit: Interpolant, pyplot: ModuleType) -> "Figure":
    curve, quality, domain = fit.curve, fit.quality, fit.curve.domain
    figure, (errors, pieces, angles) = pyplot.subplots(
        3, sharex=True, figsize=(8.5, 6.5), layout="constrained"
    )
    sites, values = domain.sites[domain.edges, 0], domain.positions[:, domain.varying[0]]
    # The estimate vanishes at every node. Drawn that far down, it would hide its own peaks.
    shown = np.union1d(evenly(len(sites) - 1, MOST_INTERVALS), quality.estimate.errors.argmax())
    each = POINTS_ON_LINE // len(shown)
    # An odd count includes the middle of an interval, where its error peaks.
    shares = np.linspace(0.02, 0.98, each | 1) if each > 2 else np.array([0.5])
    queries = sites[shown, None] + shares * np.diff(sites)[shown, None]
    places, estimates = _errors(fit, queries.reshape(-1, 1))
    _draw_estimate(errors, fit, places[:, 0], estimates)
    for count, pair in enumerate(quality.jumps):
        errors.axvspan(*values[pair], color="0.85", zorder=0, label=None if count else "jump")

    for count, (name, (sizes, ends)) in enumerate(_pieces(fit).items()):
        look = {"colors": f"C{count}", "linewidth": 3}
        pieces.hlines(sizes, *values[ends].T, label=name.replace("$", r"\$"), **look)
    if len(poles := curve.poles):
        on_top = errors.get_xaxis_transform()
        errors.plot(poles.real, np.full(len(poles), 0.97), "v", transform=on_top, label="poles")
    pieces.plot(values[domain.edges], np.zeros(len(sites)), "|", color="black", label="nodes")
    if len(failed := domain.failed[:, domain.varying[0]]):
        pieces.plot(failed, np.zeros(len(failed)), "x", color="tab:red", label="failed")
    pieces.set(ylabel="samples in the piece")
    pieces.locator_params(axis="y", integer=True)

    steps = quality.neighbour_angles[domain.edges[1:] - 1]
    middles = domain.from_sites(midpoints(sites)[:, None])[:, domain.varying[0]]
    style = {"drawstyle": "steps-mid"} if len(middles) > 1 else {"marker": "_", "markersize": 40}
    angles.plot(
        middles,
        steps[:, 0],
        color="black",
        label="largest angle" if fit.space.form else "distance",
        **style,
    )
    if steps.shape[1] > 1:
        angles.plot(middles, steps[:, -1], color="0.6", label="smallest angle", **style)
    angles.set(ylabel="between neighbours" + " (rad)" * bool(fit.space.form), ylim=(0, None))
    name_axis(angles, "x", domain, 0)
    for axes in errors, pieces, angles:
        axes.legend(**BESIDE)
    return figure


def _title(fit: Interpolant) -> str:
    if not isinstance(fit.curve, Curve):
        return str(fit.curve.kind)
    piece = fit.curve.pieces[0]
    return f"{label(piece.frame.chart)} coordinates, {label(piece.recipe.basis)}".replace(
        "$", r"\$"
    )


def _plot_map(fit: Interpolant, pyplot: ModuleType) -> "Figure":
    domain = fit.curve.domain
    figure, axes = pyplot.subplots(figsize=(7, 5.6), layout="constrained")
    low, high = domain.to_sites(domain.reach)
    edges = np.linspace(low, high, POINTS_ON_SIDE + 1)
    cells = np.stack(np.meshgrid(*(midpoints(x) for x in edges.T)), axis=-1)
    errors = _errors(fit, cells.reshape(-1, 2))[1].reshape(cells.shape[:2])
    corners = domain.from_sites(edges)[:, domain.varying].T
    # The colours always reach beyond the warning level, so that the bar can show it.
    level = WARNING_LEVEL * fit.quality.point_size
    low = np.fmin.reduce(errors, axis=None, initial=level / 2)
    high = np.fmax.reduce(errors, axis=None, initial=level * 2)
    mesh = axes.pcolormesh(*corners, errors, norm="log", cmap="viridis", vmin=low, vmax=high)
    colorbar = figure.colorbar(mesh, label="error estimate")
    _draw_warning_level(axes, colorbar.ax, fit, domain.from_sites(cells.reshape(-1, 2)), errors)
    draw_nodes(axes, domain)
    for count, pair in enumerate(fit.quality.jumps):
        axes.plot(
            *domain.positions[pair][:, domain.varying].T,
            color="tab:red",
            label="_" * bool(count) + "jump",
        )
    for axis, which in enumerate("xy"):
        name_axis(axes, which, domain, axis)
    axes.set(title=_title(fit), xlim=corners[0, [0, -1]], ylim=corners[1, [0, -1]])
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_warning_level(
    axes: "Axes", bar: "Axes", fit: Interpolant, places: Array, errors: Array
) -> None:
    """Mark the warning level on a map's colour bar, and outline where the map exceeds it."""
    level = WARNING_LEVEL * fit.quality.point_size
    bar.axhline(level, color="tab:red", linestyle=":", linewidth=2, label="warning level")
    if errors.min() < level < errors.max():
        x, y = places[:, fit.curve.domain.varying].T.reshape(2, *errors.shape)
        axes.contour(x, y, errors, [level], colors="tab:red", linestyles=":")


def _plot_cuts(fit: Interpolant, pyplot: ModuleType) -> "Figure":
    """Show the estimate along each axis, through the place where it is largest."""
    domain, d = fit.curve.domain, len(fit.curve.domain.varying)
    columns = min(d, 4)
    worst = fit.quality.estimate.probes[fit.quality.errors(fit.curve).argmax()]
    rows = -(-d // columns)
    figure = pyplot.figure(figsize=(1 + 2.8 * columns, 1 + 2.4 * rows), layout="constrained")
    for axis in range(d):
        axes = figure.add_subplot(rows, columns, axis + 1, sharey=figure.axes[0] if axis else None)
        sites = np.tile(worst, (POINTS_ON_SIDE, 1))
        low, high = domain.site_box[:, axis]
        sites[:, axis] = np.linspace(low, high, POINTS_ON_SIDE)
        places, errors = _errors(fit, sites)
        _draw_estimate(axes, fit, places[:, axis], errors)
        name_axis(axes, "x", domain, axis)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.suptitle(f"{_title(fit)}: cuts through the worst place")
    return figure
