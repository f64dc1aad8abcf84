"""The box in which nodes are chosen, and the places in it that are worth a look.

A *place* is a point of the unit box. On a line without a period, its coordinate is the angle φ of
s = a + (b − a) sin²(πφ/2). So halving every interval doubles a Chebyshev grid, on which one
polynomial converges at its best rate.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import EPSILON, Array
from grass_mv.errors import in_short
from grass_mv.inputs.containers import read_real
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.scales import LINEAR, Scale
from grass_mv.neighbours import on_circles

WHOLE_PERIOD = 1e-9
"""Bounds span a period if they match it to this share."""
FEW_CORNERS = 3
"""Up to this many parameters, every corner is a place. Beyond, only two opposite ones are."""
HALVINGS = 4
"""On a line, the places are those that halving each interval this many times would give."""
FAR_AWAY = 1e3
"""A value that the scale cannot show, such as a negative one on a log scale, is put here."""


def rotation(count: int, d: int, start: int) -> Array:
    """Return the multiples (count, d) of the generalised golden ratios: even, and on no lattice."""
    ratio = max(np.roots([1, *[0] * (d - 1), -1, -1]).real)  # The root of x^(d+1) = x + 1.
    return np.outer(start + np.arange(count), ratio ** -np.arange(1.0, d + 1)) % 1


@dataclass(frozen=True, eq=False)
class Region:
    """A box, as a domain whose only nodes are two corners."""

    box: Domain
    periods: Array
    """Those of the parameters. The box has a period only where it spans a whole one."""

    @classmethod
    def of(cls, corners: Array, periods: Array, scales: tuple[Scale, ...]) -> "Region":
        """Return the region between some corners (2, d), on the scales that can show it."""
        is_whole = np.diff(corners, axis=0)[0] >= (1 - WHOLE_PERIOD) * periods
        scales = tuple(
            LINEAR if scale.name == "log" and low <= 0 else scale
            for scale, low in zip(scales, corners[0], strict=True)
        )
        box = Domain(corners, corners, np.arange(2), periods * is_whole, scales, EPSILON)
        return cls(box, periods)

    @classmethod
    def read(cls, bounds: ArrayLike | None, domain: Domain) -> "Region":
        """Return the region for the `bounds` of `suggest`. By default, that is where queries go."""
        if bounds is None:
            return cls.of(domain.reach, domain.periods, domain.scales)
        given, d = read_real(bounds, "bounds").astype(float), domain.nodes.shape[1]
        if np.atleast_2d(given).shape != (d, 2):
            form = "a pair (low, high)" + f" for each of the {d} parameters" * (d > 1)
            raise ValueError(f"bounds has shape {given.shape}, but must be {form}.")
        low, high = corners = np.atleast_2d(given).T
        if not np.isfinite(corners).all():
            raise ValueError("bounds contains NaN or infinity. Give finite ends.")
        region = cls.of(corners, domain.periods, domain.scales)
        if (low > high).any() or not np.isin(domain.varying, region.box.varying).all():
            ranges = " x ".join(map(in_short, corners.T))
            raise ValueError(f"bounds={ranges} is empty. Each low must be below its high.")
        return region

    @property
    def d(self) -> int:
        return len(self.box.varying)

    @property
    def is_periodic(self) -> Array:
        return self.box.periods[self.box.varying] > 0

    @property
    def _has_angle(self) -> bool:
        return self.d == 1 and not self.is_periodic[0]

    @np.errstate(all="ignore")
    def shares(self, nodes: Array) -> Array:
        """Return some nodes (count, d) as shares of each side. They may lie outside."""
        turns = np.round((nodes - self.box.box.mean(axis=0)) / self.periods)
        nodes = nodes - np.where(self.periods, turns * self.periods, 0)
        shares = self.box.unit_places(nodes)
        return np.clip(np.nan_to_num(shares, nan=-FAR_AWAY), -FAR_AWAY, FAR_AWAY)

    def at_shares(self, shares: Array) -> Array:
        """Undo `shares`. The faces are exact, so that a curve can cover the box."""
        box, nodes = self.box, self.box.in_box(self.box.from_unit_box(shares))
        for end, corner in enumerate(box.box[:, box.varying]):
            nodes[:, box.varying] = np.where(shares == end, corner, nodes[:, box.varying])
        return nodes

    def places(self, nodes: Array) -> Array:
        """Return the places of some nodes (count, d)."""
        shares = self.shares(nodes)
        if not self._has_angle:
            return shares
        inner = np.clip(shares, 0, 1)
        return shares - inner + 2 / np.pi * np.arctan2(np.sqrt(inner), np.sqrt(1 - inner))

    def nodes(self, places: Array) -> Array:
        """Undo `places`, with sin² in a form that is symmetric, and exact at the middle."""
        is_bent = self._has_angle
        return self.at_shares((1 + np.sin(np.pi * (places - 0.5))) / 2 if is_bent else places)

    def unrolled(self, places: Array) -> Array:
        """Put each periodic axis on a circle of length one, so that plain distances hold."""
        return on_circles(places, np.sign(self.box.periods[self.box.varying]))

    @property
    def corners(self) -> Array:
        """The places of the corners, the two opposite ones first."""
        others = product((0, 1), repeat=self.d) if self.d <= FEW_CORNERS else []
        corners = np.array([np.zeros(self.d), np.ones(self.d), *others]) * ~self.is_periodic
        return corners[np.sort(np.unique(corners, axis=0, return_index=True)[1])]

    def between(self, taken: Array) -> list[Array]:
        """Return the middles of the intervals on a line, then their quarters, and so on."""
        if self.is_periodic[0]:
            edges = np.unique(taken % 1)
            edges = np.append(edges, edges[0] + 1)
        else:
            edges = np.unique(np.r_[0, np.clip(taken[:, 0], 0, 1), 1])
        shares = (np.arange(1, 2**level, 2) / 2**level for level in range(1, HALVINGS + 1))
        return [(edges[:-1] + np.outer(x, np.diff(edges))).reshape(-1, 1) % 1 for x in shares]

    def scattered(self, count: int, start: int) -> Array:
        """Return places in a box, denser towards the faces, where errors are largest."""
        shares = rotation(count, self.d, start)
        return np.where(self.is_periodic, shares, np.sin(np.pi / 2 * shares) ** 2)
