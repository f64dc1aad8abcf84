"""From pyMOR's vector arrays and products to a curve, and back to a pyMOR reductor."""

import matplotlib.pyplot as plt
import numpy as np
from pymor import basic as pm
from pymor.algorithms.to_matrix import to_matrix

from grass_mv import ManifoldInterpolator

pm.set_log_levels({"pymor": "WARN"})
MODES = 5

# The heat equation on a square whose right half has the conductivity `contrast`.
halves = [pm.ExpressionFunction(f"(x[0] {side} 0.5) * 1.", 2) for side in ("<", ">=")]
stationary = pm.StationaryProblem(
    pm.RectDomain(),
    diffusion=pm.LincombFunction(halves, [1.0, pm.ProjectionParameterFunctional("contrast")]),
    rhs=pm.ExpressionFunction("exp(-50 * ((x[0] - 0.4)**2 + (x[1] - 0.5)**2))", 2),
)
problem = pm.InstationaryProblem(stationary, pm.ConstantFunction(0.0, 2), T=0.2)
model, _ = pm.discretize_instationary_cg(problem, diameter=1 / 24, nt=30)
product, space = model.l2_product, model.solution_space


def local_basis(contrast):
    return pm.pod(model.solve(contrast), modes=MODES, product=product)[0]


# From pyMOR: vector arrays become n×p arrays, and the product a sparse matrix.
# The nodes are in the user's units: the fit finds by itself that a log scale suits them.
nodes = np.geomspace(0.05, 0.6, 13)
bases = [local_basis(contrast) for contrast in nodes]
curve = ManifoldInterpolator(
    nodes, [basis.to_numpy() for basis in bases], inner_product=to_matrix(product)
)


def error(basis, contrast, truth):
    reductor = pm.InstationaryRBReductor(model, basis, product=product)
    solution = reductor.reconstruct(reductor.reduce().solve(contrast))
    return (solution - truth).norm(product).max() / truth.norm(product).max()


# To pyMOR: the interpolated basis is orthonormal in the product, as its reductors require.
contrasts = np.geomspace(0.056, 0.53, 7)
errors = {"interpolated basis": [], "nearest local basis": []}
for contrast in contrasts:
    truth = model.solve(contrast)
    interpolated = space.from_numpy(curve(contrast))
    nearest = bases[np.abs(np.log(nodes / contrast)).argmin()]
    for found, basis in zip(errors.values(), (interpolated, nearest), strict=True):
        found.append(error(basis, contrast, truth))

figure, axes = plt.subplots(layout="constrained")
for (name, found), style in zip(errors.items(), ("o-", "s--"), strict=True):
    print(f"{name:20} largest error {max(found):.1e}")
    axes.loglog(contrasts, found, style, label=name)
axes.set(xlabel="conductivity contrast", ylabel="relative solution error")
axes.legend()
figure.savefig("pymor_model.png")
