from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from grass_mv.experiments.problems import Helmholtz, Rotation, Transcendental
from tests.inputs.test_domain import decades, loop
from tests.support import errors, largest_error, orthonormal, unwarned

SMALL = Transcendental(40, 3)


class Counted:
    def __init__(self, problem, with_velocity=False, fail_at=None, failure=RuntimeError):
        self.problem, self.with_velocity, self.calls = problem, with_velocity, []
        self.fail_at, self.failure = fail_at, failure

    def __call__(self, s):
        key = np.asarray(s).tolist()
        assert key not in self.calls
        self.calls.append(key)
        if self.calls.index(key) == self.fail_at:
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
    # Velocities save calls, unless the first rounds suffice without them.
    assert counts[1] <= max(counts[0] - 1, 12) and counts[0] <= most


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
    f = Counted(Rotation(angle=6 * np.pi))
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
    [
        {"coordinates": "polar"},
        {"tol": 0},
        {"stencl": 3},
        {"workers": 0},
        {"tol": "1e-6"},
        {"period": 2},
        {"scale": "log"},
        {"polynomial": "cv+a"},
    ],
)
def test_bad_options_cost_no_call(options):
    f = Counted(SMALL)
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        ManifoldInterpolator.from_function(f, (0, 1), **options)
    assert not f.calls


@pytest.mark.parametrize("workers", [4, -1])
def test_a_count_of_workers_runs_a_lambda(workers):
    curve = ManifoldInterpolator.from_function(lambda t: SMALL(t), (0, 1), workers=workers)
    assert largest_error(curve, SMALL) < 1e-8


def test_nan_is_reported_at_its_parameter_value():
    with pytest.raises(ValueError, match=r"f\(0\.5\) contains NaN") as caught:
        ManifoldInterpolator.from_function(lambda t: SMALL(t) * (np.nan if t == 0.5 else 1), (0, 1))
    assert len(caught.value.samples.points) == 4


def test_the_reference_stays_its_node():
    curve = ManifoldInterpolator.from_function(SMALL, (0, 1), tol=1e-11, reference=4)
    assert len(curve.nodes) > 9 and curve.nodes[curve.diagnostics.pieces[0].reference] == 0.5


@pytest.mark.parametrize("scale", ["auto", "log", "linear"])
def test_many_decades(scale):
    with unwarned():
        curve = ManifoldInterpolator.from_function(decades, (1, 1e8), tol=1e-6, scale=scale)
    queries = np.logspace(0, 8, 400)
    assert errors(curve(queries), [decades(s) for s in queries]).max() < max(
        1e-6, 3 * curve.diagnostics.error_estimate
    )
    assert scale == "linear" or len(curve.nodes) <= 40


def test_a_period():
    curve = ManifoldInterpolator.from_function(loop, (0, 2 * np.pi), period=2 * np.pi)
    assert curve.nodes[-1] < 2 * np.pi and errors(curve(-0.01), loop(-0.01)) < 1e-8
