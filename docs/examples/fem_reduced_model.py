"""A scikit-fem heat problem with two parameters: snapshots, POD, interpolate, reduce, solve.

u_t − Δu + a ∂u/∂x + b ∂u/∂y = f on the unit square,  u = 0 on its boundary and at t = 0.
"""

from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

from grass_mv import ManifoldInterpolator

STEP, STEPS, MODES = 2e-3, 30, 6

# The mesh is graded, so the mass matrix matters.
lines = (1 - np.cos(np.linspace(0, np.pi, 61))) / 2
space = skfem.Basis(skfem.MeshTri.init_tensor(lines, lines), skfem.ElementTriP1())
free = space.complement_dofs(space.get_dofs())
drifts = [skfem.BilinearForm(lambda u, v, _, i=i: u.grad[i] * v) for i in (0, 1)]
M, K, Cx, Cy = (form.assemble(space)[free][:, free] for form in (mass, laplace, *drifts))
source = skfem.LinearForm(lambda v, w: np.exp(-80 * ((w.x - 0.4) ** 2).sum(axis=0)) * v)
load = source.assemble(space)[free]


def march(solve, inertia, force):
    """Return the states of backward Euler, as columns."""
    states = [np.zeros_like(force)]
    for _ in range(STEPS):
        states.append(solve(inertia @ states[-1] + STEP * force))
    return np.column_stack(states[1:])


def full_model(wind):
    system = M + STEP * (K + wind[0] * Cx + wind[1] * Cy)
    return march(splu(system.tocsc()).solve, M, load)


def reduced_model(wind, k, cx, cy, force):
    """The bases are M-orthonormal, so the reduced mass matrix is the identity."""
    identity = np.eye(MODES)
    inverse = np.linalg.inv(identity + STEP * (k + wind[0] * cx + wind[1] * cy))
    return march(inverse.dot, identity, force)


def pod(snapshots):
    """Return the leading modes in the M inner product, by the method of snapshots."""
    energies, vectors = np.linalg.eigh(snapshots.T @ (M @ snapshots))
    return snapshots @ (vectors[:, -MODES:] / np.sqrt(energies[-MODES:]))


def project(basis):
    return [basis.T @ (matrix @ basis) for matrix in (K, Cx, Cy)] + [basis.T @ load]


# Offline: a local basis at each point of a grid of winds, and the curve through them.
speeds = 6 * (1 - np.cos(np.linspace(0, np.pi, 6)))
winds = np.array([(a, b) for a in speeds for b in speeds])
snapshots = [full_model(wind) for wind in winds]
bases = [pod(states) for states in snapshots]
curve = ManifoldInterpolator(winds, bases, inner_product=M)
reduced = [curve.reduce(term) for term in (K, Cx, Cy, load)]
print(f"{len(load)} unknowns, {len(winds)} local bases of {MODES} modes\n{curve.diagnostics}\n")

# The two usual alternatives.
local_terms = [project(basis) for basis in bases]
global_basis = pod(np.hstack(snapshots))
global_terms = project(global_basis)


def nearest(wind):
    return np.linalg.norm(winds - wind, axis=1).argmin()


# Online. Each method gives its reduced terms, and the basis that lifts the result for comparison.
methods = {
    "interpolated basis": (lambda wind: [term(wind) for term in reduced], curve),
    "nearest local basis": (lambda wind: local_terms[nearest(wind)], lambda w: bases[nearest(w)]),
    "global POD basis": (lambda _: global_terms, lambda _: global_basis),
}
tests = np.random.default_rng(0).uniform(0, 12, (12, 2))
start = perf_counter()
truths = [full_model(wind) for wind in tests]
print(f"{'':20} largest error  online time (ms)")
print(f"{'full model':20} {'':13}  {1e3 * (perf_counter() - start) / len(tests):16.2f}")
figure, axes = plt.subplots(layout="constrained")
for (name, (terms, basis)), marker in zip(methods.items(), "os^", strict=True):
    start = perf_counter()
    solutions = [reduced_model(wind, *terms(wind)) for wind in tests]
    seconds = (perf_counter() - start) / len(tests)
    misses = [basis(w) @ x - truth for w, x, truth in zip(tests, solutions, truths, strict=True)]
    errors = np.sqrt(
        [np.vdot(e, M @ e) / np.vdot(u, M @ u) for e, u in zip(misses, truths, strict=True)]
    )
    print(f"{name:20} {errors.max():13.1e}  {1e3 * seconds:16.2f}")
    axes.semilogy(np.linalg.norm(tests, axis=1), errors, marker, label=name)
axes.set(xlabel="wind speed", ylabel="relative solution error in the mass norm")
axes.legend()
figure.savefig("fem_reduced_model.png")
