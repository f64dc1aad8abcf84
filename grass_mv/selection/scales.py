"""Find the scales that are worth a search: linear, or one that spreads out decades.

Two things are looked at. The *layout* speaks for the scale on which the nodes are more even, since
users space their nodes as they expect the points to change. The *likelihood* of a Gaussian process
speaks for the scale on which the samples look smoother. Where the two disagree, both are searched.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.scales import scale_named, smallest_size
from grass_mv.methods.weighted_sums.likelihood import MOST_SAMPLES, rough_cost, scaled
from grass_mv.neighbours import farthest_points
from grass_mv.samples.samples import Samples

WIDE_RANGE = 10
"""Nodes whose sizes have a smaller ratio than this are much like their own logarithms."""
MORE_EVEN = 0.6
"""The layout speaks for another scale if that leaves this share of the nodes' unevenness."""
LOG_GAIN = 0.2
"""The likelihood speaks for another scale if that gains this much for each sample."""

Names = tuple[str | None, ...]
"""The name of each axis's scale, where None stands for linear."""


def _unevenness(column: Array) -> float:
    """Return how far the values are from being equally spaced, as a share of their range."""
    values = np.unique(column)
    shares = (values - values[0]) / (values[-1] - values[0])
    return float(np.abs(shares - np.linspace(0, 1, len(values))).mean())


def _is_more_even(column: Array, name: str) -> bool:
    return _unevenness(scale_named(name, column)(column)) < MORE_EVEN * _unevenness(column)


def _other_scale(column: Array) -> str | None:
    """Return the scale that could suit an axis better than the linear one, if there is any."""
    if np.abs(column).max() < WIDE_RANGE * smallest_size(column):
        return None
    name = "log" if column.min() >= smallest_size(column) or _has_no_zero(column) else "asinh"
    if len(np.unique(scale_named(name, column)(column))) < len(np.unique(column)):
        return None  # The scale has rounded two nodes into one.
    # Most axes start at zero or pass through it. Only the layout can show that they span decades.
    return name if name == "log" or column.max() < 0 or _is_more_even(column, name) else None


def _has_no_zero(column: Array) -> bool:
    """Tell positive nodes over so many decades that the smallest only look like a rounded zero."""
    return bool(column.min() > 0 and (column < smallest_size(column)).sum() > 1)


def _switched(names: Names, others: dict[int, str], axes: list[int]) -> Names:
    """Return the names with each of some axes changed from linear to its other scale, or back."""
    return tuple(
        name if axis not in axes else None if name else others[axis]
        for axis, name in enumerate(names)
    )


def _likelier(samples: Samples, start: Names, others: dict[int, str]) -> Names:
    """Return some scales, with each axis switched if the samples are then likelier."""
    domain = samples.domain
    # The subset is spread by rank, so that it favours neither scale.
    ranks = np.argsort(np.argsort(domain.sites, axis=0, kind="stable"), axis=0)
    features = samples.features(subset := farthest_points(ranks, MOST_SAMPLES // 2))

    def cost(axes: list[int]) -> float:
        sites = domain.on_scales(_switched(start, others, axes)).sites
        return rough_cost(scaled(sites[subset]), features)

    needed = cost([]) - LOG_GAIN
    return _switched(start, others, [axis for axis in others if cost([axis]) < needed])


def _open_axes(domain: Domain, named: Names) -> tuple[dict[int, str], list[int]]:
    """Return the other scale of each axis that could have one, and the axes that it evens out."""
    found = {x: _other_scale(domain.nodes[:, x]) for x in domain.varying if named[x] is None}
    others = {axis: name for axis, name in found.items() if name}
    # Where sampling has failed at zero, queries still go there.
    others = {x: "asinh" if domain.reach[0, x] <= 0 else name for x, name in others.items()}
    return others, [x for x, name in others.items() if _is_more_even(domain.nodes[:, x], name)]


def scales_by_layout(domain: Domain, named: Names) -> list[Domain]:
    """Return the domain on the scales that its layout speaks for, on linear ones, and on others."""
    others, even = _open_axes(domain, named)
    choices = (_switched(named, others, axes) for axes in (even, [], list(others)))
    return [domain.on_scales(names) for names in dict.fromkeys(choices)]


def scales_to_search(samples: Samples, named: Names) -> list[Domain]:
    """Return the domain on one or two sets of scales, with the layout's first.

    In `named`, None leaves an axis open. Without any entry, the samples keep their scales.
    """
    domain = samples.domain
    if not named:
        return [domain]
    others, even = _open_axes(domain, named)
    if not others or len(domain.sites) <= len(domain.varying) + 2:
        return [domain.on_scales(named)]

    by_layout = _switched(named, others, even)
    choices = by_layout, _likelier(samples, by_layout, others)
    return [domain.on_scales(names) for names in dict.fromkeys(choices)]
