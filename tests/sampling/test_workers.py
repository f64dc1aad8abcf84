"""Maps that return their results in any order, or as futures."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing import get_context
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ModeInterpolator
from grass_mv.sampling.sampler import as_map
from tests.sampling.test_confirm import from_function, smooth
from tests.support import errors

QUERIES = np.linspace(0, 1, 11)


def backwards(f, nodes):
    return list(map(f, nodes))[::-1]


def eigenpairs(s):
    return np.linalg.eigh(np.diag(np.arange(6.0)) + np.sin(s) * np.ones((6, 6)) / 6)


def fragile(s):
    if s == 0:
        raise RuntimeError("The solver diverged.")
    return smooth(s)


def assert_same_curve(workers):
    curve, plain = (from_function(smooth, (0, 1), 1e-6, workers=x) for x in (workers, map))
    np.testing.assert_array_equal(curve.nodes, plain.nodes)
    assert errors(curve(QUERIES), np.array([smooth(s) for s in QUERIES])).max() < 1e-6


def test_results_in_reverse():
    assert_same_curve(backwards)
    spectrum = ModeInterpolator.from_function(eigenpairs, (0, 1), workers=backwards)
    np.testing.assert_allclose(spectrum.values(0.3), eigenpairs(0.3)[0], atol=1e-3)


def test_futures_and_unordered_threads():
    with ThreadPoolExecutor(2) as pool:
        assert_same_curve(lambda f, nodes: [pool.submit(f, s) for s in nodes[::-1]])
    with ThreadPool(2) as pool:
        assert_same_curve(pool.imap_unordered)


def test_unordered_processes():
    with get_context("spawn").Pool(1) as pool:
        assert_same_curve(lambda f, nodes: pool.imap_unordered(f, nodes[::-1]))


def test_a_failure_stays_with_its_node():
    with pytest.warns(AccuracyWarning, match=r"in f\(0\.0\)"):
        curve = from_function(fragile, (0, 1), 1e-4, workers=backwards, skip_failures=True)
    assert curve.failed.tolist() == [0]


def test_a_future_whose_worker_has_died_is_a_failure():
    def losing_the_middle(f, nodes):
        for s in nodes[::-1]:
            future = Future()
            future.set_exception(OSError("killed")) if s == 0.5 else future.set_result(f(s))
            yield future

    with pytest.warns(AccuracyWarning, match="killed"):
        curve = from_function(smooth, (0, 1), 1e-6, workers=losing_the_middle, skip_failures=True)
    assert curve.failed.tolist() == [0.5]
    assert errors(curve(0.5), smooth(0.5)) < 1e-6


@pytest.mark.parametrize(("copies", "text"), [(0, "fewer"), (2, "more")])
def test_a_map_must_return_one_result_for_each_node(copies, text):
    with pytest.raises(ValueError, match=f"workers has returned {text} results"):
        from_function(smooth, (0, 1), workers=lambda f, nodes: copies * list(map(f, nodes)))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no affinity on this system")
def test_all_cores_means_those_of_the_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        with as_map(-1) as (_, width):
            assert width == 1
    finally:
        os.sched_setaffinity(0, allowed)
