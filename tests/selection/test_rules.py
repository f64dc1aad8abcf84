"""Each selection rule, on a case that needs it: the bound holds with the rule and not without."""

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from grass_mv.polynomials import stencils as orders
from grass_mv.selection import automatic, kernels, ladder, stencils
from tests.support import errors, unwarned

calibration = pytest.importorskip("integration_tests.benchmarks.calibration")
QUERIES = np.linspace(0.001, 0.999, 101)


def measure(label, spacing, m, noise, hermite, **options):
    problem, random = calibration.curves(0)[label], np.random.default_rng(m)
    nodes = calibration.node_sets(m, random)[spacing]
    with unwarned():
        curve = ManifoldInterpolator(
            nodes, *calibration.blurred(*problem.sample(nodes), noise, hermite, random), **options
        )
    found = errors(curve(QUERIES), problem.sample(QUERIES)[0])
    return {
        "largest": found.max(),
        "median": np.median(found),
        "optimism": found.max() / curve.diagnostics.error_estimate,
    }


# rule: (how to switch it off, the case, its options, the figure, its bound)
RULES = {
    "a stencil ends where its chart tears": (
        (stencils.Line, "_may_tear", lambda *_: False),
        ("front", "random", 14, 0, True),
        {"coordinates": "normal"},
        "largest",
        0.15,
    ),
    "later corrections add up": (
        (ladder, "LONGEST_TAIL", 1),
        ("example 1", "jittered", 25, 0, False),
        {},
        "optimism",
        0.15,
    ),
    "noise is propagated": (
        (ladder, "HIDDEN_NOISE", 0),
        ("kink", "random", 25, 1e-8, False),
        {},
        "median",
        1e-7,
    ),
    "crowded nodes are passed over": (
        (orders, "CROWDED", 1e-30),
        ("kink", "random", 25, 1e-8, False),
        {},
        "median",
        1e-7,
    ),
    "unseen corrections decay slowly": (
        (ladder, "FASTEST_DECAY", {False: 0, True: 0}),
        ("faint kink", "random", 9, 0, True),
        {},
        "optimism",
        10,
    ),
    "a small gain on the geodesic is not claimed": (
        (automatic, "LITTLE_GAIN", 0),
        ("kink", "equispaced", 14, 0, False),
        {},
        "optimism",
        3,
    ),
    "a kernel is doubted where it is least sure": (
        (automatic, "SURE", np.inf),
        ("kink", "equispaced", 25, 0, False),
        {},
        "optimism",
        5,
    ),
    "a kernel is checked against its runner-up": (
        (kernels, "gaps_between", lambda *x: np.zeros(len(x[-1]))),
        ("kink", "chebyshev", 14, 0, True),
        {},
        "optimism",
        10,
    ),
    "other charts are tried where they could gain": (
        (stencils.Line, "could_gain", lambda *_: False),
        ("example 1", "random", 60, 0, False),
        {},
        "median",
        1e-14,
    ),
    "a kernel is tried above its floor": (
        (automatic, "KERNEL_FLOOR", np.inf),
        ("runge", "equispaced", 25, 0, False),
        {},
        "largest",
        1e-7,
    ),
}


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_earns_its_place(rule, monkeypatch):
    switch, case, options, figure, bound = RULES[rule]
    assert measure(*case, **options)[figure] < bound
    monkeypatch.setattr(*switch)
    assert measure(*case, **options)[figure] > bound
