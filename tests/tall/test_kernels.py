import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from grass_mv import ManifoldInterpolator
from grass_mv.experiments.problems import Rotation
from grass_mv.tall import row_blocks, sketch, threads
from tests.support import adjoint, errors, orthogonality, orthonormal, random_matrix


@pytest.mark.parametrize("p", [3, 15], ids=["blocks within a period", "blocks across periods"])
def test_the_summary_does_not_depend_on_how_the_rows_are_cut(p):
    stack = random_matrix(0, 1, 23, 2, 2500, p, complex_=True)
    whole = sketch.summarize(stack, 2500, 23, True, 0)
    parts = [
        sketch.summarize(stack[..., a:b, :], 2500, 23, True, a)
        for a, b in [(0, 1), (1, 1111), (1111, 2500)]
    ]
    for found, *shares in zip(whole, *parts, strict=True):
        np.testing.assert_allclose(sum(shares), found, atol=1e-10)
    np.testing.assert_allclose(
        row_blocks.as_blocks(whole[1], 2, p)[4, :, 0],
        adjoint(stack[0, 4, 0]) @ stack[0],
        atol=1e-10,
    )


def test_inner_products_of_chosen_samples():
    stack, left, right = (
        random_matrix(0, 2, 23, 2, 50, 3, complex_=True),
        np.array([0, 11]),
        np.array([2, 9]),
    )
    expected = adjoint(stack[0, left, None, :, None]) @ stack[1, right, None]
    np.testing.assert_allclose(row_blocks.cross_grams(stack, left, right), expected, atol=1e-12)
    np.testing.assert_allclose(
        row_blocks.pair_overlaps(stack, left, right), expected[[0, 1], [0, 1], 0], atol=1e-12
    )


@pytest.mark.parametrize("n", [10, 3000])
def test_a_sketch_measures_a_difference_that_inner_products_lose(n):
    basis, change = orthonormal(random_matrix(0, n, 4)), 1e-12 * random_matrix(1, n, 4)
    rows = sketch.summarize(np.stack([basis, basis + change])[None, :, None], n, 24, False, 0)[0][0]
    found = np.linalg.norm(sketch.complement(rows[:, :4], n) @ (rows[:, 4:] - rows[:, :4]))
    assert found / np.linalg.norm(change - basis @ (basis.T @ change)) == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("n", [9000, 40_001], ids=["in order", "on threads"])
def test_combine_is_its_formula_across_many_blocks(n, monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    stack, weights, factors = (
        random_matrix(0, 1, 3, 1, n, 2),
        random_matrix(2, 150, 1, 3),
        random_matrix(3, 150, 2, 1, 2, 2),
    )
    found, sums = (
        row_blocks.combine(stack, weights, 1, factors)[0, :, 0],
        np.tensordot(weights[:, 0], stack[0, :, 0], 1),
    )
    assert np.abs(found - sums @ factors[:, 0, 0] - stack[0, 1, 0] @ factors[:, 1, 0]).max() < 1e-12


def test_multiply_is_the_product_rule_across_many_blocks():
    stack, factors = random_matrix(0, 1, 4, 2, 20_001, 4), random_matrix(1, 4, 2, 4, 4)
    expected = stack @ factors[:, :1]
    expected[:, :, 1] += stack[:, :, 0] @ factors[:, 1]
    assert np.abs(row_blocks.multiply(stack, factors) - expected).max() < 1e-13


def test_limits_on_threads_are_honoured_and_one_starts_no_other(monkeypatch):
    for name in "OMP", "OPENBLAS", "MKL":
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(8), raising=False)
    with threadpool_limits(2):
        assert threads.thread_count() == 2
        monkeypatch.setenv("OMP_NUM_THREADS", "1,1")
        assert threads.thread_count() == 1
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(threads, "Thread", None)
    done = []
    with threadpool_limits(1):
        threads.for_each(done.append, [slice(1), slice(2)], shared=True)
    assert done == [slice(1), slice(2)]


def test_a_large_evaluation_works_while_the_interpreter_shuts_down():
    code = """
import atexit, threading, numpy as np, grass_mv
grass_mv.tall.threads.thread_count = lambda: 2
a, b = np.random.default_rng(0).random((2, 40000, 4))
curve = grass_mv.ManifoldInterpolator([0, 1, 2], [a, a + b / 99, a + b / 50])
job = lambda: print(curve(np.linspace(0, 2, 60)).shape)
atexit.register(job)
threading.Thread(target=lambda: threading.main_thread().join() or job()).start()
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.count("(60, 40000, 4)") == 2, result.stderr


def test_the_limit_on_blas_is_lifted_by_the_last_to_leave_even_after_an_error():
    def counts():
        return {library["num_threads"] for library in threads._blas().info()}

    with threadpool_limits(2):
        before = counts()
        with pytest.raises(KeyError), threads.one_blas_thread:
            with threads.one_blas_thread:
                assert counts() == {1}
            assert counts() == {1}
            raise KeyError
        assert counts() == before != {1}


@pytest.mark.parametrize("hermite", [False, True])
@pytest.mark.parametrize("phase", [1, 1j], ids=["real", "complex"])
def test_a_shared_fit_and_its_queries_do_not_depend_on_the_threads(hermite, phase, monkeypatch):
    monkeypatch.setattr(threads, "LARGE", 1)
    problem, nodes, queries = Rotation(4099, 3, 5, 0.05), np.linspace(0, 1, 27), np.arange(41) / 40
    phases = np.where(np.arange(4099) % 2, phase, 1)[:, None]
    samples, found = [phases * x for x in problem.sample(nodes)[: 1 + hermite]], []
    for count in 1, 3:
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        found.append(ManifoldInterpolator(nodes, *samples)(queries))
    np.testing.assert_array_equal(*found)
    assert errors(found[1], phases * problem.sample(queries)[0]).max() < 1e-9
    assert orthogonality(found[1]) < 1e-13
