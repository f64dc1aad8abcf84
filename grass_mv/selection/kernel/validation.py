"""Judge weights that span all samples by how they predict the samples that are left out.

A fit to the data y, without a set B of them, would miss those by E[B, B]⁻¹ E[B, :] y. Here E is the
inverse of the kernel matrix or, for least squares, I minus the hat matrix. So no new fit is needed.
Each miss is then carried from its sample to the probes nearby, as `curves.estimate` describes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import TINY, Array, evenly
from grass_mv.caching import cached_property
from grass_mv.curves.curve import groups
from grass_mv.curves.estimate import carry, nearest, spread, spread_of
from grass_mv.curves.piece import Frame, Piece
from grass_mv.methods.likelihood import spread_subset
from grass_mv.polynomials.collocation import vandermonde
from grass_mv.polynomials.grid import JITTER
from grass_mv.polynomials.protocol import CrossValidated, identity_rows
from grass_mv.polynomials.recipes import Kernel, Recipe
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import midpoints
from grass_mv.samples.samples import Survey, View
from grass_mv.selection.box.layout import graded_axes, on_settings
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.kernel.adaptation import WeightsInFrame

MOST_HELD_OUT = 400
"""This many predictions are plenty to rank the settings and to map the error."""
RANDOM_PROBES = 256, 1024
"""A box has one probe at a random place for each sample, within these bounds."""
MOST_CORNERS = 64
"""A box also has a probe at each corner, where errors are largest, up to this many."""
SMOOTHING_PROBES = 300
"""A smoothing fit varies little from one interval to the next, so this many probes map it."""
FADING = 0.5
"""Once its sample is put back, a prediction's error falls like the spread to this power."""
LONE_MISS = 0.3
"""One large miss among small ones counts by this share. It is an outlier, or just at an edge."""
CAUTION = 2.0
"""The reported error is this many times the likely one."""
MET = 1e-10
"""A curve passes through a sample if it is this near."""
SPARED = 1e-8
"""A sample with a smaller entry in E is needed to determine the fit, and cannot be left out."""


def probes_of(survey: Survey) -> Array:
    """Return the middle of each interval or, in a box, its corners and random places."""
    domain = survey.domain
    m, d = domain.sites.shape
    if d == 1:
        return midpoints(domain.sites[domain.edges, 0])[:, None]
    random = np.random.default_rng(0)
    if 2**d <= MOST_CORNERS:
        corners = np.array(list(product((0, 1), repeat=d)))
    else:  # The first corners in order would all be alike.
        corners = random.integers(2, size=(MOST_CORNERS, d))
    inner = random.random((np.clip(m, *RANDOM_PROBES), d))
    return on_settings(domain.from_unit_box(np.concatenate([corners, inner])), survey)


def _folds(survey: Survey, sites: Array) -> list[Array]:
    """Return the sets of samples to leave out together, because one would give the others away.

    These are samples at nearly the same place and, on an axis with levels, each whole level.
    """
    places = survey.domain.unit_sites[sites]
    m = len(sites)
    labels = [levels.labels[sites] for levels in graded_axes(survey).values()]
    planes = [np.flatnonzero(column == k) for column in labels for k in np.unique(column)]
    # Each sample lies in one plane of each such axis, which keeps about two of its planes at least.
    count = max(int(MOST_HELD_OUT / m * len(planes)), 2 * len(labels))
    folds = [planes[k] for k in evenly(len(planes), count)]
    if labels and all(survey.domain.levels):
        return folds

    groups = KDTree(places).query_ball_point(places[evenly(m, MOST_HELD_OUT)], JITTER / m)
    return folds + [np.array(group) for group in sorted(set(map(tuple, groups)))]


class LeftOut(NamedTuple):
    """The predictions of some samples from the others."""

    sites: Array
    misses: Array
    """Each row (sites, m·c) holds the weights of a sample minus those of its prediction."""


@dataclass(frozen=True)
class Validator:
    """Cross-validates fits to some of a survey's sites."""

    survey: Survey
    sites: Array
    wanted: Array | None = None
    """Only these places (count, d) need an estimate. Default: the whole domain."""

    @cached_property
    def _places(self) -> Array:
        return self.survey.domain.unit_sites[self.sites]

    @cached_property
    def _folds(self) -> list[Array]:
        return _folds(self.survey, self.sites)

    @cached_property
    def probes(self) -> Array:
        return probes_of(self.survey) if self.wanted is None else self.wanted

    def at_probes(self, recipe: Recipe, measure: Callable[[Array], Array]) -> Array:
        """Return a property of a fit at each probe. Every place costs a solve with all samples."""
        is_smoothing_line = isinstance(recipe, Kernel) and recipe.smooth and len(self.probes.T) == 1
        if not is_smoothing_line or len(self.probes) <= SMOOTHING_PROBES:
            return measure(self.probes)
        chosen = self.probes[spread_subset(self.probes, SMOOTHING_PROBES)]
        return measure(chosen)[nearest(chosen, self.probes, 1)[:, 0]]

    def fit(self, recipe: Recipe) -> Scaled:
        """Return the weights of a recipe."""
        return recipe.fit(self.survey.domain.sites[self.sites], self.survey.hermite)

    @np.errstate(all="ignore")
    def leave_out(self, weights: Scaled, view: View) -> LeftOut:
        """Predict each fold from the rest, in closed form."""
        c = weights.jet_size
        held_out = np.concatenate(self._folds)
        data = (held_out[:, None] * c + np.arange(c)).ravel()
        if isinstance(weights.fit, CrossValidated):
            rows = weights.fit.residuals(data)
        else:  # For least squares, the weights at the nodes are the hat matrix.
            hat = vandermonde(weights.fit, weights.scale(weights.nodes[held_out]), c > 1)
            rows = identity_rows(data, len(weights.jet_scales)) - hat

        misses = self._predicted(rows, data, c)
        misses *= weights.jet_scales
        if view.is_projective:
            own = identity_rows(held_out * c, misses.shape[1])
            misses = own - view.normalised(own - misses)
        return LeftOut(held_out, misses)

    def _predicted(self, rows: Array, data: Array, c: int) -> Array:
        """Return E[B, B]⁻¹ E[B, :] for the points of each fold B, from the `rows` E[data, :]."""
        sizes = np.array([len(fold) for fold in self._folds])
        misses = np.full((sizes.sum(), rows.shape[1]), np.nan)
        for size, folds in groups(sizes):
            own = (np.cumsum(sizes) - sizes)[folds, None] * c + np.arange(size * c)
            blocks = rows[own[:, :, None], data[own][:, None]]
            can_spare = np.abs(blocks.diagonal(axis1=1, axis2=2)).min(axis=1) > SPARED
            own, blocks = own[can_spare], blocks[can_spare]
            misses[own[:, ::c] // c] = _solve(blocks, rows[own])[:, ::c]
        return misses

    def errors(self, view: View, left_out: LeftOut) -> Array:
        """Return how far each prediction is off."""
        return view.errors(left_out.misses[:, None], left_out.sites[:, None])[:, 0]

    def meets(self, view: View, weights: Scaled, sites: Array) -> bool:
        """Tell whether a fit to all samples passes through those at `sites`."""
        own = identity_rows(sites * weights.jet_size, len(weights.jet_scales))
        misses = weights.values(weights.nodes[sites]) - own
        return bool(view.errors(misses[:, None], sites[:, None]).max() <= MET)

    @np.errstate(all="ignore")
    def candidate(self, recipe: Recipe, fitted: WeightsInFrame, left_out: LeftOut) -> Candidate:
        """Return a fit to all samples, with the errors of its predictions carried to the probes."""
        errors = self.errors(fitted.view, left_out)
        # If the misses were all due to noise, the samples would have noise of these sizes.
        weights_of_points = left_out.misses[:, :: fitted.weights.jet_size]
        noises = errors / np.linalg.norm(weights_of_points, axis=1)
        if isinstance(recipe, Kernel) and recipe.smooth:
            # A miss includes the noise of the sample that was left out, which smoothing removes.
            errors = np.sqrt(np.maximum(errors**2 - noises**2, 0))

        pieces = self._pieces(recipe, fitted.frame)
        known = np.isfinite(errors)
        if not known.any():
            unknown = np.full(len(self.probes), np.inf)
            return Candidate(pieces, self.probes, unknown, unknown)
        predicted = LeftOut(left_out.sites[known], left_out.misses[known])
        spreads = self.at_probes(recipe, partial(spread, fitted.weights, self.survey.domain))
        likely = self._carried(predicted, errors[known], spreads)
        noise = float(np.sqrt(np.mean(noises[known] ** 2)))
        return Candidate(pieces, self.probes, np.maximum(likely, TINY), CAUTION * likely, noise)

    def _carried(self, predicted: LeftOut, errors: Array, spreads_at_probes: Array) -> Array:
        """Return the mean of what the 2d nearest predictions suggest for each probe."""
        domain = self.survey.domain
        places = self._places[predicted.sites]
        near = nearest(places, domain.to_unit_box(self.probes), 2 * places.shape[1])
        spreads = spread_of(predicted.misses, places, self._places)
        suggested = carry(errors[near], spreads[near], spreads_at_probes[:, None], FADING)
        if any(domain.levels):  # The levels of each axis are missed for a reason of their own.
            return suggested.mean(axis=1)
        typical = np.exp(np.log(suggested + TINY).mean(axis=1))
        return np.maximum(typical, LONE_MISS * suggested.mean(axis=1))

    def _pieces(self, recipe: Recipe, frame: Frame) -> list[Piece]:
        """Return one formula as a piece for each interval, or as one for the box."""
        domain = self.survey.domain
        m, d = domain.sites.shape
        edges = domain.edges.tolist() if d == 1 else [0, m - 1]
        return [Piece(first, last, range(m), frame, recipe) for first, last in pairwise(edges)]


def _solve(matrices: Array, rights: Array) -> Array:
    """Solve some systems at once, with NaN for each that is singular."""
    if matrices.shape[-1] == 1:
        return rights / matrices
    is_regular = (np.linalg.slogdet(matrices)[0] != 0)[:, None, None]
    solutions = np.linalg.solve(np.where(is_regular, matrices, np.eye(matrices.shape[-1])), rights)
    return np.where(is_regular, solutions, np.nan)
