"""Sampling tests its estimate before it stops, and goes on from earlier samples."""

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from tests.support import Surface, errors, random_matrix

A, B, C = random_matrix(0, 3, 20, 2)
from_function = ManifoldInterpolator.from_function


class Counted:
    """A function that keeps its arguments, and may fail at one call."""

    def __init__(self, f, fails_at=None):
        self.f, self.fails_at, self.calls = f, fails_at, []

    def __call__(self, s):
        if len(self.calls) == self.fails_at:
            raise RuntimeError("The solver diverged.")
        self.calls.append(s)
        return self.f(s)


def smooth(s):
    return 2 * A + np.sin(2 * s) * B + s * s * C


@pytest.mark.parametrize("blades", [9, pytest.param(18, marks=pytest.mark.sweep)])
def test_a_feature_that_repeats_with_the_first_nodes_is_found(blades):
    def rotor(angle):
        return 3 * A + np.cos(blades * np.radians(angle)) * B

    counted = Counted(rotor)
    curve = from_function(counted, (0, 360), period=360, tol=1e-3, max_samples=400)
    queries = np.linspace(0, 360, 500)
    assert errors(curve(queries), [rotor(s) for s in queries]).max() < 1e-3
    assert len(curve.nodes) == len(counted.calls)


def test_a_feature_that_vanishes_at_the_chebyshev_nodes_is_found():
    def model(s):
        return A + 0.1 * np.sin(8 * np.arccos(s)) * np.sqrt(1 - s * s) * B

    curve, queries = from_function(model, (-1, 1), tol=1e-6), np.linspace(-1, 1, 200)
    assert errors(curve(queries), [model(s) for s in queries]).max() < 1e-6


def test_an_estimate_that_cannot_be_confirmed_says_so():
    with pytest.warns(AccuracyWarning, match="confirm"):
        from_function(lambda s: A, (0, 1), max_samples=9)


@pytest.mark.parametrize("fails_at", [0, 4, 12])
def test_sampling_goes_on_from_an_exception(fails_at):
    first, second, whole = Counted(smooth, fails_at), Counted(smooth), Counted(smooth)
    with pytest.raises(RuntimeError) as caught:
        from_function(first, (0, 1))
    curve = from_function(second, (0, 1), samples=caught.value.samples)
    from_function(whole, (0, 1))
    assert sorted(first.calls + second.calls) == curve.nodes.tolist()
    assert len(curve.nodes) <= len(whole.calls) + 4 and errors(curve(0.3), smooth(0.3)) < 1e-8


def test_any_earlier_samples_are_kept_and_the_ends_are_added():
    nodes, counted = np.linspace(0.1, 0.9, 25), Counted(smooth)
    as_matlab = np.moveaxis([smooth(s) for s in nodes], 0, -1)
    curve = from_function(counted, (0, 1), tol=1e-6, samples=(nodes, as_matlab))
    assert set(curve.nodes) == {*nodes, *counted.calls} and not set(nodes) & set(counted.calls)
    assert {0, 1} <= set(counted.calls) and errors(curve(0.03), smooth(0.03)) < 1e-6


def test_a_box_goes_on_with_velocities():
    surface, nodes = Surface(), np.random.default_rng(0).random((20, 2))
    counted = Counted(lambda u: (surface(u), surface.velocity(u)))
    samples = nodes, *surface.sample(nodes)
    curve = from_function(counted, [(0, 1)] * 2, 1e-5, with_velocity=True, samples=samples)
    assert len(curve.nodes) == 20 + len(counted.calls)
    assert errors(curve([0, 1]), surface([0, 1])) < 1e-5


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (([0.5, 2], [A, B]), "not within interval"),
        (([0.2, 0.5], [A]), "2 nodes, but points has 1"),
        (([0.2, 0.5], [A, B], [A, B]), "with_velocity is False"),
        (A, "must be"),
    ],
)
def test_bad_samples_are_refused_before_any_call(samples, message):
    counted = Counted(smooth)
    with pytest.raises((ValueError, TypeError), match=message):
        from_function(counted, (0, 1), samples=samples)
    assert not counted.calls
