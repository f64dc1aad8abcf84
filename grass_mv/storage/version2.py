"""Write and read format version 2, which docs/file-format.md describes. Pickles hold it too."""

import json
import zlib
from collections.abc import Callable
from dataclasses import asdict, fields
from itertools import pairwise
from typing import Any

import numpy as np

from grass_mv.arrays import Array, Tall
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.curves.curve import Curve, Patch
from grass_mv.curves.estimate import FARTHEST_APART, Estimate, Interactions
from grass_mv.curves.explicit_patch import ExplicitPatch
from grass_mv.curves.findings import Findings, Fit
from grass_mv.curves.gauge import Gauge
from grass_mv.curves.piece import Frame, Piece, as_samples
from grass_mv.curves.reduce import Reduction
from grass_mv.curves.span_patch import SpanPatch, joined
from grass_mv.geometry.manifolds import Subspaces
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.forms import Form
from grass_mv.inputs.samples import Space
from grass_mv.polynomials.recipes import Kernel, LeastNorm, Polynomial, Product, Recipe, Spline
from grass_mv.storage.checks import FORMAT, Contents, check_recipe, check_stack, expect

RECIPES: dict[str, Any] = {
    "polynomial": Polynomial,
    "product": Product,
    "least-norm": LeastNorm,
    "spline": Spline,
    "kernel": Kernel,
}
Members = dict[str, Tall]


def _checksum(header: dict[str, Any]) -> int:
    """Some fields could change without contradicting any array, and give another curve."""
    return zlib.crc32(json.dumps({**header, "checksum": None}, sort_keys=True).encode())


def _write_recipe(recipe: Recipe, name: Callable[[Any], str | int]) -> dict[str, Any]:
    settings = {field.name: getattr(recipe, field.name) for field in fields(recipe)}
    settings.update({"basis": name(recipe.basis)} if "basis" in settings else {})
    return {
        "kind": next(kind for kind, cls in RECIPES.items() if isinstance(recipe, cls)),
        **settings,
    }


def _write_patches(patches: list[Patch]) -> Members:
    spans = [patch for patch in patches if isinstance(patch, SpanPatch)]
    explicit = [patch for patch in patches if isinstance(patch, ExplicitPatch)]
    members, offsets = {}, np.cumsum([0, *(len(patch.sites) for patch in patches[:-1])]).tolist()
    if explicit:
        members["data"] = np.concatenate([patch.coordinates for patch in explicit])
        members["references"] = np.array([patch.reference for patch in explicit])
    else:
        members["data"], places = joined(spans)
        offsets = [place.start for place in places]
        if factors := [patch.factors for patch in spans if patch.factors is not None]:
            members["factors"] = np.concatenate(factors)
        if tables := [
            patch.table.reshape(-1, *patch.table.shape[2:])
            for patch in spans
            if patch.table is not None
        ]:
            members["tables"] = np.concatenate(tables)
    rows = zip(patches, offsets, strict=True)
    members["patches"] = np.array(
        [(x.frame.reference, x.sites.start, x.sites.stop, offset) for x, offset in rows]
    )
    return members


def _write_curve(curve: Curve, space: Space, extrapolate: bool, **more: Any) -> Contents:
    backends: list[Any] = []

    def name(backend: Any) -> str | int:
        if isinstance(backend, str):
            return backend
        if isinstance(backend, HostNormalChart) or any(
            backend is chart for chart in CHARTS.values()
        ):
            return backend.name
        backends.extend([] if any(backend is x for x in backends) else [backend])
        return next(index for index, x in enumerate(backends) if x is backend)

    # A user's basis need not be hashable.
    recipes = {id(piece.recipe): piece.recipe for piece in curve.pieces}
    numbers = {key: number for number, key in enumerate(recipes)}
    domain, function = curve.domain, space.inner_product and space.inner_product.function
    header = {
        "format": FORMAT,
        "hermite": curve.hermite,
        "extrapolate": extrapolate,
        "node_rounding": domain.rounding,
        "form": space.form and asdict(space.form),
        "manifold": space.host and space.host.name,
        "changing": function is not None,
        "charts": [name(patch.frame.chart) for patch in curve.patches],
        "recipes": [_write_recipe(recipe, name) for recipe in recipes.values()],
    }
    pieces = zip(curve.pieces, curve.patch_of.tolist(), strict=True)
    members = {
        "format_version": np.array(2),
        "header": np.array(json.dumps({**header, "checksum": _checksum(header)})),
        **{
            x: getattr(domain, x)
            for x in ("nodes", "positions", "sources", "periods", "logarithmic")
        },
        "pieces": np.array(
            [(x.first, x.last, patch, numbers[id(x.recipe)], len(x.samples)) for x, patch in pieces]
        ),
        "samples": np.concatenate([np.asarray(piece.samples) for piece in curve.pieces]),
        "gauges": curve.gauge and curve.gauge.steps,
        "twist": curve.gauge and curve.gauge.twist,
        **_write_patches(curve.patches),
        **more,
    }
    members = {key: array for key, array in members.items() if array is not None}
    return Contents(members, space.host and space.host.original, function, backends)


def write(fit: Fit, extrapolate: bool) -> Contents:
    """Return a curve as named arrays, and the objects that arrays cannot hold."""
    findings, estimate = fit.findings, fit.findings.estimate
    sweeps = estimate.interactions
    return _write_curve(
        fit.curve,
        fit.space,
        extrapolate,
        probes=estimate.probes,
        estimates=estimate.errors,
        interactions=sweeps and np.vstack([sweeps.centre, sweeps.strengths]),
        worst=findings.worst,
        jumps=findings.jumps,
        geometric_condition=findings.condition,
        neighbour_angles=findings.neighbour_angles,
        figures=np.array(
            [
                findings.max_angle,
                findings.noise,
                findings.unit,
                estimate.floor,
                *(findings.figures or ()),
            ]
        ),
    )


def write_reduction(reduction: Reduction, extrapolate: bool) -> Contents:
    """Return the result of `reduce` as a small curve with its operators."""
    distinct = {id(operator): operator for operator in reduction.operators}
    numbers = {key: number for number, key in enumerate(distinct)}
    return _write_curve(
        reduction.curve,
        Space(Form(reduction.curve.shape[0], reduction.curve.shape[1]), None),
        extrapolate,
        operators=np.array(list(distinct.values())),
        operator_of=np.array([numbers[id(operator)] for operator in reduction.operators]),
        two_sided=np.array(reduction.two_sided),
    )


def _read_domain(contents: Contents) -> Domain:
    nodes = contents.numbers("nodes", None, None, kinds="f")
    positions = contents.numbers("positions", None, nodes.shape[1], kinds="f")
    sources = contents.indices("sources", len(nodes), len(positions))
    periods = contents.numbers("periods", nodes.shape[1], kinds="f")
    logarithmic = contents.array("logarithmic", "b", nodes.shape[1])
    in_order = np.array_equal(positions[np.lexsort(positions.T[::-1])], positions)
    expect(in_order and (periods >= 0).all() and (positions[:, logarithmic] > 0).all(), "nodes")
    domain = Domain(
        nodes, positions, sources, periods, logarithmic, contents.header["node_rounding"]
    )
    plain = (periods == 0) & np.isin(np.arange(len(periods)), domain.varying)
    expect(
        len(domain.varying) and np.array_equal(nodes[sources][:, plain], positions[:, plain]),
        "nodes",
    )
    return domain


def _read_patches(contents: Contents, domain: Domain, space: Space) -> list[Patch]:
    names, c = (
        [contents.backend(x) for x in contents.header["charts"]],
        1 + len(domain.varying) * contents.header["hermite"],
    )
    table, is_explicit = (
        contents.array("patches", "i", len(names), 4),
        "references" in contents.members,
    )
    references, starts, stops, offsets = table.T
    sizes, data = stops - starts, contents.members["data"]
    data = contents.numbers(
        "data", *((None, c, *data.shape[2:]) if is_explicit else (None, None, c, None, None))
    )
    nested = (
        (starts >= 0) & (starts <= references) & (references < stops) & (stops <= len(domain.sites))
    )
    expect(
        (nested & (offsets >= 0) & (offsets + sizes <= data.shape[not is_explicit])).all(),
        "patches",
    )
    windows = [
        range(start, stop) for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)
    ]
    places = [
        slice(offset, offset + size)
        for offset, size in zip(offsets.tolist(), sizes.tolist(), strict=True)
    ]
    if is_explicit:
        points = contents.numbers(
            "references", len(names), *contents.members["references"].shape[1:]
        )
        charts = [
            HostNormalChart(space.host) if space.host and name == "normal" else name
            for name in names
        ]
        expect(not any(isinstance(chart, str) for chart in charts), "charts")
        frames = [Frame(chart, int(references[i]), str(i)) for i, chart in enumerate(charts)]
        rows = zip(frames, windows, points, places, strict=True)
        return [
            ExplicitPatch(frame, window, space.host or Subspaces(), point, data[place])
            for frame, window, point, place in rows
        ]
    check_stack(
        data,
        space,
        domain.nodes[domain.sources[domain.on_scale(domain.logarithmic & False).centre]],
    )
    p, kind = data.shape[-1], data.dtype.kind

    def split(name: str, counts: Array, *shape: int) -> list[Any]:
        if name not in contents.members:
            return [None] * len(counts)
        return np.split(
            contents.numbers(name, counts.sum(), *shape, kinds=kind), np.cumsum(counts)[:-1]
        )

    factors, tables = split("factors", sizes, c, p, p), split("tables", (sizes * c) ** 2, p, p)
    return [
        SpanPatch(
            Frame(CHARTS[name], int(references[i]), str(i)),
            windows[i],
            data[:, places[i]],
            factors[i],
            None if tables[i] is None else tables[i].reshape(sizes[i] * c, -1, p, p),
        )
        for i, name in enumerate(names)
    ]


def _read_recipe(contents: Contents, kind: str, **settings: Any) -> Recipe:
    settings = {name: tuple(x) if isinstance(x, list) else x for name, x in settings.items()}
    settings.update({"basis": contents.backend(settings["basis"])} if "basis" in settings else {})
    return RECIPES[kind](**settings)


def _read_pieces(contents: Contents, domain: Domain, patches: list[Patch]) -> list[Piece]:
    table, (m, d) = contents.array("pieces", "i", None, 5), domain.sites.shape
    recipes = [_read_recipe(contents, **recipe) for recipe in contents.header["recipes"]]
    ends = domain.edges[[0, -1]].tolist() if d == 1 else [0, m - 1]
    tiled = [table[0, 0], table[-1, 1]] == ends and (table[1:, 0] == table[:-1, 1]).all()
    expect(
        tiled
        and (table >= 0).all()
        and (table[:, 0] < table[:, 1]).all()
        and (d == 1 or len(table) == 1),
        "pieces",
    )
    edges = np.cumsum([0, *table[:, -1]])
    samples, pieces = contents.indices("samples", m, edges[-1]), []
    for (first, last, patch, recipe, _), (start, stop) in zip(
        table.tolist(), pairwise(edges), strict=True
    ):
        used, held = samples[start:stop], patches[patch].sites
        expect(
            (np.diff(used) > 0).all()
            and held.start <= used[0] <= first
            and last <= used[-1] < held.stop,
            "pieces",
        )
        check_recipe(recipes[recipe], domain.sites[used], contents.header["hermite"])
        pieces.append(
            Piece(first, last, as_samples(used.tolist()), patches[patch].frame, recipes[recipe])
        )
    return pieces


def _read_curve(contents: Contents) -> tuple[Curve, Space]:
    domain, space = _read_domain(contents), contents.space()
    patches = _read_patches(contents, domain, space)
    pieces, gauge = _read_pieces(contents, domain, patches), None
    expect(contents.header["checksum"] == _checksum(contents.header), "header's fields")
    if "gauges" in contents.members:
        p, kind = patches[0].shape[-1], patches[0].dtype.kind
        twist = contents.numbers("twist", p, p, kinds=kind) if "twist" in contents.members else None
        gauge = Gauge(contents.numbers("gauges", len(pieces), p, p, kinds=kind), twist)
    return Curve(domain, contents.header["hermite"], pieces, patches, gauge), space


def read(contents: Contents) -> Fit:
    """Return the curve of a file of version 2."""
    curve, space = _read_curve(contents)
    domain, (m, d) = curve.domain, curve.domain.sites.shape
    probes = contents.numbers("probes", len(domain.edges) - 1 if d == 1 else None, d, kinds="f")
    max_angle, noise, unit, floor, *figures = contents.array("figures", "f", None).tolist()
    sweeps = (
        contents.numbers("interactions", d + 1, d, kinds="f")
        if "interactions" in contents.members
        else None
    )
    interactions = None if sweeps is None else Interactions(sweeps[0], sweeps[1:])
    findings = Findings(
        Estimate(probes, contents.array("estimates", "f", len(probes)), floor, interactions),
        FARTHEST_APART if space.form else np.inf,
        contents.numbers("worst", 2, domain.nodes.shape[1], kinds="f"),
        contents.indices("jumps", m, None, 2),
        contents.array("geometric_condition", "f", len(domain.nodes)),
        max_angle,
        contents.array("neighbour_angles", "f", (m - 1) * (d == 1), None),
        noise,
        unit,
        (figures[0], figures[1]) if figures else None,
    )
    return Fit(curve, space, findings)


def read_reduction(contents: Contents) -> Reduction:
    """Undo `write_reduction`."""
    curve, operators = _read_curve(contents)[0], list(contents.members["operators"])
    numbers = contents.indices("operator_of", len(operators), len(curve.patches))
    return Reduction(curve, [operators[x] for x in numbers], bool(contents.members["two_sided"]))
