"""The paper's Algorithms 1 and 2, line by line and in its symbols.

They are here to be read, and for the tests to hold the fast path to. Two lines are corrected, as
docs/method.md explains: the start of the recurrence, and the tangent recovery.

References
----------
Niu, Jiang, Fei, Xiong and Li, "Stable High-Order Interpolation on the Grassmann Manifold by
Maximum-Volume Coordinates and Arnoldi Orthogonalization", arXiv:2603.23858.
"""

import numpy as np
from numpy.linalg import cholesky, inv, norm

from grass_mv.arrays import Array
from grass_mv.geometry.jets import adjoint


def householder(U: Array) -> list[Array]:
    """Return the unit vectors v₁ … vₚ of the reflectors I − 2vvᴴ with U = 𝒬 [R; 0]."""
    reflectors: list[Array] = []
    for j in range(U.shape[1]):
        v = reflect(reflectors, U)[:, j] * (np.arange(len(U)) >= j)
        v[j] += norm(v) * (v[j] / abs(v[j]) if v[j] else 1)
        reflectors.append(v / norm(v))
    return reflectors


def reflect(reflectors: list[Array], A: Array) -> Array:
    """Return 𝒬ᴴA for matrices (..., n, p), or 𝒬A if the reflectors are reversed."""
    for v in reflectors:
        A = A - 2 * v[:, None] * (v.conj() @ A)[..., None, :]
    return A


def arnoldi(C: Array, b: Array, steps: int) -> tuple[Array, Array]:
    """Return an orthonormal basis Q of the Krylov space of (C, b), and the Hessenberg matrix H."""
    Q, H = np.zeros((len(b), steps + 1)), np.zeros((steps + 1, steps))
    Q[:, 0] = b / norm(b)
    for k in range(steps):
        q = C @ Q[:, k]
        for _ in range(2):  # The paper's second pass of orthogonalisation.
            h = Q[:, : k + 1].T @ q
            q, H[: k + 1, k] = q - Q[:, : k + 1] @ h, H[: k + 1, k] + h
        H[k + 1, k] = norm(q)
        Q[:, k + 1] = q / H[k + 1, k]
    return Q, H


def recurrence(H: Array, s: float, constant: float) -> tuple[Array, Array]:
    """Return the polynomials w_f(s) that H defines, and their derivatives w_d(s)."""
    w_f, w_d = np.zeros((2, len(H)))
    w_f[0] = constant
    for k in range(len(H) - 1):
        w_d[k + 1] = (w_f[k] + s * w_d[k] - H[:, k] @ w_d) / H[k + 1, k]
        w_f[k + 1] = (s * w_f[k] - H[:, k] @ w_f) / H[k + 1, k]
    return w_f, w_d


def algorithm_1(t: Array, U: Array, n_poly: int, s: float) -> Array:
    """Lagrange interpolation by MV-V+A: return U(s) for nodes t (m,) and bases U (m, n, p)."""
    m, n, p = U.shape
    # Stage I: geometric mapping
    reflectors = householder(U[-1])
    U_tilde = reflect(reflectors, U)
    Xi = U_tilde[:, p:] @ inv(U_tilde[:, :p])
    # Stage II: Euclidean interpolation
    Q, H = arnoldi(np.diag(t), np.ones(m), n_poly)
    A = Q.T @ Xi.reshape(m, -1)
    w, _ = recurrence(H, s, Q[0, 0])
    # Stage III: geometric reconstruction
    Xi_s = (w @ A).reshape(n - p, p)
    L = cholesky(np.eye(p) + adjoint(Xi_s) @ Xi_s)
    return reflect(reflectors[::-1], np.vstack([np.eye(p), Xi_s]) @ inv(adjoint(L)))


def algorithm_2(
    t: Array, U: Array, U_dot: Array, n_poly: int, s: float, approach: int = 1
) -> tuple[Array, Array]:
    """Hermite interpolation by MV-CV+A: return U(s) and its velocity, given U_dot (m, n, p)."""
    m, n, p = U.shape
    # Stage I: geometric mapping
    reflectors = householder(U[-1])
    U_tilde, T_tilde = reflect(reflectors, U), reflect(reflectors, U_dot)
    Xi = U_tilde[:, p:] @ inv(U_tilde[:, :p])
    Xi_dot = (T_tilde[:, p:] - Xi @ T_tilde[:, :p]) @ inv(U_tilde[:, :p])
    # Stage II: Euclidean interpolation
    Y = np.vstack([Xi.reshape(m, -1), Xi_dot.reshape(m, -1)])
    if approach == 1:
        C = np.block([[np.diag(t), np.zeros((m, m))], [np.eye(m), np.diag(t)]])
        Q, H = arnoldi(C, np.r_[np.ones(m), np.zeros(m)], n_poly)
        A = Q.T @ Y
    else:
        t_aux = t.min() + np.ptp(t) * (1 + np.polynomial.chebyshev.chebpts1(n_poly + 1)) / 2
        Q, H = arnoldi(np.diag(t_aux), np.ones(n_poly + 1), n_poly)
        Q_f, Q_d = zip(*(recurrence(H, t_i, Q[0, 0]) for t_i in t), strict=True)
        orthonormal, R = np.linalg.qr(np.vstack([Q_f, Q_d]))
        A = np.linalg.solve(R, orthonormal.T @ Y)
    w_f, w_d = recurrence(H, s, Q[0, 0])
    # Stage III: geometric reconstruction
    Xi_s, Xi_dot_s = (w_f @ A).reshape(n - p, p), (w_d @ A).reshape(n - p, p)
    gram = np.eye(p) + adjoint(Xi_s) @ Xi_s
    L, K = cholesky(gram), -inv(gram) @ adjoint(Xi_s) @ Xi_dot_s
    U_s = np.vstack([np.eye(p), Xi_s]) @ inv(adjoint(L))
    U_dot_s = np.vstack([K, Xi_dot_s + Xi_s @ K]) @ inv(adjoint(L))
    return reflect(reflectors[::-1], U_s), reflect(reflectors[::-1], U_dot_s)
