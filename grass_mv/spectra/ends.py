"""Which part of a spectrum the samples hold, and where what is not known is put out of its way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.eigenpairs import Order
from grass_mv.equations.kernel import Gaussian
from grass_mv.spectra.powers import ROUNDED_ROOT, range_of

BEYOND = 0.5
"""At an end of a real spectrum, the unknown is put this share of the range beyond the values."""
ASIDE = 1.5
"""Elsewhere it is put this far to their side in the complex plane, so that it crosses none."""


class Window(NamedTuple):
    """The middle of the samples' values, interpolated by distances: on a line, that is linear."""

    kernel: Gaussian
    nodes: Array
    middles: Array

    def _distances(self, places: Array) -> Array:
        return np.linalg.norm(self.kernel.chords(places[:, None] - self.nodes)[0], axis=-1)

    def middle(self, x: Array, is_left_out: bool) -> complex:
        """Return the middle at a place (d,), from its nearest samples."""
        distances = self._distances(x[None])[0]
        near = np.argsort(distances, kind="stable")[is_left_out:][: 2 * (len(x) + 1)]
        own = self._replace(nodes=self.nodes[near])
        matrix = np.pad(own._distances(own.nodes), (0, 1), constant_values=1)
        matrix[-1, -1] = 0
        weights = np.linalg.lstsq(matrix, np.r_[distances[near], 1], rcond=None)[0]
        return weights[:-1] @ self.middles[near]


class End(NamedTuple):
    """The samples hold the values that come first in this order."""

    order: Order
    window: Window | None = None
    """If there is one, the order's origin follows its middle."""

    def keys(self, values: Array, x: Array, is_left_out: bool = False) -> Array:
        """Return the keys of some values at a place (d,) in the unit box."""
        origin = self.window.middle(x, is_left_out) if self.window else 0
        return self.order.keys(values - origin)

    def parking(self, scaled: Array) -> complex:
        """Return the value that unknown directions get, beside the samples' scaled values."""
        if np.isrealobj(scaled) and self.order.key == "real":
            return float(scaled.min() - BEYOND if self.order.descends else scaled.max() + BEYOND)
        return complex(ASIDE * 1j * np.exp(0.5j * np.angle(np.square(scaled).sum())))

    @property
    def in_words(self) -> str:
        """The value of `which` that stands for it, or what else it is."""
        if self.window or self.order.origin:
            return "a window within the spectrum"
        letter = {"real": "R", "size": "M"}.get(self.order.key, "I")
        return f'which="{"L" if self.order.descends else "S"}{letter}"'


def named_end(which: str | None, sigma: complex | None, values: Array, is_paired: bool) -> End:
    """Return the end that the user's `sigma` or else `which` stands for, given all values."""
    name = "SM" if sigma is not None or which is None else which
    # As in SciPy, the imaginary parts of a real matrix's values count by their size.
    key = {"A": "real", "R": "real", "M": "size", "I": "frequency" if is_paired else "imaginary"}
    order = Order(key[name[1]], name[0] == "L", is_paired, sigma or 0)
    if np.isrealobj(values) and order.key == "size":
        offsets, slack = values - order.origin.real, ROUNDED_ROOT * range_of(values)
        if (is_below := offsets.max() < slack) or offsets.min() > -slack:
            return End(Order("real", bool(order.descends != is_below)))
    return End(order)


def ends_to_try(samples: Sequence[Array], hint: Order, window: Window) -> list[End]:
    """Return all ends that these values could be at. The one that their order hints at is first."""
    values = np.concatenate(samples)
    names = ["SR", "LR", "SM", "LM"] + ["SI", "LI"] * np.iscomplexobj(values)
    orders = dict.fromkeys(named_end(name, None, values, hint.is_paired).order for name in names)
    ends = [End(order) for order in sorted(orders, key=lambda order: order != hint)]
    return [*ends, End(Order("size", False, hint.is_paired), window)]


def middles_of(samples: Sequence[Array]) -> Array:
    """Return the centre of the box around each sample's values."""
    found = [
        (x.real.min() + x.real.max() + 1j * (x.imag.min() + x.imag.max())) / 2 for x in samples
    ]
    return np.array(found)
