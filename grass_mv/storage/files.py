"""Save and load the stored form. docs/file-format.md describes each version."""

import os
import zipfile
from collections.abc import Callable
from os import PathLike
from typing import Any, TypeVar

from grass_mv.arrays import is_lazy
from grass_mv.storage.archive import read_archive, write_archive
from grass_mv.storage.contents import Contents
from grass_mv.tall.chunks import refuse_on_dask

Restored = TypeVar("Restored")


def save(path: str | PathLike[str], contents: Contents) -> None:
    """Write a curve or a spectrum in the current format."""
    if any(map(is_lazy, contents.members.values())):
        raise refuse_on_dask("save")
    if contents.backends:
        raise ValueError(
            "A curve with your own chart or polynomial object cannot be saved, because the file "
            "holds no code. Save its samples instead."
        )
    write_archive(os.fsdecode(path), contents.members)


def load(
    path: str | PathLike[str], from_state: Callable[[Contents], Restored], *objects: Any
) -> tuple[Restored, bool]:
    """Return the object in a file of any format version so far, and whether it extrapolates.

    Whatever fails becomes one error that names the file.
    """
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = read_archive(archive, os.fstat(file.fileno()).st_size)
            return restore({"members": members, "objects": objects}, from_state)
        except MemoryError:
            raise
        except Exception as error:  # Each decompressor and parser has errors of its own.
            plain = type(error) is ValueError
            cause = error if plain else f"it is cut short, damaged or no grass_mv file ({error})"
            raise ValueError(f"Cannot load {os.fspath(path)}: {cause}.") from error


def restore(
    state: dict[str, Any], from_state: Callable[[Contents], Restored]
) -> tuple[Restored, bool]:
    """Return the object that had a `Contents.state`, and whether it extrapolates."""
    contents = Contents.read(state["members"], state["objects"])
    return from_state(contents), contents.header["extrapolate"]
