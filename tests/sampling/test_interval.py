from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from grass_mv.experiments.problems import Helmholtz, Rotation, Transcendental
from tests.support import errors, largest_error, orthonormal

SMALL = Transcendental(40, 3)


class Counted:
    def __init__(self, problem, with_velocity=False, fail_at=None, failure=RuntimeError):
        self.problem, self.with_velocity, self.calls = problem, with_velocity, []
        self.fail_at, self.failure = fail_at, failure

    def __call__(self, s):
        assert s not in self.calls
        self.calls.append(s)
        if self.calls.index(s) == self.fail_at:
            raise self.failure
        return (
            (self.problem(s), self.problem.velocity(s)) if self.with_velocity else self.problem(s)
        )


@pytest.mark.parametrize(
    ("problem", "interval", "most"),
    [(Transcendental(), (0, 1), 35), (Helmholtz(), (10, 20), 35), (Rotation(), (0, 1), 160)],
)
def test_meets_the_tolerance_in_few_calls(problem, interval, most):
    counts = []
    for with_velocity in False, True:
        f = Counted(problem, with_velocity)
        curve = ManifoldInterpolator.from_function(
            f, interval, tol=1e-8, with_velocity=with_velocity
        )
        assert largest_error(curve, problem) <= 1e-8
        assert sorted(f.calls) == curve.nodes.tolist()
        counts.append(len(f.calls))
    assert counts[1] < counts[0] <= most


def test_samples_gather_at_a_front():
    def front(t):
        return np.array([[1], [np.tanh(200 * (t - 0.3))], [t]])

    curve = ManifoldInterpolator.from_function(front, (0, 1), tol=1e-6)
    assert largest_error(curve, front, 5000) <= 1e-6
    assert np.mean(np.abs(curve.nodes - 0.3) < 0.05) > 0.4


def test_stops_on_a_plateau():
    f = Counted(Helmholtz())
    with pytest.warns(AccuracyWarning, match="plateau") as caught:
        curve = ManifoldInterpolator.from_function(f, (10, 60), max_samples=1000)
    assert len(caught) == 1 and len(f.calls) < 200
    assert largest_error(curve, Helmholtz()) < 1e-5


def test_stops_at_a_jump():
    f = Counted(lambda t: orthonormal(SMALL(t))[:, [0, 1 + (t > 0.4)]])
    with pytest.warns(AccuracyWarning, match="singular values cross"):
        curve = ManifoldInterpolator.from_function(f, (0, 1), tol=1e-6)
    ((low, high),) = curve.diagnostics.jumps
    assert len(f.calls) < 100 and low < 0.4 < high < low + 0.01


@pytest.mark.parametrize("budget", [2, 5, 12, 20])
def test_keeps_to_the_budget(budget):
    f = Counted(Rotation())
    with pytest.warns(AccuracyWarning, match="budget"):
        ManifoldInterpolator.from_function(f, (0, 1), max_samples=budget)
    assert len(f.calls) == budget


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_samples_survive_a_failure(failure):
    f = Counted(SMALL, fail_at=12, failure=failure)
    with pytest.raises(failure) as caught:
        ManifoldInterpolator.from_function(f, (0, 1))
    assert sorted(f.calls[:12]) == caught.value.samples.nodes.tolist()
    assert largest_error(ManifoldInterpolator(*caught.value.samples), SMALL) < 1e-3


def test_workers_give_the_same_curve_and_keep_the_rest_of_a_failed_round():
    with ThreadPoolExecutor(3) as pool:
        curve = ManifoldInterpolator.from_function(SMALL, (0, 1), workers=pool.map)
        with pytest.raises(RuntimeError) as caught:
            ManifoldInterpolator.from_function(Counted(SMALL, fail_at=2), (0, 1), workers=pool.map)
    np.testing.assert_array_equal(
        curve(0.3), ManifoldInterpolator.from_function(SMALL, (0, 1))(0.3)
    )
    assert len(caught.value.samples.points) == 8


def test_a_reused_buffer_and_options():
    buffer = np.empty((40, 3))

    def f(t):
        buffer[:] = SMALL(t)
        return buffer

    curve = ManifoldInterpolator.from_function(
        f, (0, 1), tol=1e-6, stencil=12, coordinates="normal", extrapolate=True
    )
    assert errors(curve(1.001), SMALL(1.001)) < 1e-5
    assert {(x.stencil, x.coordinates) for x in curve.diagnostics.pieces} == {(12, "normal")}


@pytest.mark.parametrize(
    "options",
    [{"coordinates": "polar"}, {"tol": 0}, {"stencl": 3}, {"workers": 4}, {"polynomial": "cv+a"}],
)
def test_bad_options_cost_no_call(options):
    f = Counted(SMALL)
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        ManifoldInterpolator.from_function(f, (0, 1), **options)
    assert not f.calls
