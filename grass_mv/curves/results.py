"""Turn a curve's bases into what the user gets: their form, and their inner product at each s."""

import numpy as np

from grass_mv.arrays import Array, Tall, new_result, sized_batches
from grass_mv.curves.array_patch import QuotientPatch
from grass_mv.curves.curve import Curve
from grass_mv.curves.evaluator import Evaluator
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.embeddings.protocol import Embedding
from grass_mv.errors import not_positive_definite
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.operators import InnerProduct
from grass_mv.inputs.samples import Space
from grass_mv.polynomials.arnoldi import Arnoldi
from grass_mv.tall.chunks import refuse_on_dask
from grass_mv.tall.orthonormal import orthonormalize

OVERLAP_STEP = 5e-4
"""With steps of this share of an axis, differences of order four find Ṡ to about 1e-11."""
OVERLAP_POINTS = 5
"""Differences of order four take this many values of S."""


def _overlap_rate(domain: Domain, metric: InnerProduct, s: Array, axis: int, basis: Array) -> Array:
    """Return UᴴṠU along a varying axis, from values of S within the box where s is."""
    site, (low, high) = domain.to_sites(s[None]), domain.site_box[:, axis]
    step, half = OVERLAP_STEP * (high - low), OVERLAP_POINTS // 2
    here, offsets = site[0, axis], np.arange(-half, half + 1.0)
    # Near an end, the differences are one-sided. Beyond it, they reach inwards from s.
    reach = half * step
    shift = (np.clip(here, min(low, here) + reach, max(high, here) - reach) - here) / step
    rule = Arnoldi((shift + offsets)[:, None], 2 * half, False).slopes(np.zeros((1, 1)))[0, 0]
    places = site + np.outer(step * (shift + offsets), np.eye(site.shape[1])[axis])
    grams = [adjoint(basis) @ (metric.at(x) @ basis) for x in domain.from_sites(places)]
    return np.tensordot(rule, grams, 1) / (step * domain.rates(s[None])[0, axis])


def _in_own_inner_product(domain: Domain, space: Space, s: Array, jet: Array) -> None:
    """Make one jet (e, n, p) orthonormal and horizontal in S(s), in place."""
    assert space.form and space.inner_product
    matrix = space.inner_product.at(s)
    if matrix.dtype.kind == "c" and jet.dtype.kind != "c":
        raise not_positive_definite("it is complex at some s and real at others")
    jet[:] = orthonormalize(np.array([jet, jet])[:, None], matrix, lambda *_: "the curve").stack[
        0, 0
    ]
    if space.form.projectors and len(jet) > 1:
        # A density moves with its overlap too, since UᴴSU must stay I.
        for place, axis in enumerate(domain.varying):
            rate = _overlap_rate(domain, space.inner_product, s, place, jet[0])
            jet[1 + axis] -= jet[0] @ rate / 2


def _embedding(curve: Evaluator, space: Space) -> Embedding | None:
    """Return the embedding whose arrays a curve interpolates, if it interpolates any."""
    is_lifted = isinstance(curve, Curve) and isinstance(curve.patches[0], QuotientPatch)
    return space.host.embedding if is_lifted and isinstance(space.host, EmbeddedHost) else None


def point_shape(curve: Evaluator, space: Space) -> tuple[int, ...]:
    """Return the shape of one point as the user gets it."""
    kind = space.form or _embedding(curve, space) or curve
    return kind.shape


def needs_conversion(curve: Evaluator, space: Space) -> bool:
    """Tell whether the user gets anything but the curve's own results."""
    changing = space.inner_product is not None and space.inner_product.function is not None
    has_other_form = space.form is not None and not space.form.is_plain
    return changing or has_other_form or _embedding(curve, space) is not None


def _on_manifold(curve: Evaluator, embedding: Embedding, queries: Array, velocity: bool) -> Array:
    """Return the points (q, 1, ...) or tangents (q, d, ...) nearest to a curve of arrays."""
    array = curve.point(queries) if len(queries) == 1 else None
    arrays = curve.evaluate(queries, False) if array is None else array[None, None]
    if not velocity:
        return embedding.nearest(arrays)
    jets = zip(arrays[:, 0], curve.evaluate(queries, True), strict=True)
    return np.array([[embedding.tangent(at, slope) for slope in slopes] for at, slopes in jets])


def results(
    curve: Evaluator, space: Space, queries: Array, velocity: bool, out: Array | None = None
) -> Tall:
    """Return points (q, 1, ...) or velocities (q, d, ...) as the user gets them."""
    if not needs_conversion(curve, space):
        return curve.evaluate(queries, velocity, out)
    (q, d), form, metric = queries.shape, space.form, space.inner_product
    shape = (q, d if velocity else 1, *point_shape(curve, space))
    out = new_result(shape, curve.dtype) if out is None else out
    embedding = _embedding(curve, space)
    for part in sized_batches(q, out[:1].nbytes):
        if embedding:
            out[part] = _on_manifold(curve, embedding, queries[part], velocity)
            continue
        assert form and metric
        jets = curve.evaluate(queries[part], False)
        if velocity:
            jets = np.concatenate([jets, curve.evaluate(queries[part], True)], axis=1)
        if metric.function is not None:
            for s, jet in zip(queries[part], jets, strict=True):
                _in_own_inner_product(curve.domain, space, s, jet)
        out[part] = form.velocities(jets[:, :1], jets[:, 1:]) if velocity else form.points(jets)
    return out


def fill_with_points(curve: Evaluator, space: Space, queries: Array, out: Array) -> None:
    """Check the user's `out`, and write the points at the queries (..., d) into it."""
    batch, d, own_shape = queries.shape[:-1], queries.shape[-1], point_shape(curve, space)
    if curve.is_lazy:
        raise refuse_on_dask("out= (use dask.array.store or to_zarr on the result)")
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array or memory map, not {type(out).__name__}.")
    if out.shape != batch + own_shape or out.dtype != curve.dtype or not out.flags.writeable:
        raise ValueError(
            f"out has shape {out.shape} and dtype {out.dtype}, but must be a writeable array "
            f"of shape {batch + own_shape} and dtype {curve.dtype}."
        )
    target = np.asarray(out)
    # Leading axes that no view can merge, as in a transposed array, are walked one by one.
    for index in np.ndindex(() if target.flags.c_contiguous else batch[:-1]):
        mine = queries[index].reshape(-1, d)
        results(curve, space, mine, False, target[index].reshape(len(mine), 1, *own_shape))
