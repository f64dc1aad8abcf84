"""The file format of a curve. docs/file-format.md describes it; old versions must keep loading."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from math import comb
from os import PathLike
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from grass_mv.arrays import Array, is_lazy
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.curves.curve import Curve, Geometry
from grass_mv.curves.piece import Plan, Recipe, as_pieces
from grass_mv.curves.span_patch import SpanSource
from grass_mv.geometry.manifolds import wrap_host
from grass_mv.inputs.domain import Nodes
from grass_mv.inputs.forms import Form, host_form
from grass_mv.inputs.options import HIGHEST_DEGREE, label
from grass_mv.inputs.samples import refuse_on_dask
from grass_mv.polynomials import POLYNOMIALS
from grass_mv.reporting.diagnostics import Diagnostics, diagnose
from grass_mv.selection.explicit_survey import ExplicitSource
from grass_mv.selection.survey import Source
from grass_mv.storage.archive import read_member, write_archive
from grass_mv.tall.band import reaches

FORMAT = "grass_mv curve"
VERSION = 1
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def save(
    path: str | PathLike[str], curve: Curve, extrapolate: bool, diagnostics: Diagnostics
) -> None:
    """Write a curve in the current format."""
    source, plan, chart = curve.source, curve.plan, curve.plan.charts[0]
    if is_lazy(source.data):
        raise refuse_on_dask("save")
    built_in = isinstance(source, SpanSource) or isinstance(chart, HostNormalChart)
    if not (built_in and isinstance(plan.recipe.polynomial, str)):
        raise ValueError(
            "A curve with your own chart or polynomial object cannot be saved, because the file "
            "holds no code. Save its samples instead."
        )
    header = {
        "format": FORMAT,
        "hermite": curve.hermite,
        "extrapolate": extrapolate,
        "node_rounding": curve.nodes.rounding,
        "form": curve.form and asdict(curve.form),
        "manifold": source.manifold.name if isinstance(source, ExplicitSource) else None,
        "charts": [label(chart) for chart in plan.charts],
        "recipe": asdict(plan.recipe),
    }
    figures = diagnostics.basis_condition, diagnostics.lebesgue_constant, diagnostics.max_angle
    arrays = {
        "format_version": np.array(VERSION),
        "header": np.array(json.dumps(header)),
        "nodes": curve.nodes.values,
        "order": curve.nodes.order,
        "pieces": np.array(plan.pieces.tolist()),
        "data": source.data,
        "grams": getattr(source, "grams", None),
        "rows": getattr(source, "rows", None),
        "gauges": curve.gauges,
        "estimates": plan.estimates,
        "worst": plan.worst,
        "jumps": plan.jumps,
        "geometric_condition": curve.geometry.condition,
        "neighbour_angles": curve.geometry.neighbour_angles,
        "figures": np.array(figures),
    }
    write_archive(Path(path), {name: x for name, x in arrays.items() if x is not None})


def load(path: str | PathLike[str], manifold: Any) -> tuple[Curve, bool, Diagnostics]:
    """Read a curve of any format version so far."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                read = partial(read_member, archive, file_size=os.fstat(file.fileno()).st_size)
                return _read_curve(read, {Path(name).stem for name in archive.namelist()}, manifold)
        except _DAMAGE as error:
            plain = type(error) is ValueError
            cause = error if plain else f"it is cut short, damaged or no grass_mv file ({error})"
            raise ValueError(f"Cannot load {os.fspath(path)}: {cause}.") from error


def _expect(condition: Any, part: str) -> None:
    if not condition:
        raise ValueError(f"it is damaged: its {part} do not fit the rest")


def _read_curve(
    read: Callable[[str], Array], names: set[str], manifold: Any
) -> tuple[Curve, bool, Diagnostics]:
    if not {"format_version", "header"} <= names:
        raise ValueError("it is not a curve that grass_mv saved")
    version = read("format_version").item()
    if version != VERSION:
        raise ValueError(
            f"it has format version {version}, but this release reads version {VERSION}. "
            "If that is newer, upgrade grass_mv"
        )
    header = json.loads(read("header").item())
    _expect(header["format"] == FORMAT, "format names")

    def array(name: str, kinds: str, *shape: int | None) -> Array:
        found = read(name)
        fits = found.ndim == len(shape) and all(
            a in (None, b) for a, b in zip(shape, found.shape, strict=True)
        )
        _expect(fits and found.dtype.kind in kinds, name)
        return found

    values = array("nodes", "f", None, None)
    (m, d), hermite = values.shape, bool(header["hermite"])
    _expect(np.isfinite(values).all() and (d > 1 or (np.diff(values[:, 0]) > 0).all()), "nodes")
    nodes, c = (
        Nodes(values, array("order", "i", m), float(header["node_rounding"])),
        1 + d * hermite,
    )
    pieces = _read_pieces(array("pieces", "i", None, 7), m, len(header["charts"]))
    form, gauges = header["form"] and Form(**header["form"]), None
    source: Source
    charts: list[Any]
    if form:
        if manifold is not None and host_form(manifold) != form:
            raise ValueError(f"its points, of shape {form.shape}, are not those of this manifold")
        n, p, charts = form.k * form.n, form.k * form.p, [CHARTS[x] for x in header["charts"]]
        data = array("data", "fc", None, m, c, n, p)
        grams = array("grams", data.dtype.kind, m, None, c, c, p, p) if "grams" in names else None
        rows = array("rows", "i", len(pieces), p) if "rows" in names or len(pieces) > 1 else None
        gauges = array("gauges", data.dtype.kind, len(pieces), p, p) if len(pieces) > 1 else None
        reach = int((pieces["stop"] - pieces["start"]).max()) - 1
        _expect(grams is None or (grams.shape[1] <= m and reaches(grams, reach)), "grams")
        _expect(rows is None or ((rows >= 0) & (rows < n)).all(), "rows")
        _expect(len(data) in (1, 2), "data")
        source = SpanSource(data, grams, rows)
    else:
        host, data = None if manifold is None else wrap_host(manifold), read("data")
        if host is None or host.name != header["manifold"]:
            raise ValueError(f"its points lie on {header['manifold']}. Pass that as manifold=")
        _expect(data.shape[:2] == (m, c) and data.dtype.kind in "fc", "data")
        source, charts = ExplicitSource(data, values, host), [HostNormalChart(host)]
    _expect(data.real.dtype == float and np.isfinite(data).all(), "data")
    recipe = Recipe(**header["recipe"])
    degree = recipe.degree or 0
    _expect(
        recipe.polynomial in POLYNOMIALS
        and 0 <= degree <= HIGHEST_DEGREE
        and comb(degree + d, d) <= 16 * d * m * c,
        "weights",
    )
    estimates, jumps = array("estimates", "f", m - (d == 1)), array("jumps", "i", None)
    plan = Plan(pieces, charts, recipe, estimates, array("worst", "f", 2, d), jumps)
    basis_condition, lebesgue_constant, max_angle = array("figures", "f", 3).tolist()
    geometry = Geometry(
        array("geometric_condition", "f", m), max_angle, array("neighbour_angles", "f", None, None)
    )
    curve = Curve(nodes, hermite, plan, source, gauges, form, geometry)
    curve.patch(0)  # Damage in the recipe should show now, not at the first query.
    return curve, bool(header["extrapolate"]), diagnose(curve, basis_condition, lebesgue_constant)


def _read_pieces(table: Array, m: int, charts: int) -> Array:
    first, last, start, stop, origin, chart, _ = table.T
    tiled = first[0] == 0 and last[-1] == m - 1 and (first[1:] == last[:-1]).all()
    nested = (start >= 0) & (start <= first) & (first < last) & (last < stop) & (stop <= m)
    _expect(
        tiled
        and (nested & (start <= origin) & (origin < stop) & (chart >= 0) & (chart < charts)).all(),
        "pieces",
    )
    return as_pieces(table)
