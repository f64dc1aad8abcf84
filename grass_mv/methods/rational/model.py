"""A fitted ratio on small matrices, with the estimate of its error.

The estimate at s is the largest of three things:

- the distance to two *rivals*, which are the neighbouring steps of the fit;
- the noise that the misses show, times the growth (Σⱼ ‖w(s − sⱼ) Tⱼ D(s)⁻¹‖² σⱼ²)^½, since steps
  agree on noise. The noise may be relative, with σⱼ = ‖Xⱼ‖, or absolute, with σⱼ = 1;
- the misses of the samples beside s.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, TEMPORARIES, Array, evenly, sized_batches
from grass_mv.caching import cached_property
from grass_mv.geometry.jets import adjoint, inverse_or_nan, squared_norm
from grass_mv.methods.rational.barycentric import Ratio, Support, weighted
from grass_mv.methods.rational.sweep import Sweep

USUAL_MISS = 0.7
"""The level is this quantile of the misses. Above it lie those at peaks, which the rivals show."""
FEWEST_FREE = 0.05
"""At least this share of the equations is taken to be free to show a miss."""
CUBIC_PEAK = 4 / 27
"""A cubic that mends a velocity moves the curve by this share of it times the spacing."""
MOST_MISSES = 200
"""The level is taken from this many misses at most."""
MARGIN_OF_RATIO = 2.5
"""The three things are each about as large as the error, so the estimate has this margin."""
IDLE_SHARES = 1e-5, 1e-2
"""A term is idle below these shares of the denominator: for exact samples, and for noisy ones."""
IDLE_ABOVE_NOISE = 30.0
"""Noise gives an idle term a share of the denominator of up to this many times its level."""


class Origins(NamedTuple):
    """Which sample each term of a support has come from."""

    sources: Array
    is_image: Array


@dataclass(frozen=True, eq=False)
class RationalModel:
    """A ratio, its rivals, and its misses."""

    support: Support
    origins: Origins
    jets: Array
    """The sample of each term (terms, c, r, k), or its image."""
    sizes: Array
    """The size of each of those samples."""
    weights: list[Array]
    """The ratio's weights, and then its rivals'. Each has the first few terms of the support."""
    nodes: Array
    """All nodes, less their images."""
    misses: Array
    levels: Array
    """The noise that the misses show, if it is relative and if it is absolute."""
    confirmed: Array | None = None
    """The poles that its refits have confirmed, once it has won."""

    @classmethod
    def of(
        cls, sweep: Sweep, support: Support, members: Array, weights: list[Array]
    ) -> "RationalModel":
        """Return the model whose terms belong to the samples `members` of a sweep."""
        (m, c, r, k), terms = sweep.jets.shape, len(weights[0])
        given = m - len(sweep.imaged)
        origins = Origins(sweep.sources[members], members >= given)
        nodes, jets = sweep.nodes[:given], sweep.jets[members]
        sizes = sweep.sizes[members]
        model = cls(support, origins, jets, sizes, weights, nodes, np.zeros(given), np.zeros(2))
        misses = np.sqrt(squared_norm(model.ratio(nodes) - sweep.jets[:given, 0]))
        misses = np.nan_to_num(misses, nan=np.inf, posinf=np.inf)

        rest, levels = np.setdiff1d(np.arange(given), members[:terms]), np.array([EPSILON, 0])
        if len(rest):
            rest = rest[evenly(len(rest), MOST_MISSES)]
            own = np.array([sweep.sizes[rest], np.ones(len(rest))])
            shares = misses[rest] / np.hypot(model.growths(nodes[rest]), own)
            free = max(1 - (terms - 1) * k / ((m * c - terms) * r), FEWEST_FREE)
            levels = np.fmax(np.quantile(shares, USUAL_MISS, axis=1) / np.sqrt(free), levels)
        if len(idle := model.idle_samples(levels[0])):
            others = model.ratio.without(nodes[idle])
            missed = np.sqrt(squared_norm(others(nodes[idle]) - sweep.jets[idle, 0]))
            misses[idle] = np.nan_to_num(missed, nan=np.inf, posinf=np.inf)
        if c > 1:
            slips = np.sqrt(squared_norm(model.ratio.jets(nodes)[:, 1] - sweep.jets[:given, 1]))
            reaches = CUBIC_PEAK * sweep.axis.width * sweep.spacings[:given]
            misses = np.maximum(misses, np.nan_to_num(reaches * slips, nan=np.inf, posinf=np.inf))
        return replace(model, misses=misses, levels=levels)

    @cached_property
    def ratios(self) -> list[Ratio]:
        """The ratio, and then its rivals."""
        heads = [self.support.head(len(weights)) for weights in self.weights]
        return [
            Ratio(head, head.numerators(self.jets[: len(weights)], weights), weights)
            for head, weights in zip(heads, self.weights, strict=True)
        ]

    @property
    def level(self) -> float:
        """The relative noise of the samples."""
        return float(self.levels[0])

    @property
    def has_images(self) -> bool:
        return bool(self.origins.is_image.any())

    @property
    def ratio(self) -> Ratio:
        return self.ratios[0]

    @np.errstate(all="ignore")
    def idle_samples(self, level: float) -> Array:
        """Return the samples that have no say in an interval that no other sample vouches for.

        A ratio meets its support by a spike, however small the weight is. So it can pass off as
        met the few samples beyond a kink, or the one in a boundary layer.
        """
        (support, _, weights), nodes = self.ratio, self.nodes
        pairs = np.arange(len(nodes) - 1)[:, None] + np.arange(2)
        middles = nodes[pairs].mean(axis=1)
        if not support.axis.is_periodic:  # At an end, only the outer sample has to be idle.
            pairs[0], pairs[-1] = 0, len(nodes) - 1
        is_support = np.isin(nodes[pairs], support.nodes).all(axis=1)
        pairs, values = pairs[is_support], support.values(middles[is_support])

        is_own = (support.nodes[:, None] == nodes[pairs][:, None]).any(axis=2)
        inverse_sizes = np.sqrt(squared_norm(inverse_or_nan(weighted(values, weights))))
        shares = np.abs(values * is_own) @ np.sqrt(squared_norm(weights)) * inverse_sizes
        return np.unique(pairs[shares < np.clip(IDLE_ABOVE_NOISE * level, *IDLE_SHARES)])

    @np.errstate(all="ignore")
    def growths(self, s: Array) -> Array:
        """Return the errors (2, q) that relative, and absolute, noise of 1 in the support makes."""
        support, _, weights = self.ratio
        values, sizes = support.values(s), self.sizes[: len(weights)]
        inverses = inverse_or_nan(weighted(values, weights))
        grams = weighted(np.array([values * sizes, values]) ** 2, adjoint(weights) @ weights)
        squares = np.einsum("qij,nqij->nq", inverses.conj(), grams @ inverses)
        return np.sqrt(np.abs(squares) / weights.shape[-1])

    @np.errstate(all="ignore")
    def errors(self, s: Array) -> Array:
        """Return the error expected at s (q,). It is nan if the samples are too few for a rival."""
        axis, errors = self.support.axis, np.empty(len(s))
        period = axis.width if axis.is_periodic else None
        beside = np.interp(s, self.nodes, self.misses, period=period)
        for part in sized_batches(len(s), TEMPORARIES * (self.jets[0].nbytes + self.sizes.nbytes)):
            best, *rivals = (ratio(s[part]) for ratio in self.ratios)
            gaps = [np.sqrt(squared_norm(rival - best)) for rival in rivals]
            of_noise = self.levels[:, None] * self.growths(s[part])
            errors[part] = np.max([*gaps, *of_noise, beside[part]], axis=0)
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
        return MARGIN_OF_RATIO * errors if len(self.weights) > 1 else np.nan * errors
