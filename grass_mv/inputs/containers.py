"""The one place where a user's numbers become arrays, and where those that cannot are named."""

import datetime
import sys
from collections.abc import Iterator, KeysView, Mapping, Sequence, ValuesView
from contextlib import contextmanager
from numbers import Integral, Number, Real
from typing import Any

import numpy as np

from grass_mv.arrays import Array, Tall, is_lazy
from grass_mv.errors import KindError, listed

_DATES_AND_TEXT = str, bytes, datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
LONGEST_LIST = 12
"""A longer list of samples is cut short."""


def unwrap(value: Any) -> Any:
    """Return the array inside an xarray object, and the items of a generator or dictionary view."""
    if type(value).__module__.startswith("xarray") and hasattr(type(value), "data"):
        return value.data
    return list(value) if isinstance(value, Iterator | KeysView | ValuesView) else value


def _is_dask_array(value: object) -> bool:
    return is_lazy(value) and hasattr(type(value), "chunks") and hasattr(type(value), "dtype")


def _has_masked(value: Any) -> bool:
    if isinstance(value, list | tuple):
        items = (item for item in value if type(item) is not float)
        return any(_has_masked(unwrap(x) if hasattr(x, "dims") else x) for x in items)
    if _is_dask_array(value) and np.ma.isMaskedArray(value._meta):
        return bool(value.map_blocks(np.ma.getmaskarray, dtype=bool).any().compute())
    return bool(np.ma.is_masked(value))


def _is_traced_tensor(value: Any) -> bool:
    """Tell a PyTorch tensor whose derivative would be lost, without importing PyTorch."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(value, torch.Tensor):
        return False
    # Inside `torch.autograd.Function.forward`, a tensor keeps `requires_grad` but nothing records.
    is_recorded = value.requires_grad and torch.is_grad_enabled()
    return is_recorded or torch.autograd.forward_ad.unpack_dual(value).tangent is not None


def _tracer_of(value: Any) -> str | None:
    """Return the package that records what is done to a value, or to one of its items."""
    if isinstance(value, list | tuple):
        return next(filter(None, (_tracer_of(x) for x in value if type(x) is not float)), None)
    if _is_traced_tensor(value):
        return "PyTorch"
    package, kinds = type(value).__module__.split(".")[0], {x.__name__ for x in type(value).__mro__}
    if package == "autograd" and "Box" in kinds:
        return "autograd"
    return "JAX" if package.startswith("jax") and "Tracer" in kinds else None


def _refuse_traced(value: Any, name: str) -> None:
    if package := _tracer_of(value):
        raise KindError(
            f"{name} is being traced by {package}, but a curve is not traced: it runs in NumPy. "
            "Pass plain numbers, and take the derivative from velocity. To differentiate through "
            f"a curve, register velocity with {package} as its derivative."
        )


def refuse_pymor(value: Any, name: str) -> None:
    """Name the conversion of a pyMOR vector array or operator, or of the first in a list."""
    value = value[0] if isinstance(value, list | tuple) and value else value
    kinds = {x.__name__ for x in type(value).__mro__ if x.__module__.startswith("pymor.")}
    if "VectorArray" in kinds:
        raise KindError(
            f"{name} is a pyMOR vector array. Pass its to_numpy(), with one vector in each column. "
            "Before pyMOR 2025.1, that takes to_numpy().T."
        )
    if "Operator" in kinds:
        raise KindError(
            f"{name} is a pyMOR operator. Pass pymor.algorithms.to_matrix.to_matrix(operator), "
            "or operator.assemble(mu).matrix."
        )


def _as_array(value: Any, name: str) -> Tall:
    if _is_dask_array(value):
        if np.isnan(value.shape).any():
            raise ValueError(f"{name} has unknown chunk sizes. Call compute_chunk_sizes() first.")
        without_empty = tuple(tuple(filter(None, sizes)) or (0,) for sizes in value.chunks)
        return value.rechunk(without_empty, method="tasks")
    if is_lazy(value):
        raise wrong_kind(value, name)
    if isinstance(value, list | tuple):
        value = [unwrap(item) for item in value]
        if any(map(is_lazy, value)):  # NumPy hands this to Dask, so nothing is gathered.
            return np.stack([read_numbers(x, f"{name}[{i}]") for i, x in enumerate(value)])
    try:
        return np.asanyarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its parts must all have the same shape.") from error


def read_numbers(value: object, name: str, cure: str = "Convert it to floats first.") -> Tall:
    """Return `value` as an array of numbers in its own dtype, without a copy where possible."""
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return value
    value = unwrap(value)
    _refuse_traced(value, name)
    refuse_pymor(value, name)
    # A mask is lost when a list is converted, and a file's variable shows its own only then.
    if _has_masked(value) or np.ma.is_masked(array := _as_array(value, name)):
        raise ValueError(
            f"{name} has masked entries. Fill them in, or leave the sample out. Entries that are "
            "masked in every sample can be dropped from all."
        )
    if array.dtype.kind in "biufc":
        return array if is_lazy(array) else np.asarray(array)
    entries = np.ravel(np.asarray(array))
    strange = [not isinstance(x, Number) or isinstance(x, _DATES_AND_TEXT) for x in entries]
    if not any(strange):
        return np.asarray(array, complex if any(map(np.iscomplex, entries)) else float)
    index = strange.index(True)
    _refuse_traced(entries[index], name)
    raise wrong_kind(entries[index], f"{name}[{index}]" if array.ndim == 1 else name, cure)


def wrong_kind(entry: object, name: str, cure: str = "Convert it to floats first.") -> KindError:
    """Return the error for something that stands where numbers are needed."""
    refuse_pymor(entry, name)
    if isinstance(entry, _DATES_AND_TEXT):
        what = f"{entry!r:.60}, but numbers are needed, not dates or text. {cure}"
    elif entry is None:
        what = "None, but numbers are needed. Was a result not returned, or not stored?"
    elif is_lazy(entry) or hasattr(entry, "result"):
        what = f"a {type(entry).__name__}, whose numbers are not here yet. Pass its result."
    elif isinstance(entry, np.void | Mapping) or hasattr(entry, "_fieldnames"):
        what = "a struct or dictionary, but numbers are needed. Pass the field that holds them."
    elif callable(entry):
        what = "a function, but numbers are needed. Pass its values, or use from_function."
    else:
        what = f"a {type(entry).__name__}, but numbers are needed. {cure}"
    return KindError(f"{name} is {what}")


def read_real(values: object, name: str) -> Array:
    """Return parameter values as a real NumPy array in their own dtype."""
    cure = "Convert them to floats; for dates, to seconds or days since the first."
    array = np.asarray(read_numbers(values, name, cure))
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex. Pass real and imaginary parts as two parameters.")
    return array


def read_integer(value: object, name: str, lowest: int, highest: float, reason: str) -> int:
    """Return an integer argument that lies between two bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if not lowest <= int(value) <= highest:
        raise ValueError(f"{name}={value} is out of range: {reason}.")
    return int(value)


def read_positive(value: object, name: str) -> float:
    """Return an argument that is one positive number."""
    number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if isinstance(number, bool) or not isinstance(number, Real):
        raise KindError(f"{name} is {value!r:.60}, but must be one positive number.")
    if not float(number) > 0:
        raise ValueError(f"{name} is {value!r}, but must be positive.")
    return float(number)


def for_each_axis(given: object, d: int, name: str) -> list[object]:
    """Return an option that is one value, or one for each of d axes, as a list."""
    if given is None or isinstance(given, str) or not np.iterable(given):
        return [given] * d
    values = list(given)
    if len(values) != d:
        raise ValueError(f"{name} has {len(values)} entries, but there are {d} parameters.")
    return values


def labels_of(table: object, attribute: str = "columns") -> tuple[str, ...] | None:
    """Return the column labels of a pandas DataFrame, or None for anything that has none."""
    labels = getattr(table, attribute, None)
    return tuple(map(str, labels)) if hasattr(labels, "get_loc") and np.iterable(labels) else None


def _describe(name: str, samples: Sequence[Tall]) -> str:
    """Return what is not finite in some samples, or an empty string."""
    masks = [~np.isfinite(sample) for sample in samples]
    always, text = np.zeros((), bool), ""
    if len(masks) > 1 and len({mask.shape for mask in masks}) == 1:
        always = np.asarray(sum(masks) == len(masks))
    if always.any() and not always.all():
        first = ", ".join(map(str, np.argwhere(always)[0]))
        are_rows = always.ndim == 2 and (always.any(axis=1) == always.all(axis=1)).all()
        text = (
            f"{always.sum()} of the {always.size} entries, the first at [{first}], "
            f"{'is' if always.sum() == 1 else 'are'} NaN or infinite in all {name}. That is a "
            "mask, and no failed run. Drop those entries from every sample, or for bases their "
            f"rows: keep = np.isfinite({name}[0]){'.all(axis=1)' * bool(are_rows)}, and then "
            f"[x[keep] for x in {name}]. "
        )
        masks = [mask & ~always for mask in masks]
    failed = [f"{name}[{index}]" for index, mask in enumerate(masks) if mask.any()]
    if len(failed) == 1:
        text += f"{failed[0]} contains NaN or infinity. Recompute that sample or leave it out. "
    elif failed:
        is_most = len(failed) > len(masks) / 2 and not all(x.all() for x in masks if x.any())
        if (more := len(failed) - LONGEST_LIST) > 0:
            failed[LONGEST_LIST:] = [f"{more} more"]
        cure = "Recompute them or leave them out. "
        if is_most:
            cure = (
                "Leaving them out would leave too few. Fill those entries in, or fit each entry by "
                "itself on the nodes where it is finite. "
            )
        text += f"{listed(failed)} contain NaN or infinity. {cure}"
    return text


@contextmanager
def naming_all(*parts: tuple[str, Sequence[Tall]]) -> Iterator[None]:
    """If reading some named samples fails, look through all of them for NaN and infinity."""
    try:
        yield
    except ValueError as error:
        if "NaN" not in str(error):
            raise
        found = "".join(dict.fromkeys(_describe(name, samples) for name, samples in parts))
        if found.count("contains") == 1 and "mask" not in found and "[" in str(error):
            raise  # The first fault is the only one, and may be named more exactly.
        raise (ValueError(found.strip()) if found else error) from None
