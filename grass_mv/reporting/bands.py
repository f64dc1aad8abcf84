"""Draw a Campbell or band diagram."""

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.optional import require
from grass_mv.reporting.plot import BESIDE, draw_nodes, name_axis
from grass_mv.spectra.joined import AnySpectrum, branches_along

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINTS_ON_PATH = 200
"""A path is drawn through about this many points."""
ON_THE_PATH = 1e-6
"""A sample is drawn if it is this near to the path, in the unit box."""


def _drawn(corners: Array, lengths: Array) -> tuple[Array, Array]:
    """Return more places along a path (q, d), and how far along it each one is."""
    along = np.r_[0, np.cumsum(lengths)]
    wanted = np.linspace(0, along[-1], POINTS_ON_PATH)
    wanted = along if len(corners) >= POINTS_ON_PATH else np.union1d(along, wanted)
    return np.column_stack([np.interp(wanted, along, column) for column in corners.T]), wanted


def _samples_on(spectrum: AnySpectrum, corners: Array, lengths: Array) -> list[tuple[float, int]]:
    """Return how far along a path it meets samples, and those samples."""
    is_periodic, found = spectrum.domain.periods[spectrum.domain.varying] > 0, []
    starts = np.r_[0, np.cumsum(lengths)]
    for first, step, start, length in zip(
        corners, np.diff(corners, axis=0), starts, lengths, strict=False
    ):
        for anchor in (first, first + step / 2, first + step) if is_periodic.any() else (first,):
            offsets = spectrum.nodes - np.round(spectrum.nodes - anchor) * is_periodic - first
            shares = np.clip(offsets @ step / (step @ step + TINY), 0, 1)
            near = np.linalg.norm(offsets - np.outer(shares, step), axis=1) < ON_THE_PATH
            found += [(start + shares[x] * length, int(x)) for x in np.flatnonzero(near)]
    return sorted(set(found))


def plot_bands(spectrum: AnySpectrum, path: Array | None) -> "Figure":
    """Return a new pyplot figure for a path (q, d) in the user's units, or the box's diagonal."""
    pyplot, domain = require("matplotlib.pyplot", "plot"), spectrum.domain
    has_map = path is None and len(domain.varying) == 2
    path = domain.reach if path is None else path
    if len(path) < 2:
        raise ValueError(f"path has {len(path)} points, but a diagram needs two or more.")
    corners, is_line = spectrum.domain.unit_places(path), len(domain.varying) == 1
    lengths = np.linalg.norm(np.diff(domain.to_sites(path), axis=0), axis=1)
    places, along = _drawn(corners, lengths)
    queries = domain.from_sites(domain.from_unit_box(places))
    labels = branches_along(spectrum, queries)
    values = spectrum.values(domain.wrapped(queries))
    curves = np.take_along_axis(values, labels, axis=1)
    dots = _samples_on(spectrum, corners, lengths)
    heights = np.concatenate([spectrum.samples[0][:0], *(spectrum.samples[x] for _, x in dots)])
    spots = np.array([far for far, x in dots for _ in spectrum.samples[x]])
    if is_line:
        parameter = queries[:, domain.varying[0]]
        along, spots = parameter, np.interp(spots, along, parameter)

    parts: dict[str, Callable[[Array], Array]] = {"value": np.real}
    if np.iscomplexobj(values):
        parts = {"imaginary part": np.imag, "real part": np.real}
    figure = pyplot.figure(figsize=(8 + 4 * has_map, 2 + 2.5 * len(parts)), layout="constrained")
    panels = figure.add_gridspec(1, 1 + has_map, width_ratios=[2, 1][: 1 + has_map])
    rows = panels[0].subgridspec(len(parts), 1).subplots(sharex=True, squeeze=False)
    for axes, (name, part) in zip(rows[:, 0], parts.items(), strict=True):
        for branch, curve in enumerate(np.where(labels < 0, np.nan, part(curves)).T):
            axes.plot(along, curve, color=_colour(pyplot, branch, labels.shape[1]))
        axes.plot(spots, part(heights), "o", color="black", markersize=3, label="samples")
        axes.set(ylabel=name, xlabel="distance along the path")
        axes.label_outer()
    if is_line:
        name_axis(rows[-1, 0], "x", domain, 0)
    if len(spots):
        rows[0, 0].legend(**BESIDE)
    if has_map:
        axes = figure.add_subplot(panels[1])
        axes.plot(*path[:, domain.varying].T, color="0.6", label="path")
        draw_nodes(axes, domain)
        for axis, which in enumerate("xy"):
            name_axis(axes, which, domain, axis)
        axes.legend(**BESIDE)
    return figure


def _colour(pyplot: ModuleType, branch: int, count: int) -> tuple[float, ...]:
    """Return a colour that no other branch has."""
    if count <= (palette := pyplot.get_cmap("tab10")).N:
        return palette(branch)
    return pyplot.get_cmap("turbo", count)(branch)
