"""Share blocks of rows among the cores, where BLAS would use only one.

BLAS runs a thin product on one thread, and first touching a large output costs as much again. So
large jobs are cut into blocks whose products are all thin, and the blocks run side by side. A
product that BLAS did thread would fight these threads for the cores, at a heavy loss.
"""

import os
from collections.abc import Callable, Iterable
from contextlib import ContextDecorator, ExitStack
from contextvars import copy_context
from functools import cache
from threading import Lock, Thread

from threadpoolctl import ThreadpoolController

from grass_mv.arrays import Array

THIN = 2**18
"""The most multiplications in a real product that OpenBLAS leaves on one thread."""
ROWS = 256
"""The height of a shared block."""
LARGE = 2**23
"""The entries of a job that outlasts the starting of threads many times over."""
FEWEST_BLOCKS = 16
"""With fewer, the threads' shares would be uneven."""
MOST_THREADS = 4
"""More would wait for the interpreter between products."""


def worth_sharing(stack: Array, matrices: int) -> bool:
    """Tell whether multiplying so many n×p matrices by p×p ones is large, and thin in blocks."""
    n, p = stack.shape[-2:]
    is_large = matrices * n * p >= LARGE and n >= FEWEST_BLOCKS * ROWS
    return is_large and ROWS * p * p <= THIN and stack.dtype == float


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """Use no more threads than the process has cores, or than BLAS is limited to right now."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A limit lowers them all. Other packages may bring a BLAS that never has more than one thread.
    limits = [max((library["num_threads"] for library in _blas().info()), default=MOST_THREADS)]
    for name in "OMP", "OPENBLAS", "MKL":
        # OpenMP lists one count for each level of nesting.
        outermost = os.environ.get(f"{name}_NUM_THREADS", "").partition(",")[0].strip()
        limits += [int(outermost)] if outermost.isdigit() else []
    return max(min(cores or 1, MOST_THREADS, *limits), 1)


class _OneBlasThread(ContextDecorator):
    """Keeps BLAS on one thread, for a search that alternates between NumPy and SciPy.

    Their wheels each bring a BLAS, whose threads spin on after a call and hold up the other's.
    The limit is the whole process's, so the first to enter sets it and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limit = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_blas().limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


one_blas_thread = _OneBlasThread()


def for_each(work: Callable[[slice], None], blocks: Iterable[slice], shared: bool) -> None:
    """Call `work` on each block: in order or, if `shared`, in one run of blocks for each thread."""
    every, count = list(blocks), thread_count() if shared else 1
    failures: list[BaseException] = []

    def run(share: int) -> None:
        try:
            for block in every[share * len(every) // count : (share + 1) * len(every) // count]:
                work(block)
        except BaseException as failure:
            failures.append(failure)

    helpers = []
    for share in range(1, count):
        helper = Thread(target=copy_context().run, args=(run, share))  # With NumPy's error state.
        try:
            helper.start()
            helpers.append(helper)
        except RuntimeError:  # The interpreter is shutting down.
            run(share)
    run(0)
    for helper in helpers:
        helper.join()
    if failures:
        raise failures[0]
