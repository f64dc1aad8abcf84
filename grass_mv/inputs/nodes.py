"""Read the user's nodes and periods, and refuse those that span no domain."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import EPSILON, Array, precision
from grass_mv.errors import in_short
from grass_mv.inputs.breaks import leanings, onto_breaks, read_breaks, stretches_of
from grass_mv.inputs.containers import labels_of, read_real
from grass_mv.inputs.domain import Domain, are_same
from grass_mv.inputs.periods import ROUNDINGS, continue_periods, fold, read_periods
from grass_mv.inputs.scales import LINEAR

FLAT = 1e-10
"""Nodes that are this near to a plane, relative to their extent, do not span their space."""
KEEP_OR_SMOOTH = "Keep one of the samples or, if they are noisy, pass smooth=True."
"""The error for a repeated node ends with this, unless the caller has no such option."""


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
