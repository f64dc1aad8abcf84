"""How a chart follows the kernel that it is used with.

An ordinary chart stays as it is. The smoothest basis is found anew for each kernel. Its matrix M
has the order m·c·p, so for many samples the basis Ŷ(s) is found on a subset, and every sample then
takes the projection Yⱼ = UⱼUⱼᴴŶ(sⱼ), which is as smooth as Ŷ and the subspace are.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from grass_mv.arrays import TINY, Array, sized_batches
from grass_mv.coordinates.smoothest import LeastRoughChart, least_rough
from grass_mv.curves.estimate import nearest
from grass_mv.curves.piece import Frame
from grass_mv.geometry.jets import adjoint, nearest_unitary, squared_norm
from grass_mv.polynomials.collocation import vandermonde
from grass_mv.polynomials.radial import Radial
from grass_mv.polynomials.recipes import Kernel
from grass_mv.polynomials.scaled import Scaled
from grass_mv.samples.samples import Survey, View
from grass_mv.samples.spans import SpanSurvey
from grass_mv.tall import chunks, row_blocks

ROUGHNESS_ORDER = 2400
"""The matrix M has at most this order, since each kernel that is tried must factorise one."""
ROUGHNESS_BYTES = 2**24
"""The matrix M may take this much more memory than the samples do."""
LARGE_ORDER = 800
"""From this order of M on, the solves with M take most of a fit's time."""
ACROSS_INTERVAL = np.linspace(-0.4, 0.4, 5)
"""Two fits are compared at these shares of an interval's width from its middle, because a loss of
rank is too narrow to show at one place."""

FINE_SCAN = np.linspace(0, 1, 65)
"""Where a basis turns over between two samples, its rank is checked at these shares of the way."""

FrameFinder = Callable[[Scaled], Frame]
"""A function that returns the frame to use with a kernel's weights."""


class WeightsInFrame(NamedTuple):
    """Weights, with the frame and the view of the samples that they combine."""

    weights: Scaled
    frame: Frame
    view: View


class Adaptation:
    """The adaptation of an ordinary chart, which is the same for every kernel."""

    def __init__(self, survey: Survey, frame: Frame) -> None:
        self.survey = survey
        self.frame = frame

    @property
    def capacity(self) -> int:
        """The most samples that the chart can be adapted to at once."""
        return len(self.survey.domain.sites)

    def frame_finder(self, sites: Array) -> FrameFinder:
        """Return the function that adapts the chart to a kernel on some sites."""
        return lambda weights: self.frame

    def extended(self, frame: Frame, sites: Array, kernel: Kernel) -> Frame:
        """Return a frame for all sites, from the `frame` that suits a `kernel` on some `sites`."""
        return frame

    def gaps(self, best: WeightsInFrame, rival: Scaled, rival_frame: Frame, probes: Array) -> Array:
        """Return the error between two kernel fits to all samples, near each probe."""
        return self.survey.disagreement(best.view, best.weights, rival, probes)

    def rank_loss(self, fitted: WeightsInFrame) -> Array | float:
        """Return how much a kernel fit magnifies its errors near each probe, by losing rank."""
        return 1.0


def _aligned(overlaps: Array) -> Array:
    """Return unitary Pⱼ (m, 1, p, p) that carry a basis from neighbour to neighbour.

    The way is the tree of the shortest steps between samples with `overlaps` (m, m, p, p).
    """
    m, _, p, _ = overlaps.shape
    lengths = p + 1 - squared_norm(overlaps)  # The 1 keeps equal samples joined.
    order, parents = breadth_first_order(minimum_spanning_tree(lengths), 0, directed=False)
    turns = nearest_unitary(overlaps[order[1:], parents[order[1:]]])
    factors = np.tile(np.eye(p), (m, 1, 1))
    for site, turn in zip(order[1:], turns, strict=True):
        factors[site] = turn @ factors[parents[site]]
    return factors[:, None]


class SmoothestAdaptation(Adaptation):
    """The adaptation of the smoothest basis."""

    survey: SpanSurvey

    @property
    def capacity(self) -> int:
        stack = self.survey.stack
        _, _, c, _, p = stack.shape
        affordable_entries = (stack.nbytes + ROUGHNESS_BYTES) / stack.dtype.itemsize
        order = int(min(ROUGHNESS_ORDER, np.sqrt(affordable_entries)))
        # A subset has at least the two ends of each axis.
        return max(order // (c * p), 2 * self.survey.domain.sites.shape[1])

    def _with_factors(self, factors: Array) -> Frame:
        return Frame(LeastRoughChart(factors), self.frame.reference, LeastRoughChart.kind)

    def frame_finder(self, sites: Array) -> FrameFinder:
        m = len(self.survey.members)
        _, _, c, _, p = self.survey.stack.shape
        grams = self.survey.grams(sites, sites)
        places = self.survey.domain.unit_sites
        centre = int(np.linalg.norm(places[sites] - places[self.frame.reference], axis=1).argmin())

        start = aligned = None
        if not np.iscomplexobj(grams):
            is_line = places.shape[1] == 1
            aligned = self.survey.transported[sites] if is_line else _aligned(grams[:, :, 0, 0])

        def find_frame(weights: Scaled) -> Frame:
            nonlocal start
            scales = np.outer(weights.jet_scales, weights.jet_scales)
            precision = cast(Radial, weights.fit).precision * scales
            precision = precision.reshape(len(sites), c, -1, c)
            factors = np.zeros((m, c, p, p), grams.dtype)
            factors[sites] = least_rough(grams, precision, centre, start, aligned=aligned)
            # A basis that starts from its rival's is less of a check on that rival. So the next
            # kernel starts from this one only where that saves much time.
            start = factors[sites] if len(sites) * c * p > LARGE_ORDER else None
            return self._with_factors(factors)

        return find_frame

    def extended(self, frame: Frame, sites: Array, kernel: Kernel) -> Frame:
        survey = self.survey
        nodes = survey.domain.sites
        m, c = len(nodes), survey.stack.shape[2]
        # Shepard's weights would make Ŷ meet the samples, but they are not smooth to high order.
        guide = replace(kernel, smooth=True).fit(nodes[sites], survey.hermite)
        parts = sized_batches(m, c * guide.query_bytes)
        rows = [vandermonde(guide, nodes[part], survey.hermite) for part in parts]
        weights = np.zeros((survey.stack.shape[1], c, len(guide.jet_scales)))
        weights[survey.members] = np.concatenate(rows).reshape(m, c, -1)

        known = cast(LeastRoughChart, frame.chart).factors[sites]
        guides = survey.members[sites]
        factors = chunks.total(row_blocks.projections, survey.stack, guides, known, weights)
        return self._with_factors(factors[survey.members])

    def gaps(self, best: WeightsInFrame, rival: Scaled, rival_frame: Frame, probes: Array) -> Array:
        """Compare the spans themselves, since each fit has a basis of its own.

        A smoothest basis is made smooth for the very samples that validation leaves out, which
        flatters it. Like a rational function, it can even absorb a kink, and lose rank beside the
        kink. A rival in another basis shows both faults.
        """
        survey, domain = self.survey, self.survey.domain
        rival_view = best.view if rival_frame is best.frame else survey.whole_view(rival_frame)
        best_values = best.view.values.reshape(len(rival.jet_scales), -1)
        rival_values = rival_view.values.reshape(len(rival.jet_scales), -1)

        queries = probes
        if probes.shape[1] == 1 and len(probes) == len(domain.edges) - 1:
            widths = np.diff(domain.sites[domain.edges, 0])
            queries = (probes + np.outer(widths, ACROSS_INTERVAL)).reshape(-1, 1)
        near = nearest(domain.unit_sites, domain.to_unit_box(queries), 1)[:, 0]
        gaps = np.empty(len(queries))
        for part in sized_batches(len(queries), 2 * survey.entry_bytes + rival.query_bytes):
            best_sums = best.weights.values(queries[part]) @ best_values
            rival_sums = rival.values(queries[part]) @ rival_values
            gaps[part] = survey.span_gaps(best_sums, rival_sums, near[part])
        return gaps.reshape(len(probes), -1).max(axis=1)

    def rank_loss(self, fitted: WeightsInFrame) -> Array | float:
        """Look into each interval in which a column of the basis changes its sign.

        At a resonance, such a column swings around. To absorb noise, it passes through zero.
        """
        domain, p = self.survey.domain, self.survey.stack.shape[-1]
        if domain.sites.shape[1] > 1:
            return 1.0
        values = fitted.view.values
        at_edges = values[domain.edges, 0].reshape(len(domain.edges), -1, p)
        inner = adjoint(at_edges[:-1]) @ at_edges[1:]
        losses = np.ones(len(inner))
        for interval in np.flatnonzero(np.linalg.eigvalsh(inner + adjoint(inner))[:, 0] <= 0):
            low, high = domain.sites[domain.edges[interval : interval + 2]]
            weights = fitted.weights.values(low + FINE_SCAN[:, None] * (high - low))
            sums = (weights @ values.reshape(weights.shape[1], -1)).reshape(len(weights), -1, p)
            least = np.linalg.svd(sums, compute_uv=False)[:, -1]
            losses[interval] = min(least[0], least[-1]) / max(least.min(), TINY)
        return losses


def adaptation_of(survey: Survey, frame: Frame) -> Adaptation:
    """Return the way in which a frame follows the kernel that it is used with."""
    is_smoothest = isinstance(survey, SpanSurvey) and not frame.has_edge
    return (SmoothestAdaptation if is_smoothest else Adaptation)(survey, frame)
