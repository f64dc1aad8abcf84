"""Arrays and reduced models beside the tools that people would pick instead.

Each rival gets the setting that the truth itself picks.
"""

from contextlib import suppress
from importlib.util import find_spec
from itertools import product

import numpy as np
from pymanopt.manifolds import SpecialOrthogonalGroup, Stiefel, SymmetricPositiveDefinite
from pymor.core.logger import set_log_levels
from pymor.reductors.aaa import PAAAReductor
from scipy.interpolate import AAA, RBFInterpolator

from grass_mv import ManifoldInterpolator
from tests import problems
from tests.support import grid, relative_errors

LINE = np.linspace(0, 1, 14)[:, None]
FIELDS = {
    "waves, 14 equispaced": (problems.helmholtz, LINE),
    "membrane, 80 Sobol": (problems.membrane, problems.sobol(2, 80)),
    "its 3×3 outputs, 20×8": (
        problems.membrane_outputs,
        grid(np.linspace(0, 1, 20), np.linspace(0, 1, 8)),
    ),
    "plume's trajectory, 100 Sobol": (problems.plume, problems.sobol(2, 100)),
    "steep front, 80 Sobol": (problems.steep_front, problems.sobol(2, 80)),
    "one output, 30 equispaced": (
        lambda u: problems.membrane_outputs([u[0], 0.5])[0, 0],
        np.linspace(0, 1, 30)[:, None],
    ),
}


def ours(nodes, values, queries):
    curve = ManifoldInterpolator(nodes, values, manifold="euclidean")
    yield curve(queries if nodes.shape[1] > 1 else queries[:, 0])


def radial(nodes, values, queries):
    splines = [{"kernel": name} for name in ("linear", "thin_plate_spline", "cubic", "quintic")]
    shaped = product(("gaussian", "inverse_multiquadric"), np.geomspace(0.5, 30, 10))
    for settings in splines + [{"kernel": name, "epsilon": x} for name, x in shaped]:
        with suppress(np.linalg.LinAlgError):
            yield RBFInterpolator(nodes, values.reshape(len(nodes), -1), **settings)(queries)


def scalar_aaa(nodes, values, queries):
    """SciPy's AAA takes one function of one variable, so each entry gets a fit of its own."""
    if nodes.shape[1] == 1:
        for rtol in 1e-8, 1e-13:
            entries = values.reshape(len(nodes), -1).T
            yield np.transpose([AAA(nodes[:, 0], y, rtol=rtol)(queries[:, 0]) for y in entries])


def parametric_aaa(nodes, values, queries):
    """pyMOR's needs a grid, and shares one scalar denominator among all entries."""
    lines = [np.unique(column) for column in nodes.T]
    if np.prod([len(line) for line in lines]) != len(nodes):
        return
    set_log_levels({"pymor": "ERROR"})
    matrices = values.reshape(*map(len, lines), *(*values.shape[1:], 1, 1)[:2]) + 0j
    for tolerance, share, post_process in product(
        (1e-4, 1e-7, 1e-10), (0.5, 0.7, 1), (False, True)
    ):
        with suppress(np.linalg.LinAlgError, ValueError, IndexError):
            np.random.seed(0)  # noqa: NPY002
            reductor = PAAAReductor(lines, matrices, conjugate=False, post_process=post_process)
            most = [max(int(share * (len(line) - 1)), 1) for line in lines]
            model = reductor.reduce(tol=tolerance, max_itpl=most)
            yield np.array(
                [model.eval_tf(s[0], mu={"p": s[1:]} if len(s) > 1 else None) for s in queries]
            )


def pod_and_kriging(nodes, values, queries):
    """SMT's PODI takes real snapshots, and fits a Gaussian process to each POD coefficient."""
    if not find_spec("smt"):
        return
    from smt.applications import PODI

    snapshots = values.reshape(len(nodes), -1).view(float).T
    for modes, correlation in product((10, 30), ("squar_exp", "matern52")):
        model = PODI()
        model.compute_pod(snapshots, n_modes=min(modes, *snapshots.shape), seed=0)
        model.set_interp_options("KRG", [{"corr": correlation, "n_start": 2}])
        model.set_training_values(nodes)
        model.train()
        yield np.ascontiguousarray(model.predict_values(queries).T).view(values.dtype)


METHODS = {
    "grass_mv": ours,
    "RBFInterpolator": radial,
    "AAA": scalar_aaa,
    "pyMOR's AAA": parametric_aaa,
    "PODI": pod_and_kriging,
}


def figures(errors):
    return f"{np.median(errors):.0e} / {errors.max():.0e}"


def best_of(results, truth):
    found = [relative_errors(np.reshape(result, truth.shape), truth) for result in results]
    found = [errors for errors in found if np.isfinite(errors).all()]
    return figures(min(found, key=lambda x: np.median(x) * x.max())) if found else "does not apply"


def reduced_models():
    nodes, queries = problems.sobol(2, 100), np.random.default_rng(99).uniform(0.05, 0.95, (50, 2))
    bases, matrices, loads = zip(*map(problems.plume_model, nodes), strict=True)
    curve, truth = ManifoldInterpolator(nodes, bases), [problems.plume(u) for u in queries]
    online = curve.carry({"K": matrices, "f": loads})

    def projected(basis_at):
        for u in queries:
            basis, (operator, load) = basis_at(u), problems.plume_system(u)
            yield basis @ problems.trajectory(basis.T @ (operator @ basis), basis.T @ load)

    solutions = {
        "6 modes, carried": [curve(u) @ problems.trajectory(*online(u).values()) for u in queries],
        "6 modes, the true operator projected": list(projected(curve)),
    }
    snapshots = np.hstack([problems.plume(u) for u in nodes])
    modes = np.linalg.svd(snapshots, full_matrices=False)[0]
    for p in 6, 48, 96:
        solutions[f"one global basis of {p} modes"] = list(projected(lambda u, p=p: modes[:, :p]))
    for name, found in solutions.items():
        yield f"plume, {name}: {figures(relative_errors(found, truth))}"


def eigenvalues(damping):
    nodes, queries = problems.sobol(2, 40), np.random.default_rng(99).uniform(0.05, 0.95, (50, 2))
    modes, values = map(np.array, zip(*(problems.strings(u, damping) for u in nodes), strict=True))
    truth = np.array([problems.strings(u, damping)[1] for u in queries])
    found = ManifoldInterpolator(nodes, modes, extrapolate=True).modes(values)(queries)[0]
    return (
        f"strings, damping {damping}: modes {best_of([found], truth)}, "
        f"sorted values {best_of(radial(nodes, values, queries), truth)}"
    )


POINTS = {
    "SO(3), 60 Sobol": (SpecialOrthogonalGroup(3), problems.rotations, problems.sobol(2, 60)),
    "SO(6), 60 Sobol": (
        SpecialOrthogonalGroup(6),
        lambda u: problems.rotations(u, 6),
        problems.sobol(2, 60),
    ),
    "Stiefel(30, 3), 20 equispaced": (
        Stiefel(30, 3),
        lambda t: problems.rotations([t, t * t / 2], 30)[:, :3],
        np.linspace(0, 1, 20),
    ),
    "SPD(5), 60 Sobol": (SymmetricPositiveDefinite(5), problems.covariances, problems.sobol(2, 60)),
}


def on_manifolds():
    for case, (manifold, model, nodes) in POINTS.items():
        queries, cells = problems.inside(nodes), []
        for coordinates in "auto", "normal":
            with suppress(TypeError):  # Stiefel has no log.
                curve = ManifoldInterpolator(
                    nodes, map(model, nodes), manifold=manifold, coordinates=coordinates
                )
                errors = relative_errors(curve(queries), [model(u) for u in queries])
                cells.append(f"{coordinates} {figures(errors)}")
        yield f"{case:30} {';  '.join(cells)}"


def run():
    yield "median / largest relative error" + "; PODI needs smt" * (not find_spec("smt"))
    for case, (model, nodes) in FIELDS.items():
        queries = problems.inside(nodes)
        values, truth = (np.array([model(u) for u in places]) for places in (nodes, queries))
        cells = (
            f"{name} {best_of(f(nodes, values, queries), truth)}" for name, f in METHODS.items()
        )
        yield f"{case:30} {';  '.join(cells)}"
    yield from reduced_models()
    yield from map(eigenvalues, (0, 6))
    yield from on_manifolds()
