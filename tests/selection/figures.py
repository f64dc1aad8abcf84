"""Fit one case of the calibration, and measure what a selection rule can affect."""

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from tests.support import errors, unwarned

calibration = pytest.importorskip("integration_tests.benchmarks.calibration")
families = pytest.importorskip("integration_tests.benchmarks.families")
surfaces = pytest.importorskip("integration_tests.benchmarks.surfaces")
ROUNDING = 1e-15


def figures(problem, nodes, queries, noise=0, hermite=False, random=None, **options):
    random = random or np.random.default_rng(0)
    points = np.array([problem(s) for s in nodes])
    velocities = np.array([problem.velocity(s) for s in nodes]) if hermite else points
    with unwarned():
        samples = calibration.blurred(points, velocities, noise, hermite, random)
        curve = ManifoldInterpolator(nodes, *samples, **options)
    found = np.maximum(errors(curve(queries), np.array([problem(s) for s in queries])), ROUNDING)
    return {
        "largest": found.max(),
        "median": np.median(found),
        "optimism": found.max() / curve.diagnostics.error_estimate,
        "local optimism": (found / curve.error_estimate(queries)).max(),
        "pessimism": curve.diagnostics.error_estimate / found.max(),
        "jumps": len(curve.diagnostics.jumps),
        "charts": len({(x.coordinates, x.reference) for x in curve.diagnostics.pieces}),
        "pieces": len(curve.diagnostics.pieces),
    }


def on_line(label, spacing, m, noise=0, hermite=False, **options):
    problem, random = families.tuned_curves()[label], np.random.default_rng(m)
    nodes, queries = calibration.node_sets(m, random)[spacing], np.linspace(0.001, 0.999, 101)
    return figures(problem, nodes, queries, noise, hermite, random, **options)


def in_box(label, spacing, side, noise=0, hermite=False, **options):
    random = np.random.default_rng(side)
    problem = surfaces.Folded(families.tuned_curves()[label], 2, random)
    nodes = surfaces.node_sets(side, 2, random)[spacing]
    shares = np.sin(np.pi / 2 * random.random((100, 2))) ** 2
    queries = nodes.min(axis=0) + shares * np.ptp(nodes, axis=0)
    return figures(problem, nodes, queries, noise, hermite, random, **options)
