"""Sweep a parametric eigenproblem with pymanopt, and start each solve from the interpolant."""

import numpy as np
import pymanopt
from scipy.sparse import diags

from grass_mv import ManifoldInterpolator
from grass_mv.pymanopt import MVGrassmann

n, p = 100, 3
manifold = MVGrassmann(n, p)
x = np.linspace(-6, 6, n)
kinetic = diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) / (x[1] - x[0]) ** 2


def lowest_states(t, start):
    """Minimise tr(UᵀHU) for an oscillator whose well t shifts and deforms."""
    hamiltonian = kinetic + diags((x - t) ** 2 + 2 * t * np.cos(x))

    @pymanopt.function.numpy(manifold)
    def cost(basis):
        return np.vdot(basis, hamiltonian @ basis)

    @pymanopt.function.numpy(manifold)
    def gradient(basis):
        return 2 * hamiltonian @ basis

    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    optimizer = pymanopt.optimizers.ConjugateGradient(min_gradient_norm=1e-5, verbosity=0)
    return optimizer.run(problem, initial_point=start)


cold = np.linalg.qr(np.random.default_rng(0).standard_normal((n, p)))[0]
nodes = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
samples = [lowest_states(t, cold).point for t in nodes]
curve = ManifoldInterpolator(nodes, samples, manifold=manifold)

sweep = np.linspace(0.03, 0.97, 12)
starts = {
    "a cold start": [cold] * len(sweep),
    "the nearest sample": [samples[np.abs(nodes - t).argmin()] for t in sweep],
    "the interpolant": curve(sweep),
}
iterations = {
    name: sum(lowest_states(t, start).iterations for t, start in zip(sweep, points, strict=True))
    for name, points in starts.items()
}
warm = iterations.pop("the interpolant")
print(f"From the interpolant, {len(sweep)} solves take {warm} iterations.")
for name, count in iterations.items():
    print(f"Against {name} ({count}), that saves {count - warm} iterations.")
