"""A progress bar for long jobs, which only a terminal shows."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Lock, RLock
from time import perf_counter
from typing import Any

PATIENCE = 1.0
"""A fit shows its bar after this many seconds. Most fits are done by then."""


@cache
def _bar_class(process: int) -> Any:
    """Return tqdm's bar with a lock for this `process` alone, which a forked child must not share.

    The default lock would fix the program's start method, and the monitor would outlive the bar.
    """
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(RLock())
    return Bar


class Progress:
    """Counts steps, and draws them once `delay` seconds have passed."""

    def __init__(self, description: str, step_name: str, total: int | None, delay: float) -> None:
        self._options = {"desc": description, "unit": step_name, "total": total, "leave": False}
        self._due = perf_counter() + delay if _is_terminal() else float("inf")
        self._bar: Any = None
        self._figures: dict[str, str] = {}
        self._lock = Lock()

    def advance(self) -> None:
        """Count one step."""
        if perf_counter() < self._due:
            return
        with self._lock:  # Dask's threads may count together.
            if self._bar is None:
                self._bar = _bar_class(os.getpid())(**self._options, ascii=True)
            self._bar.set_postfix(self._figures, refresh=False)
            self._bar.update()

    def show(self, **figures: str) -> None:
        """Put some figures beside the count, from the next step on."""
        self._figures.update(figures)

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()


def _is_terminal() -> bool:
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # Missing, replaced by a logger, or closed.
        return False


_running_fit: ContextVar[Progress | None] = ContextVar("running_fit", default=None)


@contextmanager
def progress(description: str, step_name: str, total: int | None) -> Iterator[Progress]:
    """Show a bar for a job that counts its own steps."""
    bar = Progress(description, step_name, total, delay=0)
    try:
        yield bar
    finally:
        bar.close()


@contextmanager
def fit_progress() -> Iterator[None]:
    """Show a bar that every `tick` inside advances, if the job turns out to be long."""
    bar = Progress("Fitting", "step", None, PATIENCE)
    token = _running_fit.set(bar)
    try:
        yield
    finally:
        _running_fit.reset(token)
        bar.close()


def tick() -> None:
    """Count one step of the fit that is running, if there is one."""
    if bar := _running_fit.get():
        bar.advance()
