"""Sensor outputs C X(s) of a curve of arrays. C is applied once, to the curve's tall terms."""

from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import issparse

from grass_mv.arrays import ROUNDING_LEVEL, Array, Operator, Tall, is_lazy
from grass_mv.curves.array_patch import ArrayPatch
from grass_mv.curves.evaluator import Patch
from grass_mv.curves.interpolant import Interpolant, expected_errors
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.inputs.operators import read_operator
from grass_mv.tall import chunks, sketch

GAIN_DIRECTIONS = 32
"""How much C magnifies an error is measured on this many directions in which the samples vary."""
GAIN_ROWS = 4 * GAIN_DIRECTIONS
"""A sketch with this many rows keeps the lengths in those directions to a half."""


class Output(NamedTuple):
    """The outputs of one matrix C."""

    fit: Interpolant
    """The curve of the outputs, with the quality of the whole one."""
    after: Array | None
    """If C acts on the few columns of a quotient, it must be applied to each result instead."""
    is_vector: bool
    gain: float
    """An error of the outputs is at most about this many times that of the whole curve."""

    def evaluate(self, queries: Array) -> Array:
        curve = self.fit.curve
        point = curve.point(queries) if len(queries) == 1 else None
        arrays = curve.evaluate(queries, False)[:, 0] if point is None else point[None]
        arrays = arrays if self.after is None else _applied(self.after, arrays)
        return arrays[:, 0] if self.is_vector else arrays

    def velocities(self, queries: Array) -> Array:
        """Return the derivatives (q, d, r, ...) at queries (q, d)."""
        arrays = self.fit.curve.evaluate(queries, True).reshape(-1, *self.fit.curve.shape)
        arrays = arrays if self.after is None else _applied(self.after, arrays)
        arrays = arrays[:, 0] if self.is_vector else arrays
        return arrays.reshape(queries.shape + arrays.shape[1:])


@dataclass(frozen=True, eq=False)
class Observation:
    """The outputs of some matrices."""

    outputs: list[Output]

    @property
    def domain(self) -> Domain:
        return self.outputs[0].fit.curve.domain

    def evaluate(self, queries: Array) -> list[Array]:
        """Return (q, r, ...) for each matrix, at queries (q, d)."""
        return [output.evaluate(queries) for output in self.outputs]

    def velocities(self, queries: Array) -> list[Array]:
        """Return the derivatives (q, d, ...) of each output."""
        return [output.velocities(queries) for output in self.outputs]

    def errors(self, queries: Array) -> list[Array]:
        """Return the absolute error (q,) that is expected of each."""
        curve, _, quality = self.outputs[0].fit
        errors = expected_errors(curve, quality, queries)
        return [
            output.gain * errors if output.gain else np.zeros(len(errors))
            for output in self.outputs
        ]


def _read_sensors(given: Operator, name: str, shape: tuple[int, ...]) -> tuple[Operator, bool]:
    """Return a matrix C (r, n), and whether it was given as a vector."""
    if not shape:
        raise ValueError(
            "observe needs samples with an axis for C to act on, but these are numbers."
        )
    sensors = read_operator(given, name)
    if len(sensors.shape) not in (1, 2) or sensors.shape[-1] != shape[0] or 0 in sensors.shape:
        raise ValueError(
            f"{name} has shape {sensors.shape}, but samples of shape {shape} need "
            f"(r, {shape[0]}) or ({shape[0]},)."
        )
    if hasattr(sensors, "matmat"):
        raise TypeError(f"{name} is a LinearOperator. Pass a dense or sparse matrix.")
    sensors = np.asarray(sensors) if is_lazy(sensors) else sensors
    if not np.isfinite(sensors.data if issparse(sensors) else sensors).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    is_vector = len(sensors.shape) == 1
    sensors = sensors[None] if is_vector else sensors
    return sensors.astype(np.result_type(sensors.dtype, float)), is_vector


def _applied(sensors: Operator, arrays: Tall) -> Array:
    """Apply C to the first axis of each of some arrays (count, n, ...)."""
    if issparse(sensors):  # Only the rows that it touches are read.
        touched = np.unique(sensors.indices)
        arrays, sensors = arrays[:, touched], sensors[:, touched]
        sensors = sensors.toarray() if is_lazy(arrays) else sensors
    if is_lazy(arrays):
        return np.moveaxis(np.asarray(np.tensordot(arrays, sensors, (1, 1))), -1, 1)
    count, n, *rest = arrays.shape
    found = [sensors @ array.reshape(n, prod(rest)) for array in arrays]
    return np.array(found).reshape(count, sensors.shape[0], *rest)


def _directions(stack: Tall) -> Array:
    """Return the mixtures (terms, count) that make the main orthonormal directions of a stack."""
    column = stack.reshape(1, prod(stack.shape[1:3]), 1, -1, 1)
    summary = chunks.total(sketch.summarize, column, column.shape[3], GAIN_ROWS, False, offset=True)
    _, sizes, right = np.linalg.svd(summary[0][0], full_matrices=False)
    count = min(np.count_nonzero(sizes > ROUNDING_LEVEL * sizes[0]), GAIN_DIRECTIONS)
    return adjoint(right[:count]) / sizes[:count]


def _observed(
    sensors: Operator, stack: Tall, as_matrix: AsMatrix, directions: Array
) -> tuple[Array, AsMatrix, float]:
    """Return the outputs of a stack's terms as a stack, its layout, and the gain of C on them."""
    _, m, c, _, k = stack.shape
    outputs = _applied(sensors, as_matrix.arrays(stack[0].reshape(m * c, -1, k)))
    gain = np.linalg.svd(directions.T @ outputs.reshape(m * c, -1), compute_uv=False).max(initial=0)
    return outputs.reshape(1, m, c, -1, k), AsMatrix(outputs.shape[1:], k), float(gain)


def observe(fit: Interpolant, given: dict[str, Operator]) -> Observation:
    """Return the outputs of some matrices, each under its name."""
    curve, space, _ = fit
    parts = cast(list[ArrayPatch], curve.patches)
    if not (isinstance(space.host, Euclidean) and isinstance(parts[0], ArrayPatch)):
        raise ValueError(
            'observe needs a curve of arrays, with manifold="euclidean" and a built-in chart. '
            "For bases, use reduce."
        )
    read = [_read_sensors(sensors, name, curve.shape) for name, sensors in given.items()]
    if parts[0].as_matrix.is_transposed and parts[0].stack.shape[-1] > 1:
        dense = [(x.toarray() if issparse(x) else x, is_vector) for x, is_vector in read]
        return Observation(
            [Output(fit, x, is_vector, float(np.linalg.norm(x, 2))) for x, is_vector in dense]
        )

    directions, outputs = [_directions(part.stack) for part in parts], []
    for sensors, is_vector in read:
        found = [
            _observed(sensors, x.stack, x.as_matrix, y)
            for x, y in zip(parts, directions, strict=True)
        ]
        small = [replace(x, stack=y[0], as_matrix=y[1]) for x, y in zip(parts, found, strict=True)]
        observed = replace(curve, patches=cast(list[Patch], small))
        # An error outside the span of the samples is magnified as a random one is.
        entries = sensors.data if issparse(sensors) else sensors
        gain = max(np.linalg.norm(entries) / np.sqrt(curve.shape[0]), *(y[2] for y in found))
        outputs.append(Output(fit._replace(curve=observed), None, is_vector, float(gain)))
    return Observation(outputs)
