"""Draw what a curve knows about itself."""

from typing import TYPE_CHECKING, Any

import numpy as np

from grass_mv.arrays import EPSILON
from grass_mv.curves.curve import Curve
from grass_mv.inputs.options import label
from grass_mv.optional import require
from grass_mv.polynomials.stencils import midpoints
from grass_mv.reporting.diagnostics import WARNING_LEVEL

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_curve(curve: Curve) -> "Figure":
    """Return a new pyplot figure for `ManifoldInterpolator.plot`."""
    pyplot = require("matplotlib.pyplot", "plot")
    if curve.nodes.values.shape[1] > 1:
        return _plot_several(curve, pyplot)
    figure, axes = pyplot.subplots(3, sharex=True, figsize=(7, 6.5), layout="constrained")
    nodes, plan = curve.nodes.values[:, 0], curve.plan
    errors, pieces, angles = axes

    errors.stairs(np.clip(plan.estimates, EPSILON, 1e300), nodes, baseline=None, color="black")
    errors.axhline(WARNING_LEVEL, color="tab:red", linestyle=":", label="warning level")
    for count, jump in enumerate(plan.jumps):
        errors.axvspan(
            *nodes[jump : jump + 2], color="0.85", zorder=0, label=None if count else "jump"
        )
    errors.set(yscale="log", ylabel="error estimate")
    errors.legend()

    for kind in np.unique(plan.pieces["chart"]):
        mine = plan.pieces[plan.pieces["chart"] == kind]
        sizes, ends = mine["stop"] - mine["start"], (nodes[mine["first"]], nodes[mine["last"]])
        style = {"colors": ["black", "tab:orange"][kind], "linewidth": 3 + 2 * kind}
        pieces.hlines(sizes, *ends, label=label(plan.charts[kind]), **style)
    pieces.plot(nodes, np.zeros_like(nodes), "|", color="0.3", label="nodes")
    pieces.set(ylabel="samples in the piece")
    pieces.locator_params(axis="y", integer=True)
    pieces.legend(ncols=3)

    steps = curve.geometry.neighbour_angles
    angles.plot(midpoints(nodes), steps, color="0.7", linewidth=0.8)
    angles.plot(midpoints(nodes), steps[:, 0], ".-", color="black")
    quantity = (
        "principal angles\nbetween neighbours (rad)"
        if curve.form
        else "distance\nbetween neighbours"
    )
    angles.set(xlabel="parameter", ylabel=quantity, ylim=(0, None))
    return figure


def _plot_several(curve: Curve, pyplot: Any) -> "Figure":
    """Show the estimate near each sample, against each parameter in turn."""
    nodes, estimates = curve.nodes.values, curve.plan.estimates
    d = nodes.shape[1]
    figure, axes = pyplot.subplots(
        2, d, sharex="col", sharey="row", figsize=(1 + 3 * d, 5), layout="constrained"
    )
    for axis, (errors, conditions) in enumerate(axes.T):
        errors.semilogy(
            nodes[:, axis], np.where(estimates > 0, estimates, np.nan), ".", color="black"
        )
        errors.axhline(WARNING_LEVEL, color="tab:red", linestyle=":")
        conditions.plot(nodes[:, axis], curve.geometry.condition, ".", color="black")
        conditions.set(xlabel=f"parameter {axis + 1}")
    axes[0, 0].set(ylabel="error estimate near each sample")
    axes[1, 0].set(ylabel="geometric condition")
    chart = curve.plan.charts[curve.plan.pieces["chart"][0]]
    figure.suptitle(f"{label(chart)} coordinates, {label(curve.plan.recipe.polynomial)}")
    return figure
