"""Read the parameter values at which a user asks for results."""

from collections.abc import Iterator, Set, ValuesView
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, precision
from grass_mv.errors import in_short
from grass_mv.inputs.containers import labels_of, read_real
from grass_mv.inputs.domain import MOST_SLACK, Domain
from grass_mv.inputs.periods import ROUNDINGS


def read_queries(domain: Domain, s: ArrayLike, extrapolate: bool) -> tuple[Array, tuple[int, ...]]:
    """Return the queries as (q, d), moved into the box by whole periods, and their shape."""
    d, box = domain.nodes.shape[1], domain.box
    if d == 1 and isinstance(s, float) and box.item(0) <= s < box.item(1):
        return np.array([[s]]), ()

    given = _in_order_of_nodes(domain, s, read_real(s, "s"))
    if d > 1 and given.shape == (0,):
        given = given.reshape(0, d)
    if d > 1 and given.shape[-1:] != (d,):
        raise ValueError(f"s has shape {given.shape}, but {d} parameters need (..., {d}).")
    shape = given.shape[:-1] if d > 1 else given.shape
    queries = given.astype(float).reshape(-1, d)
    if ((box[0] < queries) & (queries < box[1])).all():
        return queries, shape

    if not np.isfinite(queries).all():
        raise ValueError("s contains NaN or infinity. Query finite parameter values.")
    queries = domain.wrapped(queries)
    if not extrapolate:
        return _clipped(domain, queries, precision(given.dtype)), shape
    if (queries[:, domain.logarithmic] <= 0).any():
        raise ValueError('s must be positive on a log scale. Fit with scale="linear".')
    return queries, shape


def read_path(domain: Domain, path: ArrayLike, extrapolate: bool) -> Array:
    """Return the points (q, d) of a path. It may run on through the end of a period."""
    queries, shape = read_queries(domain, path, extrapolate)
    if len(shape) != 1 and not (queries.shape[1] == 1 and shape[1:] == (1,)):
        d = queries.shape[1]
        raise ValueError(f"path must list its points in shape {f'(q, {d})' if d > 1 else '(q,)'}.")
    given = _in_order_of_nodes(domain, path, read_real(path, "path")).reshape(queries.shape)
    return np.where(domain.periods, given, queries)


def read_places(domain: Domain, nodes: Any, name: str) -> Array:
    """Return any number of nodes as (count, d). They may lie outside the box."""
    d = domain.nodes.shape[1]
    nodes = list(nodes) if isinstance(nodes, Set | ValuesView | Iterator) else nodes
    given = domain.nodes[:0] if nodes is None else read_real(nodes, name)
    if not given.size:
        return domain.nodes[:0]
    if given.ndim > 2 or (given.shape[-1:] != (d,) and (d > 1 or given.ndim == 2)):
        shape = f"(count, {d})" if d > 1 else "(count,)"
        raise ValueError(f"{name} has shape {given.shape}, but must list nodes in shape {shape}.")
    if not np.isfinite(given).all():
        raise ValueError(f"{name} contains NaN or infinity, but must list nodes.")
    return _in_order_of_nodes(domain, nodes, given).astype(float).reshape(-1, d)


def _in_order_of_nodes(domain: Domain, s: ArrayLike, given: Array) -> Array:
    """Match the columns of a DataFrame, or the entries of a Series, to the nodes' by name."""
    names = domain.names
    if names is None:
        return given
    is_one_query = given.ndim == 1 and len(names) > 1
    labels = labels_of(s, "index" if is_one_query else "columns")
    if labels is None or labels == names:
        return given
    if sorted(labels) == sorted(names) and len(set(names)) == len(names):
        return given[..., [labels.index(name) for name in names]]
    # Without names, pandas numbers the columns.
    if tuple(map(str, range(len(names)))) in (labels, names):
        return given
    raise ValueError(
        f"s has the parameters {list(labels)}, but the nodes had {list(names)}. "
        "Use the same names, or pass a plain array in the nodes' order."
    )


def _clipped(domain: Domain, queries: Array, rounding: float) -> Array:
    """Move queries that rounding has put outside the box into it, and refuse the others."""
    low, high = domain.reach
    slack = ROUNDINGS * max(domain.rounding, rounding) * np.abs(domain.box).max(axis=0)
    slack[domain.varying] = np.minimum(slack, MOST_SLACK * (high - low))[domain.varying]
    clipped = np.clip(queries, low, high)
    outside = (np.abs(queries - clipped) > slack).any(axis=1)
    if outside.any():
        ranges = " x ".join(map(in_short, domain.reach.T))
        distance = np.abs(queries - clipped)[outside][0].max()
        raise ValueError(
            f"s = {in_short(queries[outside][0])} is outside the range {ranges} of "
            f"the nodes, by {distance:.2g}. Add samples there, or pass extrapolate=True and check "
            "error_estimate."
        )
    return clipped
