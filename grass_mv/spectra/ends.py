"""Which part of a spectrum the samples hold, and where what is not known is put out of its way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.eigenpairs import Order, ranked
from grass_mv.neighbours import linear_weights
from grass_mv.spectra.readings import ROUNDED_ROOT, range_of

BEYOND = 0.5
"""At an end of a real spectrum, the unknown is put this share of the range beyond the values."""
ASIDE = 1.5
"""Elsewhere it is put this far to their side in the complex plane, so that it crosses none."""
REAL_ENDS = "SA", "LA", "SM", "LM"
COMPLEX_ENDS = "SM", "LM", "SI", "LI", "SR", "LR"
"""These are SciPy's names for the ends of a spectrum, the most common first."""


class Window(NamedTuple):
    """The middle of the samples' values, interpolated linearly between the nodes."""

    nodes: Array
    periods: Array
    middles: Array

    def middle(self, x: Array, is_left_out: bool) -> complex:
        """Return the middle at a place (d,), from its nearest samples."""
        near, weights = linear_weights(self.nodes, self.periods, x, is_left_out)
        return (weights @ self.middles[near]).item()


class End(NamedTuple):
    """The samples hold the values that come first in this order."""

    order: Order
    which: str | None = None
    """SciPy's name for it. A window, and the values nearest to `sigma`, have none."""
    sigma: complex | None = None
    window: Window | None = None
    """If there is one, the order's origin follows its middle."""

    @property
    def is_one_sided(self) -> bool:
        """Whether it starts at `sigma`, and leaves out the values on the other side of that."""
        return self.which is not None and self.sigma is not None

    def keys(self, values: Array, x: Array, is_left_out: bool = False) -> Array:
        """Return the keys of some values at a place (d,) in the unit box."""
        origin = self.window.middle(x, is_left_out) if self.window else 0
        return self.order.keys(values - origin)

    def indices(self, values: Array, x: Array) -> Array:
        """Return the indices that put a sample's values into the order of this end."""
        return ranked(self.keys(values, x), values, self.order.is_paired)

    def parking(self, scaled: Array) -> complex:
        """Return the value that unknown directions get, beside the samples' scaled values."""
        if np.isrealobj(scaled) and self.order.key == "real":
            return float(scaled.min() - BEYOND if self.order.descends else scaled.max() + BEYOND)
        return complex(ASIDE * 1j * np.exp(0.5j * np.angle(np.square(scaled).sum())))

    @property
    def in_words(self) -> str:
        """The value of `which` that stands for it, or what else it is."""
        return f'which="{self.which}"' if self.which else "a window within the spectrum"


def named_end(which: str | None, sigma: complex | None, values: Array, is_paired: bool) -> End:
    """Return the end that the user's `which` and `sigma` stand for, given all values."""
    if sigma is not None and np.isrealobj(values) and not sigma.imag:
        # SciPy applies `which` to 1 / (λ − sigma), whose largest belong to the λ just above sigma.
        if which == "LA" and values.min() >= sigma.real:
            return End(Order("real", False, is_paired, sigma.real), which, sigma)
        if which == "SA" and values.max() <= sigma.real:
            return End(Order("real", True, is_paired, sigma.real), which, sigma)
    which = which if sigma is None else None
    name = which or "SM"
    # As in SciPy, the imaginary parts of a real matrix's values count by their size.
    key = {"A": "real", "R": "real", "M": "size", "I": "frequency" if is_paired else "imaginary"}
    order = Order(key[name[1]], name[0] == "L", is_paired, sigma or 0)
    if np.isrealobj(values) and order.key == "size":
        offsets, slack = values - order.origin.real, ROUNDED_ROOT * range_of(values)
        if (is_below := offsets.max() < slack) or offsets.min() > -slack:
            order = Order("real", bool(order.descends != is_below))
    return End(order, which, sigma)


def possible_ends(values: Array, is_paired: bool, window: Window) -> list[End]:
    """Return the distinct ends that some values could be at, and last a window."""
    names = REAL_ENDS if np.isrealobj(values) else COMPLEX_ENDS
    ends: dict[Order, End] = {}
    for name in names:
        end = named_end(name, None, values, is_paired)
        ends.setdefault(end.order, end)
    return [*ends.values(), End(Order("size", False, is_paired), window=window)]


def middles_of(samples: Sequence[Array]) -> Array:
    """Return the centre of the box around each sample's values."""
    found = [
        (x.real.min() + x.real.max() + 1j * (x.imag.min() + x.imag.max())) / 2 for x in samples
    ]
    return np.array(found)
