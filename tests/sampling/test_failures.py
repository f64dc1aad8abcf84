"""Solvers that fail, results that are not kept for us, and the true cause of a stop."""

import pickle
import traceback
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ChartError, ManifoldInterpolator, ModeInterpolator
from tests.eigenproblems import Family, by_index, true_values
from tests.problems import sobol
from tests.sampling.test_confirm import A, B, Counted, from_function, smooth
from tests.support import Surface, errors, relative_errors, unwarned
from tests.sweeps import Designs
from tests.user_backends import Legendre

RATES, SQUARE, LINE = np.linspace(1, 2, 20), [(0, 1)] * 2, np.linspace(0, 1, 101)


def failing(f, where, as_nan=False):
    def fragile(s):
        if where(s) and not as_nan:
            raise RuntimeError("The solver diverged.")
        return np.nan if where(s) else f(s)

    return Counted(fragile)


@pytest.mark.parametrize("workers", [None, 3])
@pytest.mark.parametrize("as_nan", [False, True])
def test_failures_are_skipped_counted_and_kept_and_the_ends_stay_covered(as_nan, workers, tmp_path):
    f = failing(smooth, lambda s: s in (0, 1) or 0.45 < s < 0.55, as_nan)
    with pytest.warns(AccuracyWarning, match=r"f failed at \d+ of .*f\(0.0\)") as caught:
        curve = from_function(f, (0, 1), 1e-6, workers=workers, skip_failures=True)
    assert len(caught) == 1 and ("NaN" if as_nan else "diverged") in str(caught[0].message)
    assert sorted([*curve.nodes, *curve.failed]) == sorted(f.calls) and len(curve.failed) < 12
    curve.save(tmp_path / "curve")
    for copy in (
        curve,
        ManifoldInterpolator.load(tmp_path / "curve"),
        pickle.loads(pickle.dumps(curve)),
    ):
        assert errors(copy(LINE), [smooth(s) for s in LINE]).max() < 1e-5
        assert np.array_equal(copy.failed, curve.failed) and copy.reduce(np.eye(20))(0).shape == (
            2,
            2,
        )
        with pytest.raises(ValueError, match="outside"):
            copy(1.01)


@pytest.mark.sweep
def test_few_calls_go_into_a_disc_that_fails():
    def is_in_disc(u):
        return np.linalg.norm(u - np.array([0.6, 0.5]), axis=-1) < 0.2

    model, queries = Designs(), sobol(2, 64, 1)[~is_in_disc(sobol(2, 64, 1))]
    f = failing(lambda u: model([u])[0], is_in_disc)
    with pytest.warns(AccuracyWarning, match="f failed"):
        curve = from_function(f, SQUARE, rtol=1e-3, manifold="euclidean", skip_failures=True)
    assert len(curve.failed) <= 15 and relative_errors(curve(queries), model(queries)).max() < 3e-3


def test_failures_count_towards_the_budget():
    f = failing(smooth, lambda s: s > 0.6)
    with pytest.warns(AccuracyWarning, match="f failed"):
        from_function(f, (0, 1), max_samples=11, skip_failures=True)
    assert len(f.calls) == 11


@pytest.mark.parametrize("budget", [5, 200])
def test_if_nearly_all_fail_the_first_error_is_raised(budget):
    f = failing(smooth, lambda s: s > 0)
    with pytest.raises(RuntimeError, match="diverged") as caught:
        from_function(f, (0, 1), max_samples=budget, skip_failures=True)
    assert len(caught.value.failed) + 1 == len(f.calls) <= 25


def test_a_resumed_run_keeps_away_from_the_node_that_stopped_it():
    f = failing(smooth, lambda s: s == 0.5)
    with pytest.raises(RuntimeError) as caught:
        from_function(f, (0, 1))
    error = caught.value
    curve = from_function(f, (0, 1), samples=error.samples, failed=error.failed)
    assert f.calls.count(0.5) == 1 and curve.failed.tolist() == [0.5]
    assert errors(curve(0.5), smooth(0.5)) < 1e-7


@pytest.mark.parametrize("failure", [ChartError, np.linalg.LinAlgError])
def test_one_fit_that_fails_ends_nothing(failure):
    def moody(nodes, degree, hermite):
        if len(f.calls) == 17:
            raise failure("Not with these nodes.")
        return Legendre(nodes, degree, hermite)

    f = Counted(smooth)
    curve = from_function(f, (0, 1), 1e-10, polynomial=moody, stencil="all")
    assert len(curve.nodes) == len(f.calls) > 17 and errors(curve(0.3), smooth(0.3)) < 1e-10


def test_a_buffer_is_copied():
    buffer = np.empty((20, 2))

    def f(s):
        buffer[:] = smooth(s)
        return memoryview(buffer)

    assert errors(from_function(f, (0, 1))(0.3), smooth(0.3)) < 1e-8


class Picky(Exception):
    def __init__(self, code, text):
        super().__init__(f"{code}: {text}")


def far_away_solver(s):
    raise Picky(7, "diverged") if s else KeyError("mesh")


def test_an_error_from_a_process_pool_keeps_its_traceback():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for interval, kind, text in ((0, 1), KeyError, "mesh"), ((1, 2), RuntimeError, "Picky: 7"):
            with pytest.raises(kind, match=text) as caught:
                from_function(far_away_solver, interval, workers=pool.map)
            assert "in far_away_solver" in "".join(traceback.format_exception(caught.value))


def test_rounding_is_not_called_noise():
    with pytest.warns(AccuracyWarning, match="rounding of the samples") as caught:
        from_function(lambda t: 1e12 * np.sin(t * RATES), (0, 1), 1e-8, manifold="euclidean")
    assert "noise" not in str(caught[0].message)


@pytest.mark.parametrize(("count", "change"), [(5, 0.1), (25, 0.1), (5, 1e-4), (1, 0.1)])
def test_earlier_samples_of_another_model_are_called_that(count, change):
    nodes, f = np.linspace(0.31, 0.93, count), Counted(smooth)
    with pytest.warns(AccuracyWarning, match="earlier samples disagree with f"):
        from_function(f, (0, 1), samples=(nodes, [smooth(s) + change * B for s in nodes]))
    assert len(f.calls) < 200


def test_a_jump_in_a_box_is_confirmed_by_bisection():
    f = Counted(lambda u: Surface(20, 2)(u) + (u[0] + 0.3 * u[1] > 0.6) * A)
    with pytest.warns(AccuracyWarning, match="not smooth.*jump"):
        from_function(f, SQUARE, 1e-4)
    assert len(f.calls) < 90 and np.linalg.norm(f.calls[-1] - f.calls[-2]) < 3e-3


@pytest.mark.sweep
def test_a_steep_front_is_no_jump():
    def front(t):
        return A + np.tanh(3000 * (t - 0.3)) * B

    curve, queries = from_function(front, (0, 1), 1e-3), np.linspace(0.298, 0.302, 41)
    assert errors(curve(queries), [front(s) for s in queries]).max() < 3e-3


@pytest.mark.parametrize(
    "interval", [(0, 1), pytest.param(SQUARE, marks=pytest.mark.sweep)], ids=["line", "box"]
)
def test_a_spectrum_is_sampled_to_its_tolerance(interval):
    solver, d = by_index(Family(), 0, 4), np.ndim(interval)
    f = Counted(lambda u: solver(np.atleast_1d(u)))
    spectrum = ModeInterpolator.from_function(f, interval, count=3)
    truth = true_values(solver, sobol(d, 16), 3)
    found = spectrum.values(sobol(d, 16).squeeze())
    assert np.abs(found - truth).max() < 1e-4 * np.ptp(truth) and len(f.calls) < 25 * d


def test_a_spectrum_goes_on_after_a_failure():
    solver = by_index(Family(), 0, 4)
    f = failing(lambda u: solver([u]), lambda s: s == 1)
    with pytest.raises(RuntimeError) as caught:
        ModeInterpolator.from_function(f, (0, 1))
    with unwarned():
        spectrum = ModeInterpolator.from_function(
            f, (0, 1), samples=caught.value.samples, skip_failures=True
        )
    assert np.allclose(spectrum.values(1), solver([1])[0], atol=1e-2) and 1 in spectrum.failed
    with pytest.raises(TypeError, match=r"must be \(values, modes\)"):
        ModeInterpolator.from_function(lambda s: np.ones(3), (0, 1))
