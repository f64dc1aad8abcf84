"""Array types, and the one place where a user's numbers become arrays."""

from collections.abc import Iterator
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from grass_mv.errors import KindError

Array: TypeAlias = NDArray[Any]
Tall: TypeAlias = Any
"""A NumPy array, or a Dask array that is chunked by rows."""

EPSILON = float(np.finfo(float).eps)


def is_lazy(value: object) -> bool:
    """Tell a Dask array without importing Dask."""
    return hasattr(value, "__dask_graph__")


def read_numbers(value: Any, name: str, cure: str = "Convert it to floats first.") -> Tall:
    """Return `value` as an array of numbers in its own dtype, without a copy where possible."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill them in, or leave the sample out.")
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = value if is_lazy(value) else np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its parts must all have the same shape.") from error
    if array.dtype.kind in "biufc":
        return array
    if array.dtype == object and all(isinstance(entry, Number) for entry in array.flat):
        return array.astype(complex if any(np.iscomplex(x) for x in array.flat) else float)
    index, entry = next(
        ((i, x) for i, x in enumerate(np.ravel(array)) if not isinstance(x, int | float)), (0, None)
    )
    where = f"{name}[{index}]" if array.ndim == 1 else name
    raise KindError(f"{where} is {entry!r:.60}, but numbers are needed, not dates or text. {cure}")


def working_type(*dtypes: Any) -> type:
    """Return the double-precision type that holds all of `dtypes`."""
    return complex if any(np.dtype(dtype).kind == "c" for dtype in dtypes) else float


def precision(dtype: Any) -> float:
    """Return the relative rounding error that data of `dtype` carry in double precision."""
    return max(float(np.finfo(dtype).eps), EPSILON) if dtype.kind in "fc" else EPSILON


def batches(count: int, size: int) -> Iterator[slice]:
    """Cut `range(count)` into slices of at most `size` (and at least one) entries."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
