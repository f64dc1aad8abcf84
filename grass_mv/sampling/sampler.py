"""Call the user's function, keep every result, and fit the samples so far."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, is_lazy, working_type
from grass_mv.curves.interpolant import Interpolant
from grass_mv.fitting import fit_curve
from grass_mv.inputs.containers import read_integer, read_numbers
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.samples import packed_velocity, packing_host, read_samples
from grass_mv.inputs.scales import Scale
from grass_mv.progress import Progress
from grass_mv.reporting.causes import Concern
from grass_mv.samples.array_samples import ArraySamples, read_arrays
from grass_mv.sampling.earlier import read_earlier

Map = Callable[[Callable[..., Any], Iterable[Any]], Iterable[Any]]
METHOD = {
    "coordinates": "auto",
    "polynomial": "auto",
    "stencil": "auto",
    "degree": None,
    "reference": None,
}
"""These options name a method, unless they have these values."""
WIDTH_OF_MAP = 4
"""A user's map does not tell how many calls it runs side by side, and is taken to run this many."""


class SamplesSoFar(NamedTuple):
    """The first three arguments of `ManifoldInterpolator`."""

    nodes: Array
    points: list[Any]
    velocities: list[Any] | None


@dataclass(frozen=True, eq=False)
class _Guarded:
    """Returns a failure as a value, so that a parallel map keeps the rest of its round."""

    f: Callable[[Any], Any]
    finished: dict[tuple[float, ...], Any] = field(default_factory=dict)
    """Threads leave their results here, since a map holds them back behind a slower call."""

    def __call__(self, s: float | Array) -> Any:
        node = tuple(np.ravel(s).tolist())
        try:
            self.finished[node] = result = deepcopy(self.f(s))  # A solver may reuse its buffer.
        except Exception as error:
            return error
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


class Sampler:
    """The samples of a function so far."""

    def __init__(
        self,
        f: Callable[[Any], Any],
        scalar: bool,
        with_velocity: bool,
        workers: Map | None,
        width: int,
        bar: Progress,
        options: dict[str, Any],
    ) -> None:
        self._f, self._scalar, self._with_velocity = f, scalar, with_velocity
        self._workers, self._bar, self.options = workers, bar, options
        self.width = width
        """This many calls can run side by side."""
        self._packer = packing_host(options.get("manifold"))
        self._results: dict[tuple[float, ...], Any] = {}
        self._norms: dict[tuple[float, ...], float] = {}
        self._reference: tuple[float, ...] | None = None
        self._last_fit: tuple[int, tuple[Interpolant, list[Concern]]] | None = None

    def __len__(self) -> int:
        return len(self._results)

    def _call_name(self, node: Iterable[float]) -> str:
        values = [float(x) for x in node]
        return f"f({values[0] if self._scalar else values})"

    def _arrays(self, node: Array, result: Any) -> list[Tall]:
        """Return the point and perhaps the velocity in a result of f, each as one array."""
        name, parts = self._call_name(node), list(result) if self._with_velocity else [result]
        if self._packer:
            velocities = (packed_velocity(self._packer, x, name, len(node)) for x in parts[1:])
            parts = [self._packer.pack(parts[0], name), *velocities]
        return [read_numbers(part, name) for part in parts]

    def _check(self, node: Array, result: Any) -> None:
        if isinstance(result, Exception):
            raise result
        if self._with_velocity and not (isinstance(result, tuple | list) and len(result) == 2):
            raise TypeError("With with_velocity=True, f must return (point, velocity).")
        for array in self._arrays(node, result):
            if not is_lazy(array) and not np.isfinite(array).all():
                raise ValueError(
                    f"{self._call_name(node)} contains NaN or infinity. Mend f there, "
                    "or sample elsewhere."
                )

    def name_reference(self, first_nodes: Array) -> None:
        """Fix the node that the option `reference` means: it counts in the first round."""
        if self.options.get("reference") is not None:
            self._reference = sorted(map(tuple, first_nodes.tolist()))[self.options["reference"]]

    def adopt(self, samples: object, box: Domain) -> Array:
        """Take earlier samples for results of f, and return their nodes (count, d)."""
        nodes, found = read_earlier(samples, box, self._with_velocity, self.options.get("manifold"))
        for node, result in zip(nodes, found, strict=True):
            self._results[tuple(node.tolist())] = result
        return nodes

    def point_at(self, node: Array) -> Tall:
        """Return the point that f gave at a node (d,)."""
        return self._arrays(node, self._results[tuple(node.tolist())])[0]

    def norm_at(self, node: Array) -> float:
        """Return the Frobenius norm of `point_at`."""
        if (key := tuple(node.tolist())) not in self._norms:
            entries = abs(self.point_at(node).astype(working_type(self.point_at(node).dtype)))
            largest = float(entries.max()) or 1.0  # Dividing by it keeps the squares in range.
            self._norms[key] = largest * float(np.sqrt(((entries / largest) ** 2).sum()))
        return self._norms[key]

    def run(self, nodes: Array) -> None:
        """Call f at those of some nodes (count, d) that have no sample yet."""
        nodes = nodes[np.array([tuple(node) not in self._results for node in nodes.tolist()], bool)]
        arguments = nodes[:, 0].tolist() if self._scalar else list(nodes.copy())
        guarded = _Guarded(self._f)
        try:
            self._collect(nodes, (self._workers or map)(guarded, arguments))
        except BaseException:
            for node, result in guarded.finished.copy().items():
                with suppress(Exception):
                    self._keep(np.array(node), result)
            raise

    def _keep(self, node: Array, result: Any) -> None:
        self._check(node, result)
        self._results[tuple(node.tolist())] = result

    def _collect(self, nodes: Array, results: Iterable[Any]) -> None:
        """Keep the good results of a round, and then raise its first failure."""
        failures = []
        for node, result in zip(nodes, results, strict=True):
            try:
                self._keep(node, result)
            except Exception as failure:
                failures.append(failure)
                if self._workers is None:
                    break
            else:
                self._bar.advance()
        if failures:
            raise failures[0]

    @property
    def samples(self) -> SamplesSoFar:
        """All samples, in the order of their nodes."""
        in_order = sorted(self._results)
        nodes, results = np.array(in_order), [self._results[node] for node in in_order]
        nodes = nodes.ravel() if nodes.ndim < 2 or nodes.shape[1] == 1 else nodes
        if not self._with_velocity:
            return SamplesSoFar(nodes, results, None)
        return SamplesSoFar(nodes, [pair[0] for pair in results], [pair[1] for pair in results])

    def with_values(self, text: str) -> str:
        """Add to a message, for each sample that it names by its index, the call that made it."""
        nodes = sorted(self._results)
        return re.sub(
            r"(?:points|velocities)\[(\d+)\]",
            lambda x: f"{x[0]}, from {self._call_name(nodes[int(x[1])])},",
            text,
        )

    @property
    def allows_ratio(self) -> bool:
        """Whether the user has left all of the method to the contest."""
        return all(self.options.get(name, x) in (x, None) for name, x in METHOD.items())

    def arrays(self, scales: tuple[Scale, ...]) -> tuple[Domain, ArraySamples]:
        """Return the samples so far of a function of arrays, as the ways are given them."""
        nodes, points, velocities = self.samples
        domain = read_domain(nodes, self.options.get("period"))
        samples = read_samples(domain, points, velocities, self.options["manifold"], None)
        arrays = read_arrays(domain, samples.parts(domain), domain.sources, samples.precision)
        return replace(domain, scales=scales), arrays

    def fit(self) -> tuple[Interpolant, list[Concern]]:
        """Return the fit of the samples so far, and its concerns."""
        if self._last_fit is None or self._last_fit[0] != len(self):
            self._last_fit = None  # A tall curve makes room for the next.
            self._last_fit = len(self), self.fit_with()
        return self._last_fit[1]

    def fit_with(self, **changes: Any) -> tuple[Interpolant, list[Concern]]:
        """Fit with other options. A reference stays the node that it was in the first round."""
        options = dict(self.options)
        if self._reference is not None:
            offsets = np.array(sorted(self._results)) - self._reference
            options["reference"] = int(np.linalg.norm(offsets, axis=1).argmin())
        try:
            return fit_curve(*self.samples, **{**options, **changes})
        except ValueError as error:
            error.args = (self.with_values(str(error)),)
            raise
