"""Turn the small samples into the columns and images of an operator, in each form worth trying.

The operator may belong to a function of the user's values. Frequencies ω have a cusp where ω² has
none, and singular values that span decades are smoother as logarithms. Each function is shifted
and scaled, so that the samples' values have a range of one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import ROUNDINGS_OF_SOLVERS, Array
from grass_mv.geometry.jets import adjoint
from grass_mv.spectra.span import SmallModes

POWER_NAMES = "plain", "square", "log"
ROUNDED_ROOT = 1e-5
"""The root of a rounded zero, as of a rigid body, is below this share of the largest value."""
LOG_RANGE = 10.0, 1e12
"""Logarithms are tried between these ratios of the values. Above, the least is a rounded zero."""
FLAT_VALUES = 1e-9
"""Values that vary by less than this share are constant, and their range is taken to be this."""
LARGEST_LOGARITHM = 200.0
"""A logarithm that is not known at all must not overflow."""
NO_OVERLAP = 1e-6
"""Modes whose values differ by their range are orthogonal if their overlap is below this."""
UNSEEN_DIRECTION = 1e-9
"""A direction with less than this share of a column is far below what an equation can see."""


def range_of(values: Array) -> float:
    """Return the diagonal of the box around some real or complex values. It is never zero."""
    extent = np.hypot(np.ptp(values.real), np.ptp(values.imag))
    return float(max(extent, FLAT_VALUES * np.abs(values).max())) or 1.0


class Power(NamedTuple):
    """The map λ ↦ (g(λ / unit) − centre) / divisor, where g has this name."""

    name: str
    unit: complex
    centre: complex = 0.0
    divisor: float = 1.0

    def __call__(self, values: Array) -> Array:
        found = values / self.unit
        if self.name == "square":  # Codes write an imaginary frequency as a negative one.
            found = found * (np.abs(found) if np.isrealobj(found) else found)
        elif self.name == "log":
            found = np.log(found)
        return (found - self.centre) / self.divisor

    def inverse(self, scaled: Array) -> Array:
        """Return the user's values."""
        found = self.centre + self.divisor * scaled
        if self.name == "square":
            is_real = np.isrealobj(found)
            found = np.sign(found) * np.sqrt(np.abs(found)) if is_real else np.sqrt(found)
        elif self.name == "log":
            found = np.exp(found - np.maximum(found.real - LARGEST_LOGARITHM, 0))
        return self.unit * found

    def continued(self, scaled: complex) -> complex:
        """Return `inverse` for a value near the real axis, to first order in its distance."""
        real = np.array(scaled.real)
        return complex(self.inverse(real) + 1j * scaled.imag * self.rates(real))

    def rates(self, scaled: Array) -> Array:
        """Return the derivative of `inverse`. At the cusp of a root it is taken to be zero."""
        found = self.inverse(scaled) / self.unit
        if self.name == "square":
            roots = np.abs(found) if np.isrealobj(found) else found
            return self.unit * self.divisor / (2 * np.where(roots == 0, np.inf, roots))
        return self.unit * self.divisor * (found if self.name == "log" else np.ones_like(found))

    @property
    def width(self) -> float:
        """The difference of the user's values at the scaled ones 1 and −1: about two ranges."""
        return float(np.abs(np.diff(self.inverse(np.array([-1.0, 1.0])))).item())

    def errors(self, scaled: Array, errors: Array) -> Array:
        """Return the errors of the user's values, from those of the scaled ones."""
        ends = self.inverse(np.array([scaled - errors, scaled + errors]))
        return np.abs(ends - self.inverse(scaled)).max(axis=0)


def _centred(power: Power, values: Array) -> Power:
    centre, divisor = values.mean().item(), range_of(values)
    # Constant values would make the operator zero, which any hyperparameters predict.
    is_constant = np.abs(values - centre).max() < divisor / 4
    return power._replace(centre=centre - divisor * bool(is_constant), divisor=divisor)


def powers_for(values: Array) -> list[Power]:
    """Return the functions that could suit these values, with the plain one first."""
    sizes = np.abs(values)
    unit, found = float(sizes.max()) or 1.0, []
    # A complex root or logarithm needs all values in one half of the plane.
    turned = unit if np.isrealobj(values) else unit * np.exp(1j * np.angle(values.sum()))
    shares = (values / turned).real
    found.append(Power("plain", unit))
    if np.isrealobj(values) or shares.min() > -ROUNDED_ROOT:
        found.append(Power("square", turned))
    if shares.min() > 0 and LOG_RANGE[0] * sizes.min() < unit < LOG_RANGE[1] * sizes.min():
        found.append(Power("log", turned))
    return [_centred(power, power(values)) for power in found]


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
