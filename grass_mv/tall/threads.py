"""Share blocks of rows among the cores, and keep BLAS's own threads out of the way.

BLAS gains little from threads on a thin product, and first touching a large output costs as much
again. So large jobs are cut into blocks that run side by side. BLAS is held to one thread
meanwhile, because its others spin on after each call and would fight ours for the cores.
"""

import os
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ContextDecorator, ExitStack, nullcontext
from contextvars import copy_context
from functools import cache
from threading import Lock, Thread

from threadpoolctl import ThreadpoolController

from grass_mv.arrays import Array

THIN = 64
"""With more columns than this, BLAS shares a product well by itself."""
ROWS = 256
"""A block that a thread takes has this many rows."""
LARGE = 2**23
"""A job with this many entries outlasts the starting of threads many times over."""
FEWEST_BLOCKS = 16
"""With fewer blocks than this, the threads' shares would be uneven."""
MOST_THREADS = 4
"""More threads than this would wait for the interpreter between products."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> int:
    # A limit lowers them all. Other packages may bring a BLAS that never has more than one thread.
    return max((library["num_threads"] for library in _blas().info()), default=MOST_THREADS)


class _OneBlasThread(ContextDecorator):
    """Holds BLAS to one thread.

    That also serves a search that alternates between NumPy and SciPy, whose wheels each bring a
    BLAS. The limit is the whole process's, so the first to enter sets it and the last lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._limit = Lock(), ExitStack()
        self._users = self._before = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = _blas_threads()
                self._limit.enter_context(_blas().limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()

    def otherwise(self) -> int:
        """Return the threads that BLAS has apart from this limit."""
        with self._lock:
            return self._before if self._users else _blas_threads()


one_blas_thread = _OneBlasThread()


def worth_sharing(stack: Array, matrices: int) -> bool:
    """Tell whether multiplying so many n×p matrices by p×p ones is large, and thin."""
    n, p = stack.shape[-2:]
    return matrices * n * p >= LARGE and n >= FEWEST_BLOCKS * ROWS and p <= THIN


def reserved(shared: bool) -> AbstractContextManager[None]:
    """Keep the cores for our threads if a job is `shared`, also between its calls of `for_each`."""
    return one_blas_thread if shared else nullcontext()


def thread_count() -> int:
    """Use no more threads than the process has cores, or than the user has limited BLAS to."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [one_blas_thread.otherwise()]
    for name in "OMP", "OPENBLAS", "MKL":
        # OpenMP lists one count for each level of nesting.
        outermost = os.environ.get(f"{name}_NUM_THREADS", "").partition(",")[0].strip()
        limits += [int(outermost)] if outermost.isdigit() else []
    return max(min(cores or 1, MOST_THREADS, *limits), 1)


def for_each(work: Callable[[slice], None], blocks: Iterable[slice], shared: bool) -> None:
    """Call `work` on each block: in order or, if `shared`, in one run of blocks for each thread."""
    every = list(blocks)
    count = min(thread_count(), len(every)) if shared and every else 1
    failures: list[BaseException] = []

    def run(share: int) -> None:
        try:
            for block in every[share * len(every) // count : (share + 1) * len(every) // count]:
                work(block)
        except BaseException as failure:
            failures.append(failure)

    with reserved(count > 1):
        helpers = []
        for share in range(1, count):
            helper = Thread(target=copy_context().run, args=(run, share))  # With NumPy's errstate.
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
