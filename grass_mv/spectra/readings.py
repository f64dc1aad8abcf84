"""Turn the small samples into the columns and images of an operator, in each form worth trying."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import ROUNDINGS_OF_SOLVERS, Array
from grass_mv.geometry.jets import adjoint
from grass_mv.spectra.powers import Power, powers_for, range_of
from grass_mv.spectra.span import SmallModes

NO_OVERLAP = 1e-6
"""Modes whose values differ by their range are orthogonal if their overlap is below this."""
UNSEEN_DIRECTION = 1e-9
"""A direction with less than this share of a column is far below what an equation can see."""


class Reading(NamedTuple):
    """One way to read the samples as eigenpairs of an operator."""

    power: Power
    directions: Array
    """The operator's directions, in the coordinates of the span. The first hold the most."""
    columns: Array
    """See `Operators`."""
    images: Array
    is_lifted: bool = False


def _unit(columns: Array) -> Array:
    return columns / np.linalg.norm(columns, axis=0)


def _lifted(modes: Array, scaled: Array) -> Array:
    """Return [u; λu]. For these, a second-order system has a linear operator."""
    return _unit(np.vstack([modes, modes * scaled]))


def _first_dependent(modes: Array, resolution: float) -> int | None:
    """Return the first column that the ones before it span, if there is one."""
    gaps = np.abs(np.diagonal(np.linalg.qr(_unit(modes), mode="r")))
    dependent = np.flatnonzero(np.pad(gaps, (0, modes.shape[1] - len(gaps))) <= resolution)
    return int(dependent[0]) if len(dependent) else None


def needs_lifting(small: SmallModes, values: list[Array], indices: Array) -> bool:
    """Tell whether only [u; λu] are independent, and refuse modes that are not even so."""
    plain, needs = powers_for(np.concatenate(values))[0], False
    for index, modes, own in zip(indices, small.own, values, strict=True):
        column = _first_dependent(modes, small.resolution) if len(own) else None
        if column is not None and np.iscomplexobj(own):
            needs, column = True, _first_dependent(_lifted(modes, plain(own)), small.resolution)
        if column is not None:
            raise ValueError(
                f"Column {column} of modes[{index}] depends on the columns before it. If the "
                "solver has returned a mode twice, leave it out with its value."
            )
    return needs


def is_hermitian(small: SmallModes, values: list[Array], rounding: float) -> bool:
    """Tell whether the values are real, and the modes of different values orthogonal."""
    every = np.concatenate(values)
    allowed = max(NO_OVERLAP, ROUNDINGS_OF_SOLVERS * rounding) * range_of(every)
    return np.isrealobj(every) and all(
        (np.abs(adjoint(_unit(modes)) @ _unit(modes) * (own[:, None] - own)) <= allowed).all()
        for modes, own in zip(small.own, values, strict=True)
    )


def _readings(modes: list[Array], values: list[Array], powers: list[Power]) -> Iterator[Reading]:
    bases, triangles = zip(*map(np.linalg.qr, modes), strict=True)
    directions, sizes, _ = np.linalg.svd(np.hstack(bases), full_matrices=False)
    directions = directions[:, sizes > UNSEEN_DIRECTION]
    columns = adjoint(np.hstack(bases)) @ directions
    for power in powers:
        # The modes W = QR with the values Λ give AQ = Q RΛR⁻¹.
        images = [
            basis @ np.linalg.solve(triangle.T, (triangle * power(own)).T).T
            for basis, triangle, own in zip(bases, triangles, values, strict=True)
        ]
        rows = adjoint(np.hstack(images)) @ directions
        yield Reading(power, directions, columns.astype(rows.dtype), rows)


def readings_of(modes: list[Array], values: list[Array], must_lift: bool) -> list[Reading]:
    """Return the readings of some small modes (r, pⱼ) and their values, the plainest first."""
    powers = powers_for(np.concatenate(values))
    found = [] if must_lift else list(_readings(modes, values, powers))
    if np.iscomplexobj(values[0]):
        lifted = [_lifted(x, powers[0](own)) for x, own in zip(modes, values, strict=True)]
        (reading,) = _readings(lifted, values, powers[:1])
        top = reading.directions[: len(modes[0])]
        found.append(reading._replace(directions=top, is_lifted=True))
    return found
