"""Read the user's nodes, periods and breaks, and refuse those that span no domain."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import EPSILON, Array, precision
from grass_mv.errors import in_short
from grass_mv.inputs.containers import labels_of, read_real
from grass_mv.inputs.domain import Domain, are_same
from grass_mv.inputs.periods import ROUNDINGS, continue_periods, fold, read_periods
from grass_mv.inputs.scales import LINEAR

FLAT = 1e-10
"""Nodes that are this near to a plane, relative to their extent, do not span their space."""
KEEP_OR_SMOOTH = "Keep one of the samples or, if they are noisy, pass smooth=True."
"""The error for a repeated node ends with this, unless the caller has no such option."""
SUMMED_ROUNDINGS = 4 * ROUNDINGS
"""A node lies on a break within this many roundings, as the length of a path is a long sum."""


def read_domain(
    nodes: ArrayLike,
    period: object = None,
    repeats: bool = False,
    cure: str = KEEP_OR_SMOOTH,
    breaks: object = None,
) -> Domain:
    """Read nodes shaped (m,), (1, m), (m, 1) or (m, d), in any order."""
    given = read_real(nodes, "nodes")
    values = _as_rows(given)
    rounding, d = precision(given.dtype), values.shape[1]
    periods = read_periods(period, d)
    names = labels_of(nodes) if values.shape == given.shape else None

    cuts = read_breaks(breaks, values, periods, rounding)
    with_period_ends = np.r_[cuts, cuts + periods[0]]
    values = onto_breaks(values, with_period_ends, rounding)
    sides = leanings(values, with_period_ends)

    # Rounding errors along a constant axis must not decide the order.
    low, high = values.min(axis=0), values.max(axis=0)
    steady = np.where(are_same(low, high, rounding / 2), low, values)
    if not repeats:
        _check_distinct(steady, cuts, cure)

    positions, sources = continue_periods(steady, periods, rounding, repeats)
    if len(cuts) and periods.any() and not repeats:  # Folding has kept one sample at each break.
        positions, sources = _with_second_copies(
            fold(steady, periods, rounding)[1], np.isin(steady[:, 0], cuts), positions, sources
        )
    order = np.lexsort([sides[sources], *positions.T[::-1]])
    domain = Domain(
        values, positions[order], sources[order], periods, (LINEAR,) * d, rounding, names
    )
    _check_range(domain)
    if len(cuts):
        stretches_of(domain := replace(domain, breaks=tuple(cuts.tolist())))
    return domain


def _with_second_copies(
    twins: Array, is_on_break: Array, positions: Array, sources: Array
) -> tuple[Array, Array]:
    """Give each node that has no site those of its twin, if one of the two is on a break."""
    for node in np.setdiff1d(np.flatnonzero(is_on_break | is_on_break[twins]), sources):
        own = positions[sources == twins[node]]
        positions, sources = np.r_[positions, own], np.r_[sources, np.full(len(own), node)]
    return positions, sources


def _as_rows(given: Array) -> Array:
    """Return the nodes as finite numbers of shape (m, d)."""
    if given.ndim not in (1, 2):
        raise ValueError(f"nodes has shape {given.shape}, but must be (m,) or (m, d).")
    values = given.astype(float)
    if values.ndim == 1 or len(values) == 1:
        values = values.reshape(-1, 1)
    if len(values) < 2 or not values.size:
        raise ValueError(f"Interpolation needs at least two samples, but nodes has {values.size}.")
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise ValueError(
            f"nodes[{finite.argmin()}] is NaN or infinite. Correct it or leave the sample out."
        )
    return values


def _check_distinct(nodes: Array, breaks: Array, cure: str) -> None:
    order = np.lexsort(nodes.T[::-1])
    same = np.asarray(are_same(nodes[order[1:]], nodes[order[:-1]], EPSILON / 2).all(axis=1))
    is_on_break = np.isin(nodes[order[1:], 0], breaks)
    same &= ~is_on_break | np.r_[False, same[:-1]]  # A break may have one sample for each side.
    if same.any():
        first, second = sorted(order[same.argmax() :][:2])
        raise ValueError(
            f"nodes[{first}] and nodes[{second}] are a repeated node, "
            f"{in_short(nodes[first])}. {cure}"
            + " If they are the two sides of a corner or a jump, name it in breaks."
            * (nodes.shape[1] == 1 and nodes[first, 0] not in breaks)
        )


def _check_range(domain: Domain) -> None:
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
