"""The entry to the process of one revision, which has not yet imported `grass_mv`."""

import sys
from importlib import import_module
from pathlib import Path


def call(folder, name, *arguments):
    """Call a function of `trial`, with the package that lies in a folder."""
    if "grass_mv" not in sys.modules:
        sys.path.insert(0, folder)
    assert Path(import_module("grass_mv").__file__).parent == Path(folder, "grass_mv")
    return getattr(import_module(f"{__package__}.trial"), name)(*arguments)
