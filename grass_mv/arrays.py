"""Array types, and the cutting of work into batches."""

from collections.abc import Iterator
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from grass_mv.progress import tick

Array: TypeAlias = NDArray[Any]
Tall: TypeAlias = Any
"""A tall array is a NumPy array, or a Dask array that is chunked by rows."""
Operator: TypeAlias = Any
"""An operator is a dense matrix, a sparse matrix or a SciPy `LinearOperator`."""

EPSILON = float(np.finfo(float).eps)
"""Double precision rounds to this share of a number."""
ROUNDING_LEVEL = 1e3 * EPSILON
"""A long calculation, such as a fit, loses up to this share. A smaller change means nothing."""
RESOLUTION_OF_SQUARES = 1e-7
"""Inner products and cosines see the square of a small part, and so lose one below this: ≈ 7√ε."""
ROUNDINGS_OF_SAMPLES, ROUNDINGS_OF_SOLVERS = 10, 100
"""In any precision, storing a sample costs up to the first count of roundings, and computing it
up to the second."""
TINY = 1e-300
"""This number stands in for zero under a quotient or a logarithm."""
DOUBLE = np.dtype(float).itemsize
"""A real number takes this many bytes."""
BATCH_BYTES = 2**22
"""The largest temporary in a batch of small matrices has this size, which a cache holds."""
TEMPORARIES = 4
"""About this many arrays like a result are alive while NumPy computes that result."""


def is_lazy(value: object) -> bool:
    """Tell a Dask collection without importing Dask."""
    return hasattr(value, "__dask_graph__")


def working_type(*dtypes: DTypeLike) -> type:
    """Return the double-precision type that holds all of `dtypes`."""
    return complex if any(np.dtype(dtype).kind == "c" for dtype in dtypes) else float


def precision(dtype: np.dtype[Any]) -> float:
    """Return the relative rounding error that data of `dtype` carry in double precision."""
    return max(float(np.finfo(dtype).eps), EPSILON) if dtype.kind in "fc" else EPSILON


def new_result(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return an empty array for the results of some queries, or say what to do if none fits."""
    try:
        return np.empty(shape, dtype)
    except (MemoryError, ValueError) as error:  # NumPy raises the second for absurd sizes.
        gigabytes = prod(shape) * np.dtype(dtype).itemsize / 1e9
        raise MemoryError(
            f"The result for {shape[0]} queries takes {gigabytes:,.1f} GB, which does not fit in "
            "memory. Ask for fewer at a time, or pass a memory map to the curve as out=."
        ) from error


def batches(count: int, size: int) -> Iterator[slice]:
    """Cut `range(count)` into slices of at most `size` (and at least one) entries.

    Every long loop goes through here, so this is also what advances the progress bar of a fit.
    """
    size = max(size, 1)
    for start in range(0, count, size):
        tick()
        yield slice(start, min(start + size, count))


def sized_batches(count: int, bytes_each: int) -> Iterator[slice]:
    """Cut `range(count)` into slices whose temporaries take about `BATCH_BYTES`."""
    return batches(count, BATCH_BYTES // max(bytes_each, 1))


def evenly(count: int, most: int) -> Array:
    """Return at most `most` indices into `range(count)`, evenly spread and with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def padded(array: Array, size: int, *axes: int) -> Array:
    """Return an array with zeros added to some axes, up to a size."""
    missing = [size - length if axis in axes else 0 for axis, length in enumerate(array.shape)]
    return np.pad(array, [(0, count) for count in missing])


def is_number(value: object, kind: type, lowest: float, highest: float = np.inf) -> bool:
    """Tell whether a value from a file is a finite number of this kind within these bounds."""
    return type(value) in (kind, int) and lowest <= value <= highest and value < np.inf  # type: ignore[operator]
