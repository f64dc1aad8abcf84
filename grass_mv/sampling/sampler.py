"""Keep every result of the user's function, and every node at which it has failed."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, is_lazy
from grass_mv.errors import in_short
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.progress import Progress
from grass_mv.sampling.calls import Failure, Guarded, Map, Node
from grass_mv.sampling.choice import Chooser
from grass_mv.sampling.forecast import Forecast
from grass_mv.sampling.region import Region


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
