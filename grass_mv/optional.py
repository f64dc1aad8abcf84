"""Imports that are made only when a feature asks for them."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module.partition('.')[0]}, which did not import ({error}). "
            f'Install the extra grass-mv[{extra}]: pip install ".[{extra}]" in a clone of grass_mv.'
        ) from error


@contextmanager
def progress(description: str, unit: str, total: int | None) -> Iterator[Callable[[], object]]:
    """Yield a function that advances a progress bar. Only a terminal shows the bar."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=description, unit=unit, total=total, leave=False) as bar:
        yield bar.update
