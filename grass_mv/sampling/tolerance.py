"""How large an error `from_function` allows in a curve's results."""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.inputs.containers import read_positive

DEFAULT = 1e-8
"""If neither tolerance is given, both the absolute and the relative error must reach this."""


class Sizes(NamedTuple):
    """What a relative error is relative to."""

    of_nodes: Array
    """One for each node."""
    least: float
    rounding: float
    """An error below this is the rounding of the samples."""


class Tolerance(NamedTuple):
    """The user's `tol` and `rtol`."""

    absolute: float | None
    relative: float | None

    @classmethod
    def read(cls, tol: float | None, rtol: float | None) -> "Tolerance":
        return cls(
            None if tol is None else read_positive(tol, "tol"),
            None if rtol is None else read_positive(rtol, "rtol"),
        )

    @property
    def is_default(self) -> bool:
        return self.absolute is None and self.relative is None

    @property
    def name(self) -> str:
        """The argument that a message tells the user to change."""
        return "tol" if self.relative is None else "rtol"

    def in_words(self) -> str:
        if self.is_default:
            return f"tol={DEFAULT:g} or rtol={DEFAULT:g}, the defaults"
        given = zip(("tol", "rtol"), self, strict=True)
        return " and ".join(f"{name}={value:g}" for name, value in given if value)

    def in_its_terms(self, error: float, size: float) -> str:
        """Write an error as the tolerances are: as it is, relative to some size, or both."""
        absolute, relative = f"{error:.1e}", f"{error / size:.1e} in relative terms"
        if self.relative is None and not self.is_default:
            return absolute
        return relative if self.absolute is None and self.relative else f"{absolute} ({relative})"

    def allowed(self, results: Array, sizes: Sizes) -> Array:
        """Return the largest errors that are allowed in results of some sizes."""
        if self.is_default:
            return np.maximum(DEFAULT * np.minimum(results, 1), sizes.rounding)
        return np.maximum(self.absolute or 0, (self.relative or 0) * results)
