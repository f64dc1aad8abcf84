"""Read format version 1, in which every piece had a chart of its own. See docs/file-format.md."""

from typing import Any, cast

import numpy as np

from grass_mv.arrays import Array, Tall, is_lazy
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.coordinates.normal import NormalChart
from grass_mv.coordinates.projective import ProjectiveChart, anchored_blocks
from grass_mv.coordinates.protocol import Chart, label
from grass_mv.curves.curve import Curve, Patch
from grass_mv.curves.estimate import Estimate, ceiling_of, nearest
from grass_mv.curves.explicit_patch import ExplicitPatch
from grass_mv.curves.gauge import Gauge
from grass_mv.curves.interpolant import Interpolant, Quality
from grass_mv.curves.piece import Frame, Piece, as_samples, windows
from grass_mv.curves.span_patch import SpanPatch, as_table
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import Subspaces
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import Space
from grass_mv.inputs.scales import LINEAR
from grass_mv.polynomials.profiles import LOWEST_DEGREES
from grass_mv.polynomials.recipes import LeastNorm, Polynomial, Product, Recipe, Spline
from grass_mv.polynomials.stencils import midpoints
from grass_mv.samples.explicit import Charted
from grass_mv.storage.contents import Contents, check_recipe, check_stack, check_tiling, expect
from grass_mv.tall import chunks, row_blocks

CHART_IDENTITY = 1e-3
"""Stored coordinates obey their chart's identity far better than this, even near its pole."""
ANGLES = np.linspace(np.pi / 2, 1e-8, 2000)
"""A table at these angles inverts θ cot θ well within `CHART_IDENTITY`."""


def plain_domain(values: Array, order: Array, rounding: float) -> Domain:
    """Return the domain of sorted nodes, which the user gave in this `order`."""
    m, d = values.shape
    in_order = np.array_equal(np.lexsort(values.T[::-1]), np.arange(m))
    expect(m > 1 and in_order and np.diff(values, axis=0).any(axis=1).all(), "nodes")
    expect(np.array_equal(np.sort(order), np.arange(m)), "nodes")
    domain = Domain(values[np.argsort(order)], values, order, np.zeros(d), (LINEAR,) * d, rounding)
    expect(len(domain.varying) == d, "nodes")
    return domain


def _recipe(basis: Any, degree: int | None, settings: dict[str, Any], samples: int) -> Recipe:
    expect(len(settings) <= 1 and (basis == "rbf") == ("kernel" in settings), "weights")
    match settings:
        case {"kernel": kernel}:
            lowest = min(LOWEST_DEGREES[kernel], samples - 1)
            return Spline(kernel, lowest if degree is None else degree)
        case {"sizes": sizes}:
            return Product(basis, tuple(sizes))
        case {"decay": decay}:
            return LeastNorm(degree or 0, decay)
    expect(not settings, "weights")
    return Polynomial(basis, degree)


def _pieces(contents: Contents, domain: Domain, charts: list[Any]) -> list[Piece]:
    table, m, header = contents.array("pieces", "i", None, 7), len(domain.sites), contents.header
    check_tiling(table[:, 0], table[:, 1], domain)
    pieces, stored = [], header["recipe"]
    basis = contents.backend(stored["polynomial"])
    for index, (first, last, start, stop, reference, kind, skipped) in enumerate(table.tolist()):
        expect(0 <= start <= reference < stop <= m and 0 <= kind < len(charts), "pieces")
        kept = [site for site in range(start, stop) if not skipped >> (site - start) & 1]
        expect(first in kept and last in kept, "pieces")
        recipe = _recipe(basis, stored["degree"], stored["settings"], len(kept))
        check_recipe(recipe, domain.sites[kept], header["hermite"])
        # Each piece has rows of its own, so anchored frames are told apart by the piece's number.
        anchors = index + 1 if getattr(charts[kind], "select_rows", None) else 0
        frame = Frame(charts[kind], reference, label(charts[kind]), anchors)
        pieces.append(Piece(first, last, as_samples(kept), frame, recipe))
    return pieces


def _one_formed_patch(contents: Contents, data: Tall, frame: Frame) -> SpanPatch:
    """The data of a single piece are its coordinates already."""
    _, m, c, _, p = data.shape
    if not is_lazy(data) and not frame.anchors:
        overlaps = adjoint(data[0, frame.reference, 0]) @ data[-1, :, 0]
        is_projective = np.abs(overlaps - np.eye(p)).max() <= CHART_IDENTITY
        # For the logarithm, U₀ᴴY = Θ cot Θ, and the rest of Y has the length Θ.
        cosines = np.linalg.svd(overlaps, compute_uv=False)
        lengths = row_blocks.own_grams(data)[:, 0].trace(axis1=1, axis2=2).real
        stretches = np.interp(cosines, ANGLES / np.tan(ANGLES), ANGLES / np.sin(ANGLES))
        is_normal = np.abs((stretches**2).sum(axis=1) - lengths).max() <= CHART_IDENTITY * p
        expect(is_normal if frame.name == "normal" else is_projective, "charts")
    table = None
    if "grams" in contents.members:
        grams = contents.numbers("grams", m, None, c, c, p, p, kinds=data.dtype.kind)
        table = as_table(grams) if grams.shape[1] == m else None
    return SpanPatch(frame, range(m), data, table=table)


def _span_patches(contents: Contents, data: Tall, pieces: list[Piece]) -> list[Patch]:
    if len(pieces) == 1 and "rows" not in contents.members:
        return [_one_formed_patch(contents, data, pieces[0].frame)]
    rows = contents.indices("rows", data.shape[3], len(pieces), data.shape[4])
    patches: list[Patch] = []
    for frame, window in windows(pieces).items():
        sites, references = np.asarray(window), np.full(len(window), frame.reference)
        if frame.anchors:
            own = rows[frame.anchors - 1]
            expect(len(set(own)) == len(own), "rows")
            blocks = anchored_blocks(data, references, sites, np.tile(own, (len(sites), 1)))
        else:
            blocks = chunks.total_over(row_blocks.pair_overlaps, data, references, sites)
        chart = cast(ProjectiveChart | NormalChart, CHARTS[frame.name])
        factors, stack = chart.coordinate_factors(blocks)[0], data[:, window.start : window.stop]
        if is_lazy(data):
            patches.append(SpanPatch(frame, window, chunks.multiply(stack, factors)))
        else:
            patches.append(SpanPatch(frame, window, stack, factors))
    return patches


def _explicit_patches(data: Array, space: Space, pieces: list[Piece]) -> list[Patch]:
    # Version 1 did not check its samples against the chart, and must open all the same.
    chart, manifold = cast(Chart, pieces[0].frame.chart), space.host or Subspaces()
    charted, patches = Charted(data, manifold, chart, tolerance=np.inf), list[Patch]()
    for frame, window in windows(pieces).items():
        jets, inside = charted.coordinates(
            np.full(len(window), frame.reference), np.asarray(window)
        )
        # Queries that need a sample outside the chart raise, as they did.
        jets[~inside] = np.nan
        patches.append(ExplicitPatch(frame, window, manifold, data[frame.reference, 0], jets))
    return patches


def _probes(domain: Domain) -> Array:
    """Return the middle of each interval or, with several parameters, a place near each node."""
    unit_sites = domain.unit_sites
    if unit_sites.shape[1] == 1:
        return midpoints(domain.sites[:, 0])[:, None]
    gaps = np.linalg.norm(
        unit_sites[nearest(unit_sites, unit_sites, 2)[:, 1]] - unit_sites, axis=1, keepdims=True
    )
    return domain.from_unit_box(unit_sites + np.where(unit_sites < 0.5, gaps, -gaps) / 2)


def _quality(contents: Contents, domain: Domain, space: Space) -> Quality:
    m, d = domain.sites.shape
    condition, lebesgue, max_angle = contents.array("figures", "f", 3).tolist()
    jumps = contents.indices("jumps", m - 1, None)
    return Quality(
        Estimate(_probes(domain), contents.array("estimates", "f", m - (d == 1))),
        ceiling_of(space.form is not None),
        contents.numbers("worst", 2, d, kinds="f"),
        np.column_stack([jumps, jumps + 1]),
        contents.array("geometric_condition", "f", m),
        max_angle,
        contents.array("neighbour_angles", "f", (m - 1) * (d == 1), None),
        figures=None if np.isnan(lebesgue) and np.isnan(condition) else (condition, lebesgue),
    )


def read(contents: Contents) -> Interpolant:
    """Return the curve of a file of version 1."""
    header, space = contents.header, contents.space()
    values = contents.numbers("nodes", None, None, kinds="f")
    (m, d), hermite = values.shape, header["hermite"]
    domain = plain_domain(values, contents.array("order", "i", m), header["node_rounding"])
    names = [contents.backend(name) for name in header["charts"]]
    if space.form and all(isinstance(name, str) for name in names):
        expect("smoothest" not in names, "charts")
        data = contents.numbers("data", None, m, 1 + d * hermite, None, None)
        check_stack(data, space, values[0])
        pieces = _pieces(contents, domain, [CHARTS[name] for name in names])
        patches = _span_patches(contents, data, pieces)
    else:
        data = contents.numbers("data", m, 1 + d * hermite, *contents.members["data"].shape[2:])
        expect(len(names) == 1 and (names == ["normal"] or not isinstance(names[0], str)), "charts")
        charts = [HostNormalChart(space.host)] if space.host and names == ["normal"] else names
        pieces = _pieces(contents, domain, charts)
        patches = _explicit_patches(data, space, pieces)
    gauge, p = None, data.shape[-1]
    if space.form and len(pieces) > 1:
        gauge = Gauge(contents.numbers("gauges", len(pieces), p, p, kinds=data.dtype.kind))
    curve = Curve(domain, hermite, pieces, patches, gauge)
    return Interpolant(curve, space, _quality(contents, domain, space))
