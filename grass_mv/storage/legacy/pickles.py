"""Open the pickles that name internals of their release: all of version 1, and a few on Dask.

Unpickling needs each name to resolve to something that takes a state. The states are then read
here, attribute by attribute, so nothing else in the package has to keep its old shape.
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from grass_mv.arrays import Array, padded
from grass_mv.geometry.jets import product
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.protocol import Weights, highest_degree
from grass_mv.storage.checks import checksum
from grass_mv.storage.contents import FORMAT
from grass_mv.storage.legacy.version1 import node_members
from grass_mv.tall.chunks import multiply_chunk

NAMES = {
    "coordinates.host_normal": "HostNormalChart",
    "coordinates.local": "top_rows",
    "coordinates.maxvol": "common_rows",
    "coordinates.normal": "NormalChart",
    "coordinates.projective": "ProjectiveChart",
    "curves.rational": "tall_terms",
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
    "ratios": "",
    "ratios.barycentric": "Axis Ratio Support",
    "ratios.model": "Origins RationalModel",
}
"""A released pickle can hold only these names of modules that have changed since."""


class Record:
    """Stands in for a class that is gone. It keeps its arguments and attributes."""

    arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> "Record":
        record = super().__new__(cls)
        record.arguments = arguments
        return record


def old_tall_terms(
    current: Callable[..., Array], stack: Array, model: Any, with_leftovers: bool
) -> Array:
    """Call the `current` kernel of a rational function as the Dask graphs of version 4 do."""
    (axis, nodes, firsts), weights = model.support, model.weights[0]
    support = type(model.support)(axis, nodes[: len(weights)], firsts[: len(weights)])
    sources = model.origins.arguments[0][: len(weights)]
    return current(stack, support, weights, sources, model.nodes, with_leftovers)


def register(**successors: object) -> None:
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


def _recipe(weights: Any, nodes: Array) -> dict[str, Any]:
    """Return the fields of the recipe that an old `Scaled` was fitted by."""
    fit, d = weights._fit, nodes.shape[1]
    if not _is_ours(fit):
        return {"kind": "polynomial", "basis": _basis([(weights, nodes)]), "degree": 0}
    if hasattr(fit, "_cardinal"):
        degree = int(fit._cardinal.powers.sum(axis=1).max())
        return {"kind": "spline", "profile": fit._cardinal.kernel, "degree": degree}
    if hasattr(fit, "_axes"):
        lines = [line for axes in fit._axes for line in axes]
        fits = [
            (x, line._line[start : start + line._size, None])
            for line in lines
            for start, x in line.fits.items()
        ]
        sizes = [int(line._size) for line in lines[:d]]
        return {"kind": "product", "basis": _basis(fits), "sizes": sizes}
    functions = getattr(fit, "_functions", None) or fit._recurrence
    terms = len(functions.powers if hasattr(functions, "powers") else functions.triangle)
    degree = highest_degree(terms, d)
    if isinstance(getattr(functions, "tables", None), partial):
        return {"kind": "least-norm", "degree": degree, "decay": functions.tables.keywords["decay"]}
    return {"kind": "polynomial", "basis": _basis([(weights, nodes)]), "degree": degree}


def reduction_state(old: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a pickled result of `reduce` as one of format version 2."""
    nodes, two_sided = old["_nodes"].values, old["_two_sided"]
    edges = [0, *np.searchsorted(nodes[:, 0], old["_starts"]).tolist(), len(nodes) - 1]
    patches, gauges, operators = zip(
        *(old["_pieces"][i] for i in range(len(edges) - 1)), strict=True
    )
    rank, (_, _, c, _, p) = max(x.stack.shape[3] for x in patches), patches[0].stack.shape

    stacks, backends = list[Array](), list[Any]()
    pieces, slots, samples, recipes = [], [], [], []
    for index, patch in enumerate(patches):
        weights, size = patch.weights, patch.stack.shape[1]
        start = int(np.searchsorted(nodes[:, 0], weights._low[0])) if nodes.shape[1] == 1 else 0
        used = start + (np.arange(size) if weights._columns is None else weights._columns[::c] // c)
        recipes.append(recipe := _recipe(weights, nodes[used]))
        if callable(recipe.get("basis")):
            backends.append(recipe["basis"])
            recipe["basis"] = len(backends) - 1
        pieces.append((edges[index], edges[index + 1], index, index, len(used)))
        offset = sum(stack.shape[1] for stack in stacks)
        slots.append((start + (patch.origin or 0), start, start + size, offset))
        samples.append(used)
        stack = patch.stack if patch.mix is None else product(patch.stack, patch.mix)
        stacks.append(padded(stack, rank, 3))

    header = {
        "format": FORMAT,
        "hermite": c > 1,
        "extrapolate": old["_extrapolate"],
        "node_rounding": old["_nodes"].rounding,
        "form": {"n": rank, "p": p},
        "manifold": None,
        "charts": [patch.chart.name for patch in patches],
        "recipes": recipes,
    }
    members = node_members(nodes, old["_nodes"].order) | {
        "format_version": np.array(2),
        "header": np.array(json.dumps(header | {"checksum": checksum(header)})),
        "pieces": np.array(pieces),
        "samples": np.concatenate(samples),
        "patches": np.array(slots),
        "data": np.concatenate(stacks, axis=1),
        "operators": np.array([padded(x, rank, *range(1 + two_sided)) for x in operators]),
        "operator_of": np.arange(len(operators)),
        "two_sided": np.array(two_sided),
    }
    if gauges[0] is not None:
        members["gauges"] = np.array(gauges)
    return {"members": members, "objects": (None, None, backends)}
