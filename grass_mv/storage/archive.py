"""Write and read `.npz` files safely: atomically, without pickle, and without trusting headers."""

import os
import secrets
import shutil
import zipfile
from contextlib import suppress
from math import prod
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from grass_mv.arrays import Array


def write_archive(path: Path, arrays: dict[str, Array]) -> None:
    """Replace the file at `path` in one step, so that a failure leaves the old one whole."""
    path = Path(os.path.realpath(path))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: its folder does not exist.")
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def read_member(archive: zipfile.ZipFile, name: str, file_size: int) -> Array:
    """Read one array, after checking that the file holds as much as its header promises."""
    entry = archive.getinfo(name + ".npy")
    # Deflate, which a user may have applied since, shrinks by a factor of 1032 at most.
    ratio = 1 if entry.compress_type == zipfile.ZIP_STORED else 1032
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
