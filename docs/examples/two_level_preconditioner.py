"""An interpolated coarse space in a two-level preconditioner for conjugate gradients.

The system is −div(κ grad u) = f. Four highly conductive islands give it four tiny eigenvalues
that Jacobi's method cannot reach, and their eigenvectors move as the islands drift with t.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, eigsh

from grass_mv import ManifoldInterpolator

SIDE, ISLANDS = 48, 4
difference = sparse.diags([1.0, -1.0], [0, -1], (SIDE + 1, SIDE))
identity = sparse.identity(SIDE)
gradient = sparse.vstack([sparse.kron(difference, identity), sparse.kron(identity, difference)])
cells, faces = np.arange(1, SIDE + 1) / (SIDE + 1), (np.arange(SIDE + 1) + 0.5) / (SIDE + 1)
x, y = np.hstack(
    [
        np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1))
        for axes in [(faces, cells), (cells, faces)]
    ]
)
load = np.random.default_rng(0).standard_normal(SIDE**2)


def system(t):
    angles = 0.4 * t + np.pi / 2 * np.arange(ISLANDS)[:, None]
    distances = np.hypot(x - 0.5 - 0.27 * np.cos(angles), y - 0.5 - 0.27 * np.sin(angles))
    conductivity = np.exp(12 * np.exp(-((distances / 0.13) ** 2)).sum(axis=0))
    return (gradient.T @ sparse.diags(conductivity) @ gradient).tocsc()


def coarse_space(matrix):
    """Return the slowest modes of Jacobi's method. They cost more than the solve itself."""
    return eigsh(matrix, ISLANDS, sparse.diags(matrix.diagonal()), sigma=0, v0=load)[1]


def iterations(matrix, coarse):
    """Count the steps with the preconditioner D⁻¹ + Z (ZᵀAZ)⁻¹ Zᵀ."""
    diagonal, inverse = matrix.diagonal(), np.linalg.inv(coarse.T @ (matrix @ coarse))

    def precondition(residual):
        return residual / diagonal + coarse @ (inverse @ (coarse.T @ residual))

    steps = []
    _, failed = cg(
        matrix, load, rtol=1e-8, M=LinearOperator(matrix.shape, precondition), callback=steps.append
    )
    assert not failed
    return len(steps)


curve = ManifoldInterpolator.from_function(lambda t: coarse_space(system(t)), (-1, 1), tol=1e-2)
fixed = coarse_space(system(0))
spaces = {
    "fixed": lambda t: fixed,
    "interpolated": curve,
    "exact": lambda t: coarse_space(system(t)),
}
print(f"The curve took {len(curve.nodes)} eigensolves.")
sweep = np.linspace(-0.97, 0.97, 12)
figure, axes = plt.subplots(layout="constrained")
for (name, space), style in zip(spaces.items(), ("s--", "o-", "x:"), strict=True):
    counts = [iterations(system(t), space(t)) for t in sweep]
    print(f"{name:12} coarse space: {np.mean(counts):4.0f} iterations on average")
    axes.plot(sweep, counts, style, label=f"{name} coarse space")
axes.set(xlabel="parameter $t$", ylabel="iterations of conjugate gradients", ylim=(0, None))
axes.legend()
figure.savefig("two_level_preconditioner.png")
