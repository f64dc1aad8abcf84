"""What is done to every set of predicted eigenpairs, so that rounding decides no order or sign."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from grass_mv.arrays import TINY, Array

SORT_KEYS: dict[str, Callable[[Array], Array]] = {
    "real": np.real,
    "size": np.abs,
    "imaginary": np.imag,
    "frequency": lambda values: np.abs(np.imag(values)),
}
"""Solvers sort their values by one of these."""
TIED = 1e-8
"""In double precision, a solver's values are equal if they differ by this share of the largest."""
TIED_ROUNDINGS = 100
"""In lower precision, they may differ by this many roundings."""
CONJUGATE = 0.1
"""Predicted values are a conjugate pair if they are one to this share of their imaginary parts."""


def tie_level(samples: Sequence[Array], rounding: float) -> float:
    """Return the difference below which the values of some samples count as equal."""
    return max(TIED, TIED_ROUNDINGS * rounding) * float(
        np.abs(np.concatenate(samples)).max(initial=0)
    )


def has_conjugate_pairs(samples: Sequence[Array], tie: float) -> bool:
    """Tell whether complex values come in pairs. A solver may have cut the last pair in two."""
    paired = 0
    for values in samples:
        own = values[np.abs(values.imag) > tie]
        has_partner = (np.abs(own[:, None] - own.conj()) <= tie).any(axis=1)
        if np.count_nonzero(~has_partner) > 1:
            return False
        paired += int(has_partner.sum())
    return paired > 0


def ranked(keys: Array, values: Array, is_paired: bool) -> Array:
    """Return the indices that sort values by their keys, with the lower of a pair first."""
    if not is_paired:
        return np.argsort(keys, kind="stable")
    if keys.ndim > 1:
        rows = [ranked(*row, is_paired) for row in zip(keys, values, strict=True)]
        return np.array(rows, int).reshape(keys.shape)
    lower, upper = np.flatnonzero(values.imag < 0), np.flatnonzero(values.imag > 0)
    gaps = np.abs(values[lower, None] - values[upper].conj()) / values[upper].imag
    rows, columns = linear_sum_assignment(np.minimum(gaps, CONJUGATE))
    is_pair = gaps[rows, columns] < CONJUGATE
    lower, upper, keys = lower[rows[is_pair]], upper[columns[is_pair]], keys.copy()
    keys[lower] = keys[upper] = np.minimum(keys[lower], keys[upper])
    return np.lexsort((values.imag, keys))


class Order(NamedTuple):
    """The order in which values are returned."""

    key: str = "real"
    descends: bool = False
    is_paired: bool = False
    origin: complex = 0
    """The key is taken of the values less this."""

    def keys(self, values: Array) -> Array:
        keys = SORT_KEYS[self.key](values - self.origin)
        return -keys if self.descends else keys

    def indices(self, values: Array) -> Array:
        """Return the indices that put some values (..., p) into this order."""
        return ranked(self.keys(values), values, self.is_paired)

    def holds_for(self, values: Array, tie: float) -> bool:
        return bool((np.diff(self.keys(values)) >= -tie).all())

    def is_decisive_for(self, values: Array, tie: float) -> bool:
        """Tell whether only equal values and conjugate pairs have equal keys."""
        keys = self.keys(values)
        gaps = np.abs(values[:, None] - values)
        if self.is_paired:
            gaps = np.minimum(gaps, np.abs(values[:, None] - values.conj()))
        return not ((np.abs(keys[:, None] - keys) <= tie) & (gaps > 2 * tie)).any()


def shared_order(samples: Sequence[Array], rounding: float, sigma: complex | None = None) -> Order:
    """Return the order that the values of all samples are in, or else an ascending one."""
    tie = tie_level(samples, rounding)
    is_paired = has_conjugate_pairs(samples, tie)
    orders = [Order(key, descends, is_paired) for key in SORT_KEYS for descends in (False, True)]
    if sigma is not None:
        orders += [Order("size", descends, is_paired, sigma) for descends in (False, True)]
    decisive = [x for x in orders if any(x.is_decisive_for(values, tie) for values in samples)]
    shared = [x for x in decisive if all(x.holds_for(values, tie) for values in samples)]
    return (shared or [x for x in decisive if not x.descends] or orders)[0]


def made_real(vectors: Array, values: Array) -> Array:
    """Return real unit columns for eigenvectors (..., r, p) that only an error has made complex.

    Where two values nearly meet, an error can make a conjugate pair of them. The real and the
    imaginary part of its vector then span the same plane.
    """
    turned = vectors * np.exp(-0.5j * np.angle((vectors * vectors).sum(axis=-2, keepdims=True)))
    has_twin = (values[..., :, None] == values[..., None, :].conj()).any(axis=-1)
    parts = np.where((has_twin & (values.imag < 0))[..., None, :], turned.imag, turned.real)
    return parts / np.linalg.norm(parts, axis=-2, keepdims=True)


def with_fixed_phases(vectors: Array) -> Array:
    """Make the largest entry of each column of (..., r, p) positive."""
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=-2)[..., None, :], axis=-2)
    return vectors * (largest.conj() / np.maximum(np.abs(largest), TINY))
