"""A fitted ratio on small matrices, with the estimate of its error.

The estimate at s is the largest of three things:

- the distance to two *rivals*, which are the neighbouring steps of the fit;
- the level of the misses, times the growth (Σⱼ ‖w(s − sⱼ) Tⱼ D(s)⁻¹‖² ‖Xⱼ‖²)^½, since steps
  agree on noise;
- the misses of the samples beside s, or the median one, since noise may not shrink with a sample.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, TEMPORARIES, Array, sized_batches
from grass_mv.caching import cached_property
from grass_mv.geometry.jets import adjoint, inverse_or_nan, squared_norm
from grass_mv.ratios.barycentric import Ratio, Support, weighted
from grass_mv.ratios.sweep import Sweep

USUAL_MISS = 0.7
"""The level is this quantile of the misses. Above it lie those at peaks, which the rivals show."""
FEWEST_FREE = 0.05
"""At least this share of the equations is taken to be free to show a miss."""
MARGIN_OF_RATIO = 2.5
"""The three things are each about as large as the error, so the estimate has this margin."""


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
    level: float = 0.0
    """The relative noise of the samples, as the misses show it."""
    is_ample: bool = False
    """Whether many samples are left over, which have then tested the ratio."""

    @classmethod
    def of(
        cls, sweep: Sweep, support: Support, members: Array, weights: list[Array], is_ample: bool
    ) -> "RationalModel":
        """Return the model whose terms belong to the samples `members` of a sweep."""
        (m, c, r, k), terms = sweep.jets.shape, len(weights[0])
        given = m - len(sweep.imaged)
        origins = Origins(sweep.sources[members], members >= given)
        nodes, jets = sweep.nodes[:given], sweep.jets[members]
        model = cls(support, origins, jets, sweep.sizes[members], weights, nodes, np.zeros(given))
        misses = np.sqrt(squared_norm(model.ratio(nodes) - sweep.jets[:given, 0]))
        misses = np.nan_to_num(misses, nan=np.inf, posinf=np.inf)

        rest, level = np.setdiff1d(np.arange(given), members[:terms]), EPSILON
        if len(rest):
            shares = misses[rest] / np.hypot(model.growth(nodes[rest]), sweep.sizes[rest])
            free = max(1 - (terms - 1) * k / ((m * c - terms) * r), FEWEST_FREE)
            level = np.fmax(np.quantile(shares, USUAL_MISS) / np.sqrt(free), EPSILON)
        return replace(model, misses=misses, level=float(level), is_ample=is_ample)

    @cached_property
    def ratios(self) -> list[Ratio]:
        """The ratio, and then its rivals."""
        heads = [self.support.head(len(weights)) for weights in self.weights]
        return [
            Ratio(head, head.numerators(self.jets[: len(weights)], weights), weights)
            for head, weights in zip(heads, self.weights, strict=True)
        ]

    @cached_property
    def _median_miss(self) -> float:
        outside = np.delete(self.misses, self.origins.sources[: len(self.weights[0])])
        return float(np.median(outside)) if len(outside) else 0.0

    @property
    def has_images(self) -> bool:
        return bool(self.origins.is_image.any())

    @property
    def ratio(self) -> Ratio:
        return self.ratios[0]

    @np.errstate(all="ignore")
    def growth(self, s: Array) -> Array:
        """Return the error at s that independent relative errors of 1 in the support make."""
        support, _, weights = self.ratio
        values = support.values(s)
        inverses = inverse_or_nan(weighted(values, weights))
        grams = weighted((values * self.sizes[: len(weights)]) ** 2, adjoint(weights) @ weights)
        squares = np.einsum("qij,qij->q", inverses.conj(), grams @ inverses)
        return np.sqrt(np.abs(squares) / weights.shape[-1])

    @np.errstate(all="ignore")
    def errors(self, s: Array) -> Array:
        """Return the error expected at s (q,). It is nan if the samples are too few for a rival."""
        axis, errors = self.support.axis, np.empty(len(s))
        period = axis.width if axis.is_periodic else None
        beside = np.maximum(np.interp(s, self.nodes, self.misses, period=period), self._median_miss)
        for part in sized_batches(len(s), TEMPORARIES * (self.jets[0].nbytes + self.sizes.nbytes)):
            best, *rivals = (ratio(s[part]) for ratio in self.ratios)
            gaps = [np.sqrt(squared_norm(rival - best)) for rival in rivals]
            errors[part] = np.max([*gaps, self.level * self.growth(s[part]), beside[part]], axis=0)
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
        return MARGIN_OF_RATIO * errors if len(self.weights) > 1 else np.nan * errors
