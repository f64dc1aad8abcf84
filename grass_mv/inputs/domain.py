"""Everything about the parameters: order, scale, periods and constant axes.

The rest of the library sees only *sites*: the nodes in lexicographic order, without constant axes,
on the scale that the weights are a function of, and continued a little beyond each period.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array
from grass_mv.caching import cached_property
from grass_mv.inputs.periods import ROUNDINGS, fold, wrap
from grass_mv.inputs.scales import LINEAR, Scale, scale_named
from grass_mv.neighbours import nearest
from grass_mv.polynomials.grid import Levels, levels_of

MOST_SLACK = 1e-3
"""However coarse their precision, values count as equal only within this share of their range."""

Region = tuple[float, float] | tuple[tuple[float, float], ...]
"""An interval (a, b), or one such pair for each of several parameters."""


class Coverage(NamedTuple):
    """What a run of `from_function` with failures has left."""

    interval: Array
    """The corners (2, d) that were asked for. Queries may go there, though no node does."""
    failed: Array
    """The nodes (count, d) at which f has failed."""


@dataclass(frozen=True, eq=False)
class Domain:
    """The nodes as the user gave them, and the sites that stand for them."""

    nodes: Array
    """The nodes (m, d) are in the order in which the user gave them."""
    positions: Array
    """The positions (sites, d) are the sites in the user's units."""
    sources: Array
    """The node that each site stands for."""
    periods: Array
    """Each axis has its period here, or 0 if it has none."""
    scales: tuple[Scale, ...]
    rounding: float
    """The relative precision that the nodes came in."""
    names: tuple[str, ...] | None = None
    """The labels of the parameters, if the nodes came as a DataFrame."""
    limits: Array | None = None
    """The corners (2, d) of the box, if this domain is only a part of the nodes' one."""
    coverage: Coverage | None = None
    named_scales: tuple[str | None, ...] | None = None
    """The scales that the user has named, with None for each that was left open."""
    breaks: tuple[float, ...] = ()
    """The user has named these places of one parameter as corners or jumps."""

    @cached_property
    def order(self) -> Array:
        """The indices that sort the nodes."""
        return np.lexsort(self.nodes.T[::-1])

    @property
    def sorted_nodes(self) -> Array:
        """The nodes as users see them: sorted, read-only, and (m,) for one parameter."""
        nodes = as_given(self.nodes[self.order])
        nodes.flags.writeable = False
        return nodes

    @property
    def failed(self) -> Array:
        """The nodes (count, d) at which sampling has failed."""
        return self.coverage.failed if self.coverage else self.nodes[:0]

    @cached_property
    def reach(self) -> Array:
        """The corners (2, d) of the box that queries may go to without `extrapolate`."""
        if self.coverage is None:
            return self.box
        return np.where(self.periods, self.box, self.coverage.interval)

    @cached_property
    def box(self) -> Array:
        """The lowest and highest value on each axis, shape (2, d). A period is covered once."""
        if self.limits is not None:
            return self.limits
        low = self.nodes.min(axis=0)
        return np.stack([low, np.where(self.periods, low + self.periods, self.nodes.max(axis=0))])

    @cached_property
    def varying(self) -> Array:
        """The axes that are not constant."""
        return np.flatnonzero(~are_same(self.box[0], self.box[1], self.rounding / 2))

    def to_sites(self, values: Array) -> Array:
        """Express parameter values (q, d) as the sites are: shape (q, varying axes)."""
        if self.is_plain:
            return values
        return np.column_stack([self.scales[axis](values[:, axis]) for axis in self.varying])

    def from_sites(self, sites: Array) -> Array:
        """Undo `to_sites`."""
        values = np.tile(self.box[0], (len(sites), 1))
        for axis, column in zip(self.varying, sites.T, strict=True):
            values[:, axis] = self.scales[axis].inverse(column)
        return values

    def in_box(self, sites: Array) -> Array:
        """Undo `to_sites` for places in the box, which rounding must not push out of it."""
        return np.clip(self.from_sites(sites), *self.box)

    def rates(self, values: Array) -> Array:
        """Return how fast each parameter changes with its site coordinate, at values (q, d)."""
        return np.column_stack([self.scales[axis].rate(values[:, axis]) for axis in self.varying])

    def unit_rates(self, values: Array) -> Array:
        """Return how fast each parameter changes along its axis of the unit box."""
        return self.rates(values) * np.ptp(self.site_box, axis=0)

    def leaves_constant_axis(self, values: Array) -> Array:
        """Tell the values (q, d) that change a parameter which was never varied."""
        stays = np.isclose(values, self.box[0], rtol=ROUNDINGS * self.rounding, atol=0)
        return np.logical_not(np.delete(stays, self.varying, axis=1).all(axis=1))

    @cached_property
    def is_plain(self) -> bool:
        """Whether the sites are in the user's units."""
        return len(self.varying) == self.nodes.shape[1] and set(self.scales) == {LINEAR}

    @cached_property
    def sites(self) -> Array:
        """Shape (sites, varying axes)."""
        return self.to_sites(self.positions)

    @cached_property
    def site_box(self) -> Array:
        """The box as the sites see it."""
        return self.to_sites(self.box)

    def to_unit_box(self, sites: Array) -> Array:
        """Scale each axis of site coordinates so that the box becomes [0, 1]."""
        low, high = self.site_box
        return (sites - low) / (high - low)

    def from_unit_box(self, shares: Array) -> Array:
        """Undo `to_unit_box`."""
        low, high = self.site_box
        return low + shares * (high - low)

    def unit_places(self, values: Array) -> Array:
        """Express parameter values (q, d) in the unit box."""
        return self.to_unit_box(self.to_sites(values))

    def wrapped(self, values: Array) -> Array:
        """Move parameter values (q, d) into the box by whole periods."""
        return wrap(values, self.box[0], self.periods)

    def in_grid_steps(self, sites: Array) -> Array:
        """Return sites (q, d) in the unit box or, on a grid, in steps from level to level."""
        levels = [x.values for x in self.levels if x]
        if len(levels) < sites.shape[1]:
            return self.to_unit_box(sites)
        columns = zip(sites.T, levels, strict=True)
        return np.transpose([np.interp(x, own, range(len(own))) for x, own in columns])

    @cached_property
    def unit_sites(self) -> Array:
        """The sites, with the box scaled to [0, 1]."""
        return self.to_unit_box(self.sites)

    @cached_property
    def inner(self) -> Array:
        """The sites within the box. The others only continue a period."""
        low, high = self.box
        return np.flatnonzero(((self.positions >= low) & (self.positions <= high)).all(axis=1))

    @cached_property
    def edges(self) -> Array:
        """With one varying axis, the sites that bound the intervals in the box."""
        return self.inner[np.unique(self.sites[self.inner, 0], return_index=True)[1]]

    @cached_property
    def centre(self) -> int:
        """The site nearest the centre of the box; of equally near ones, the first."""
        distances = np.linalg.norm(self.unit_sites - 0.5, axis=1)
        return int(np.argmax(distances <= distances.min() * (1 + MOST_SLACK)))

    @cached_property
    def levels(self) -> list[Levels | None]:
        """The few values that each axis of the sites takes, or None for an axis that takes many."""
        if self.sites.shape[1] == 1:
            return [None]
        return [levels_of(column) for column in self.sites.T]

    @property
    def scale_names(self) -> tuple[str, ...]:
        """The scale of each axis, as users name it."""
        return tuple(scale.name for scale in self.scales)

    @property
    def logarithmic(self) -> Array:
        """Whether each axis has the scale "log"."""
        return np.array([scale.name == "log" for scale in self.scales])

    def on_scales(self, names: Sequence[str | None]) -> "Domain":
        """Return the same domain on the scales with these names, where None stands for linear."""
        columns = zip(names, self.nodes.T, strict=True)
        scales = tuple(scale_named(name or "linear", column) for name, column in columns)
        return self if scales == self.scales else replace(self, scales=scales)

    def of_sites(self, sites: Array, box: Array | None = None) -> "Domain":
        """Return the domain that has only some of the sites, and perhaps a smaller box."""
        box = self.box if box is None else box
        return replace(
            self, positions=self.positions[sites], sources=self.sources[sites], limits=box
        )

    @cached_property
    def twins(self) -> Array:
        """For each node, the one that stands for all that are whole periods from it."""
        if not self.periods.any():
            return np.arange(len(self.nodes))
        return fold(self.nodes, self.periods, self.rounding)[1]

    def own_sites(self, keeps_twins: bool = False) -> Array:
        """Return one site for each node, for a periodic kernel, which needs no copies."""
        nodes = self.sources if keeps_twins else self.twins[self.sources]
        return np.sort(np.unique(nodes, return_index=True)[1])

    def site_of(self, node: int) -> int:
        """Return the site in the box that stands for a node."""
        folded, _ = fold(self.nodes, self.periods, self.rounding)
        return int(np.abs(self.positions - folded[node]).sum(axis=1).argmin())

    def name(self, site: int, part: int = 0) -> str:
        """Return what the user calls a site's point or, for a later part of its jet, velocity."""
        return f"{'velocities' if part else 'points'}[{self.sources[site]}]"

    def hull(self, sites: ArrayLike) -> Array:
        """Return the corners (2, d) of the part of the box that some sites span."""
        values = self.positions[np.asarray(sites)]
        return np.clip([values.min(axis=0), values.max(axis=0)], *self.box)

    def region_around(self, sites: Array) -> Array:
        """Return the corners (2, d) of a box around some places (q, d) and their nearest nodes."""
        if sites.shape[1] > 1:
            near = nearest(self.unit_sites, self.to_unit_box(sites), 2 * sites.shape[1])
        else:
            lefts = np.searchsorted(self.sites[self.edges[1:-1], 0], sites[:, 0])
            near = self.edges[np.r_[lefts, lefts + 1]]
        points = np.vstack([self.hull(near.ravel()), np.clip(self.from_sites(sites), *self.reach)])
        return np.array([points.min(axis=0), points.max(axis=0)])


def are_same(a: Array, b: Array, rounding: float) -> Array:
    """Tell parameter values that differ only by a few roundings."""
    return np.abs(a - b) <= ROUNDINGS * rounding * np.maximum(np.abs(a), np.abs(b))


def as_given(nodes: Array) -> Array:
    """Return a copy of some nodes (count, d) as users write them: (count,) for one parameter."""
    return nodes[:, 0].copy() if nodes.shape[1] == 1 else nodes.copy()


def as_region(corners: Array) -> Region:
    """Return the interval or box with corners (2, d) as users see it."""
    pairs = tuple((low, high) for low, high in corners.T.tolist())
    return pairs[0] if len(pairs) == 1 else pairs
