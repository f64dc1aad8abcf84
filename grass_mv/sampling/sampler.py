"""Call the user's function, here, on threads or afar, and lose no result and no failure."""

import os
import pickle
import re
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, is_lazy
from grass_mv.errors import in_short
from grass_mv.inputs.containers import read_integer
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.progress import Progress
from grass_mv.sampling.choice import Chooser, Forecast
from grass_mv.sampling.region import Region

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


# Released pickles name this class in this module.
class SamplesSoFar(NamedTuple):
    """The first three arguments of `ManifoldInterpolator`."""

    nodes: Array
    points: list[Any]
    velocities: list[Any] | None


class EigenpairsSoFar(NamedTuple):
    """The first three arguments of `ModeInterpolator`."""

    nodes: Array
    values: list[Any]
    modes: list[Any]


@dataclass(eq=False)
class Sampler:
    """The calls of a function so far."""

    f: Callable[[Any], Any]
    box: Domain
    is_scalar: bool
    """Whether f takes a plain number."""
    read: Callable[[Any, str], list[Tall]]
    """Checks a result, which has the name of its call, and returns its arrays."""
    budget: int
    """The most calls."""
    skips_failures: bool
    bar: Progress
    workers: Map | None = None
    width: int = 1
    """This many calls can run side by side."""
    results: dict[Node, Any] = field(default_factory=dict)
    failures: list[Node] = field(default_factory=list)
    earlier: set[Node] = field(default_factory=set)
    """The nodes of the results and failures that an earlier run has left."""
    first_error: tuple[str, Exception] | None = None

    def _rows(self, nodes: Iterable[Node]) -> Array:
        return np.array(list(nodes), float).reshape(-1, self.box.nodes.shape[1])

    @property
    def nodes(self) -> Array:
        """The sorted nodes (m, d) that have a sample."""
        return self._rows(sorted(self.results))

    @property
    def failed(self) -> Array:
        """The nodes (count, d) at which f has failed."""
        return self._rows(self.failures)

    @property
    def calls(self) -> int:
        return len(self.results) + len(self.failures) - len(self.earlier)

    @property
    def failed_calls(self) -> int:
        return len(set(self.failures) - self.earlier)

    @property
    def room(self) -> int:
        """The calls that are left."""
        return self.budget - self.calls

    def chooser(self, forecast: Forecast) -> Chooser:
        """Return what chooses the next nodes, on the scales of a forecast."""
        region = Region.of(self.box.box, self.box.periods, forecast.domain.scales)
        return Chooser(forecast, region, self.nodes, self.failed)

    @property
    def coverage(self) -> Coverage | None:
        """What a curve must keep of the failures, if there are any."""
        return Coverage(self.box.box, self.failed) if self.failures else None

    def call_name(self, node: Iterable[float]) -> str:
        short = in_short(np.array(node))
        return f"f({short if self.is_scalar or short.startswith('[') else f'[{short}]'})"

    def at(self, nodes: Array) -> list[Any]:
        """Return what f gave at some nodes (count, d)."""
        return [self.results[tuple(node)] for node in nodes.tolist()]

    def arrays_at(self, node: Array) -> list[Tall]:
        """Return the arrays that f gave at a node (d,)."""
        return self.read(self.results[tuple(node.tolist())], "f")

    def have_samples(self, nodes: Array) -> Array:
        return np.array([tuple(node) in self.results for node in nodes.tolist()], bool)

    def adopt(self, nodes: Array, results: list[Any], failed: Array) -> None:
        """Take the samples and the failures of an earlier run."""
        self.results.update(zip(map(tuple, nodes.tolist()), results, strict=True))
        self.failures += dict.fromkeys(map(tuple, failed[~self.have_samples(failed)].tolist()))
        self.earlier = {*self.results, *self.failures}

    def run(self, nodes: Array) -> None:
        """Call f at those of some nodes (count, d) that have not been tried."""
        tried = {*self.results, *self.failures}
        new = [node for node in map(tuple, nodes.tolist()) if node not in tried]
        arguments = [x[0] if self.is_scalar else np.array(x) for x in new]
        guarded = Guarded(self.f)
        try:
            self._collect(guarded.paired(new, (self.workers or map)(guarded, arguments)))
        except BaseException:
            for node, result in guarded.finished.copy().items():
                with suppress(Exception):
                    self._keep(node, result)
            raise

    def _keep(self, node: Node, result: Any) -> None:
        if isinstance(result, Failure):
            raise result.error
        for array in self.read(result, name := self.call_name(node)):
            if not is_lazy(array) and not np.isfinite(array).all():
                cure = "" if self.skips_failures else " Mend f there, or pass skip_failures=True."
                raise ValueError(f"{name} contains NaN or infinity.{cure}")
        self.results[node] = result

    def _collect(self, results: Iterable[tuple[Node, Any]]) -> None:
        """Keep the results of a round. Unless failures are skipped, then raise the first."""
        for node, result in results:
            try:
                self._keep(node, result)
            except Exception as error:
                self.failures.append(node)
                self.first_error = self.first_error or (self.call_name(node), error)
                self.bar.show(failed=str(self.failed_calls))
                if self.workers is None and not self.skips_failures:
                    break
            self.bar.advance()
        if self.first_error and not self.skips_failures:
            raise self.first_error[1]

    def with_calls(self, text: str) -> str:
        """Add to a message, for each sample that it names by its index, the call that made it."""
        nodes = sorted(self.results)
        return re.sub(
            r"(?:points|velocities|values|modes)\[(\d+)\](?:\[\d+\])?",
            lambda x: f"{x[0]} (from {self.call_name(nodes[int(x[1])])})",
            text,
        )
