"""Ignore the warnings of one call, and leave those of all other threads as they are.

`warnings.catch_warnings` swaps the filters of the whole process, and two threads in it can leave
every warning switched off. Here one filter is added for the length of the call. It matches only
inside that call, so it is harmless even if another thread copies it.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_is_silenced = ContextVar("is_silenced", default=False)


class _MatchesIfSilenced(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _is_silenced.get()


class _Silenced(Warning, metaclass=_MatchesIfSilenced):
    """Every warning counts as one of these inside `silenced`, and none does outside."""


@contextmanager
def silenced() -> Iterator[None]:
    """Ignore this thread's warnings."""
    filters: Any = warnings.filters
    entry, token = ("ignore", None, _Silenced, None, 0), _is_silenced.set(True)
    filters.insert(0, entry)
    try:
        yield
    finally:
        _is_silenced.reset(token)
        with suppress(ValueError):  # Another thread may have reset the filters.
            filters.remove(entry)
