"""Open the pickles of format version 1, which named the internals of their release.

Unpickling needs each name to resolve to something that takes a state. The states are then read
here, attribute by attribute, so nothing else in the package has to keep its old shape.
"""

import json
import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates import CHARTS
from grass_mv.curves.curve import Curve
from grass_mv.curves.gauge import Gauge
from grass_mv.curves.piece import Frame, Piece, as_samples
from grass_mv.curves.span_patch import SpanPatch
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.protocol import Weights, highest_degree
from grass_mv.polynomials.recipes import LeastNorm, Polynomial, Product, Recipe, Spline
from grass_mv.reduction.reduce import Reduction, Term, assemble
from grass_mv.storage.contents import FORMAT
from grass_mv.storage.legacy.version1 import plain_domain
from grass_mv.tall.chunks import multiply_chunk

NAMES = {
    "coordinates.host_normal": "HostNormalChart",
    "coordinates.local": "top_rows",
    "coordinates.maxvol": "common_rows",
    "coordinates.normal": "NormalChart",
    "coordinates.projective": "ProjectiveChart",
    "geometry.manifolds": "GeomstatsManifold PymanoptManifold Subspaces",
    "geometry.tall": "_multiply_chunk",
    "interpolation": "",
    "interpolation.curve": "Curve Geometry",
    "interpolation.diagnostics": "Diagnostics Piece",
    "interpolation.explicit": "ExplicitSource",
    "interpolation.forms": "Form",
    "interpolation.interpolator": "ManifoldInterpolator",
    "interpolation.nodes": "Nodes",
    "interpolation.plan": "Plan Recipe",
    "interpolation.reduce": "Reduced",
    "interpolation.span_patch": "SpanPatch SpanSource Table",
    "polynomials.arnoldi": "Arnoldi Recurrence",
    "polynomials.collocation": "Collocation Products",
    "polynomials.least_norm": "_damped_tables",
    "polynomials.monomial": "power_tables",
    "polynomials.rbf": "RadialBasis",
    "polynomials.scaled": "Scaled",
    "polynomials.tensor": "Tensor _Line",
}
"""A pickle of format version 1 can hold only these names."""


class Record:
    """Stands in for a class that is gone. It keeps its arguments and attributes."""

    arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> "Record":
        record = super().__new__(cls)
        record.arguments = arguments
        return record


def register(**successors: type) -> None:
    """Make every old name resolve: to its successor, to its namesake, or to a `Record`."""
    known = {**successors, "_multiply_chunk": multiply_chunk}
    for path, names in NAMES.items():
        try:
            module = import_module(f"grass_mv.{path}")
        except ImportError:
            module = sys.modules[f"grass_mv.{path}"] = ModuleType(f"grass_mv.{path}")
        for name in set(names.split()) - set(vars(module)):
            stand_in = type(name, (Record,), {"__module__": module.__name__})
            setattr(module, name, known.get(name, stand_in))


def _is_ours(value: object) -> bool:
    module = type(value).__module__
    return module.startswith("grass_mv.") and not module.startswith("grass_mv.experiments")


def curve_state(old: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a pickled curve as the members of a file, and the user's objects."""
    nodes, hermite, plan, source, gauges, form, geometry = old["_curve"].arguments
    (condition, max_angle, neighbour_angles), diagnostics = geometry.arguments, old["_diagnostics"]
    host = None if form else source.manifold
    basis, backends = plan.recipe.polynomial, [plan.charts[0], plan.recipe.polynomial]
    header = {
        "format": FORMAT,
        "hermite": hermite,
        "extrapolate": old["_extrapolate"],
        "node_rounding": nodes.rounding,
        "form": form and {name: getattr(form, name) for name in ("n", "p", "k", "projectors")},
        "manifold": host and host.name,
        "charts": [chart.name if _is_ours(chart) else 0 for chart in plan.charts],
        "recipe": {
            "polynomial": basis if isinstance(basis, str) else 1,
            "degree": plan.recipe.degree,
            "settings": plan.recipe.settings,
        },
    }
    figures = [getattr(diagnostics, x, np.nan) for x in ("basis_condition", "lebesgue_constant")]
    members = {
        "format_version": np.array(1),
        "header": np.array(json.dumps(header, default=int)),
        "nodes": nodes.values,
        "order": nodes.order,
        "pieces": np.array(plan.pieces.tolist()),
        "data": source.data,
        "grams": getattr(source, "grams", None),
        "rows": getattr(source, "rows", None),
        "gauges": gauges,
        "estimates": plan.estimates,
        "worst": plan.worst,
        "jumps": plan.jumps,
        "geometric_condition": condition,
        "neighbour_angles": neighbour_angles,
        "figures": np.array([*figures, max_angle]),
    }
    manifold = host and (host._manifold if hasattr(host, "_manifold") else host._metric._space)
    members = {name: array for name, array in members.items() if array is not None}
    return {"members": members, "objects": (manifold, None, backends)}


def _fitted_before(
    fits: list[tuple[Array, bool, Weights]], nodes: Array, degree: int, hermite: bool
) -> Weights:
    """A `Basis` for a user's own weights, of which the pickle holds only the finished fits."""
    alike = [(known, x) for known, kind, x in fits if (known.shape, kind) == (nodes.shape, hermite)]
    distances = [np.abs(known - nodes).max() for known, _ in alike]
    _, weights = alike[np.argmin(distances)]
    return weights


def _basis(scaled: list[tuple[Any, Array]]) -> Any:
    """Return the basis that made some old `Scaled` weights, each given with its nodes."""
    first = scaled[0][0]
    if not _is_ours(first._fit):
        fits = [((nodes - x._low) / x._half - 1, x._hermite, x._fit) for x, nodes in scaled]
        return partial(_fitted_before, fits)
    if hasattr(first._fit, "_projection"):
        return default_polynomial(scaled[-1][0]._hermite)
    return "monomial" if hasattr(first._fit._functions, "powers") else "cv+a-surrogate"


def _recipe(weights: Any, nodes: Array) -> Recipe:
    """Return the recipe that an old `Scaled` was fitted by."""
    fit, d = weights._fit, nodes.shape[1]
    if not _is_ours(fit):
        return Polynomial(_basis([(weights, nodes)]), 0)
    if hasattr(fit, "_cardinal"):
        return Spline(fit._cardinal.kernel, int(fit._cardinal.powers.sum(axis=1).max()))
    if hasattr(fit, "_axes"):
        lines = [line for axes in fit._axes for line in axes]
        fits = [
            (x, line._line[start : start + line._size, None])
            for line in lines
            for start, x in line.fits.items()
        ]
        return Product(_basis(fits), tuple(int(line._size) for line in lines[:d]))
    functions = getattr(fit, "_functions", None) or fit._recurrence
    terms = len(functions.powers if hasattr(functions, "powers") else functions.triangle)
    degree = highest_degree(terms, d)
    if isinstance(getattr(functions, "tables", None), partial):
        return LeastNorm(degree, functions.tables.keywords["decay"])
    return Polynomial(_basis([(weights, nodes)]), degree)


def reduction_of(old: dict[str, Any]) -> Reduction:
    """Return the result of `reduce` that had this state."""
    domain = plain_domain(old["_nodes"].values, old["_nodes"].order, old["_nodes"].rounding)
    line, (m, d) = domain.sites[:, 0], domain.sites.shape
    edges = [0, *np.searchsorted(line, old["_starts"]).tolist(), m - 1]
    old_pieces = [old["_pieces"][index] for index in range(len(edges) - 1)]
    old_patches, gauges, operators = zip(*old_pieces, strict=True)
    pieces, patches = [], []
    for index, patch in enumerate(old_patches):
        weights, (_, size, c, _, _) = patch.weights, patch.stack.shape
        start = int(np.searchsorted(line, weights._low[0])) if d == 1 else 0
        used = np.arange(size) if weights._columns is None else weights._columns[::c] // c
        samples = as_samples((start + used).tolist())
        frame = Frame(CHARTS[patch.chart.name], start + (patch.origin or 0), str(index))
        recipe = _recipe(weights, domain.sites[start + used])
        pieces.append(Piece(edges[index], edges[index + 1], samples, frame, recipe))
        patches.append(SpanPatch(frame, range(start, start + size), patch.stack, patch.mix))
    gauge = None if gauges[0] is None else Gauge(np.array(gauges))
    curve = Curve(domain, c > 1, pieces, list(patches), gauge)
    return assemble(
        curve, [patch.stack for patch in patches], [Term(list(operators), old["_two_sided"])]
    )
