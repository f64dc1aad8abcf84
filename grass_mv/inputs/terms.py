"""Read what the user gives for each sample of a curve: reduced matrices, loads, or eigenvalues."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, precision, working_type
from grass_mv.inputs.containers import read_numbers
from grass_mv.inputs.finite import naming_all
from grass_mv.inputs.layout import split_samples


class Given(NamedTuple):
    """The user's small arrays, one for each node."""

    values: Array
    rounding: float
    """The relative precision that they came in."""


def named_terms(given: object, name: str) -> tuple[dict[str, Any], list[Any] | None]:
    """Return one argument or the entries of a dict by their names in errors, and the keys."""
    if not isinstance(given, Mapping) or hasattr(given, "shape"):  # A sparse matrix may be a dict.
        return {name: given}, None
    if not given:
        raise ValueError(f"{name} is an empty dict. Give it one entry at least.")
    return {f"{name}[{key!r}]": term for key, term in given.items()}, list(given)


def read_sides(two_sided: object, keys: list[Any] | None) -> list[bool | None]:
    """Return for each term whether it was said to be two-sided, or None."""
    wishes = [two_sided] * len(keys or [None])
    if isinstance(two_sided, Mapping):
        if unknown := [key for key in two_sided if key not in (keys or [])]:
            raise ValueError(f"two_sided has the key {unknown[0]!r}, but matrices has not.")
        wishes = [two_sided.get(key) for key in keys or [None]]
    if not all(wish is None or isinstance(wish, bool | np.bool_) for wish in wishes):
        raise TypeError(f"two_sided must be True, False or a dict of those, not {two_sided!r}.")
    return [None if wish is None else bool(wish) for wish in wishes]


def read_for_each_sample(given: object, name: str, m: int, p: int, most_axes: int) -> Given:
    """Return m finite arrays with p rows and up to `most_axes` axes, or MATLAB's stack of them."""
    samples = split_samples(given, name)
    if not isinstance(samples, list):
        samples = np.asarray(read_numbers(samples, name))
        if (
            samples.ndim > 1
            and samples.shape[:2] != (m, p)
            and (samples.shape[0], samples.shape[-1]) == (p, m)
        ):
            samples = np.moveaxis(samples, -1, 0)
    count = len(samples) if isinstance(samples, list) or samples.ndim else 1
    if count != m:
        raise ValueError(
            f"The curve has {m} samples, but {name} has {count}. Give one for each, in the order "
            "in which the nodes were given."
        )

    arrays = [np.atleast_1d(np.asarray(sample)) for sample in samples]
    allowed = f"({p}, {p}), ({p}, r) or ({p},)" if most_axes > 1 else f"({p},)"
    for index, array in enumerate(arrays):
        if array.ndim > most_axes or len(array) != p or not array.size:
            raise ValueError(
                f"{name}[{index}] has shape {array.shape}, but bases with {p} columns need "
                f"{allowed}."
            )
        if array.shape != arrays[0].shape:
            raise ValueError(
                f"{name}[{index}] has shape {array.shape}, but {name}[0] has {arrays[0].shape}."
            )
        if not np.isfinite(array).all():
            with naming_all((name, arrays)):
                raise ValueError(f"{name}[{index}] contains NaN or infinity. Recompute it.")
    dtypes = {array.dtype for array in arrays}
    return Given(np.array(arrays, working_type(*dtypes)), max(map(precision, dtypes)))
