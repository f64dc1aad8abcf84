"""Convert between n×n projectors and n×p bases in O(n²p)."""

from functools import lru_cache

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.jets import adjoint, squared_norm


@lru_cache(maxsize=4)
def _probe(n: int, p: int) -> Array:
    return np.random.default_rng(0).standard_normal((n, p + 1))


def rank_of(projector: Array) -> int:
    """Return the rank of one projector, from its trace; 0 if that is not finite."""
    trace = float(np.trace(projector, dtype=complex).real)
    return round(trace) if np.isfinite(trace) else 0


def basis_of(projector: Array, p: int, name: str) -> Array:
    """Return an orthonormal basis (..., n, p) of the range of projectors (..., n, n) of rank p."""
    n = projector.shape[-1]
    if not 0 < p <= n:
        raise _not_a_projector(name, "")
    probe = _probe(n, p)
    image = projector @ probe
    if not np.isfinite(image).all():
        raise ValueError(f"{name} contains NaN or infinity. Recompute it or leave it out.")
    # A random image may be ill-conditioned. Projecting once more removes what that let in.
    basis = np.linalg.qr(projector @ np.linalg.qr(image[..., :p])[0])[0]
    misfit = squared_norm(image - basis @ (adjoint(basis) @ probe)) / (p * (p + 1))
    if (misfit > 1e-3**2).any():
        raise _not_a_projector(name, f" of rank {p}")
    return basis


def _not_a_projector(name: str, rank: str) -> ValueError:
    return ValueError(
        f"{name} is square, but not an orthogonal projector{rank}. "
        "Pass P = UUᴴ for an orthonormal U, or a basis with fewer columns than rows."
    )


def projector_of(basis: Array) -> Array:
    """Return UUᴴ for orthonormal bases (..., n, p)."""
    # A copy, because a general product beats NumPy's symmetric one when p is small.
    return basis @ adjoint(basis).copy()


def projector_velocity(basis: Array, tangent: Array) -> Array:
    """Return ΔUᴴ + UΔᴴ, the velocity of UUᴴ along the horizontal `tangent` (..., n, p)."""
    basis, tangent = np.broadcast_arrays(basis, tangent)
    return np.concatenate([tangent, basis], -1) @ adjoint(np.concatenate([basis, tangent], -1))


def horizontal_lift(basis: Array, velocity: Array) -> Array:
    """Return (I − UUᴴ) Ṗ U, the tangent at `basis` of a projector's `velocity` (..., n, n)."""
    moved = velocity @ basis
    return moved - basis @ (adjoint(basis) @ moved)
