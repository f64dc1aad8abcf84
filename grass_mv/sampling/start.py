"""What `from_function` starts from: its interval, earlier samples, and the first nodes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from grass_mv.arrays import Array
from grass_mv.geometry.manifolds import UserManifold, is_euclidean
from grass_mv.inputs.containers import read_real
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.layout import split_points, split_velocities
from grass_mv.inputs.nodes import read_breaks
from grass_mv.inputs.options import MOST_PARAMETERS, read_scales, too_many_parameters
from grass_mv.inputs.periods import read_periods
from grass_mv.inputs.queries import read_queries
from grass_mv.inputs.samples import expected_shape, packing_host
from grass_mv.inputs.scales import LINEAR, Scale
from grass_mv.neighbours import farthest_points
from grass_mv.sampling.adapter import Adapter
from grass_mv.sampling.choice import PLACES_IN_BOX
from grass_mv.sampling.region import WHOLE_PERIOD, Region
from grass_mv.sampling.sampler import Sampler

FIRST_NODES = 9
"""On a line, the first round has this many nodes, the fewest that show a polynomial converge."""
FIRST_FOR_STRETCH = 6
"""Each break adds this many."""
FIRST_FOR_EACH = 4
"""In a box, it has this many nodes for each term of a linear function, to show curvature."""
OFF_FACES = 0.05
"""The first nodes keep this far from the faces, where spreading out would put them all."""
NEAR_ENOUGH = 0.5
"""An earlier node stands in for one of the first round within this share of its spacing."""


def read_interval(interval: ArrayLike, options: dict[str, Any]) -> tuple[Region, bool]:
    """Return the region to sample, and whether f takes a plain number."""
    given = read_real(interval, "interval").astype(float)
    box = np.sort(np.atleast_2d(given), axis=-1).T
    if box.ndim != 2 or len(box) != 2 or not np.isfinite(box).all() or (box[0] == box[1]).all():
        raise ValueError(
            f"interval is {interval!r}, but must be two distinct finite numbers (a, b), "
            "or one such pair for each parameter."
        )
    if (d := int(np.count_nonzero(box[1] - box[0]))) > MOST_PARAMETERS:
        raise too_many_parameters(d)
    periods = read_periods(options.get("period"), box.shape[1])
    if (np.abs(box[1] - box[0] - periods) > WHOLE_PERIOD * periods)[periods > 0].any():
        raise ValueError(
            f"interval is {interval!r}, but must span one whole period on a periodic axis."
        )
    scales = read_scales(options.get("scale", "auto"), box, periods, free=False)
    placing = tuple(Scale("log") if scale == "log" else LINEAR for scale in scales)
    return Region.of(box, periods, placing), given.ndim == 1


def _default_size(region: Region) -> int:
    return FIRST_NODES if region.d == 1 else FIRST_FOR_EACH * (region.d + 1)


def _space_filling(region: Region, size: int) -> Array:
    """Return Chebyshev nodes, or the corners of a box and nodes that are spread between them."""
    if region.d == 1:
        return region.nodes(np.linspace(0, 1, size, endpoint=not region.is_periodic[0])[:, None])
    inner = np.random.default_rng(0).uniform(OFF_FACES, 1 - OFF_FACES, (PLACES_IN_BOX, region.d))
    places = np.concatenate([corners := region.corners[:size], inner])
    return region.nodes(places[farthest_points(places, size, first=range(len(corners)))])


def _in_each_stretch(region: Region, breaks: Array, size: int) -> Array:
    """Return Chebyshev nodes for each stretch, with one node on each break."""
    low, high = region.box.box[:, 0]
    ends = np.union1d(breaks, [low, high])
    count = max((size - 1) // (len(ends) - 1), 1)
    shares = np.sin(np.pi / 2 * np.arange(count) / count) ** 2
    nodes = (ends[:-1, None] + np.diff(ends)[:, None] * shares).ravel()
    return (nodes if region.is_periodic[0] else np.r_[nodes, high])[:, None]


def first_round(adapter: Adapter, region: Region, budget: int) -> Array:
    """Return the first nodes. Bad options must fail now, not after the first calls."""
    box = region.box
    breaks = read_breaks(adapter.options.get("breaks"), box.box, box.periods, box.rounding)
    size = min(_default_size(region) + FIRST_FOR_STRETCH * len(breaks), budget)
    while True:
        try:
            if len(breaks):
                nodes = _in_each_stretch(region, breaks, size)
            else:
                nodes = _space_filling(region, size)
            adapter.check_options(nodes)
            return nodes
        except ValueError:  # A stencil or a degree may need a larger first round.
            if size == budget:
                raise
            size = min(2 * size - 1, budget)


def still_missing(region: Region, first: Array, sampler: Sampler) -> Array:
    """Return the nodes of the first round that an earlier run does not make needless."""
    if not sampler.earlier:
        return first
    places, taken, failed = map(region.shares, (first, sampler.nodes, sampler.failed))
    reach = NEAR_ENOUGH * KDTree(places).query(places, [2])[0][:, 0]
    is_far, is_safe = (KDTree(x).query(places)[0] > reach for x in (taken, failed))
    # The curve must reach each face of the box, however near to it an earlier sample is.
    is_on_bare_face = np.isin(places, (0, 1)) & ~(places[:, None] == taken).any(axis=1)
    is_needed = is_on_bare_face.any(axis=1) | (is_far & (len(taken) < 2 * _default_size(region)))
    return first[is_needed & is_safe]


def read_earlier_nodes(given: Any, box: Domain) -> Array:
    """Return the nodes (m, d) of the user's `samples`."""
    d = box.nodes.shape[1]
    nodes = read_real(given, "the nodes of samples")
    if d > 1 and nodes.size and nodes.shape[1:] != (d,):
        raise ValueError(f"The nodes of samples have shape {nodes.shape}, but need (m, {d}).")
    try:
        read_queries(box, nodes.reshape(-1, d), extrapolate=False)
    except ValueError as error:
        raise ValueError(
            "samples has a node that is not within interval. Leave it out, or widen interval."
        ) from error
    return nodes.astype(float).reshape(-1, d)


def read_earlier(
    samples: Any, box: Domain, with_velocity: bool, manifold: UserManifold
) -> tuple[Array, list[Any]]:
    """Return the nodes (m, d) of some samples, and for each what f would have returned there."""
    if not isinstance(samples, tuple | list) or len(samples) not in (2, 3):
        raise TypeError("samples must be (nodes, points) or (nodes, points, velocities).")
    given_nodes, given_points = samples[:2]
    velocities = samples[2] if len(samples) == 3 else None
    nodes = read_earlier_nodes(given_nodes, box)
    m, d = nodes.shape
    if not m:
        return nodes, []
    if with_velocity != (velocities is not None):
        raise ValueError(
            f"samples has {'no ' * with_velocity}velocities, but with_velocity is {with_velocity}."
        )

    if packing_host(manifold):
        if len(given_points) != m:
            raise ValueError(f"samples has {m} nodes, but {len(given_points)} points.")
        results = given_points if velocities is None else zip(given_points, velocities, strict=True)
        return nodes, list(results)
    points = list(split_points(given_points, m, expected_shape(manifold), is_euclidean(manifold)))
    if velocities is None:
        return nodes, points
    by_axis = split_velocities(velocities, m, d, points[0].shape, is_euclidean(manifold))
    jets = [np.stack(jet) if d > 1 else jet[0] for jet in zip(*by_axis, strict=True)]
    return nodes, list(zip(points, jets, strict=True))
