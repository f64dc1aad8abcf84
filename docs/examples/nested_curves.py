"""Interpolate bases of different ranks, where the missing modes cannot be computed any more.

There is one curve for each rank, on the samples that have so many columns. At a query, each curve
adds the directions that the ones before it lack.
"""

import warnings

import numpy as np

from grass_mv import AccuracyWarning, ManifoldInterpolator

x, t = np.linspace(-4, 16, 600)[:, None], np.linspace(0, 1, 80)


def snapshots(speed):
    return np.exp(-np.square(x - speed * t))


def pod(speed):
    """Return the modes above a fixed share of the energy. A faster pulse needs more of them."""
    modes, values, _ = np.linalg.svd(snapshots(speed), full_matrices=False)
    return modes[:, values > 1e-3 * values[0]]


def nested_curves(nodes, bases):
    """Return a curve for each rank, the lowest first. The columns must be ordered by energy."""
    ranks = np.array([basis.shape[1] for basis in bases])
    curves = []
    for rank in np.unique(ranks):
        if (ranks >= rank).sum() > 1:
            leading = [basis[:, :rank] for basis in bases if basis.shape[1] >= rank]
            curves.append(ManifoldInterpolator(nodes[ranks >= rank], leading, extrapolate=True))
    return curves


def nested_basis(curves, s):
    """Return an orthonormal basis of the largest rank. A poor curve only adds useless columns."""
    basis = curves[0](s)
    for curve in curves[1:]:
        more = curve(s)
        directions = np.linalg.svd(more - basis @ (basis.T @ more), full_matrices=False)[0]
        basis = np.hstack([basis, directions[:, : more.shape[1] - basis.shape[1]]])
    return basis


speeds, queries = np.linspace(1, 10, 28), np.linspace(1.1, 9.9, 20)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", AccuracyWarning)  # The highest ranks have few samples.
    curves = nested_curves(speeds, [pod(speed) for speed in speeds])

ways = {"cut to the smallest rank": curves[0], "nested curves": lambda s: nested_basis(curves, s)}
for name, basis_at in ways.items():
    losses = []
    for s in queries:
        states, basis = snapshots(s), basis_at(s)
        losses.append(np.linalg.norm(states - basis @ (basis.T @ states)) / np.linalg.norm(states))
    print(f"{name:26} largest error of the projected snapshots {max(losses):.1e}")
