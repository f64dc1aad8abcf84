"""The main job: interpolate the solution space of the Helmholtz equation over an even sweep."""

from pathlib import Path
from typing import Any

import numpy as np

from grass_mv import subspace_error
from grass_mv.comparison.bench import fit_silently
from grass_mv.experiments.problems import Helmholtz
from grass_mv.optional import require

SAMPLES, QUERIES, WAVENUMBERS = 12, 400, (10, 45)
LESSON = """
Between these samples the subspace turns too far for one chart, and they are too few for geodesics.
Both say so. The defaults take a rational function of the bases instead, which needs no chart.
Each derivative does the work of another sample."""


def run(output: Path) -> None:
    """Print the errors, and save them against the wavenumber."""
    model, nodes = Helmholtz(), np.linspace(*WAVENUMBERS, SAMPLES)
    queries = nodes[0] + np.ptp(nodes) * (np.arange(QUERIES) + 0.5) / QUERIES
    (points, velocities), truth = model.sample(nodes), np.array([model(k) for k in queries])
    methods: dict[str, tuple[str, dict[str, Any]]] = {
        "geodesics between neighbours": (":", {"coordinates": "normal", "stencil": 2}),
        "the paper's one polynomial": ("--", {"coordinates": "mv-householder", "stencil": "all"}),
        "the defaults": ("-", {}),
        "the defaults, with derivatives": ("-.", {"velocities": velocities}),
    }
    figure = require("matplotlib.figure", "plot").Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    print(
        f"Helmholtz model: {SAMPLES} equispaced bases of shape {truth.shape[1:]}, {QUERIES} queries"
    )
    print(f"  {'':30}  largest error  estimate  warns")
    for name, (line, options) in methods.items():
        curve, warns = fit_silently(nodes, points, **options)
        errors = np.asarray(subspace_error(curve(queries), truth))
        print(
            f"  {name:30}  {errors.max():13.1e}  {curve.diagnostics.error_estimate:8.1e}  "
            f"{'yes' if warns else 'no':>5}"
        )
        axes.semilogy(queries, errors, line, label=name)
    print(LESSON)
    axes.plot(
        nodes,
        0 * nodes,
        "^",
        color="black",
        clip_on=False,
        transform=axes.get_xaxis_transform(),
        label="samples",
    )
    axes.set(
        xlabel="wavenumber $k$",
        ylabel="subspace error",
        title=f"Every subspace of a sweep from {SAMPLES} samples",
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(output / "helmholtz_error.png", dpi=110)
    print(f"Saved {output / 'helmholtz_error.png'}")
