"""The pieces of a weighted sum, and the unitary factors that join their bases continuously."""

from dataclasses import dataclass, fields
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import schur

from grass_mv.arrays import Array, Tall
from grass_mv.caching import cached_property
from grass_mv.coordinates.smoothest import LeastRoughChart
from grass_mv.curves.evaluator import Frame, Patch
from grass_mv.geometry.jets import adjoint, polar_factor
from grass_mv.inputs.domain import Domain
from grass_mv.polynomials.recipes import Recipe
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import Contents, backend_name, numbered

Stencil = range | tuple[int, ...]
"""The sites that a piece is fitted to, in ascending order."""


class Piece(NamedTuple):
    """One formula: a region, the samples that it is fitted to, their chart, and their weights.

    With one parameter, the region lies between the sites `first` and `last`. With several, the
    region is the whole box. Where the sides of a jump are fitted apart, it is one of `Curve.cells`.
    """

    first: int
    last: int
    samples: Stencil
    frame: Frame
    recipe: Recipe

    @property
    def window(self) -> range:
        """The sites from the piece's first sample to its last, including any that it skips."""
        return range(self.samples[0], self.samples[-1] + 1)

    def among(self, sites: Array, count: int, prefix: str = "") -> "Piece":
        """Return a piece for some `sites` as one for all `count`, with a prefix to its frame."""
        chart, frame = self.frame.chart, self.frame
        if isinstance(chart, LeastRoughChart):
            chart = chart.among(sites, count)
        return Piece(
            int(sites[self.first]),
            int(sites[self.last]),
            as_samples(sites[np.asarray(self.samples)].tolist()),
            Frame(chart, int(sites[frame.reference]), prefix + frame.name, frame.anchors),
            self.recipe,
        )


def merged(pieces: list[Piece]) -> list[Piece]:
    """Join consecutive pieces that have the same formula."""
    joined = []
    for _, group in groupby(pieces, lambda piece: (piece.samples, piece.frame, piece.recipe)):
        run = list(group)
        joined.append(run[0]._replace(last=run[-1].last))
    return joined


def windows(pieces: list[Piece]) -> dict[Frame, range]:
    """Return the run of sites that each frame must hold for its pieces, in order of first use."""
    found: dict[Frame, range] = {}
    for piece in pieces:
        held = found.get(piece.frame, range(piece.frame.reference, piece.frame.reference + 1))
        start, stop = min(held.start, piece.window.start), max(held.stop, piece.window.stop)
        found[piece.frame] = range(start, stop)
    return found


def as_samples(sites: list[int]) -> Stencil:
    """Return ascending sites as a piece holds them: as a range, if none is skipped."""
    return range(sites[0], sites[-1] + 1) if sites[-1] - sites[0] < len(sites) else tuple(sites)


def pieces_state(
    pieces: list[Piece], patch_of: Array, backends: list[Any]
) -> tuple[list[dict[str, Any]], dict[str, Tall]]:
    """Return the fields of each distinct recipe, and the arrays of some pieces."""
    recipes, recipe_of = numbered([piece.recipe for piece in pieces])
    stated = [{"kind": x.kind} | {y.name: getattr(x, y.name) for y in fields(x)} for x in recipes]
    for own in stated:
        if "basis" in own:
            own["basis"] = backend_name(own["basis"], backends)
    ends, counts = [(x.first, x.last) for x in pieces], [len(x.samples) for x in pieces]
    return stated, {
        "pieces": np.column_stack([ends, patch_of, recipe_of, counts]),
        "samples": np.concatenate([np.asarray(piece.samples) for piece in pieces]),
    }


def _recipe_from_state(contents: Contents, kind: str, **own: Any) -> Recipe:
    own = {name: tuple(x) if isinstance(x, list) else x for name, x in own.items()}
    if "basis" in own:
        own["basis"] = contents.backend(own["basis"])
    return Recipe.kinds[kind](**own)


def _check_tiling(firsts: Array, lasts: Array, domain: Domain) -> None:
    """Check that pieces with these ends cover a line one after another, or a box all at once."""
    m, d = domain.sites.shape
    start, end = domain.edges[[0, -1]] if d == 1 else (0, m - 1)
    follow = np.array_equal([start, *lasts], [*firsts, end]) and (firsts < lasts).all()
    expect(follow and (d == 1 or len(firsts) == 1), "pieces")


def pieces_from_state(contents: Contents, domain: Domain, patches: list[Patch]) -> list[Piece]:
    """Undo `pieces_state`."""
    table, m = contents.array("pieces", "i", None, 5), len(domain.sites)
    recipes = [_recipe_from_state(contents, **recipe) for recipe in contents.header["recipes"]]
    firsts, lasts, patch_of, recipe_of, counts = table.T
    if "cells" not in contents.members:
        _check_tiling(firsts, lasts, domain)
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
        expect(recipe.suits(domain.sites[used], contents.header["hermite"]), "weights")
        pieces.append(Piece(first, last, as_samples(used.tolist()), patch.frame, recipe))
    return pieces


@dataclass(frozen=True)
class Gauge:
    """The basis of piece i, at the share t of a period, is multiplied by steps[i] exp(t·twist)."""

    steps: Array
    """The unitary factors of the pieces have shape (pieces, p, p)."""
    twist: Array | None = None
    """This skew-Hermitian matrix undoes what the basis has turned within its span in one period."""

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array]:
        assert self.twist is not None
        return np.linalg.eigh(-1j * self.twist)

    def __call__(self, pieces: Array, shares: Array) -> Array:
        """Return the factors (q, p, p) for queries in these pieces."""
        if self.twist is None:
            return self.steps[pieces]
        angles, vectors = self._eigenpairs
        turns = (vectors * np.exp(1j * shares[:, None, None] * angles)) @ adjoint(vectors)
        return self.steps[pieces] @ (turns if np.iscomplexobj(self.twist) else turns.real)


def _logarithm(unitary: Array) -> Array:
    """Return a skew-Hermitian logarithm. For a real reflection, it is that of all but one sign."""
    triangle, vectors = schur(unitary)
    if np.iscomplexobj(unitary):
        return (vectors * (1j * np.angle(np.diag(triangle)))) @ adjoint(vectors)
    # A real Schur form has rotations of planes, and single entries ±1. Two −1 are a half turn.
    below, logarithm = np.diag(triangle, -1), np.zeros_like(triangle)
    for i in np.flatnonzero(below):
        logarithm[i + 1, i] = np.arctan2(below[i], triangle[i, i])
    is_single = (np.r_[below, 0] == 0) & (np.r_[0, below] == 0)
    flipped = np.flatnonzero(is_single & (np.diag(triangle) < 0))
    logarithm[flipped[1::2], flipped[: len(flipped) // 2 * 2 : 2]] = np.pi
    return vectors @ (logarithm - logarithm.T) @ vectors.T


def continuous_gauge(at_first: Array, at_last: Array, periodic: bool) -> Gauge:
    """Return the gauge in which each piece's basis starts where the last one's ended.

    At the two ends of its region, a piece's basis is that sample's basis times the unitary matrices
    `at_first` and `at_last`, of shape (pieces, p, p).
    """
    identity, steps = np.eye(at_first.shape[-1]), np.empty_like(at_first)
    steps[0] = identity
    for index, step in enumerate(adjoint(at_first[1:]) @ at_last[:-1]):
        steps[index + 1] = step @ steps[index]
    # One Newton step removes what the SVD leaves of a long product's drift.
    steps = polar_factor(steps)
    steps = steps @ (1.5 * identity - 0.5 * adjoint(steps) @ steps)
    twist = _logarithm(adjoint(at_last[-1] @ steps[-1]) @ at_first[0]) if periodic else None
    return Gauge(steps, twist)
