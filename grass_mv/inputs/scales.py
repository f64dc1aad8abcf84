"""The scale of an axis: the function of the parameter that the weights are polynomials of.

    linear: s        log: log s        asinh: asinh(s / knee)

The last is linear for |s| below its knee, and logarithmic above. So it suits nodes over many
decades that include zero, or are negative.
"""

from dataclasses import dataclass

import numpy as np

from grass_mv.arrays import Array

SCALE_NAMES = "linear", "log", "asinh"
"""Users can name these scales."""
ROUNDED_ZERO = 1e-14
"""A node below this share of the largest one is a zero with a rounding error."""
FAR_BELOW = 1e-3
"""Nodes of one sign get a knee at this share of the smallest, which makes asinh a logarithm."""


@dataclass(frozen=True)
class Scale:
    """One of the scales at the top of this module."""

    name: str = "linear"
    knee: float = 0.0

    def __call__(self, values: Array) -> Array:
        """Return parameter values on this scale."""
        if self.name == "asinh":
            return np.arcsinh(values / self.knee)
        return np.log(values) if self.name == "log" else values

    def inverse(self, scaled: Array) -> Array:
        """Return the parameter values that have these values on this scale."""
        if self.name == "asinh":
            return self.knee * np.sinh(scaled)
        return np.exp(scaled) if self.name == "log" else scaled

    def rate(self, values: Array) -> Array:
        """Return the derivative of `inverse`, at parameter values."""
        if self.name == "asinh":
            return np.hypot(values, self.knee)
        return values if self.name == "log" else np.ones_like(values)


LINEAR = Scale()
"""An axis has this scale until another is chosen."""


def smallest_size(values: Array) -> float:
    """Return the least |s| among the values that are not zero, or 1 if all are zero."""
    sizes = np.abs(values)
    nonzero = sizes[sizes > ROUNDED_ZERO * sizes.max()]
    return float(nonzero.min()) if len(nonzero) else 1.0


def scale_named(name: str, values: Array) -> Scale:
    """Return the scale of this name for an axis with these nodes."""
    if name != "asinh":
        return Scale(name)
    smallest = smallest_size(values)
    has_one_sign = values.min() >= smallest or values.max() <= -smallest
    return Scale(name, FAR_BELOW * smallest if has_one_sign else smallest)
