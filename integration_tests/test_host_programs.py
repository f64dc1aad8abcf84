"""The library inside a program with threads, forks and signals. Each runs in its own process."""

import os
import subprocess
import sys
import warnings
from pathlib import Path
from textwrap import dedent
from types import SimpleNamespace

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator

PRELUDE = """
import multiprocessing, os, signal, sys, threading, time, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from grass_mv import ManifoldInterpolator, compare
from tests import problems
from tests.support import Surface

nodes = problems.sobol(2, 40)
points = problems.bases(Surface(60, 2), nodes)
"""
posix = pytest.mark.skipif(os.name != "posix", reason="It needs fork and signals.")


def run(code, blas_threads=1):
    result = subprocess.run(
        [sys.executable, "-c", PRELUDE + dedent(code)],
        capture_output=True,
        text=True,
        timeout=120,
        cwd=Path(__file__).parents[1],
        env={**os.environ, "OPENBLAS_NUM_THREADS": str(blas_threads)},
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def test_every_kind_of_query_gives_the_serial_result_in_threads():
    assert run("from integration_tests.threaded_queries import main; main()") == ["same"]


def test_the_programs_warnings_and_blas_threads_work_on_during_and_after_fits():
    code = """
    from pymanopt.manifolds import Sphere
    from threadpoolctl import ThreadpoolController

    blas, entered, seen = ThreadpoolController(), [], set()

    def state():
        try:
            warnings.warn("the program's own")
        except UserWarning:
            return repr([x["num_threads"] for x in blas.info()])

    times = np.linspace(0, 1, 12)
    directions = [x / np.linalg.norm(x) for x in np.c_[np.cos(times), times, np.ones(12)]]
    on_sphere = {"manifold": Sphere(3)}
    jobs = [
        lambda: ManifoldInterpolator(nodes, points),
        lambda: ManifoldInterpolator(times, directions, coordinates="normal", **on_sphere)(times),
        lambda: compare(times, directions, polynomials=["v+a"], stencils=[3], **on_sphere),
    ]
    for job in jobs:  # Imports may add filters of their own.
        job()
    warnings.filterwarnings("error", "the program's own")
    before, filters = state(), list(warnings.filters)
    enter = warnings.catch_warnings.__enter__
    warnings.catch_warnings.__enter__ = lambda self: entered.append(self) or enter(self)
    with ThreadPoolExecutor(3) as pool:
        running = [pool.submit(job) for job in jobs]
        while not all(job.done() for job in running):
            seen.add(state())
            time.sleep(0.002)
        [job.result() for job in running]
    is_as_before = seen | {state()} == {before} and warnings.filters == filters
    print(before and is_as_before, len(entered), threading.active_count())
    """
    assert run(code, blas_threads=2) == ["True", "0", "1"]


def test_the_filters_of_warnings_are_the_programs_own_inside_every_call_of_a_host():
    """Another thread walks this list by index, and skips a filter if one comes or goes."""
    seen = []

    def log(base, point):
        seen.append(list(warnings.filters))
        return point - base

    nodes, before = np.linspace(0, 1, 6), list(warnings.filters)
    ManifoldInterpolator(
        nodes, np.c_[nodes, nodes**2], manifold=SimpleNamespace(exp=np.add, log=log)
    )
    assert seen and all(filters == before for filters in seen)


@posix
def test_a_child_can_fit_wherever_another_thread_was_at_the_fork():
    code = """
    def fork():
        if not (child := os.fork()):
            signal.alarm(20)
            ManifoldInterpolator(nodes, points)(nodes)
            os._exit(0)
        endings.append(os.waitpid(child, 0)[1])

    def fork_now_and_then(frame, event, _):
        calls.append(event)
        if os.getpid() == parent and len(calls) % 4000 == 0 and len(endings) < 8:
            helper.submit(fork).result()

    parent, helper, endings, calls = os.getpid(), ThreadPoolExecutor(1), [], []
    ManifoldInterpolator(nodes, points)(nodes)
    helper.submit(int).result()
    sys.setprofile(fork_now_and_then)
    ManifoldInterpolator(nodes, points)(nodes)
    sys.setprofile(None)
    print(len(endings) > 3, *set(endings))
    """
    assert run(code) == ["True", "0"]


def test_a_progress_bar_leaves_the_start_method_open_and_no_thread():
    code = """
    import io

    class Terminal(io.StringIO):
        def isatty(self):
            return True

    sys.stderr, real = Terminal(), sys.stderr
    ManifoldInterpolator.from_function(lambda t: time.sleep(0.05) or [1, t, t * t], (0, 1))
    shown, sys.stderr = sys.stderr.getvalue(), real
    multiprocessing.set_start_method("spawn")
    is_whole = all(x in shown for x in ("Sampling", "call", "estimate=", "failed=0"))
    print(is_whole, threading.active_count())
    """
    assert run(code) == ["True", "1"]


@posix
@pytest.mark.parametrize("workers", ["4", "ThreadPoolExecutor(4).map"])
def test_an_interrupt_keeps_the_calls_that_finished_behind_a_slow_one(workers):
    code = f"""
    calls, release = [], threading.Event()

    def solver(t):
        calls.append(t)
        if t == 0:
            while len(calls) < 9:
                time.sleep(0.01)
            time.sleep(0.3)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            release.wait()
        return [1, t, t * t]

    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        ManifoldInterpolator.from_function(solver, (0, 1), workers={workers})
    except KeyboardInterrupt as interrupt:
        kept = interrupt.samples
        print(len(kept.nodes), all(x == [1, t, t * t] for t, x in zip(kept.nodes, kept.points)))
    release.set()
    """
    assert run(code) == ["8", "True"]
