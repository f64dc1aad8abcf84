"""Call the user's function so that no result and no error is lost: here, on threads, or afar."""

import os
import pickle
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from grass_mv.arrays import is_lazy
from grass_mv.inputs.containers import read_integer

Map = Callable[[Callable[..., Any], Iterable[Any]], Iterable[Any]]
WIDTH_OF_MAP = 4
"""A user's map does not tell how many calls it runs side by side, and is taken to run this many."""


class RemoteTraceback(Exception):
    """The traceback of an error in another process, as text."""


def _with_traceback(error: Exception, text: str) -> "Failure":
    error.__cause__ = RemoteTraceback(f"\n{text}")
    return Failure(error)


@dataclass(frozen=True)
class Failure:
    """An error of f as a value, so that a parallel map keeps the rest of its round."""

    error: Exception

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle drops the traceback, and an error that cannot be rebuilt would hang a pool."""
        try:
            error = pickle.loads(pickle.dumps(self.error))
        except Exception:
            error = RuntimeError(f"{type(self.error).__name__}: {self.error}")
        return _with_traceback, (error, "".join(traceback.format_exception(self.error)))


def own_copy(result: Any) -> Any:
    """Copy a result, also from a file or a buffer that the next call will overwrite."""
    if type(result) in (list, tuple):
        return type(result)(map(own_copy, result))
    if is_lazy(result):
        return result
    is_foreign = hasattr(result, "__array__") and not isinstance(result, np.ndarray | np.generic)
    if is_foreign or isinstance(result, memoryview):
        return np.asarray(result).copy()
    return deepcopy(result)


@dataclass(frozen=True, eq=False)
class Guarded:
    """f, which returns copies and `Failure`."""

    f: Callable[[Any], Any]
    finished: dict[tuple[float, ...], Any] = field(default_factory=dict)
    """Threads leave their results here, since a map holds them back behind a slower call."""

    def __call__(self, s: Any) -> Any:
        node = tuple(np.ravel(s).tolist())
        try:
            self.finished[node] = result = own_copy(self.f(s))
        except Exception as error:
            return Failure(error)
        return result


@contextmanager
def as_map(workers: Map | int | None) -> Iterator[tuple[Map | None, int]]:
    """Yield the map that `workers` stands for, and its width. Threads can run a lambda."""
    if workers is None or callable(workers):
        yield workers, 1 if workers is None else WIDTH_OF_MAP
        return
    count = read_integer(workers, "workers", -1, np.inf, "pass a count, -1 for all cores, or a map")
    if not count:
        raise ValueError("workers=0 is out of range: pass a count, -1 for all cores, or a map.")
    count = count if count > 0 else os.cpu_count() or 1
    pool = ThreadPoolExecutor(count)
    try:
        yield pool.map, count
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)  # An interrupt must not wait for a solver.
        raise
    pool.shutdown()
