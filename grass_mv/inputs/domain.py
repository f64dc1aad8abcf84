"""Everything about the parameters: order, scale, periods and constant axes.

The rest of the library sees only *sites*: the nodes in lexicographic order, without constant axes,
on the scale that the weights are a function of, and continued a little beyond each period.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import EPSILON, Array, precision
from grass_mv.inputs.containers import read_positive, read_real

ROUNDINGS = 4
"""Parameter values count as equal if they differ by this many roundings."""
MOST_SLACK = 1e-3
"""However coarse their precision, queries are clipped by no more than this share of the range."""
FLAT = 1e-10
"""Nodes that are this near to a plane, relative to their extent, do not span their space."""
MARGINS = {1: 8.0, 2: 3.0}
"""With d parameters, sites continue beyond a period by this many spacings."""
NARROWEST_MARGIN = 1.0
"""With three or more parameters, copies multiply fast, so sites continue by this many."""

Region = tuple[float, float] | tuple[tuple[float, float], ...]
"""An interval (a, b), or one such pair for each of several parameters."""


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
    logarithmic: Array
    """Whether the weights are a function of each axis's logarithm."""
    rounding: float
    """The relative precision that the nodes came in."""

    @cached_property
    def order(self) -> Array:
        """The indices that sort the nodes."""
        return np.lexsort(self.nodes.T[::-1])

    @cached_property
    def box(self) -> Array:
        """The lowest and highest value on each axis, shape (2, d). A period is covered once."""
        low = self.nodes.min(axis=0)
        return np.stack([low, np.where(self.periods, low + self.periods, self.nodes.max(axis=0))])

    @cached_property
    def varying(self) -> Array:
        """The axes that are not constant."""
        return np.flatnonzero(~_same(self.box[0], self.box[1], self.rounding / 2))

    def to_sites(self, values: Array) -> Array:
        """Express parameter values (q, d) as the sites are: shape (q, varying axes)."""
        if self.is_plain:
            return values
        scaled = np.log(values, out=values.astype(float), where=self.logarithmic)
        return scaled[:, self.varying]

    def from_sites(self, sites: Array) -> Array:
        """Undo `to_sites`."""
        values = np.tile(self.box[0], (len(sites), 1))
        values[:, self.varying] = sites
        return np.exp(values, out=values, where=self.logarithmic)

    def in_box(self, sites: Array) -> Array:
        """Undo `to_sites` for places in the box, which rounding must not push out of it."""
        return np.clip(self.from_sites(sites), *self.box)

    def rates(self, values: Array) -> Array:
        """Return how fast each parameter changes with its site coordinate, at values (q, d)."""
        return np.where(self.logarithmic, values, 1.0)[:, self.varying]

    @cached_property
    def is_plain(self) -> bool:
        """Whether the sites are in the user's units."""
        return len(self.varying) == self.nodes.shape[1] and not self.logarithmic.any()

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

    @property
    def scale_names(self) -> tuple[str, ...]:
        """The scale of each axis, as users name it."""
        return tuple("log" if is_log else "linear" for is_log in self.logarithmic)

    def on_scale(self, logarithmic: Array) -> "Domain":
        """Return the same domain with these axes on a log scale."""
        return replace(self, logarithmic=logarithmic)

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

    def read_queries(self, s: ArrayLike, extrapolate: bool) -> tuple[Array, tuple[int, ...]]:
        """Return the queries as (q, d), moved into the box by whole periods, and their shape."""
        d, box = self.nodes.shape[1], self.box
        if d == 1 and isinstance(s, float) and box.item(0) <= s < box.item(1):
            return np.array([[s]]), ()
        given, (low, high) = read_real(s, "s"), box
        if d > 1 and given.shape == (0,):
            given = given.reshape(0, d)
        if d > 1 and given.shape[-1:] != (d,):
            raise ValueError(f"s has shape {given.shape}, but {d} parameters need (..., {d}).")
        queries, shape = given.astype(float).reshape(-1, d), given.shape[: -1 if d > 1 else None]
        if not np.isfinite(queries).all():
            raise ValueError("s contains NaN or infinity. Query finite parameter values.")
        queries = _wrap(queries, low, self.periods)
        if extrapolate:
            if (queries[:, self.logarithmic] <= 0).any():
                raise ValueError('s must be positive on a log scale. Fit with scale="linear".')
            return queries, shape
        clipped = np.clip(queries, low, high)
        slack = ROUNDINGS * max(self.rounding, precision(given.dtype)) * np.abs(box).max(axis=0)
        slack[self.varying] = np.minimum(slack, MOST_SLACK * (high - low))[self.varying]
        outside = (np.abs(queries - clipped) > slack).any(axis=1)
        if outside.any():
            ranges = " × ".join(map(str, box.T.tolist()))
            raise ValueError(
                f"s = {queries[outside][0].squeeze().tolist()} is outside the range {ranges} of "
                "the nodes. Add samples there, or pass extrapolate=True and check error_estimate."
            )
        return clipped, shape


def _same(a: Array, b: Array, rounding: float) -> Array:
    return np.abs(a - b) <= ROUNDINGS * rounding * np.maximum(np.abs(a), np.abs(b))


def _wrap(values: Array, low: Array, periods: Array) -> Array:
    """Move values (q, d) into [low, low + period) on each periodic axis."""
    outside = (periods > 0) & ((values < low) | (values >= low + periods))
    return np.where(outside, low + np.mod(values - low, np.where(periods, periods, 1)), values)


def for_each_axis(given: object, d: int, name: str) -> list[object]:
    """Return an option that is one value, or one for each of d axes, as a list."""
    if given is None or isinstance(given, str) or not np.iterable(given):
        return [given] * d
    values = list(given)
    if len(values) != d:
        raise ValueError(f"{name} has {len(values)} entries, but there are {d} parameters.")
    return values


def read_periods(period: object, d: int) -> Array:
    """Return the period of each axis, and 0 for an axis without one."""
    periods = [
        0 if x is None else read_positive(x, "period") for x in for_each_axis(period, d, "period")
    ]
    if not np.isfinite(periods).all():
        raise ValueError("period must be finite. Pass None for an axis that has none.")
    return np.array(periods, float)


def read_domain(nodes: ArrayLike, period: object = None, repeats: bool = False) -> Domain:
    """Read nodes shaped (m,), (1, m), (m, 1) or (m, d), in any order."""
    given = read_real(nodes, "nodes")
    if given.ndim not in (1, 2):
        raise ValueError(f"nodes has shape {given.shape}, but must be (m,) or (m, d).")
    values, rounding = given.astype(float), precision(given.dtype)
    if values.ndim == 1 or len(values) == 1:
        values = values.reshape(-1, 1)
    if len(values) < 2 or not values.size:
        raise ValueError(f"Interpolation needs at least two samples, but nodes has {values.size}.")
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise ValueError(
            f"nodes[{finite.argmin()}] is NaN or infinite. Correct it or leave the sample out."
        )
    periods, low = read_periods(period, values.shape[1]), values.min(axis=0)
    # Rounding errors along a constant axis must not decide the order.
    steady = np.where(_same(low, values.max(axis=0), rounding / 2), low, values)
    if not repeats:
        _check_distinct(steady)
    positions, sources = _continue_periods(steady, periods, rounding, repeats)
    order, linear = np.lexsort(positions.T[::-1]), np.zeros(len(periods), bool)
    domain = Domain(values, positions[order], sources[order], periods, linear, rounding)
    _check_spread(domain)
    return domain


def fold(nodes: Array, periods: Array, rounding: float) -> tuple[Array, Array]:
    """Move nodes into one period. Also return, for each, the first node at the same place."""
    low = nodes.min(axis=0)
    slack = ROUNDINGS * rounding * (np.abs(nodes).max(axis=0) + periods)
    folded, labels = _wrap(nodes, low, periods), nodes.copy()
    for axis in np.flatnonzero(periods):
        column = folded[:, axis]
        column[column >= low[axis] + periods[axis] - slack[axis]] = low[axis]
        ordered = np.sort(column)
        places = ordered[np.r_[True, np.diff(ordered) > slack[axis]]]
        labels[:, axis] = np.searchsorted(places, column, side="right")
    _, first, inverse = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return folded, first[inverse.ravel()]


def _continue_periods(
    nodes: Array, periods: Array, rounding: float, repeats: bool
) -> tuple[Array, Array]:
    """Return the sites and their nodes, with copies of those near each seam on its other side."""
    sources, (m, d) = np.arange(len(nodes)), nodes.shape
    if not periods.any():
        return nodes, sources
    positions, first = fold(nodes, periods, rounding)
    if not repeats:  # A closed mesh has one sample twice.
        positions, sources = positions[first == sources], sources[first == sources]
    for axis in np.flatnonzero(periods):
        period, column = periods[axis], positions[:, axis]
        ahead = np.unique(np.append(column, column.min() + period))
        spacing = max(np.diff(ahead).max(), period / m ** (1 / d))
        # The half spacing keeps the limit clear of the nodes of an even mesh.
        margin = (MARGINS.get(d, NARROWEST_MARGIN) + 0.5) * spacing
        shift = period * np.eye(d)[axis]
        before, after = column >= ahead[-1] - margin, column <= ahead[0] + margin
        positions = np.concatenate([positions[before] - shift, positions, positions[after] + shift])
        sources = np.concatenate([sources[before], sources, sources[after]])
    return positions, sources


def _check_distinct(nodes: Array) -> None:
    order = np.lexsort(nodes.T[::-1])
    same = _same(nodes[order[1:]], nodes[order[:-1]], EPSILON / 2).all(axis=1)
    if same.any():
        first, second = sorted(order[same.argmax() :][:2])
        raise ValueError(
            f"nodes[{first}] and nodes[{second}] are a repeated node, "
            f"{nodes[first].squeeze().tolist()}. Keep one of the samples or, if they are noisy, "
            "pass smooth=True."
        )


def _check_spread(domain: Domain) -> None:
    d = len(domain.varying)
    if d == 0:
        raise ValueError("All nodes are the same. Interpolation needs at least two places.")
    if d == 1:
        return
    sizes = np.linalg.svd(domain.unit_sites - domain.unit_sites.mean(axis=0), compute_uv=False)
    blur = (np.abs(domain.site_box).max(axis=0) / np.ptp(domain.site_box, axis=0)).max()
    rank = int((sizes > max(FLAT, ROUNDINGS * blur * domain.rounding) * sizes[0]).sum())
    if rank < d:
        raise ValueError(
            f"The {len(domain.nodes)} nodes all lie on a {'line' if rank <= 1 else 'plane'}, so "
            f"they do not span {d} parameters. Describe them by fewer parameters, or add samples "
            "off it. If nodes is shaped (d, m), transpose it."
        )


def as_region(corners: Array) -> Region:
    """Return the interval or box with corners (2, d) as users see it."""
    pairs = tuple((low, high) for low, high in corners.T.tolist())
    return pairs[0] if len(pairs) == 1 else pairs
