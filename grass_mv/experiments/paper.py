"""Regenerate the tables and figures of Niu, Jiang, Fei, Xiong and Li, arXiv:2603.23858."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from grass_mv import ChartError, ManifoldInterpolator, subspace_error
from grass_mv.arrays import Array
from grass_mv.comparison.bench import fit_silently
from grass_mv.experiments.explicit_inverse import ExplicitInverse
from grass_mv.experiments.figures import Panel, save_figure
from grass_mv.experiments.problems import Helmholtz, Problem, Transcendental, chebyshev_nodes
from grass_mv.geometry.jets import adjoint

BASELINES = ("normal", "maxvol", "local", "mv-householder")
VARIANTS = {
    "Fair baselines: stable solve, scaled nodes": "monomial",
    "Collapsing baselines: explicit inverse, unscaled nodes": ExplicitInverse,
}


class Example(NamedTuple):
    """Hermite data of a problem. `file` names its figure."""

    title: str
    file: str
    problem: Problem
    nodes: Array
    noise: float = 0.0
    xlabel: str = "parameter $t$"

    def samples(self) -> tuple[Array, Array, Array]:
        points, velocities = self.problem.sample(self.nodes)
        blur = np.random.default_rng(1).random(points.shape)
        blur /= np.linalg.norm(blur, axis=(1, 2), keepdims=True)
        return self.nodes, points + self.noise * blur, velocities


def examples() -> list[Example]:
    """Return the paper's experiments."""
    curve, wavenumbers = Transcendental(), chebyshev_nodes(12, 10, 20)
    return [
        Example("Example 1, degree 15", "example1_m8", curve, chebyshev_nodes(8)),
        Example("Example 1, degree 35", "example1_m18", curve, chebyshev_nodes(18)),
        Example("Example 2, noise 1e-10", "example2", curve, chebyshev_nodes(10), noise=1e-10),
        Example(
            "Example 3, degree 23", "example3", Helmholtz(), wavenumbers, xlabel="wavenumber $k$"
        ),
    ]


def _one_polynomial(
    samples: Sequence[Any], chart: str, basis: Any, **more: Any
) -> ManifoldInterpolator:
    return fit_silently(*samples, coordinates=chart, polynomial=basis, stencil="all", **more)[0]


def vandermonde_conditions(m: int) -> tuple[float, float]:
    """Return a row of Table 1: κ₂ of the monomial and Arnoldi bases on m equispaced nodes."""
    samples = np.linspace(-1, 1, m), np.ones((m, 3, 1))
    curves = [_one_polynomial(samples, "mv-householder", basis) for basis in ("monomial", "v+a")]
    return curves[0].diagnostics.basis_condition, curves[1].diagnostics.basis_condition


def geometric_conditions() -> dict[str, Array]:
    """Return the columns of Table 2: ‖Ũ₁⁻¹‖_F at the eight nodes, around the fourth."""
    samples = examples()[0].samples()
    return {
        chart: _one_polynomial(samples, chart, "cv+a", reference=3).diagnostics.geometric_condition
        for chart in ("local", "maxvol", "mv-householder")
    }


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(map(str.rjust, row, widths)) for row in cells)
    return f"{title}\n\n" + "".join(f"| {line} |\n" for line in lines)


def _run_example(example: Example, output: Path) -> list[list[str]]:
    """Save the example's figure, and return each method's largest errors in the two variants."""
    samples, queries = example.samples(), np.linspace(example.nodes[0], example.nodes[-1], 200)
    truth = np.array([example.problem(s) for s in queries])

    def measure(chart: str, basis: Any) -> tuple[Array, Array]:
        try:
            bases = _one_polynomial(samples, chart, basis)(queries)
        except ChartError:  # The top rows of the Helmholtz solutions are singular.
            return np.full(len(queries), np.nan), np.full(len(queries), np.nan)
        defect = adjoint(bases) @ bases - np.eye(bases.shape[-1])
        return np.asarray(subspace_error(bases, truth)), np.linalg.norm(defect, axis=(1, 2))

    ours = {"mv-householder, CV+A": measure("mv-householder", "cv+a")}
    results = {
        title: ours | {f"{chart}, monomial": measure(chart, basis) for chart in BASELINES}
        for title, basis in VARIANTS.items()
    }
    quantities = r"$\|\hat P - P\|_F \,/\, \|P\|_F$", r"$\|\hat U^T \hat U - I\|_F$"
    panels = [
        [
            Panel(
                "" if row else f"{example.title}\n{title}",
                quantity,
                {k: v[row] for k, v in found.items()},
            )
            for title, found in results.items()
        ]
        for row, quantity in enumerate(
            quantities[: 2 if example.file.startswith("example1") else 1]
        )
    ]
    save_figure(output / f"{example.file}.png", queries, example.xlabel, panels)
    fair, collapsing = results.values()
    return [
        [
            example.title,
            name,
            _largest(fair[name][0]),
            "" if name in ours else _largest(collapsing[name][0]),
        ]
        for name in fair
    ]


def _largest(errors: Array) -> str:
    return "ChartError" if np.isnan(errors).all() else f"{errors.max():.1e}"


def _arnoldi_gain() -> Iterable[list[str]]:
    problem, queries = Transcendental(), np.linspace(0, 1, 200)
    truth = np.array([problem(s) for s in queries])
    for m in (18, 60):
        samples = chebyshev_nodes(m), *problem.sample(chebyshev_nodes(m))
        curves = (
            _one_polynomial(samples, "mv-householder", b) for b in ("cv+a", *VARIANTS.values())
        )
        yield [
            str(2 * m - 1),
            *(f"{np.max(subspace_error(c(queries), truth)):.1e}" for c in curves),
        ]


def run(output: Path) -> None:
    """Print the tables, and save them and the figures in `output`."""
    conditions = geometric_conditions()
    by_node = zip(examples()[0].nodes, *conditions.values(), strict=True)
    tables = [
        _table(
            "Table 1. Condition number of the basis on m equispaced nodes in [-1, 1]",
            ["m", "monomial", "V+A"],
            (
                [str(m), *map(format, vandermonde_conditions(m), (".2e", ".2f"))]
                for m in (12, 20, 30, 40)
            ),
        ),
        _table(
            "Table 2. Geometric condition number at the eight Chebyshev nodes of Example 1",
            ["t", *conditions],
            ([f"{t:.4f}", *(f"{x:.2f}" for x in row)] for t, *row in by_node),
        ),
        _table(
            "Largest error over 200 points",
            ["example", "method", "stable solve", "explicit inverse"],
            [row for example in examples() for row in _run_example(example, output)],
        ),
        _table(
            "What Arnoldi gains: Example 1 with Hermite data, all in the MV-Householder chart",
            ["degree", "CV+A", "monomial, stable solve", "monomial, explicit inverse"],
            _arnoldi_gain(),
        ),
    ]
    print("", *tables, sep="\n")
    (output / "paper_tables.md").write_text("\n".join(tables), encoding="utf-8")
    print(f"Saved {output / 'paper_tables.md'}")
