"""Save and load. docs/file-format.md describes each version; all must keep loading."""

import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any

from grass_mv.arrays import Array, Operator, Tall, is_lazy
from grass_mv.curves.curve import Curve
from grass_mv.curves.interpolant import Interpolant
from grass_mv.geometry.manifolds import UserManifold
from grass_mv.spectra.joined import AnySpectrum
from grass_mv.spectra.stored import read_spectrum
from grass_mv.storage import reading
from grass_mv.storage.archive import read_archive, write_archive
from grass_mv.storage.contents import Contents
from grass_mv.storage.legacy import version1
from grass_mv.tall.chunks import refuse_on_dask

READERS = {1: version1.read} | dict.fromkeys([2, 3, 4, 5], reading.read)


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


def _contents(members: Mapping[str, Tall], *objects: Any) -> Contents:
    if "format_version" not in members or "header" not in members:
        raise ValueError("it is not a curve that grass_mv saved")
    if (version := members["format_version"].item()) not in READERS:
        raise ValueError(
            f"it has format version {version}, but this release reads versions up to "
            f"{max(READERS)}. If that is newer, upgrade grass_mv"
        )
    return Contents(members, *objects)


def read(members: Mapping[str, Tall], *objects: Any) -> tuple[Interpolant, bool]:
    """Return the curve in the members of a file or a pickle, and whether it extrapolates."""
    contents = _contents(members, *objects)
    if contents.header.get("model") == "spectrum":
        raise ValueError("it holds a spectrum. Open it with ModeInterpolator.load")
    return READERS[members["format_version"].item()](contents), contents.header["extrapolate"]


def spectrum_in(members: Mapping[str, Tall], *objects: Any) -> tuple[AnySpectrum, bool]:
    """Return the spectrum in the members of a file or a pickle, and whether it extrapolates."""
    contents = _contents(members, *objects)
    return read_spectrum(contents), contents.header["extrapolate"]


@contextmanager
def _members_of(path: str | PathLike[str]) -> Iterator[dict[str, Array]]:
    """Yield the arrays of a file. Whatever fails meanwhile becomes one error that names it."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = read_archive(archive, os.fstat(file.fileno()).st_size)
            yield members
        except MemoryError:
            raise
        except Exception as error:  # Each decompressor and parser has errors of its own.
            plain = type(error) is ValueError
            cause = error if plain else f"it is cut short, damaged or no grass_mv file ({error})"
            raise ValueError(f"Cannot load {os.fspath(path)}: {cause}.") from error


def load(
    path: str | PathLike[str], manifold: UserManifold, inner_product: Operator
) -> tuple[Interpolant, bool]:
    """Read a curve's file of any format version so far."""
    with _members_of(path) as members:
        fit, extrapolate = read(members, manifold, inner_product)
        if isinstance(fit.curve, Curve):  # Damage in a recipe should show now, not at a query.
            fit.curve.weights(0)
        return fit, extrapolate


def load_spectrum(path: str | PathLike[str], inner_product: Operator) -> tuple[AnySpectrum, bool]:
    """Read a spectrum's file."""
    with _members_of(path) as members:
        return spectrum_in(members, None, inner_product)
