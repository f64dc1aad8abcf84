"""Read the samples from an earlier run, which sampling goes on from."""

from typing import Any

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.manifolds import UserManifold, is_euclidean
from grass_mv.inputs.containers import read_real
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.layout import split_points, split_velocities
from grass_mv.inputs.queries import read_queries
from grass_mv.inputs.samples import expected_shape, packing_host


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
