"""Convert between n×p bases C and n×n matrices D = c CCᴴ, in O(n²p).

With an overlap S, CᴴSC = I and DSD = cD: a density matrix with the occupation c. Without one and
with c = 1, D is an orthogonal projector.
"""

from functools import lru_cache

import numpy as np

from grass_mv.arrays import Array, Operator
from grass_mv.geometry.jets import adjoint, inverse_cholesky, squared_norm

MISFIT = 1e-3
"""A matrix may be this far from c CCᴴ, relatively, as one that was printed to 4 digits is."""


@lru_cache(maxsize=4)
def _probe(n: int, p: int) -> Array:
    return np.random.default_rng(0).standard_normal((n, p + 1))


def rank_of(projector: Array) -> int:
    """Return the rank of one projector, from its trace; 0 if that is not finite."""
    trace = float(np.trace(projector, dtype=complex).real)
    return round(trace) if np.isfinite(trace) else 0


def rank_and_occupation(density: Array, overlap: Operator, name: str) -> tuple[int, float]:
    """Return p and c of one matrix, from tr SD = cp and tr (SD)² = c²p."""
    _require_finite(density, name)
    mixed = np.asarray(density if overlap is None else overlap @ density)
    mixed = mixed.astype(np.result_type(mixed, float), copy=False)
    trace, square = float(np.trace(mixed).real), float(np.einsum("ij,ji", mixed, mixed).real)
    if not (trace > 0 and square > 0 and (p := round(trace * trace / square))):
        raise _not_a_projector(name)
    occupation = trace / p
    is_whole = abs(occupation - round(occupation)) < MISFIT * occupation
    return p, float(round(occupation)) if is_whole else occupation


def basis_of(
    density: Array, p: int, name: str, overlap: Operator = None, occupation: float = 1.0
) -> Array:
    """Return C (..., n, p) for matrices (..., n, n) of rank p, or refuse what is no c CCᴴ."""
    n = density.shape[-1]
    if not 0 < p <= n:
        raise _not_a_projector(name)
    probe = _probe(n, p)
    image = density @ probe / occupation
    _require_finite(image, name)
    # A random image may be ill-conditioned. Projecting once more removes what that let in.
    basis = np.linalg.qr(image[..., :p])[0]
    basis = np.linalg.qr(density @ (basis if overlap is None else overlap @ basis))[0]
    if overlap is not None:
        basis = basis @ inverse_cholesky(adjoint(basis) @ (overlap @ basis))
    misfit = squared_norm(image - basis @ (adjoint(basis) @ probe))
    if (misfit > MISFIT**2 * (p + 1) * squared_norm(basis)).any():
        raise _not_a_projector(name, f" of rank {p}")
    return basis


def _require_finite(matrix: Array, name: str) -> None:
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} contains NaN or infinity. Recompute it or leave it out.")


def _not_a_projector(name: str, rank: str = "") -> ValueError:
    return ValueError(
        f"{name} is square, but not an orthogonal projector{rank}, nor a density matrix with "
        "DSD = cD and the same occupation c in all samples. With an overlap S, pass it as "
        "inner_product. Fractional occupations describe no subspace: pass the occupied orbitals, "
        "as a basis with fewer columns than rows. For all n modes of a matrix, pass them with "
        "their values to ModeInterpolator."
    )


def projector_of(basis: Array) -> Array:
    """Return UUᴴ for orthonormal bases (..., n, p)."""
    # A copy, because a general product beats NumPy's symmetric one when p is small.
    return basis @ adjoint(basis).copy()


def projector_velocity(basis: Array, tangent: Array) -> Array:
    """Return ΔUᴴ + UΔᴴ, the velocity of UUᴴ along `tangent` (..., n, p)."""
    basis, tangent = np.broadcast_arrays(basis, tangent)
    return np.concatenate([tangent, basis], -1) @ adjoint(np.concatenate([basis, tangent], -1))


def horizontal_lift(basis: Array, velocity: Array) -> Array:
    """Return (I − UUᴴ) Ṗ U, the tangent at `basis` of a projector's `velocity` (..., n, n)."""
    moved = velocity @ basis
    return moved - basis @ (adjoint(basis) @ moved)
