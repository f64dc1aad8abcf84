"""A weighted sum: send each query to its piece, and weigh the coordinates of that piece's patch."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from grass_mv.arrays import DOUBLE, TEMPORARIES, Array, sized_batches
from grass_mv.caching import cached_property
from grass_mv.curves.array_patch import QuotientPatch
from grass_mv.curves.evaluator import Evaluator, Job, Patch, Slot
from grass_mv.curves.explicit_patch import ExplicitPatch
from grass_mv.curves.piece import Gauge, Piece, pieces_from_state, pieces_state
from grass_mv.curves.span_patch import OVERFLOW, SpanPatch
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import Space
from grass_mv.neighbours import nearest
from grass_mv.polynomials import default_polynomial
from grass_mv.polynomials.recipes import Kernel, Polynomial
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import lagrange_weights
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import Contents, State, backend_name, check_stack

MOST_FITS = 256
"""A curve keeps the weights of this many pieces, which take about a megabyte."""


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Evaluator):
    """The evaluator of all weighted sums. It has one patch for each frame of its pieces."""

    kind = None

    pieces: list[Piece]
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
    def _lagrange_stencils(self) -> Array | None:
        """The sites (pieces, k) of each piece, if all are interpolating polynomials of one size."""
        plain, size = Polynomial(default_polynomial(self.hermite)), len(self.pieces[0].samples)
        are_alike = all(x.recipe == plain and len(x.samples) == size for x in self.pieces)
        return np.array([x.samples for x in self.pieces]) if are_alike and self.pieces[1:] else None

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
        if not velocity and (stencils := self._lagrange_stencils) is not None:
            # One formula serves all pieces at once, where their own fits would each take a call.
            used, which = np.unique(owners, return_inverse=True)
            values = lagrange_weights(
                domain.sites[stencils[used], 0], which, sites[:, 0], self.hermite
            )
            columns = stencils[owners] - patch.sites.start
            weights[np.arange(q)[:, None], 0, columns] = values.reshape(q, -1, self.jet_size)
            owners = owners[:0]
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
        site = self.domain.to_sites(query)
        is_cut = self.cells is not None
        index = self.owners(site).item() if is_cut else bisect_right(self._starts, site.item(0))
        samples, patch = self.pieces[index].samples, self.patches[self.patch_of[index]]
        if isinstance(patch, ExplicitPatch) or not isinstance(samples, range):
            return None
        gauge = None
        if self.gauge:
            gauge = self.gauge(np.array([index]), self.domain.to_unit_box(site)[:, 0])[0]
        return patch.point(self.weights(index).values(site)[0], samples.start, gauge)

    @property
    def lengths(self) -> Array | float:
        """Of several kernels, the shortest count."""
        found = [
            np.ptp(self.domain.unit_sites[np.asarray(x.samples)], axis=0) / 2 * x.recipe.lengths
            for x in self.pieces
            if isinstance(x.recipe, Kernel)
        ]
        return np.min(found, axis=0) if found else np.nan

    @property
    def may_have_poles(self) -> bool:
        """Plain entries are divided only by their summed weights."""
        patch = self.patches[0]
        return isinstance(patch, QuotientPatch) and patch.frame.label not in ("local", "normal")

    def amplification(self, queries: Array) -> tuple[Array, Array]:
        domain, sites = self.domain, self.domain.to_sites(queries)
        nearness, d = np.empty(len(sites)), sites.shape[1]
        for index, places in groups(self.owners(sites)):
            patch, weights = (
                cast(QuotientPatch, self.patches[self.patch_of[index]]),
                self.weights(index),
            )
            samples, here = np.asarray(self.pieces[index].samples), sites[places]
            if d == 1:
                right = np.searchsorted(domain.sites[samples, 0], here, side="right")
                near = np.clip(right, 1, len(samples) - 1) + np.array([-1, 0])
            else:
                near = nearest(domain.unit_sites[samples], domain.to_unit_box(here), 2 * d)
            for part in sized_batches(len(places), weights.query_bytes):
                found = patch.nearness_to_pole(
                    weights.values(here[part]), samples, samples[near[part]]
                )
                nearness[places[part]] = found
        # Towards a pole, both the result and its relative error grow.
        return np.maximum(nearness, 1) ** 2, np.full(len(queries), np.nan)

    def state(self, backends: list[Any]) -> State:
        recipes, members = pieces_state(self.pieces, self.patch_of, backends)
        arrays, offsets = cast(Any, self.patches[0]).state(self.patches)
        slots = [(x.frame.reference, x.sites.start, x.sites.stop) for x in self.patches]
        charts = [backend_name(patch.frame.chart, backends) for patch in self.patches]
        members |= arrays | {
            "patches": np.column_stack([slots, offsets]),
            "cells": self.cells,
            "gauges": self.gauge and self.gauge.steps,
            "twist": self.gauge and self.gauge.twist,
        }
        return {"charts": charts, "recipes": recipes}, members

    @classmethod
    def from_state(cls, contents: Contents, domain: Domain, space: Space) -> "Curve":
        patches = _patches_from_state(contents, domain, space)
        pieces, gauge, cells = pieces_from_state(contents, domain, patches), None, None
        if "gauges" in contents.members:
            p, kind = patches[0].shape[-1], patches[0].dtype.kind
            steps = contents.numbers("gauges", len(pieces), p, p, kinds=kind)
            gauge = Gauge(steps, contents.optional("twist", p, p, kinds=kind))
        if "cells" in contents.members:
            cells = contents.array("cells", "f", len(pieces), 2, len(domain.varying))
            expect((cells[:, 0] < cells[:, 1]).all(), "cells")
        return build_curve(domain, contents.header["hermite"], pieces, patches, gauge, cells)


def _patches_from_state(contents: Contents, domain: Domain, space: Space) -> list[Patch]:
    charts, slots = map(contents.backend, contents.header["charts"]), []
    table = contents.array("patches", "i", None, 4).tolist()
    for chart, (reference, start, stop, offset) in zip(charts, table, strict=True):
        expect(0 <= start <= reference < stop <= len(domain.sites) and offset >= 0, "patches")
        slots.append(
            Slot(chart, reference, range(start, stop), slice(offset, offset + stop - start))
        )
    c = 1 + len(domain.varying) * contents.header["hermite"]
    if contents.members.keys() & {"references", "points"}:
        return ExplicitPatch.from_state(contents, slots, c, space.host)
    if "denominators" in contents.members:
        return QuotientPatch.from_state(contents, slots, c, space.host)
    patches = SpanPatch.from_state(contents, slots, c)
    # The inner product was taken before any axis got a log scale.
    centre = domain.on_scales([None] * len(domain.scales)).centre
    check_stack(contents.members["data"], space, domain.nodes[domain.sources[centre]])
    return patches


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
    curve = Curve(
        domain=domain, hermite=hermite, pieces=pieces, patches=patches, gauge=gauge, cells=cells
    )
    if len(pieces) == 1:
        curve.weights(0)
    return curve
