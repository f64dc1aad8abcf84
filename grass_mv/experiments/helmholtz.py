"""The main job: interpolate the solution space of the Helmholtz equation over wavenumbers."""

from pathlib import Path
from time import perf_counter

import numpy as np

from grass_mv import ManifoldInterpolator, subspace_error
from grass_mv.experiments.figures import Panel, save_figure
from grass_mv.experiments.problems import Helmholtz, chebyshev_nodes


def run(output: Path) -> None:
    """Print the error and timings, and save the error against the wavenumber."""
    model, nodes, queries = Helmholtz(), chebyshev_nodes(12, 10, 20), np.linspace(10, 20, 200)
    points, velocities = model.sample(nodes)
    truth = np.array([model(k) for k in queries])
    print(f"Helmholtz model on Gr{truth.shape[1:]}: {len(nodes)} samples, {len(queries)} queries")
    methods = {
        "values and derivatives": lambda: ManifoldInterpolator(nodes, points, velocities),
        "values only": lambda: ManifoldInterpolator(nodes, points),
        "geodesics between neighbours": lambda: ManifoldInterpolator(
            nodes, points, coordinates="normal", stencil=2
        ),
    }
    errors = {}
    print(f"{'':28}  largest error  estimate  fit (ms)  evaluate (ms)")
    for name, fit in methods.items():
        start = perf_counter()
        curve = fit()
        fitted = perf_counter()
        bases = curve(queries)
        evaluated = perf_counter()
        errors[name] = subspace_error(bases, truth)
        print(
            f"{name:28}  {errors[name].max():13.1e}  {curve.diagnostics.error_estimate:8.1e}"
            f"  {1e3 * (fitted - start):8.1f}  {1e3 * (evaluated - fitted):13.1f}"
        )
    panel = Panel("Helmholtz model, 12 Chebyshev nodes", "subspace error", errors)
    save_figure(output / "helmholtz_error.png", queries, "wavenumber $k$", [[panel]])
