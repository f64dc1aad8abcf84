"""Kernel weights, in a fixed chart or in the basis that is smoothest for the kernel.

    Y(s) = k(s) (K + nugget·I)⁻¹ [Uⱼ Pⱼ],    Kᵢⱼ = φ(‖(sᵢ − sⱼ) / lengths‖).

The *nugget* keeps K from being singular and, with `smooth=True`, stands for the noise. The search
for it and for the lengths starts where the likelihood peaks, and lowers the leave-one-out
residuals. Those have a closed form if the basis is kept, which flatters, but serves to search.

The matrix behind the smoothest basis has the order m·c·p. So for many samples the basis Ŷ(s) is
found on a subset, and every sample takes the projection UⱼUⱼᴴŶ(sⱼ), which is as smooth.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from grass_mv.arrays import EPSILON, Array, evenly, sized_batches
from grass_mv.caching import cached_property
from grass_mv.coordinates.smoothest import LeastRoughChart, least_rough
from grass_mv.curves.evaluator import Frame
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import polar_factor, squared_norm
from grass_mv.hyperparameters import LEAST_GAIN, coordinate_search
from grass_mv.inputs.options import MOST_SCATTERED
from grass_mv.methods.model import CALL
from grass_mv.methods.weighted_sums import likelihood
from grass_mv.methods.weighted_sums.fit import Formula, narrow_dips, view_of_all
from grass_mv.methods.weighted_sums.likelihood import LARGEST_NUGGET, LEAST_NUGGET
from grass_mv.neighbours import farthest_points
from grass_mv.polynomials.collocation import vandermonde
from grass_mv.polynomials.protocol import identity_rows
from grass_mv.polynomials.radial import Radial
from grass_mv.polynomials.recipes import Kernel, in_half_widths
from grass_mv.polynomials.scaled import Scaled
from grass_mv.progress import tick
from grass_mv.samples.bases import SMALL_BYTES
from grass_mv.samples.graphs import GraphSamples
from grass_mv.samples.samples import Samples, View
from grass_mv.samples.spans import SpanSamples
from grass_mv.tall import chunks, row_blocks

STRETCH = 1.5
"""One step of the search multiplies lengths by this factor."""
NUGGET_STEP = 10.0
"""One step of the search multiplies the nugget by this factor."""
SAFER_NUGGET = 100
"""A nugget grows by this factor until the matrices can be factorised."""
GAIN_ON_NOISE = 2.0
"""With `smooth`, a step must gain only this over the number of samples. The score is then mostly
their noise, to which each spare degree of freedom adds about half their reciprocal."""
SEARCHED_DATA = 800
"""The search sees up to this many data. Any others only settle its last steps."""
MOST_LEFT_OUT = 200
"""This many leave-one-out residuals are plenty to rank hyperparameters."""
LEVELS_LEFT_OUT = 3
"""On a grid, so are this many levels of each axis. A level would give a single sample away."""
ROUGHNESS_ORDER = 2400
"""The matrix behind the smoothest basis has at most this order, as each trial factorises one."""
MOST_AXES_SEARCHED = 3
"""With more parameters, the lengths keep the proportions that the likelihood has found."""
FITS_TO_SUBSET, FITS_TO_ALL = 15, 2
"""A search and its refits cost as much as this many fits to a subset, and to all samples."""


@dataclass(frozen=True, eq=False)
class SmoothestBasis:
    """What it takes to find the smoothest basis of some sites, for any kernel."""

    samples: SpanSamples
    sites: Array
    reference: int

    @cached_property
    def _grams(self) -> Array:
        return self.samples.grams(self.sites[None])[0]

    @cached_property
    def _aligned(self) -> Array | None:
        """Unitary factors that carry a real basis along the tree of the shortest steps."""
        if np.iscomplexobj(overlaps := self._grams[:, :, 0, 0]):
            return None
        m, _, p, _ = overlaps.shape
        lengths = p + 1 - squared_norm(overlaps)  # The 1 keeps equal samples joined.
        if len(self.samples.domain.varying) == 1:
            lengths = np.eye(m, k=1)
        order, parents = breadth_first_order(minimum_spanning_tree(lengths), 0, directed=False)
        turns = polar_factor(overlaps[order[1:], parents[order[1:]]])
        factors = np.tile(np.eye(p), (m, 1, 1))
        for site, turn in zip(order[1:], turns, strict=True):
            factors[site] = turn @ factors[parents[site]]
        return factors[:, None]

    def _frame(self, factors: Array) -> Frame:
        return Frame(LeastRoughChart(factors), self.reference, LeastRoughChart.kind)

    def frame(self, weights: Scaled, used: Array) -> Frame:
        """Return the frame for a kernel's weights on some of the sites."""
        samples, own = self.samples, np.searchsorted(self.sites, used)
        places, c, p = samples.domain.unit_sites, samples.jet_size, samples.columns
        grams = self._grams if len(own) == len(self.sites) else self._grams[own[:, None], own]
        scales = np.outer(weights.jet_scales, weights.jet_scales)
        precision = (cast(Radial, weights.fit).precision * scales).reshape(len(own), c, -1, c)
        centre = int(np.linalg.norm(places[used] - places[self.reference], axis=1).argmin())
        aligned = None if self._aligned is None else self._aligned[own]
        factors = np.zeros((len(places), c, p, p), grams.dtype)
        factors[used] = least_rough(grams, precision, centre, aligned)
        return self._frame(factors)

    def extended(self, frame: Frame, kernel: Kernel) -> Frame:
        """Return a frame for all samples, from the one that suits a kernel on the sites."""
        samples, stack = self.samples, self.samples.bases.stack
        nodes, c = samples.domain.sites, samples.jet_size
        # Shepard's weights would make Ŷ meet the samples, but they are not smooth to high order.
        guide = replace(kernel, smooth=True).fit(nodes[self.sites], samples.hermite)
        parts = sized_batches(len(nodes), c * guide.query_bytes)
        rows = np.concatenate([vandermonde(guide, nodes[x], samples.hermite) for x in parts])
        # The tall velocities are in the user's units, and not on the domain's scales.
        rates, own_rates = samples.rates[..., None], samples.rates[self.sites]
        weights = np.zeros((stack.shape[1], c, own_rates.size))
        weights[samples.members] = rows.reshape(len(nodes), c, -1) * own_rates.ravel() / rates
        known = cast(LeastRoughChart, frame.chart).factors[self.sites] / own_rates[..., None, None]
        guides = samples.members[self.sites]
        factors = chunks.total(row_blocks.projections, stack[:, :, :c], guides, known, weights)
        return self._frame(factors[samples.members] * rates[..., None])


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelSum(Formula):
    """A kernel's weights."""

    recipe: Kernel
    basis: SmoothestBasis | None
    """This makes the frame of each refit, unless the frame is fixed."""

    def on(self, used: Array, kernel: Kernel) -> "KernelSum":
        """Return the fit of a kernel to some sites. Its nugget grows until that succeeds."""
        samples, frame, view = self.samples, self.frame, self.view
        while kernel.nugget <= LARGEST_NUGGET:
            tick()
            with suppress(np.linalg.LinAlgError):
                weights = kernel.fit(samples.domain.sites[used], samples.hermite)
                if self.basis:
                    frame = self.basis.frame(weights, used)
                    view = view_of_all(samples, frame, strict=False)
                return replace(
                    self, used=used, recipe=kernel, weights=weights, frame=frame, view=view
                )
            kernel = replace(kernel, nugget=SAFER_NUGGET * kernel.nugget)
        raise ChartError(
            "No smoothest basis was found: that needs neighbours that are not at right angles. "
            'Leave coordinates and polynomial on "auto".'
        )

    def refit(self, kept: Array) -> "KernelSum":
        sites, used = self.samples.domain.sites, self.used[kept[self.used]]
        # A kernel's lengths count in half widths of its own nodes.
        shrunk = np.ptp(sites[used], axis=0) / np.ptp(sites[self.used], axis=0)
        if not shrunk.all():
            raise ValueError("The sites that are kept do not span the box.")
        return self.on(used, replace(self.recipe, lengths=tuple(self.recipe.lengths / shrunk)))

    def _blocks(self) -> list[Array]:
        """Return sets (count, size) of sites to leave out: a grid's levels, or single ones."""
        graded = [x for x in self.samples.domain.levels if x and len(x.values) > 2]
        blocks = [
            np.flatnonzero(levels.labels[self.used] == 1 + inner)[None]
            for levels in graded
            for inner in evenly(len(levels.values) - 2, LEVELS_LEFT_OUT)
        ]
        blocks = [block for block in blocks if block.size]
        if blocks and all(self.samples.domain.levels):
            return blocks
        return [*blocks, evenly(len(self.used), MOST_LEFT_OUT)[:, None]]

    @np.errstate(all="ignore")
    def leave_one_out(self) -> float:
        """Return the log of a typical residual. With E = K⁻¹, a set B has E[B, B]⁻¹ E[B, :] Y."""
        assert self.weights
        samples, c, errors = self.samples, self.samples.jet_size, []
        for block in self._blocks():
            data = (block[..., None] * c + np.arange(c)).reshape(len(block), -1)
            rows = cast(Radial, self.weights.fit).residuals(data.ravel()).reshape(*data.shape, -1)
            residuals = np.linalg.solve(np.take_along_axis(rows, data[:, None], axis=2), rows)
            residuals = residuals[:, ::c].reshape(block.size, -1) * self.weights.jet_scales
            weights = identity_rows(block.ravel() * c, rows.shape[2]) - residuals
            predicted = self.view.points(self.on_all_sites(weights))
            errors.append(samples.distance(samples.points[self.used[block.ravel()]], predicted))
        found = np.nan_to_num(np.concatenate(errors), nan=np.inf)
        logs = np.log(np.clip(found, EPSILON, 1 / EPSILON))
        # With noise, the largest residual is mere chance.
        return float(logs.mean() if self.recipe.smooth else (logs.mean() + logs.max()) / 2)

    def poles(self) -> Array:
        """Scan each interval of a graph for the least determinant of its denominator."""
        samples, domain = self.samples, self.samples.domain
        if not isinstance(samples, GraphSamples) or len(domain.varying) > 1:
            return super().poles()
        terms = samples.graph.denominators(self.view.coordinates[0])

        def log_determinants(x: Array) -> Array:
            return np.linalg.slogdet(np.tensordot(self.weights_at(x), terms, 1))[1]

        return narrow_dips(domain, log_determinants)


@dataclass(frozen=True, eq=False)
class Kernels:
    """The kernels of some samples in one chart, which share the start of their searches."""

    samples: Samples
    frame: Frame
    smooth: bool
    is_periodic: bool = False
    """Whether the kernel has the periods itself, and so needs no copies of the samples."""

    @cached_property
    def _sites(self) -> Array:
        domain = self.samples.domain
        if not self.is_periodic:
            return np.arange(len(domain.sites))
        firsts = np.unique(domain.sources[domain.inner], return_index=True)[1]
        return np.sort(domain.inner[firsts])

    @property
    def _periods(self) -> tuple[float, ...]:
        domain = self.samples.domain
        return tuple(domain.periods[domain.varying].tolist()) if self.is_periodic else ()

    @property
    def _columns(self) -> int:
        """The columns p of the smoothest basis, or 0 in a fixed chart."""
        is_smoothest = isinstance(self.samples, SpanSamples) and not self.frame.has_edge
        return cast(SpanSamples, self.samples).columns if is_smoothest else 0

    @property
    def _searched_count(self) -> int:
        samples, most = self.samples, SEARCHED_DATA
        if self._columns:
            stack = cast(SpanSamples, samples).bases.stack
            affordable = np.sqrt((stack.nbytes + SMALL_BYTES) / stack.dtype.itemsize)
            most = min(most, int(min(ROUGHNESS_ORDER, affordable)) // self._columns)
        # A subset has at least the two ends of each axis.
        return min(max(most // samples.jet_size, 2 * len(samples.domain.varying)), len(self._sites))

    @property
    def cost(self) -> float:
        """See `Candidate.cost`."""
        samples, m = self.samples, len(self._sites)
        searched = self._searched_count * samples.jet_size
        factorising = searched**3 + (searched * self._columns) ** 3 / 2
        each = 30 * CALL + factorising + min(m, MOST_LEFT_OUT) * samples.point_cost
        return FITS_TO_SUBSET * each + FITS_TO_ALL * (m * samples.jet_size) ** 3

    @cached_property
    def _likeliest(self) -> likelihood.Likeliest:
        nodes = self.samples.domain.sites[self._sites]
        subset = farthest_points(scaled := likelihood.scaled(nodes), likelihood.MOST_SAMPLES)
        features, periods = self.samples.features(self._sites[subset]), self._periods
        return likelihood.likeliest(
            "gaussian", scaled[subset], features, in_half_widths(periods, nodes)
        )

    @cached_property
    def _unfitted(self) -> KernelSum:
        """A model on the sites of the search that has no kernel yet."""
        samples, sites = self.samples, self._sites
        if samples.data > MOST_SCATTERED:
            raise ChartError(f"{samples.data} data are above a kernel's limit of {MOST_SCATTERED}.")
        # With the ends of each axis, a subset has the same box as all, and so the same lengths.
        places = samples.domain.unit_sites[sites]
        ends = np.r_[places.argmin(axis=0), places.argmax(axis=0)].tolist()
        searched, frame = sites[farthest_points(places, self._searched_count, ends)], self.frame
        basis, view = None, cast(View, None)
        if self._columns:
            basis = SmoothestBasis(cast(SpanSamples, samples), searched, frame.reference)
        else:
            view = view_of_all(samples, frame, strict=True)
        recipe = Kernel("gaussian", (), LEAST_NUGGET, self.smooth, self._periods)
        return KernelSum(
            samples=samples,
            frame=frame,
            recipe=recipe,
            view=view,
            used=searched,
            weights=None,
            basis=basis,
        )

    def _search(
        self, model: KernelSum, profile: str, starts: list[Array], steps: list[Array]
    ) -> KernelSum:
        def trial(logs: Array) -> tuple[float, KernelSum]:
            *lengths, nugget = np.exp(logs).tolist()
            kernel = replace(
                model.recipe,
                profile=profile,
                lengths=tuple(lengths),
                nugget=min(nugget, LARGEST_NUGGET),
            )
            fit = model.on(model.used, kernel)
            return fit.leave_one_out(), fit

        d = len(starts[0]) - 1
        bounds = np.log(
            [*[(likelihood.SHORTEST, likelihood.IDLE)] * d, (LEAST_NUGGET, LARGEST_NUGGET)]
        )
        gain = min(LEAST_GAIN, GAIN_ON_NOISE / len(model.used)) if self.smooth else LEAST_GAIN
        return coordinate_search(trial, starts, steps, bounds.T, gain)

    def fit(self, profile: str) -> KernelSum:
        """Return the best kernel with this profile."""
        model, (lengths, nugget, _) = self._unfitted, self._likeliest
        d = len(lengths)
        longer = np.r_[np.full(d, np.log(STRETCH)), 0]
        noisier = np.r_[np.zeros(d), np.log(NUGGET_STEP)]
        # Coordinates are smoother than the projectors that the likelihood has seen.
        exact, likely = (np.log(np.r_[STRETCH * lengths, x]) for x in (LEAST_NUGGET, nugget))
        if self.smooth:
            starts, steps = [likely], [longer, noisier, longer]
        else:
            starts = [exact, likely] if nugget > SAFER_NUGGET * LEAST_NUGGET else [exact]
            steps = [longer, 2 * noisier]
            if 1 < d <= MOST_AXES_SEARCHED and profile == "gaussian":
                steps += list(np.diag(longer)[:d])
        best = self._search(model, profile, starts, steps)
        if len(model.used) == len(self._sites):
            return best

        if model.basis:
            frame = model.basis.extended(best.frame, best.recipe)
            best = replace(
                best, basis=None, frame=frame, view=view_of_all(self.samples, frame, False)
            )
        start = np.log(np.r_[best.recipe.lengths, best.recipe.nugget])
        return self._search(replace(best, used=self._sites), profile, [start], [-longer])
