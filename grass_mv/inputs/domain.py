"""Read the parameter values of the samples, and of the queries."""

from collections.abc import Iterator, KeysView, ValuesView
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grass_mv.arrays import EPSILON, Array, precision, read_numbers

_CURE = "Convert them to floats; for dates, to seconds or days since the first."


def _read_real(values: Any, name: str) -> Array:
    listed = list(values) if isinstance(values, Iterator | KeysView | ValuesView) else values
    array = np.asarray(read_numbers(listed, name, _CURE))
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex. Pass real and imaginary parts as two parameters.")
    return array


@dataclass(frozen=True)
class Nodes:
    """Distinct parameter values (m, d) in lexicographic order."""

    values: Array
    order: Array
    """The index that the user gave each of them."""
    rounding: float
    """The relative precision that they came in."""

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The lowest and highest value on each axis."""
        return self.values.min(axis=0), self.values.max(axis=0)

    @cached_property
    def unit(self) -> Array:
        """The nodes with each axis scaled to [−1, 1]."""
        low, high = self.box
        return (self.values - low) / ((high - low) / 2) - 1

    def read_queries(self, s: Any, extrapolate: bool) -> tuple[Array, tuple[int, ...]]:
        """Return the queries as (q, d), and the shape that they came in."""
        d, (low, high) = self.values.shape[1], self.box
        if d == 1 and isinstance(s, float) and low[0] <= s <= high[0]:
            return np.array([[s]]), ()
        given = _read_real(s, "s")
        if d > 1 and given.shape == (0,):
            given = given.reshape(0, d)
        if d > 1 and given.shape[-1:] != (d,):
            raise ValueError(f"s has shape {given.shape}, but {d} parameters need (..., {d}).")
        queries, shape = given.astype(float).reshape(-1, d), given.shape[: -1 if d > 1 else None]
        if not np.isfinite(queries).all():
            raise ValueError("s contains NaN or infinity. Query finite parameter values.")
        if extrapolate:
            return queries, shape
        rounding = 4 * max(self.rounding, precision(given.dtype))
        slack = np.minimum(rounding * np.maximum(np.abs(low), np.abs(high)), 1e-3 * (high - low))
        clipped = np.clip(queries, low, high)
        for query in queries[(np.abs(queries - clipped) > slack).any(axis=1)][:1]:
            ranges = " × ".join(str(pair) for pair in np.stack([low, high], axis=1).tolist())
            raise ValueError(
                f"s = {query.squeeze().tolist()} is outside the range {ranges} of the nodes. "
                "Add samples there, or pass extrapolate=True, which the estimate does not cover."
            )
        return clipped, shape


def read_nodes(nodes: Any) -> Nodes:
    """Read nodes shaped (m,), (1, m), (m, 1) or (m, d), in any order."""
    given = _read_real(nodes, "nodes")
    if given.ndim not in (1, 2):
        raise ValueError(f"nodes has shape {given.shape}, but must be (m,) or (m, d).")
    values = given.astype(float)
    if values.ndim == 1 or len(values) == 1:
        values = values.reshape(-1, 1)
    if len(values) < 2 or not values.size:
        raise ValueError(f"Interpolation needs at least two samples, but nodes has {values.size}.")
    for index in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
        raise ValueError(f"nodes[{index}] is NaN or infinite. Correct it or leave the sample out.")
    order = np.lexsort(values.T[::-1])
    result = Nodes(values[order], order, precision(given.dtype))
    _check_distinct(result)
    if values.shape[1] > 1:
        _check_spread(result)
    result.values.flags.writeable = False
    return result


def _check_distinct(nodes: Nodes) -> None:
    values = nodes.values
    same = (np.abs(values[1:] - values[:-1]) <= 2 * EPSILON * np.abs(values[1:])).all(axis=1)
    for index in np.flatnonzero(same)[:1]:
        first, second = sorted(nodes.order[index : index + 2])
        raise ValueError(
            f"nodes[{first}] and nodes[{second}] are a repeated node, "
            f"{values[index].squeeze().tolist()}. Nodes must be distinct: keep one of the samples."
        )


def _check_spread(nodes: Nodes) -> None:
    (m, d), (low, high) = nodes.values.shape, nodes.box
    rank = int((high > low).sum())
    if rank == d:
        sizes = np.linalg.svd(nodes.unit - nodes.unit.mean(axis=0), compute_uv=False)
        blur = (np.maximum(np.abs(low), np.abs(high)) / (high - low)).max() * nodes.rounding
        rank = int((sizes > max(1e-10, 4 * blur) * sizes[0]).sum())
    if rank < d:
        raise ValueError(
            f"The {m} nodes all lie on a {'line' if rank <= 1 else 'plane'}, so they do not span "
            f"{d} parameters. Describe them by fewer parameters, or add samples off it. "
            "If nodes is shaped (d, m), transpose it."
        )
