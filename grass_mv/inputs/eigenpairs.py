"""Read the values and modes of each sample, of which each may have another number."""

from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, is_lazy, precision, working_type
from grass_mv.eigenpairs import tie_level
from grass_mv.inputs.containers import naming_all, read_integer
from grass_mv.inputs.layout import split_samples
from grass_mv.inputs.options import MOST_SCATTERED

WHICH = "SA", "LA", "SM", "LM", "SR", "LR", "SI", "LI"
"""These are SciPy's names for the ends of a spectrum."""


class Eigenpairs(NamedTuple):
    """The samples in the order given."""

    values: list[Array]
    """Each has shape (pⱼ,). They are real if no imaginary part is above rounding."""
    modes: list[Tall]
    """Each has shape (n, pⱼ), and is still the user's own array."""
    rounding: float
    """The relative precision that they came in."""
    indices: Array
    """The index that the user gave each sample."""

    def subset(self, kept: Array) -> "Eigenpairs":
        values, modes = ([each[index] for index in kept] for each in (self.values, self.modes))
        return Eigenpairs(values, modes, self.rounding, self.indices[kept])


@dataclass(frozen=True)
class Wishes:
    """Which values the user asks for. None leaves the choice to the library."""

    count: int
    which: str | None
    sigma: complex | None


def _each_sample(given: object, name: str, m: int, is_last: bool | None = None) -> list[Tall]:
    """Return the m samples of a list, or of a stack that counts them on its first or last axis."""
    samples = split_samples(given, name)
    if not isinstance(samples, list):
        if not samples.ndim:
            raise ValueError(f"{name} is one number, but must hold a sample for each node.")
        if samples.shape[-1] == m and (len(samples) != m or is_last):
            samples = samples.transpose(samples.ndim - 1, *range(samples.ndim - 1))
    if len(samples) != m:
        raise ValueError(
            f"There are {m} nodes, but {name} has {len(samples)} samples. Give one for each node."
        )
    return [samples[index] for index in range(m)]


def as_values(sample: Tall, name: str) -> Array:
    """Return a number, a row, a column or MATLAB's diagonal matrix as a vector."""
    is_square = sample.ndim == 2 and sample.shape[0] == sample.shape[1]
    if is_square and not np.any(np.asarray(sample)[~np.eye(len(sample), dtype=bool)]):
        sample = np.diagonal(np.asarray(sample))
    if sum(size > 1 for size in sample.shape) > 1:
        raise ValueError(
            f"{name} has shape {sample.shape}, but must hold one value for each mode. "
            "The arguments are (nodes, values, modes), with the values first as in SciPy."
        )
    values = np.ravel(np.asarray(sample))
    if not (finite := np.isfinite(values)).all():
        raise ValueError(
            f"{name}[{finite.argmin()}] is NaN or infinite. Leave it out with its column: the "
            "samples may have different numbers of modes."
        )
    return values


def _as_modes(sample: Tall, count: int, index: int) -> Tall:
    if count == 1 and (sample.ndim == 1 or (sample.ndim == 2 and len(sample) == 1)):
        return sample.reshape(-1, 1)
    if sample.ndim != 2 or sample.shape[1] != count:
        is_transposed = sample.ndim == 2 and len(sample) == count
        raise ValueError(
            f"modes[{index}] has shape {sample.shape}, but values[{index}] has {count} values, "
            f"which need shape (n, {count}).{' Transpose it.' * is_transposed}"
        )
    return sample


def check_finite(modes: Tall, index: int) -> None:
    """Name a column of a sample in memory that is not finite, or is zero."""
    if not is_lazy(modes):
        check_sizes(np.abs(modes).max(axis=0, initial=0), index)


def check_sizes(sizes: Array, index: int) -> None:
    """Name a column of a sample whose size is not finite, or is zero."""
    for column in np.flatnonzero(~np.isfinite(sizes) | (sizes == 0))[:1]:
        fault = "is zero" if sizes[column] == 0 else "contains NaN or infinity"
        raise ValueError(
            f"Column {column} of modes[{index}] {fault}. Recompute it, or leave it out with its "
            "value."
        )


def read_eigenpairs(m: int, values: object, modes: object, fewest: int = 2) -> Eigenpairs:
    """Check the shapes and the entries of m samples. No mode is copied."""
    with naming_all(("values", split := _each_sample(values, "values", m))):
        given = [as_values(sample, f"values[{index}]") for index, sample in enumerate(split)]
    if (columns := sum(map(len, given))) > MOST_SCATTERED:
        raise ValueError(
            f"The samples have {columns} columns in all, above the limit of {MOST_SCATTERED}. Keep "
            "fewer modes, use a subset of the samples, or split the domain."
        )
    if sum(len(x) > 0 for x in given) < fewest:
        raise ValueError("Interpolation needs at least two samples that have a mode.")
    shape: Any = getattr(modes, "shape", ())
    is_last = len(shape) == 3 and shape[2] != len(given[0])  # MATLAB's (n, p, m) with n = m.
    tall = [
        _as_modes(sample, len(given[index]), index)
        for index, sample in enumerate(_each_sample(modes, "modes", m, is_last))
    ]
    for index, sample in enumerate(tall):
        if len(sample) != len(tall[0]):
            raise ValueError(
                f"modes[{index}] has {len(sample)} rows, but modes[0] has {len(tall[0])}. All "
                "modes must be in one basis: bring them onto one mesh first."
            )
        with naming_all(("modes", tall)):
            check_finite(sample, index)

    rounding = max(precision(array.dtype) for array in (*given, *tall))
    given = [x.astype(working_type(*(x.dtype for x in given))) for x in given]
    if np.abs(np.concatenate(given).imag).max(initial=0) <= tie_level(given, rounding) / 1e3:
        given = [np.ascontiguousarray(x.real) for x in given]
    return Eigenpairs(given, tall, rounding, np.arange(len(given)))


def read_which(which: Any, sigma: Any) -> tuple[str | None, complex | None]:
    """Return the name of the end in upper case or None for "auto", and sigma as a number."""
    if not isinstance(which, str) or which.upper() not in ("AUTO", *WHICH):
        choices = ", ".join(f'"{name}"' for name in ("auto", *WHICH))
        raise ValueError(f"which={which!r} is unknown. Choose from {choices}.")
    name = None if which.upper() == "AUTO" else which.upper()
    if sigma is None:
        return name, None
    number: Any = sigma.item() if isinstance(sigma, np.ndarray) and sigma.size == 1 else sigma
    if isinstance(number, bool) or not isinstance(number, Number) or not np.isfinite(sigma):
        raise ValueError(f"sigma is {sigma!r:.60}, but must be one finite number.")
    shift = complex(np.ravel(sigma)[0])
    return name, shift if shift.imag else shift.real


def read_wishes(pairs: Eigenpairs, count: object, which: object, sigma: object) -> Wishes:
    """Check `count`, `which` and `sigma` against the samples."""
    counts = [len(values) for values in pairs.values]
    if count is None and not min(counts):
        raise ValueError(
            f"values[{counts.index(0)}] is empty. Pass count= to say how many modes you want."
        )
    reason = f"it must be from 1 to {max(counts)}, the most modes that a sample has"
    wanted = min(counts) if count is None else read_integer(count, "count", 1, max(counts), reason)
    name, shift = read_which(which, sigma)
    if name in ("SI", "LI") and shift is None and np.isrealobj(pairs.values[0]):
        raise ValueError(f'which="{name}" goes by imaginary parts, but the values are real.')
    return Wishes(wanted, name, shift)
