"""A method that is defined here, and added to the one list, is served like any other."""

import pickle
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from grass_mv.methods.model import Candidate
from grass_mv.methods.weighted_sums.fit import fit_formula
from grass_mv.polynomials.recipes import Recipe
from grass_mv.polynomials.scaled import Scaled
from grass_mv.selection import candidates
from tests.support import errors, horizontal_lift, random_matrix, unwarned


class ShepardWeights:
    """wⱼ(s) is in proportion to (s − sⱼ)^−power, for an even power."""

    condition = 1.0

    def __init__(self, nodes, power, hermite):
        self.nodes, self.power = nodes[:, 0], power

    def values(self, queries):
        shares = (queries - self.nodes + 1e-20) ** -self.power
        return shares / shares.sum(axis=1, keepdims=True)

    def slopes(self, queries):
        return self.values(queries + 1e-30j).imag[:, None] / 1e-30


@dataclass(frozen=True)
class InverseDistance(Recipe):
    kind = basis = "inverse distance"
    power: int

    def fit(self, nodes, hermite):
        return Scaled(ShepardWeights, nodes, self.power, hermite)


def inverse_distances(task):
    samples = task.samples
    frame = samples.frame(samples.charts(None)[0], samples.domain.centre, 0)
    fit = partial(fit_formula, samples, frame, InverseDistance(power=8), strict=False)
    yield Candidate("inverse distance", fit, cost=0)


# Tight clusters of equal samples suit these weights.
NODES = np.add.outer(np.arange(3.0), np.linspace(0, 0.02, 5)).ravel()
POINTS = np.repeat(random_matrix(0, 20, 2) + 0.3 * random_matrix(1, 3, 20, 2), 5, axis=0)
QUERIES = np.array([0.004, 0.45, 1.013, 1.56])


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setattr(candidates, "METHODS", [inverse_distances, *candidates.METHODS])


def fitted(**options):
    with unwarned():
        curve = ManifoldInterpolator(NODES, POINTS, **options)
    assert {piece.polynomial for piece in curve.diagnostics.pieces} == {"inverse distance"}
    return curve


def differences(function, step=1e-6):
    return (function(QUERIES + step) - function(QUERIES - step)) / (2 * step)


def test_it_is_selected_estimated_and_differentiated():
    curve = fitted()
    assert errors(curve(NODES), POINTS).max() < 1e-12 and curve.error_estimate(0.004) < 1e-6
    expected = horizontal_lift(curve(QUERIES), curve(QUERIES), differences(curve))
    np.testing.assert_allclose(curve.velocity(QUERIES), expected, atol=1e-6)


def test_it_is_reduced_and_observed(monkeypatch):
    monkeypatch.setattr(candidates, "METHODS", [inverse_distances])
    curve, arrays, matrix = fitted(), fitted(manifold="euclidean"), random_matrix(2, 20, 20)
    reduced, bases = curve.reduce(matrix), curve(QUERIES)
    np.testing.assert_allclose(reduced(QUERIES), bases.swapaxes(1, 2) @ matrix @ bases, atol=1e-11)
    np.testing.assert_allclose(reduced.velocity(QUERIES), differences(reduced), atol=1e-5)
    weights = ShepardWeights(NODES[:, None], 8, False).values(QUERIES[:, None])
    expected = matrix @ np.tensordot(weights, POINTS, 1)
    np.testing.assert_allclose(arrays.observe(matrix)(QUERIES), expected, atol=1e-11)


def test_it_is_saved_and_loaded(tmp_path):
    (curve := fitted()).save(tmp_path / "curve")
    for again in ManifoldInterpolator.load(tmp_path / "curve"), pickle.loads(pickle.dumps(curve)):
        np.testing.assert_array_equal(again(QUERIES), curve(QUERIES))
        assert again.diagnostics == curve.diagnostics
