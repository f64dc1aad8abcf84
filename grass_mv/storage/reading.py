"""Read the format versions 2 to 5, which docs/file-format.md describes. Each only adds."""

import json
import zlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, evenly
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.curves.curve import Curve, Patch
from grass_mv.curves.estimate import Estimate, Gap, Interactions, ceiling_of
from grass_mv.curves.explicit_patch import ExplicitPatch
from grass_mv.curves.gauge import Gauge
from grass_mv.curves.interpolant import AnyCurve, Interpolant, Quality, may_have_poles
from grass_mv.curves.piece import Frame, Piece, as_samples
from grass_mv.curves.ratio_patch import RatioPatch
from grass_mv.curves.span_patch import SpanPatch
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.geometry.manifolds import Euclidean, Subspaces
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.inputs.samples import Space
from grass_mv.inputs.scales import SCALE_NAMES, Scale
from grass_mv.polynomials.recipes import Kernel, LeastNorm, Polynomial, Product, Recipe, Spline
from grass_mv.storage.contents import (
    Contents,
    check_recipe,
    check_stack,
    check_tiling,
    expect,
    expect_manifold,
)
from grass_mv.storage.legacy.estimates import upgraded
from grass_mv.storage.models import read_model

RECIPES: dict[str, Any] = {
    "polynomial": Polynomial,
    "product": Product,
    "least-norm": LeastNorm,
    "spline": Spline,
    "kernel": Kernel,
}
SAMPLES_CHECKED = 5
"""Most of this many samples must lie on the manifold that is passed to `load`."""


class _Slot(NamedTuple):
    """A row of the member "patches"."""

    reference: int
    sites: range
    place: slice
    """Where the member "data" holds those sites."""


def checksum(header: dict[str, Any]) -> int:
    """Some fields could change without contradicting any array, and give another curve."""
    return zlib.crc32(json.dumps({**header, "checksum": None}, sort_keys=True).encode())


def _read_scales(contents: Contents, logarithmic: Array) -> tuple[Scale, ...]:
    knees = np.zeros(len(logarithmic))
    if "knees" in contents.members:
        knees = contents.numbers("knees", len(logarithmic), kinds="f")
        expect((knees >= 0).all() and not knees[logarithmic].any(), "nodes")
    return tuple(
        Scale("log" if is_log else "asinh" if knee else "linear", knee)
        for is_log, knee in zip(logarithmic, knees.tolist(), strict=True)
    )


def read_stored_domain(contents: Contents) -> Domain:
    """Return the nodes, their periods and their scales."""
    nodes = contents.numbers("nodes", None, None, kinds="f")
    positions = contents.numbers("positions", None, nodes.shape[1], kinds="f")
    sources = contents.indices("sources", len(nodes), len(positions))
    periods = contents.numbers("periods", nodes.shape[1], kinds="f")
    logarithmic = contents.array("logarithmic", "b", nodes.shape[1])
    scales = _read_scales(contents, logarithmic)
    names = contents.header.get("names")
    expect(names is None or [type(name) for name in names] == [str] * len(scales), "names")
    in_order = np.array_equal(positions[np.lexsort(positions.T[::-1])], positions)
    expect(in_order and (periods >= 0).all() and (positions[:, logarithmic] > 0).all(), "nodes")
    rounding = contents.header["node_rounding"]
    domain = Domain(nodes, positions, sources, periods, scales, rounding, names and tuple(names))
    if (named := contents.header.get("named_scales")) is not None:
        expect(len(named) == len(scales) and set(named) <= {None, *SCALE_NAMES}, "scales")
        domain = replace(domain, named_scales=tuple(named))
    if "breaks" in contents.members:
        breaks = contents.numbers("breaks", None, kinds="f")
        expect(len(periods) == 1 and (np.diff(breaks) > 0).all(), "breaks")
        domain = replace(domain, breaks=tuple(breaks.tolist()))
    if "failed" in contents.members:
        interval = contents.numbers("interval", 2, len(periods), kinds="f")
        failed = contents.numbers("failed", None, len(periods), kinds="f")
        domain = replace(domain, coverage=Coverage(interval, failed))
    plain = (periods == 0) & np.isin(np.arange(len(periods)), domain.varying)
    expect(len(domain.varying), "nodes")
    expect(np.array_equal(nodes[sources][:, plain], positions[:, plain]), "nodes")
    return domain


def _read_slots(contents: Contents, domain: Domain, stored: int) -> list[_Slot]:
    """Return the patches' sites, and their places among the `stored` samples."""
    table, slots = contents.array("patches", "i", len(contents.header["charts"]), 4), []
    for reference, start, stop, offset in table.tolist():
        expect(0 <= start <= reference < stop <= len(domain.sites), "patches")
        expect(0 <= offset <= stored - (stop - start), "patches")
        slots.append(_Slot(reference, range(start, stop), slice(offset, offset + stop - start)))
    return slots


def _read_explicit_patches(contents: Contents, domain: Domain, space: Space, c: int) -> list[Patch]:
    data = contents.numbers("data", None, c, *contents.members["data"].shape[2:])
    slots, shape = _read_slots(contents, domain, len(data)), contents.members["references"].shape
    bases = contents.numbers("references", len(slots), *shape[1:])
    manifold = space.host or Subspaces()
    if isinstance(manifold, EmbeddedHost) and not manifold.has_own_geometry:
        expect_manifold(manifold.contains(bases[0]), manifold)
    patches: list[Patch] = []
    for index, slot in enumerate(slots):
        chart = contents.backend(contents.header["charts"][index])
        if space.host and chart == "normal":
            chart = HostNormalChart(space.host)
        expect(not isinstance(chart, str), "charts")
        frame, jets = Frame(chart, slot.reference, str(index)), data[slot.place]
        patches.append(ExplicitPatch(frame, slot.sites, manifold, bases[index], jets))
    return patches


def _read_ratio_patches(contents: Contents, domain: Domain, space: Space, c: int) -> list[Patch]:
    data = contents.numbers("data", 1, None, c, None, None)
    _, stored, _, n, k = data.shape
    denominators = contents.numbers("denominators", stored, c, k, k)
    as_matrix, host = contents.layout(n, k), space.host
    is_lifted = isinstance(host, EmbeddedHost) and as_matrix.shape == host.embedding.array_shape
    expect(is_lifted or isinstance(host, Euclidean), "layout")
    if isinstance(host, EmbeddedHost):
        some = evenly(stored, SAMPLES_CHECKED)
        arrays = as_matrix.arrays(data[0, some, 0] @ np.linalg.pinv(denominators[some, 0]))
        expect_manifold(2 * sum(map(host.embedding.may_hold, arrays)) > len(some), host)
    patches: list[Patch] = []
    for index, slot in enumerate(_read_slots(contents, domain, stored)):
        frame = Frame(CHARTS[contents.header["charts"][index]], slot.reference, str(index))
        patches.append(
            RatioPatch(frame, slot.sites, data[:, slot.place], denominators[slot.place], as_matrix)
        )
    return patches


def _read_span_patches(contents: Contents, domain: Domain, space: Space, c: int) -> list[Patch]:
    data = contents.numbers("data", None, None, c, None, None)
    slots, p = _read_slots(contents, domain, data.shape[1]), data.shape[-1]
    # The inner product was taken before any axis got a log scale.
    centre = domain.on_scales([None] * len(domain.scales)).centre
    check_stack(data, space, domain.nodes[domain.sources[centre]])

    def split(name: str, counts: Array, *shape: int) -> list[Any]:
        if name not in contents.members:
            return [None] * len(counts)
        whole = contents.numbers(name, counts.sum(), *shape, kinds=data.dtype.kind)
        return np.split(whole, np.cumsum(counts)[:-1])

    sizes = np.array([len(slot.sites) for slot in slots])
    factors, tables = split("factors", sizes, c, p, p), split("tables", (sizes * c) ** 2, p, p)
    mixings = split("mixings", sizes, p, p)
    patches: list[Patch] = []
    for index, slot in enumerate(slots):
        frame = Frame(CHARTS[contents.header["charts"][index]], slot.reference, str(index))
        table = None if tables[index] is None else tables[index].reshape(sizes[index] * c, -1, p, p)
        patches.append(
            SpanPatch(frame, slot.sites, data[:, slot.place], factors[index], table, mixings[index])
        )
    return patches


def _read_recipe(contents: Contents, kind: str, **settings: Any) -> Recipe:
    settings = {name: tuple(x) if isinstance(x, list) else x for name, x in settings.items()}
    if "basis" in settings:
        settings["basis"] = contents.backend(settings["basis"])
    return RECIPES[kind](**settings)


def _read_pieces(contents: Contents, domain: Domain, patches: list[Patch]) -> list[Piece]:
    table, m = contents.array("pieces", "i", None, 5), len(domain.sites)
    recipes = [_read_recipe(contents, **recipe) for recipe in contents.header["recipes"]]
    firsts, lasts, patch_of, recipe_of, counts = table.T
    if "cells" not in contents.members:
        check_tiling(firsts, lasts, domain)
    expect((table >= 0).all(), "pieces")
    samples = np.split(contents.indices("samples", m, counts.sum()), np.cumsum(counts)[:-1])
    pieces = []
    for index, used in enumerate(samples):
        first, last = int(firsts[index]), int(lasts[index])
        patch, recipe = patches[patch_of[index]], recipes[recipe_of[index]]
        is_held = patch.sites.start <= used[0] and used[-1] < patch.sites.stop
        if len(domain.varying) == 1:
            is_held = is_held and used[0] <= first and last <= used[-1]
        expect(is_held and (np.diff(used) > 0).all(), "pieces")
        check_recipe(recipe, domain.sites[used], contents.header["hermite"])
        pieces.append(Piece(first, last, as_samples(used.tolist()), patch.frame, recipe))
    return pieces


def read_curve(contents: Contents) -> tuple[AnyCurve, Space]:
    """Undo `writing.write_curve`."""
    domain, space = read_stored_domain(contents), contents.space()
    is_model = "model" in contents.header
    expect(not is_model or isinstance(space.host, Euclidean), "manifold and model")
    curve = read_model(contents, domain) if is_model else _read_sums(contents, domain, space)
    expect(contents.header["checksum"] == checksum(contents.header), "header's fields")
    return curve, space


def _read_sums(contents: Contents, domain: Domain, space: Space) -> Curve:
    reader = _read_span_patches
    if "references" in contents.members:
        reader = _read_explicit_patches
    elif "denominators" in contents.members:
        reader = _read_ratio_patches
    patches = reader(contents, domain, space, 1 + len(domain.varying) * contents.header["hermite"])
    pieces, gauge = _read_pieces(contents, domain, patches), None
    if "gauges" in contents.members:
        p, kind = patches[0].shape[-1], patches[0].dtype.kind
        twist = contents.numbers("twist", p, p, kinds=kind) if "twist" in contents.members else None
        gauge = Gauge(contents.numbers("gauges", len(pieces), p, p, kinds=kind), twist)
    cells = None
    if "cells" in contents.members:
        cells = contents.array("cells", "f", len(pieces), 2, len(domain.varying))
        expect((cells[:, 0] < cells[:, 1]).all(), "cells")
    return Curve(domain, contents.header["hermite"], pieces, patches, gauge, cells)


def _read_estimate(contents: Contents, curve: AnyCurve, floor: float) -> Estimate:
    d = len(curve.domain.varying)
    count = len(curve.domain.edges) - 1 if d == 1 else None
    probes = contents.numbers("probes", count, d, kinds="f")
    estimate = Estimate(probes, contents.array("estimates", "f", len(probes)), floor)
    if "interactions" in contents.members:
        sweeps = contents.numbers("interactions", d + 1, d, kinds="f")
        estimate = replace(estimate, interactions=Interactions(sweeps[0], strengths=sweeps[1:]))
    if "gaps" in contents.members:
        rows = contents.array("gaps", "f", None, 4).tolist()
        expect(all(axis in range(d) and low < high for axis, low, high, _ in rows), "gaps")
        estimate = replace(estimate, gaps=tuple(Gap(int(axis), *rest) for axis, *rest in rows))
    if "amplification" in contents.members:
        expect(may_have_poles(curve), "estimates")
        return replace(estimate, amplification=contents.array("amplification", "f", len(probes)))
    return upgraded(estimate, contents, curve)


def read(contents: Contents) -> Interpolant:
    """Return the curve of a file of version 2 or later."""
    curve, space = read_curve(contents)
    domain, (m, d) = curve.domain, curve.domain.sites.shape
    max_angle, noise, point_size, floor, *figures = contents.array("figures", "f", None).tolist()
    quality = Quality(
        _read_estimate(contents, curve, floor),
        ceiling_of(space.form is not None),
        contents.numbers("worst", 2, domain.nodes.shape[1], kinds="f"),
        contents.indices("jumps", m, None, 2),
        contents.array("geometric_condition", "f", len(domain.nodes)),
        max_angle,
        contents.array("neighbour_angles", "f", (m - 1) * (d == 1), None),
        noise,
        point_size,
        (figures[0], figures[1]) if figures else None,
    )
    return Interpolant(curve, space, quality)
