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

Node = tuple[float, ...]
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


@dataclass(frozen=True)
class Labelled:
    """A result from another process, with the node that it belongs to."""

    node: Node
    result: Any


@dataclass(frozen=True, eq=False)
class Guarded:
    """f, which returns copies and `Failure`, and can tell afterwards whose result each one is."""

    f: Callable[[Any], Any]
    is_remote: bool = False
    finished: dict[Node, Any] = field(default_factory=dict)
    """Threads leave their results here, since a map holds them back behind a slower call."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Guarded, (self.f, True)

    def __call__(self, s: Any) -> Any:
        node = tuple(np.ravel(s).tolist())
        try:
            result = own_copy(self.f(s))
        except Exception as error:
            result = Failure(error)
        if self.is_remote:
            return Labelled(node, result)
        self.finished[node] = result
        return result

    def paired(self, nodes: list[Node], returned: Iterable[Any]) -> Iterator[tuple[Node, Any]]:
        """Yield each node with its result, from what a map has returned for them in any order.

        A map may also make results of its own. Those are taken in the order of the nodes.
        """
        waiting, lost = list(nodes), list[Failure]()
        for item in returned:
            if len(lost) == len(waiting):
                raise ValueError(f"workers has returned more results than its {len(nodes)} nodes.")
            try:
                item = item.result() if callable(getattr(item, "result", None)) else item
            except Exception as error:  # The future's worker has died, and left no label.
                lost.append(Failure(error))
                continue
            if isinstance(item, Labelled):
                owners, item = [x for x in waiting if x == item.node], item.result
            else:
                owners = [x for x in waiting if self.finished.get(x, self) is item]
            waiting.remove(node := owners[0] if owners else waiting[len(lost)])
            yield node, item
        if len(waiting) > len(lost):
            raise ValueError(f"workers has returned fewer results than its {len(nodes)} nodes.")
        yield from zip(waiting, lost, strict=True)


def usable_cores() -> int:
    """Return how many cores this process may run on, which a batch queue may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def as_map(workers: Map | int | None) -> Iterator[tuple[Map | None, int]]:
    """Yield the map that `workers` stands for, and its width. Threads can run a lambda."""
    if workers is None or callable(workers):
        yield workers, 1 if workers is None else WIDTH_OF_MAP
        return
    count = read_integer(workers, "workers", -1, np.inf, "pass a count, -1 for all cores, or a map")
    if not count:
        raise ValueError("workers=0 is out of range: pass a count, -1 for all cores, or a map.")
    count = count if count > 0 else usable_cores()
    pool = ThreadPoolExecutor(count)
    try:
        yield pool.map, count
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)  # An interrupt must not wait for a solver.
        raise
    pool.shutdown()
