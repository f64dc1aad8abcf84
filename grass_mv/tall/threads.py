"""Share blocks of rows among the cores, where BLAS would use only one.

BLAS runs a thin product on one thread, and first touching a large output costs as much again. So
large jobs are cut into blocks whose products are all thin, and the blocks run side by side. A
product that BLAS did thread would fight these threads for the cores, at a heavy loss.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

from grass_mv.arrays import Array

THIN = 2**18
"""The most multiplications in a real product that OpenBLAS leaves on one thread."""
ROWS = 256
"""The height of a shared block."""
MOST_THREADS = 4
"""More would wait for the interpreter between products."""


def worth_sharing(stack: Array, matrices: int) -> bool:
    """Tell whether multiplying so many n×p matrices by p×p ones is large, and thin in blocks."""
    n, p = stack.shape[-2:]
    return (
        matrices * n * p >= 2**23
        and n >= 16 * ROWS
        and ROWS * p * p <= THIN
        and stack.dtype == float
    )


def _thread_count() -> int:
    """Use no more threads than the process has cores, or than BLAS was limited to."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = (os.environ.get(f"{name}_NUM_THREADS", "") for name in ("OMP", "OPENBLAS", "MKL"))
    return max(min(cores or 1, MOST_THREADS, *(int(x) for x in limits if x.isdigit())), 1)


def for_each(work: Callable[[slice], None], blocks: Iterable[slice], shared: bool) -> None:
    """Call `work` on each block: in order or, if `shared`, in one run of blocks for each thread."""

    def run(some: Iterable[slice]) -> None:
        for block in some:
            work(block)

    if not shared:
        run(blocks)
        return
    every, count = list(blocks), _thread_count()
    runs = [every[i * len(every) // count : (i + 1) * len(every) // count] for i in range(count)]
    with ThreadPoolExecutor(count) as pool:
        # The context carries NumPy's error state.
        for future in [pool.submit(copy_context().run, run, some) for some in runs]:
            future.result()
