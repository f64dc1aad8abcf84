"""Project an operator or a load on a curve, at a cost for each query that does not depend on n.

All bases of a piece lie in the span of its samples. With an orthonormal basis Q of that span, the
same piece on the small samples QᴴUⱼ gives QᴴU(s), and U(s)ᴴ K U(s) needs only QᴴKQ besides.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr

from grass_mv.arrays import Array, batches, is_lazy, working_type
from grass_mv.curves.curve import Curve, by_piece
from grass_mv.curves.span_patch import SpanPatch, SpanSource
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.operators import read_operator
from grass_mv.inputs.samples import refuse_on_dask


def _groups(pieces: Array) -> Iterator[tuple[slice, list[int]]]:
    """Yield runs of samples with the pieces that they serve, so that few are factorised twice."""
    order = np.argsort(pieces["start"], kind="stable").tolist()
    starts, stops = pieces["start"].tolist(), pieces["stop"].tolist()
    longest = 2 * max(stop - start for start, stop in zip(starts, stops, strict=True))
    group: list[int] = []
    for index in order:
        if group and stops[index] - starts[group[0]] > longest:
            yield slice(starts[group[0]], max(stops[i] for i in group)), group
            group = []
        group.append(index)
    yield slice(starts[group[0]], max(stops[i] for i in group)), group


def _compress(stack: Array) -> tuple[Array, Array]:
    """Return Q (n, r), and the stack with Qᴴ applied to every matrix."""
    _, m, c, n, p = stack.shape
    columns = np.array(stack[0].swapaxes(-1, -2), order="C").reshape(m * c * p, n).T
    span, _ = qr(columns, mode="economic", overwrite_a=True, check_finite=False)
    return span, adjoint(span) @ stack


def _project(operator: Any, span: Array, two_sided: bool) -> Array:
    """Return QᴴKQ or QᴴK."""
    if two_sided:
        images = (operator @ span[:, part] for part in batches(span.shape[1], 32))
        return np.hstack([adjoint(span) @ np.asarray(image) for image in images])
    if not isinstance(operator, np.ndarray):
        operator = np.asarray(operator @ np.eye(operator.shape[1]))
    return adjoint(span) @ operator


class Reduced:
    """The projection of K on a curve, from `ManifoldInterpolator.reduce`.

    Call it like the curve. It holds nothing that grows with n, and can be pickled.
    """

    def __init__(self, curve: Curve, operator: Any, extrapolate: bool) -> None:
        source = curve.source
        if not (isinstance(source, SpanSource) and curve.form and curve.form.is_plain):
            raise ValueError("reduce needs a curve of n×p bases in one of the built-in charts.")
        if is_lazy(source.data):
            raise refuse_on_dask("reduce")
        operator, (n, p) = read_operator(operator, "K"), source.shape
        if len(operator.shape) not in (1, 2) or operator.shape[0] != n:
            raise ValueError(
                f"K has shape {operator.shape}, but bases with {n} rows need "
                f"({n}, {n}), ({n}, r) or ({n},)."
            )
        self._nodes, self._starts, self._extrapolate = curve.nodes, curve.starts, extrapolate
        self._two_sided = operator.shape == (n, n)
        self._shape = (p, p) if self._two_sided else (p, *operator.shape[1:])
        self._dtype = working_type(source.data.dtype, operator.dtype)
        self._pieces: dict[int, tuple[SpanPatch, Array | None, Array]] = {}
        for samples, group in _groups(curve.plan.pieces):
            span, small = _compress(source.data[:, samples])
            with np.errstate(invalid="ignore"):
                projected = _project(operator, span, self._two_sided)
            if not np.isfinite(projected).all():
                raise ValueError("K contains NaN or infinity.")
            for index in group:
                start, stop = (
                    curve.plan.pieces[end][index] - samples.start for end in ("start", "stop")
                )
                patch = source.patch(curve.plan, index, curve.weights(index))
                self._pieces[index] = (
                    replace(patch, stack=small[:, start:stop]),
                    curve.gauge(index),
                    projected,
                )

    def __call__(self, s: ArrayLike) -> Array:
        """Return U(s)ᴴ K U(s) with shape s.shape + (p, p), or U(s)ᴴ K with (p,) or (p, r)."""
        queries, shape = self._nodes.read_queries(s, self._extrapolate)
        out: Array = np.empty((len(queries), *self._shape), self._dtype)
        for index, places in by_piece(self._starts, queries):
            (patch, gauge, projected), mine = self._pieces[index], queries[places]
            bases = np.empty((len(mine), 1, *patch.stack.shape[-2:]), patch.stack.dtype)
            patch.evaluate(mine, False, gauge, bases, None)
            left = adjoint(bases[:, 0]) @ projected
            out[places] = left @ bases[:, 0] if self._two_sided else left
        return out.reshape(shape + self._shape)
