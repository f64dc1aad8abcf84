"""A fitted curve: send each query to its piece, and weigh the coordinates of that piece's patch."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import (
    DOUBLE,
    TEMPORARIES,
    Array,
    Tall,
    batches,
    is_lazy,
    new_result,
    sized_batches,
)
from grass_mv.caching import cached_property
from grass_mv.curves.explicit_patch import ExplicitPatch
from grass_mv.curves.gauge import Gauge
from grass_mv.curves.piece import Piece
from grass_mv.curves.ratio_patch import RatioPatch
from grass_mv.curves.span_patch import OVERFLOW, SpanPatch
from grass_mv.inputs.domain import Domain
from grass_mv.polynomials.scaled import Scaled

MOST_FITS = 256
"""A curve keeps the weights of this many pieces, which take about a megabyte."""

Patch = SpanPatch | RatioPatch | ExplicitPatch


class Job(NamedTuple):
    """Some queries in one patch."""

    patch: Patch
    weights: Array
    gauges: Array | None
    places: Array
    """The queries have these indices among all that were asked for."""


def cells_of(cells: Array, sites: Array) -> Array:
    """Return the one of some cells (count, 2, d) that each of some places (q, d) falls in."""
    is_within = (cells[:, 0] <= sites[:, None]) & (sites[:, None] < cells[:, 1])
    return is_within.all(axis=2).argmax(axis=1)


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Yield each label that occurs, with the places where it does."""
    order = np.argsort(labels, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(places):
            yield int(labels[places[0]]), places


@dataclass(frozen=True, eq=False)
class Curve:
    """Everything that evaluation needs. Its results are n×p bases, or points of a host."""

    domain: Domain
    hermite: bool
    pieces: list[Piece]
    patches: list[Patch]
    """The curve has one patch for each frame of its pieces."""
    gauge: Gauge | None
    cells: Array | None = None
    """If the sides of a jump are fitted apart, piece i holds between the corners `cells[i]`."""
    fits: dict[int, Scaled] = field(default_factory=dict)
    """The weights of the pieces that were used last."""

    @cached_property
    def _starts(self) -> list[float]:
        return [self.domain.sites.item(piece.first, 0) for piece in self.pieces[1:]]

    @cached_property
    def patch_of(self) -> Array:
        """The index of each piece's patch."""
        places = {patch.frame: index for index, patch in enumerate(self.patches)}
        return np.array([places[piece.frame] for piece in self.pieces])

    @cached_property
    def is_lazy(self) -> bool:
        """Whether Dask holds the samples."""
        return not isinstance(self.patches[0], ExplicitPatch) and is_lazy(self.patches[0].stack)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.patches[0].shape

    @property
    def dtype(self) -> np.dtype:
        return self.patches[0].dtype

    @property
    def jet_size(self) -> int:
        """The matrices c of each sample: its point and, for Hermite data, its velocities."""
        return 1 + len(self.domain.varying) * self.hermite

    def owners(self, sites: Array) -> Array:
        """Return the piece that each of some places (q, d) falls in."""
        if self.cells is None:
            return np.searchsorted(self._starts, sites[:, 0], side="right")
        return cells_of(self.cells, sites)

    def weights(self, index: int) -> Scaled:
        """Return the weights of a piece. Threads may fit one twice, but never see half of one."""
        fit = self.fits.get(index)
        if fit is None:
            piece = self.pieces[index]
            fit = piece.recipe.fit(self.domain.sites[np.asarray(piece.samples)], self.hermite)
            if len(self.fits) >= MOST_FITS:
                self.fits.clear()
            self.fits[index] = fit
        return fit

    @np.errstate(over="ignore", invalid="ignore")
    def _weigh(self, patch: Patch, queries: Array, owners: Array, velocity: bool) -> Array:
        """Return the weights (q, e, k·c) of a patch's samples. Slopes are in the user's units."""
        domain = self.domain
        q, d = queries.shape
        sites = domain.to_sites(queries)
        weights = np.zeros((q, 1 + d * velocity, len(patch.sites), self.jet_size))
        for index, places in groups(owners):
            fit, here = self.weights(index), sites[places]
            columns = np.asarray(self.pieces[index].samples) - patch.sites.start
            values = fit.values(here).reshape(len(here), -1, self.jet_size)
            weights[places[:, None], 0, columns] = values
            if velocity:
                slopes = fit.slopes(here) / domain.rates(queries[places])[..., None]
                slopes = slopes.reshape(*here.shape, -1, self.jet_size)
                weights[np.ix_(places, 1 + domain.varying, columns)] = slopes

        if not np.vdot(weights, weights) < OVERFLOW:
            raise ValueError(
                "The polynomial overflows at these values of s. Use a lower degree or a smaller "
                "stencil, or stay nearer to the nodes."
            )
        if not weights[:, 0].any(axis=(1, 2)).all():
            raise ValueError(
                "These values of s are too far from the nodes: no sample has any weight."
            )
        return weights.reshape(*weights.shape[:2], -1)

    def jobs(self, queries: Array, velocity: bool) -> Iterator[Job]:
        """Cut queries (q, d) into batches that each lie in one patch."""
        sites = self.domain.to_sites(queries)
        owners = self.owners(sites)
        shares = self.domain.to_unit_box(sites)[:, 0]
        parts_of_jet = 1 + queries.shape[1] * velocity
        gauge_bytes = self.gauge.steps[0].nbytes if self.gauge else 0
        for index, in_patch in groups(self.patch_of[owners]):
            patch = self.patches[index]
            in_patch = in_patch[np.argsort(owners[in_patch], kind="stable")]
            weight_bytes = DOUBLE * parts_of_jet * len(patch.sites) * self.jet_size
            for part in sized_batches(len(in_patch), TEMPORARIES * weight_bytes + gauge_bytes):
                places = in_patch[part]
                weights = self._weigh(patch, queries[places], owners[places], velocity)
                gauges = self.gauge(owners[places], shares[places]) if self.gauge else None
                yield Job(patch, weights, gauges, places)

    def point(self, query: Array) -> Array | None:
        """Return the point at one query (1, d) by a short way, or None if there is none."""
        site = self.domain.to_sites(query)
        is_cut = self.cells is not None
        index = self.owners(site).item() if is_cut else bisect_right(self._starts, site.item(0))
        samples, patch = self.pieces[index].samples, self.patches[self.patch_of[index]]
        if self.is_lazy or isinstance(patch, ExplicitPatch) or not isinstance(samples, range):
            return None
        gauge = None
        if self.gauge:
            gauge = self.gauge(np.array([index]), self.domain.to_unit_box(site)[:, 0])[0]
        return patch.point(self.weights(index).values(site)[0], samples.start, gauge)

    def evaluate(self, queries: Array, velocity: bool, out: Array | None = None) -> Tall:
        """Return points (q, 1, ...) or velocities (q, d, ...) at the user's queries (q, d)."""
        shape = (len(queries), queries.shape[1] if velocity else 1, *self.shape)
        if self.is_lazy:
            return self._evaluate_lazily(queries, velocity, shape)
        out = new_result(shape, self.dtype) if out is None else out
        for patch, weights, gauges, places in self.jobs(queries, velocity):
            patch.evaluate(weights, gauges, out, places)
        return out

    def _evaluate_lazily(self, queries: Array, velocity: bool, shape: tuple[int, ...]) -> Tall:
        import dask.array

        if not len(queries):
            return dask.array.empty(shape, dtype=self.dtype, chunks=-1)
        parts, order = [], []
        for patch, weights, gauges, places in self.jobs(queries, velocity):
            assert not isinstance(patch, ExplicitPatch)
            # A chunk of the result is no larger than the chunk of samples that it comes from.
            for part in batches(len(places), len(self.domain.sites) // weights.shape[1]):
                turns = None if gauges is None else gauges[part]
                jets = patch.evaluate_lazily(weights[part], turns)
                parts.append(jets[:, 1:] if velocity else jets)
            order.append(places)
        result, taken = dask.array.concatenate(parts), np.concatenate(order)
        return result if (np.diff(taken) > 0).all() else result[np.argsort(taken)]


def build_curve(
    domain: Domain,
    hermite: bool,
    pieces: list[Piece],
    patches: list[Patch],
    gauge: Gauge | None,
    cells: Array | None = None,
) -> Curve:
    """Return a curve whose pieces take their frames from the patches.

    A frame of the choice may hold factors for all samples, which the curve should not keep alive.
    """
    frames = {patch.frame: patch.frame for patch in patches}
    pieces = [piece._replace(frame=frames[piece.frame]) for piece in pieces]
    curve = Curve(domain, hermite, pieces, patches, gauge, cells)
    if len(pieces) == 1:
        curve.weights(0)
    return curve
