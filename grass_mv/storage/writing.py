"""Write the current format, version 5, which docs/file-format.md describes. Pickles hold it too."""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any, TypeVar

import numpy as np

from grass_mv.arrays import Tall
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.curves.curve import Curve, Patch
from grass_mv.curves.explicit_patch import ExplicitPatch
from grass_mv.curves.interpolant import AnyCurve, Interpolant
from grass_mv.curves.ratio_patch import RatioPatch
from grass_mv.curves.span_patch import SpanPatch, joined
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import Space
from grass_mv.polynomials.recipes import Recipe
from grass_mv.storage.contents import FORMAT, Contents
from grass_mv.storage.models import write_model
from grass_mv.storage.reading import RECIPES, checksum

Members = dict[str, Tall]
Item = TypeVar("Item")


def numbered(items: Sequence[Item]) -> tuple[list[Item], list[int]]:
    """Return the distinct objects, and each item's place among them. They need not be hashable."""
    distinct = {id(item): item for item in items}
    places = {key: place for place, key in enumerate(distinct)}
    return list(distinct.values()), [places[id(item)] for item in items]


def _name(backend: Any, own: list[Any]) -> str | int:
    """Return a built-in chart's or basis's name, or else its place in `own`, which it may join."""
    if isinstance(backend, str):
        return backend
    if isinstance(backend, HostNormalChart) or any(backend is x for x in CHARTS.values()):
        return backend.name
    own[:], places = numbered([*own, backend])
    return places[-1]


def _recipe(recipe: Recipe, own: list[Any]) -> dict[str, Any]:
    kind = next(kind for kind, cls in RECIPES.items() if isinstance(recipe, cls))
    settings = {field.name: getattr(recipe, field.name) for field in fields(recipe)}
    if "basis" in settings:
        settings["basis"] = _name(recipe.basis, own)
    return {"kind": kind, **settings}


def _explicit_data(patches: list[ExplicitPatch]) -> tuple[Members, list[int]]:
    members = {
        "data": np.concatenate([patch.coordinates for patch in patches]),
        "references": np.array([patch.reference for patch in patches]),
    }
    return members, np.cumsum([0, *(len(patch.sites) for patch in patches[:-1])]).tolist()


def _span_data(patches: list[SpanPatch]) -> tuple[Members, list[int]]:
    data, places = joined(patches)
    members = {"data": data}
    if factors := [patch.factors for patch in patches if patch.factors is not None]:
        members["factors"] = np.concatenate(factors)
    if mixings := [patch.mixings for patch in patches if patch.mixings is not None]:
        members["mixings"] = np.concatenate(mixings)
    if tables := [patch.table for patch in patches if patch.table is not None]:
        members["tables"] = np.concatenate([x.reshape(-1, *x.shape[2:]) for x in tables])
    return members, [place.start for place in places]


def _ratio_data(patches: list[RatioPatch]) -> tuple[Members, list[int]]:
    as_matrix, stacks = patches[0].as_matrix, [patch.stack for patch in patches]
    members = {
        "data": np.concatenate(stacks, axis=1) if len(stacks) > 1 else stacks[0],
        "denominators": np.concatenate([patch.denominators for patch in patches]),
        "layout": as_matrix.layout,
    }
    return members, np.cumsum([0, *(len(patch.sites) for patch in patches[:-1])]).tolist()


def _patches(patches: list[Patch]) -> Members:
    if explicit := [patch for patch in patches if isinstance(patch, ExplicitPatch)]:
        members, offsets = _explicit_data(explicit)
    elif ratios := [patch for patch in patches if isinstance(patch, RatioPatch)]:
        members, offsets = _ratio_data(ratios)
    else:
        members, offsets = _span_data([patch for patch in patches if isinstance(patch, SpanPatch)])
    rows = [(patch.frame.reference, patch.sites.start, patch.sites.stop) for patch in patches]
    return {**members, "patches": np.column_stack([rows, offsets])}


def _sums(curve: Curve, own: list[Any]) -> tuple[dict[str, Any], Members]:
    """Return the header's fields and the members of a curve of weighted sums."""
    pieces = curve.pieces
    recipes, recipe_of = numbered([piece.recipe for piece in pieces])
    header = {
        "charts": [_name(patch.frame.chart, own) for patch in curve.patches],
        "recipes": [_recipe(recipe, own) for recipe in recipes],
    }
    ends, counts = [(x.first, x.last) for x in pieces], [len(x.samples) for x in pieces]
    return header, {
        "pieces": np.column_stack([ends, curve.patch_of, recipe_of, counts]),
        "samples": np.concatenate([np.asarray(piece.samples) for piece in pieces]),
        "cells": curve.cells,
        "gauges": curve.gauge and curve.gauge.steps,
        "twist": curve.gauge and curve.gauge.twist,
        **_patches(curve.patches),
    }


def sealed(domain: Domain, extrapolate: bool, own: dict[str, Any], arrays: Members) -> Members:
    """Return the arrays that are not None, with those of the domain and a header that lists all."""
    members = {
        "format_version": np.array(5),
        "nodes": domain.nodes,
        "positions": domain.positions,
        "sources": domain.sources,
        "periods": domain.periods,
        "logarithmic": domain.logarithmic,
        "knees": np.array([scale.knee for scale in domain.scales]),
        **({"breaks": np.array(domain.breaks)} if domain.breaks else {}),
        **(domain.coverage._asdict() if domain.coverage else {}),
        **{name: array for name, array in arrays.items() if array is not None},
    }
    header = {
        "format": FORMAT,
        "extrapolate": extrapolate,
        "node_rounding": domain.rounding,
        "names": domain.names,
        "named_scales": domain.named_scales,
        "members": sorted([*members, "header"]),
        **own,
    }
    return {**members, "header": np.array(json.dumps({**header, "checksum": checksum(header)}))}


def write_curve(curve: AnyCurve, space: Space, extrapolate: bool, **more: Tall) -> Contents:
    """Return what evaluation needs as named arrays, with some `more` of them."""
    own: list[Any] = []
    of_kind, arrays = _sums(curve, own) if isinstance(curve, Curve) else write_model(curve)
    function = space.inner_product and space.inner_product.function
    header = {
        "hermite": curve.hermite,
        "form": space.form and asdict(space.form),
        "manifold": space.host and space.host.name,
        "fingerprint": space.host and space.host.fingerprint,
        "details": space.host.embedding.details if isinstance(space.host, EmbeddedHost) else None,
        "changing": function is not None,
        **of_kind,
    }
    members = sealed(curve.domain, extrapolate, header, arrays | more)
    return Contents(members, space.host and space.host.original, function, own)


def write(fit: Interpolant, extrapolate: bool) -> Contents:
    """Return a curve as named arrays, and the objects that arrays cannot hold."""
    quality, estimate = fit.quality, fit.quality.estimate
    sweeps = estimate.interactions
    figures = quality.max_angle, quality.noise, quality.point_size, estimate.floor
    return write_curve(
        fit.curve,
        fit.space,
        extrapolate,
        probes=estimate.probes,
        estimates=estimate.errors,
        interactions=sweeps and np.vstack([sweeps.centre, sweeps.strengths]),
        gaps=np.array(estimate.gaps) if estimate.gaps else None,
        amplification=estimate.amplification,
        worst=quality.worst,
        jumps=quality.jumps,
        geometric_condition=quality.condition,
        neighbour_angles=quality.neighbour_angles,
        figures=np.array([*figures, *(quality.figures or ())]),
    )
