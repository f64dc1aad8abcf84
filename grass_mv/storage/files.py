"""Save and load the stored form, which docs/file-format.md describes.

A `.npz` file is written atomically, and read without pickle and without trusting its headers.
"""

import errno
import os
import secrets
import stat
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.lib import format as npy

from grass_mv.arrays import Array, is_lazy
from grass_mv.storage.contents import Contents
from grass_mv.tall.chunks import refuse_on_dask

Restored = TypeVar("Restored")
DEFLATE_RATIO = 1032
"""Deflate, which a user may have applied since, shrinks by this factor at most."""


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


def _check_target(path: str) -> None:
    """Refuse what `open` would. Renaming a new file over it would ask no such questions."""
    if os.path.basename(path) in ("", ".", "..") or os.path.isdir(path):
        raise OSError(errno.EISDIR if path else errno.ENOENT, "Not a file name, but a folder")
    if not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        raise OSError(errno.ENOENT, "Its folder does not exist")
    with suppress(FileNotFoundError):
        mode = os.stat(path).st_mode
        if not stat.S_ISREG(mode):
            raise OSError(errno.EINVAL, "Not a regular file, but a pipe, socket or device")
        if not (os.access(path, os.W_OK) and mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)):
            raise OSError(errno.EACCES, "The file is read-only")


def _create(name: str, flags: int, like: Path) -> int:
    """Open a new file that nobody can read who cannot read the one that it will replace."""
    try:
        old = like.stat()
    except FileNotFoundError:
        return os.open(name, flags, 0o666)
    descriptor = os.open(name, flags, old.st_mode & stat.S_IRWXU)
    with suppress(OSError, AttributeError):  # Not every user or system can set a group.
        os.fchown(descriptor, -1, old.st_gid)
    with suppress(OSError):
        os.chmod(name, stat.S_IMODE(old.st_mode))
    return descriptor


def write_archive(path: str, arrays: Mapping[str, Array]) -> None:
    """Replace the file at `path` in one step, so that a failure leaves the old one whole."""
    target = Path(os.path.realpath(path))
    partial = target.parent / f".{secrets.token_hex(8)}.partial"
    try:
        _check_target(path)
        with open(partial, "xb", opener=lambda name, flags: _create(name, flags, target)) as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def read_archive(archive: zipfile.ZipFile, file_size: int) -> dict[str, Array]:
    """Return the arrays of a file."""
    for entry in archive.infolist():
        # A damaged length of a comment would swallow the entries that follow it.
        if not entry.filename.endswith(".npy") or entry.comment:
            raise ValueError(f"it is damaged or no grass_mv file: it holds {entry.filename!r}")
    names = [name.removesuffix(".npy") for name in archive.namelist()]
    return {name: _read_member(archive, name, file_size) for name in names}


def _read_member(archive: zipfile.ZipFile, name: str, file_size: int) -> Array:
    """Read one array, after checking that the file holds as much as its header promises."""
    entry = archive.getinfo(name + ".npy")
    ratio = 1 if entry.compress_type == zipfile.ZIP_STORED else DEFLATE_RATIO
    if entry.file_size > ratio * min(entry.compress_size, file_size):
        raise ValueError(f"{name} promises more data than the file holds")
    with archive.open(entry) as member:
        old = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(member)
        if dtype.hasobject:
            raise ValueError(f"{name} holds pickled objects, which are never loaded")
        if prod(shape) * dtype.itemsize != entry.file_size - member.tell():
            raise ValueError(f"{name} does not hold the data that its header promises")
        member.seek(0)
        array = npy.read_array(member, allow_pickle=False)
    return np.asarray(array, dtype.newbyteorder("="), order="C")
