"""Save and load curves. docs/file-format.md describes each version; all must keep loading."""

import os
import zipfile
from collections.abc import Mapping
from os import PathLike
from typing import Any

from grass_mv.arrays import Operator, Tall
from grass_mv.curves.curve import Curve
from grass_mv.curves.interpolant import Interpolant
from grass_mv.geometry.manifolds import UserManifold
from grass_mv.storage import reading, writing
from grass_mv.storage.archive import read_archive, write_archive
from grass_mv.storage.checks import Contents
from grass_mv.storage.legacy import version1
from grass_mv.tall.chunks import refuse_on_dask

READERS = {1: version1.read, 2: reading.read, 3: reading.read, 4: reading.read}


def save(path: str | PathLike[str], fit: Interpolant, extrapolate: bool) -> None:
    """Write a curve in the current format."""
    if fit.curve.is_lazy:
        raise refuse_on_dask("save")
    contents = writing.write(fit, extrapolate)
    if contents.backends:
        raise ValueError(
            "A curve with your own chart or polynomial object cannot be saved, because the file "
            "holds no code. Save its samples instead."
        )
    write_archive(os.fsdecode(path), contents.members)


def read(members: Mapping[str, Tall], *objects: Any) -> tuple[Interpolant, bool]:
    """Return the curve in the members of a file or a pickle, and whether it extrapolates."""
    if "format_version" not in members or "header" not in members:
        raise ValueError("it is not a curve that grass_mv saved")
    version = members["format_version"].item()
    if version not in READERS:
        raise ValueError(
            f"it has format version {version}, but this release reads versions up to "
            f"{max(READERS)}. If that is newer, upgrade grass_mv"
        )
    contents = Contents(members, *objects)
    return READERS[version](contents), contents.header["extrapolate"]


def load(
    path: str | PathLike[str], manifold: UserManifold, inner_product: Operator
) -> tuple[Interpolant, bool]:
    """Read a file of any format version so far."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = read_archive(archive, os.fstat(file.fileno()).st_size)
            fit, extrapolate = read(members, manifold, inner_product)
            if isinstance(fit.curve, Curve):  # Damage in a recipe should show now, not at a query.
                fit.curve.weights(0)
            return fit, extrapolate
        except MemoryError:
            raise
        except Exception as error:  # Each decompressor and parser has errors of its own.
            plain = type(error) is ValueError
            cause = error if plain else f"it is cut short, damaged or no grass_mv file ({error})"
            raise ValueError(f"Cannot load {os.fspath(path)}: {cause}.") from error
