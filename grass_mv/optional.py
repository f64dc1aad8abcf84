"""Imports that are made only when a feature asks for them."""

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
