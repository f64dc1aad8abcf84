"""Judge weights that span all samples by how they predict those that are left out."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import TINY, Array, evenly, sized_batches
from grass_mv.curves.estimate import carry, nearest, spread, spread_of
from grass_mv.curves.piece import Frame, Piece
from grass_mv.polynomials.collocation import vandermonde
from grass_mv.polynomials.grid import JITTER, find_grid
from grass_mv.polynomials.protocol import CrossValidated, identity_rows
from grass_mv.polynomials.recipes import Kernel, Recipe
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import midpoints
from grass_mv.samples.survey import Survey, View
from grass_mv.selection.candidates import Candidate

MOST_HELD_OUT = 400
"""So many predictions are plenty to rank the settings and to map the error."""
RANDOM_PROBES, MOST_CORNERS = (256, 1024), 64
"""Errors are estimated at a box's corners, and at a random place per sample within these bounds."""
FADING = 0.5
"""The power of the spread by which a prediction's error falls once its sample is put back."""
CAUTION = 2.0
"""The reported error over the likely one."""
MET = 1e-10
"""A curve passes through a sample if it is this near."""
SPARED = 1e-8
"""A sample whose residual is smaller is needed to determine the fit, and cannot be left out."""


def probes_of(survey: Survey) -> Array:
    """Return the middle of each interval or, in a box, its corners and random places."""
    domain, d = survey.domain, survey.domain.sites.shape[1]
    if d == 1:
        return midpoints(domain.sites[domain.edges, 0])[:, None]
    random = np.random.default_rng(0)
    if 2**d <= MOST_CORNERS:
        corners = np.array(list(product((0, 1), repeat=d)))
    else:  # The first corners in order would all be alike.
        corners = random.integers(2, size=(MOST_CORNERS, d))
    count = np.clip(len(domain.sites), *RANDOM_PROBES)
    return domain.from_unit_box(np.concatenate([corners, random.random((count, d))]))


def _folds(unit: Array) -> list[Array]:
    """Return the sets of samples to leave out together, because one would give the others away.

    These are twins and, on a grid, whole planes.
    """
    grid = find_grid(unit) if unit.shape[1] > 1 else None
    if grid is None:
        held_out = unit[evenly(len(unit), MOST_HELD_OUT)]
        twins = KDTree(unit).query_ball_point(held_out, JITTER / len(unit))
        return [np.array(fold) for fold in sorted(set(map(tuple, twins)))]
    indices = np.unravel_index(grid.places, grid.shape)
    planes = [np.flatnonzero(index == k) for index in indices for k in range(index.max() + 1)]
    share = MOST_HELD_OUT * len(indices) / sum(map(len, planes))
    return [planes[k] for k in evenly(len(planes), max(int(share * len(planes)), 2 * len(indices)))]


class LeftOut(NamedTuple):
    """The predictions of some samples from the others."""

    sites: Array
    misses: Array
    """The weights (sites, m·c) of each sample minus its prediction."""


@dataclass(frozen=True)
class Validator:
    """Cross-validates fits to some of a survey's sites."""

    survey: Survey
    sites: Array

    @cached_property
    def _unit(self) -> Array:
        return self.survey.domain.unit_sites[self.sites]

    @cached_property
    def _folds(self) -> list[Array]:
        return _folds(self._unit)

    @cached_property
    def probes(self) -> Array:
        return probes_of(self.survey)

    def fit(self, recipe: Recipe) -> Scaled:
        """Return the weights of a recipe."""
        return recipe.fit(self.survey.domain.sites[self.sites], self.survey.hermite)

    @np.errstate(all="ignore")
    def leave_out(self, weights: Scaled) -> LeftOut:
        """Predict each fold from the rest, in closed form."""
        held, c = np.concatenate(self._folds), weights.jet_size
        data = (held[:, None] * c + np.arange(c)).ravel()
        if isinstance(weights.fit, CrossValidated):
            rows = weights.fit.residuals(data)
        else:  # For least squares, the weights at the nodes are the hat matrix.
            at_nodes = vandermonde(weights.fit, weights.scale(weights.nodes[held]), c > 1)
            rows = identity_rows(data, len(weights.jet_scales)) - at_nodes
        misses, start = np.full((len(held), rows.shape[1]), np.nan), 0
        for fold in self._folds:
            mine = slice(start * c, (start + len(fold)) * c)
            block = rows[mine, data[mine]]
            if np.abs(block.diagonal()).min() > SPARED:
                misses[start : start + len(fold)] = _solve(block, rows[mine])[::c]
            start += len(fold)
        return LeftOut(held, misses * weights.jet_scales)

    def errors(self, view: View, left_out: LeftOut) -> Array:
        """Return how far each prediction is off."""
        return view.errors(left_out.misses[:, None], left_out.sites[:, None])[:, 0]

    def meets(self, view: View, weights: Scaled, sites: Array) -> bool:
        """Tell whether a fit to all samples passes through those at `sites`."""
        own = identity_rows(sites * view.values.shape[1], len(weights.jet_scales))
        misses = weights.values(weights.nodes[sites]) - own
        return bool(
            view.errors(misses[:, None], sites[:, None]).max() <= MET * self.survey.point_size
        )

    def disagreement(self, view: View, first: Scaled, second: Scaled, queries: Array) -> Array:
        """Return the distance between two fits at queries (q, d)."""
        near = nearest(self._unit, self.survey.domain.to_unit_box(queries), 1)
        distances = np.empty(len(queries))
        for part in sized_batches(len(queries), first.query_bytes):
            difference = first.values(queries[part]) - second.values(queries[part])
            distances[part] = view.errors(difference[:, None], near[part])[:, 0]
        return distances

    @np.errstate(all="ignore")
    def candidate(
        self, recipe: Recipe, weights: Scaled, frame: Frame, view: View, left_out: LeftOut
    ) -> Candidate:
        """Carry the errors of the predictions over to the probes."""
        domain, c = self.survey.domain, weights.jet_size
        errors, places = self.errors(view, left_out), self._unit[left_out.sites]
        # A miss includes the noise of the sample that was left out, which smoothing removes.
        noises = errors / np.linalg.norm(left_out.misses[:, ::c], axis=1)
        if isinstance(recipe, Kernel) and recipe.smooth:
            errors = np.sqrt(np.maximum(errors**2 - noises**2, 0))
        known = np.flatnonzero(np.isfinite(errors))
        likely = np.full(len(self.probes), np.inf)
        if len(known):
            spreads = spread_of(left_out.misses[known], places[known], self._unit)
            near = nearest(places[known], domain.to_unit_box(self.probes), 2 * places.shape[1])
            new_spreads = spread(weights, domain, self.probes)[:, None]
            likely = carry(errors[known][near], spreads[near], new_spreads, FADING).mean(axis=1)
        edges = domain.edges.tolist() if places.shape[1] == 1 else [0, len(domain.sites) - 1]
        pieces = [Piece(a, b, range(len(domain.sites)), frame, recipe) for a, b in pairwise(edges)]
        noise = float(np.sqrt(np.mean(noises[known] ** 2))) if len(known) else np.nan
        return Candidate(pieces, self.probes, np.maximum(likely, TINY), CAUTION * likely, noise)


def _solve(matrix: Array, right: Array) -> Array:
    if len(matrix) == 1:
        return right / matrix
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.nan * right
