"""Turn format version 1, in which every piece had a chart of its own, into version 2."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import EPSILON, Array, Tall, is_lazy
from grass_mv.coordinates.projective import anchored_blocks, inverse_jets
from grass_mv.geometry.geodesics import log_factor
from grass_mv.geometry.jets import adjoint
from grass_mv.polynomials.kernels import LOWEST_DEGREES
from grass_mv.storage.checks import expect
from grass_mv.tall import chunks, row_blocks

CHART_IDENTITY = 1e-3
"""Stored coordinates obey their chart's identity far better than this, even near its pole."""
ANGLES = np.linspace(np.pi / 2, 1e-8, 2000)
"""A table at these angles inverts θ cot θ well within `CHART_IDENTITY`."""
SPAN_CHARTS = "mv-householder", "normal", "maxvol", "local"
"""Version 1 had these charts. The last two are anchored to rows."""


def node_members(nodes: Array, order: Array) -> dict[str, Tall]:
    """Return the arrays of a domain with sorted nodes, which the user gave in this `order`."""
    m, d = nodes.shape
    is_distinct = np.diff(nodes, axis=0).any(axis=1).all() and np.ptp(nodes, axis=0).all()
    expect(is_distinct and np.array_equal(np.sort(order), np.arange(m)), "nodes")
    return {
        "nodes": nodes[np.argsort(order)],
        "positions": nodes,
        "sources": order,
        "periods": np.zeros(d),
        "logarithmic": np.zeros(d, bool),
    }


def _recipe(samples: int, polynomial: Any, degree: Any, settings: dict[str, Any]) -> dict[str, Any]:
    expect(len(settings) <= 1 and (polynomial == "rbf") == ("kernel" in settings), "weights")
    match settings:
        case {"kernel": profile}:
            tail = min(LOWEST_DEGREES[profile], samples - 1) if degree is None else degree
            return {"kind": "spline", "profile": profile, "degree": tail}
        case {"sizes": sizes}:
            return {"kind": "product", "basis": polynomial, "sizes": sizes}
        case {"decay": decay}:
            return {"kind": "least-norm", "degree": degree or 0, "decay": decay}
    expect(not settings, "weights")
    return {"kind": "polynomial", "basis": polynomial, "degree": degree}


class _Patch(NamedTuple):
    """What the pieces that share their coordinates have in common."""

    chart: str | int
    reference: int
    piece: int | None
    """In a chart that is anchored to rows, each piece has rows of its own."""


def _pieces(
    header: dict[str, Any], table: Array, m: int
) -> tuple[dict[_Patch, range], list[dict[str, Any]], dict[str, Tall]]:
    """Return the sites of each patch, the recipe of each piece, and the arrays of the pieces."""
    windows: dict[_Patch, range] = {}
    recipes, rows, samples = [], [], []
    for index, (first, last, start, stop, reference, kind, skipped) in enumerate(table.tolist()):
        expect(0 <= start <= reference < stop <= m and 0 <= kind < len(header["charts"]), "pieces")
        kept = [site for site in range(start, stop) if not skipped >> (site - start) & 1]
        expect(first in kept and last in kept, "pieces")
        chart = header["charts"][kind]
        patch = _Patch(chart, reference, index if chart in SPAN_CHARTS[2:] else None)
        held = windows.get(patch, range(reference, reference + 1))
        windows[patch] = range(min(held.start, kept[0]), max(held.stop, kept[-1] + 1))
        recipes.append(_recipe(len(kept), **header["recipe"]))
        rows.append((first, last, list(windows).index(patch), index, len(kept)))
        samples += kept
    return windows, recipes, {"pieces": np.array(rows), "samples": np.array(samples)}


def _check_coordinates(data: Array, patch: _Patch) -> None:
    """The header had no checksum, so check its chart against the coordinates of a single piece."""
    p = data.shape[-1]
    overlaps = adjoint(data[0, patch.reference, 0]) @ data[-1, :, 0]
    is_projective = np.abs(overlaps - np.eye(p)).max() <= CHART_IDENTITY
    # For the logarithm, U₀ᴴY = Θ cot Θ, and the rest of Y has the length Θ.
    cosines = np.linalg.svd(overlaps, compute_uv=False)
    lengths = row_blocks.own_grams(data)[:, 0].trace(axis1=1, axis2=2).real
    stretches = np.interp(cosines, ANGLES / np.tan(ANGLES), ANGLES / np.sin(ANGLES))
    is_normal = np.abs((stretches**2).sum(axis=1) - lengths).max() <= CHART_IDENTITY * p
    expect(is_normal if patch.chart == "normal" else is_projective, "charts")


def _factors(data: Tall, rows: Array, patch: _Patch, window: range) -> Array:
    """Return the jets Pⱼ of some samples, which version 1 computed anew for each query."""
    sites, references = np.asarray(window), np.full(len(window), patch.reference)
    if patch.piece is None:
        blocks = chunks.total_over(row_blocks.pair_overlaps, data, references, sites)
    else:
        own = rows[patch.piece]
        expect(len(set(own)) == len(own) and own.min() >= 0, "rows")
        blocks = anchored_blocks(data, references, sites, np.tile(own, (len(sites), 1)))
    return (log_factor if patch.chart == "normal" else inverse_jets)(blocks)[0]


def _span_members(members: dict[str, Tall], windows: dict[_Patch, range]) -> dict[str, Tall]:
    data, (first, *_) = members["data"], windows
    expect(all(patch.chart in SPAN_CHARTS for patch in windows), "charts")
    _, m, _, _, p = data.shape
    if "rows" in members:
        expect(members["rows"].shape == (len(members["pieces"]), p), "rows")
        factors = [_factors(data, members["rows"], *item) for item in windows.items()]
        if not is_lazy(data):
            return {"data": data, "factors": np.concatenate(factors)}
        runs = (data[:, window.start : window.stop] for window in windows.values())
        return {"data": np.concatenate(list(map(chunks.multiply, runs, factors)), axis=1)}

    expect(len(members["pieces"]) == 1, "pieces")
    windows[first] = range(m)
    if not is_lazy(data) and first.piece is None:
        _check_coordinates(data, first)
    if "grams" in members and members["grams"].shape[1] == m:
        return {"data": data, "tables": members["grams"].swapaxes(1, 2).reshape(-1, p, p)}
    return {"data": data}


def _probes(nodes: Array) -> Array:
    """Return the middle of each interval or, with several parameters, a place near each node."""
    if nodes.shape[1] == 1:
        return nodes[:-1] + np.diff(nodes, axis=0) / 2
    low, widths = nodes.min(axis=0), np.ptp(nodes, axis=0)
    shares = (nodes - low) / widths
    gaps = KDTree(shares).query(shares, [2])[0]
    return low + widths * (shares + np.where(shares < 0.5, gaps, -gaps) / 2)


def _quality_members(members: dict[str, Tall]) -> dict[str, Tall]:
    (condition, lebesgue, max_angle), jumps = members["figures"], members["jumps"]
    known = [] if np.isnan(lebesgue) and np.isnan(condition) else [condition, lebesgue]
    unchanged = "estimates", "worst", "geometric_condition", "neighbour_angles"
    return {name: members[name] for name in unchanged} | {
        "probes": _probes(members["nodes"]),
        "jumps": np.column_stack([jumps, jumps + 1]),
        "figures": np.array([max_angle, np.nan, 1, 4 * EPSILON, *known]),
    }


def upgrade(
    header: dict[str, Any], members: dict[str, Tall]
) -> tuple[dict[str, Any], dict[str, Tall]]:
    """Return the header and the arrays that version 2 has for the same curve."""
    found = node_members(members["nodes"], members["order"]) | _quality_members(members)
    m, data = len(members["nodes"]), members["data"]
    windows, recipes, pieces = _pieces(header, members["pieces"], m)
    if header["form"] and all(isinstance(name, str) for name in header["charts"]):
        expect(data.shape[1] == m and (is_lazy(data) or np.isfinite(data).all()), "data")
        found |= _span_members(members, windows)
    else:
        found["points"] = data
    if header["form"] and len(recipes) > 1:
        found["gauges"] = members["gauges"]

    starts, stops = np.transpose([(window.start, window.stop) for window in windows.values()])
    are_shared = "factors" in found or "points" in found
    offsets = starts if are_shared else np.cumsum(stops - starts) - (stops - starts)
    found["patches"] = np.column_stack([[x.reference for x in windows], starts, stops, offsets])
    return header | {"charts": [x.chart for x in windows], "recipes": recipes}, found | pieces
