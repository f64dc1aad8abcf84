"""Places along one parameter where the samples have a corner or a jump."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.inputs.containers import read_real
from grass_mv.inputs.domain import Domain, are_same
from grass_mv.inputs.periods import ROUNDINGS

SUMMED_ROUNDINGS = 4 * ROUNDINGS
"""A node lies on a break within this many roundings, as the length of a path is a long sum."""


def _slack(places: Array, nodes: Array, rounding: float) -> Array:
    return SUMMED_ROUNDINGS * rounding * np.where(places, np.abs(places), np.abs(nodes).max())


def read_breaks(breaks: object, nodes: Array, periods: Array, rounding: float) -> Array:
    """Return the distinct breaks of some nodes (m, d), ascending. One at an end parts nothing."""
    places = np.unique(read_real([] if breaks is None else breaks, "breaks").astype(float))
    if not len(places):
        return places
    if (d := nodes.shape[1]) > 1:
        raise ValueError(
            f"breaks needs one parameter, but there are {d}. Fit each part of the box by itself "
            "or, for a path, give the distance along it as the nodes."
        )
    if not np.isfinite(places).all():
        raise ValueError("breaks has an entry that is NaN or infinite.")
    low, high, slack = nodes.min(), nodes.max(), _slack(places, nodes, rounding)
    if periods[0]:
        places = np.sort(places - periods[0] * np.floor((places + slack - low) / periods[0]))
    elif (is_outside := (places < low - slack) | (places > high + slack)).any():
        raise ValueError(
            f"The break {places[is_outside][0]:g} lies outside the nodes, which run from {low:g} "
            f"to {high:g}. Give breaks as values of the parameter, and not as indices."
        )
    else:
        places = places[(low + slack < places) & (places < high - slack)]
    is_repeated = np.r_[False, are_same(places[1:], places[:-1], rounding)]
    return places[~is_repeated[: len(places)]]


def onto_breaks(nodes: Array, breaks: Array, rounding: float) -> Array:
    """Return some nodes (m, 1), with those that are within rounding of a break exactly on it."""
    if not len(breaks):
        return nodes
    is_on = np.abs(nodes - breaks) <= _slack(breaks, nodes, rounding)
    return np.where(is_on.any(axis=1), breaks[is_on.argmax(axis=1)], nodes[:, 0])[:, None]


def leanings(nodes: Array, breaks: Array) -> Array:
    """Return for each node (m, 1) on a break the side, ±1, that it stands next to in the input."""
    s, found = nodes[:, 0], np.zeros(len(nodes))
    for index in np.flatnonzero(np.isin(s, breaks)):
        others = np.flatnonzero(s != s[index])
        beside = others[np.lexsort((np.abs(s[others] - s[index]), np.abs(others - index)))[0]]
        found[index] = np.sign(s[beside] - s[index])
    return found


def stretches_of(domain: Domain) -> list[tuple[Array, Array]]:
    """Return the sites of each stretch in the box, and its two ends in the user's units.

    A single site on a break is in both stretches.
    """
    s, period, (low, high) = domain.positions[:, 0], domain.periods[0], domain.box[:, 0]
    cuts = np.unique(np.add.outer(domain.breaks, [-period, 0, period]))
    before, after = np.searchsorted(s, cuts), np.searchsorted(s, cuts, side="right")
    middles = (before + after) // 2
    starts, stops = np.r_[0, middles], np.r_[np.where(after - before == 1, after, middles), len(s)]
    ends = np.column_stack([np.r_[-np.inf, cuts], np.r_[cuts, np.inf]])
    found = []
    for start, stop, (first, last) in zip(starts, stops, ends, strict=True):
        if last <= low or first >= high:
            continue
        if (count := len(np.unique(s[start:stop]))) < 2:
            raise ValueError(
                f"The stretch from {max(first, low):g} to {min(last, high):g} has {count} "
                f"sample{'s' * (count != 1)}, but each one between breaks needs two. Add samples "
                "there, or leave a break out."
            )
        found.append((np.arange(start, stop), np.array([first, last])))
    return found
