"""Check the options that select a method, before any sample is touched."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.protocol import Chart
from grass_mv.inputs.domain import Nodes
from grass_mv.polynomials import POLYNOMIALS

HIGHEST_DEGREE = 2000


@dataclass(frozen=True)
class Options:
    """What the user asked for. None leaves the choice to the library."""

    coordinates: str | Chart | None
    polynomial: Any
    stencil: int | None
    """Samples in each piece; m for one polynomial."""
    degree: int | None
    reference: int | None
    """An index into the sorted nodes."""


def label(backend: Any) -> str:
    """Return the name that a chart or a basis goes by in reports."""
    if isinstance(backend, str):
        return backend
    return str(getattr(backend, "name", getattr(backend, "__name__", type(backend).__name__)))


def _read_name(name: str, argument: str, known: list[str]) -> str | None:
    if name.lower() not in ["auto", *known]:
        choices = ", ".join(f'"{choice}"' for choice in ["auto", *known])
        raise ValueError(f'{argument}="{name}" is unknown. Choose from {choices}.')
    return None if name.lower() == "auto" else name.lower()


def read_coordinates(coordinates: Any) -> str | Chart | None:
    """Return a chart's name in lower case, the user's own chart, or None for "auto"."""
    if isinstance(coordinates, str):
        return _read_name(coordinates, "coordinates", list(CHARTS))
    if isinstance(coordinates, type) or not isinstance(coordinates, Chart):
        raise TypeError(
            f"coordinates is {coordinates!r}, but must be a name, or an instance of a class with "
            "the methods to_coordinates and to_point."
        )
    return coordinates


def read_polynomial(polynomial: Any) -> Any:
    """Return a basis's name in lower case, the user's own basis, or None for "auto"."""
    if isinstance(polynomial, str):
        return _read_name(polynomial, "polynomial", list(POLYNOMIALS))
    if not callable(polynomial):
        raise TypeError(
            f"polynomial is {polynomial!r}, but must be a name, or a callable that takes "
            "(nodes, degree, hermite)."
        )
    return polynomial


def read_integer(value: Any, name: str, lowest: int, highest: float, reason: str) -> int:
    """Return an integer argument that lies between two bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if not lowest <= int(value) <= highest:
        raise ValueError(f"{name}={value} is out of range: {reason}.")
    return int(value)


def read_stencil(stencil: Any, m: int) -> int | None:
    """Return the samples in each piece, or None for "auto"."""
    if isinstance(stencil, str):
        return m if _read_name(stencil, "stencil", ["all"]) else None
    return read_integer(stencil, "stencil", 2, m, f"a piece takes from 2 to all {m} samples")


def _check_data(polynomial: Any, hermite: bool) -> None:
    entry = POLYNOMIALS.get(polynomial) if isinstance(polynomial, str) else None
    if entry and hermite and not entry.hermite:
        raise ValueError(
            f'polynomial="{polynomial}" cannot use velocities. Choose "cv+a", or leave them out.'
        )
    if entry and not hermite and not entry.lagrange:
        raise ValueError(f'polynomial="{polynomial}" needs velocities. Pass them, or choose "v+a".')


def read_options(
    nodes: Nodes,
    hermite: bool,
    coordinates: Any = "auto",
    polynomial: Any = "auto",
    stencil: Any = "auto",
    degree: Any = None,
    reference: Any = None,
) -> Options:
    """Check the constructor's options against each other and against the nodes."""
    m, d = nodes.values.shape
    chart, basis = read_coordinates(coordinates), read_polynomial(polynomial)
    size = read_stencil(stencil, m)
    _check_data(basis, hermite)
    if degree is not None:
        most = m * (1 + d * hermite) - 1
        degree = read_integer(degree, "degree", 0, most, f"these data allow 0 to {most}")
    if reference is not None:
        given = read_integer(reference, "reference", -m, m - 1, f"there are {m} samples") % m
        reference = int(np.argmax(nodes.order == given))
    if degree is not None or reference is not None:
        if size not in (None, m):
            raise ValueError(
                f"degree and reference mean one polynomial, but stencil={size} asks for pieces. "
                "Leave one of them out."
            )
        size = m
    if basis == "rbf":
        size = size or m
    elif d == 1 and size is not None:
        highest = size * (1 + hermite) - 1 if degree is None else degree
        if highest > HIGHEST_DEGREE:
            raise ValueError(
                f"One polynomial of degree {highest} is above the limit of {HIGHEST_DEGREE}. "
                'Leave stencil on "auto", or choose a lower degree.'
            )
    return Options(chart, basis, size, degree, reference)
