"""What `compare` measures of one method."""

from dataclasses import dataclass
from math import nan
from typing import NamedTuple

from grass_mv.arrays import Array


@dataclass(frozen=True)
class Row:
    """One combination, and how it did. The figures are nan if it could not run.

    Attributes
    ----------
    coordinates, polynomial, stencil
        The options, as `ManifoldInterpolator` takes them; all "auto" for the defaults.
    degree : int or None
        The highest degree of a piece, on all samples. A kernel has none.
    max_error, median_error : float
        Over the test points, in the measure of `subspace_error` or the manifold's distance.
    orthogonality : float
        The largest ‖UᴴU − I‖_F; ‖P² − P‖_F for projectors; nan on another manifold.
    geometric_condition, basis_condition : float
        The largest of each, from the diagnostics.
    fit_seconds, evaluate_seconds : float
        For one fit to all samples, and one evaluation at all test points.
    failure : str or None
        Why the combination could not run.
    hermite : bool
        Whether it used the velocities.
    """

    coordinates: str
    polynomial: str
    stencil: int | str
    degree: int | None = None
    max_error: float = nan
    median_error: float = nan
    orthogonality: float = nan
    geometric_condition: float = nan
    basis_condition: float = nan
    fit_seconds: float = nan
    evaluate_seconds: float = nan
    failure: str | None = None
    hermite: bool = False

    @property
    def is_default(self) -> bool:
        return self.coordinates == self.polynomial == self.stencil == "auto"

    @property
    def weights(self) -> tuple[str, int | str, bool]:
        """All that the combination has besides its chart."""
        return self.polynomial, self.stencil, self.hermite

    @property
    def in_words(self) -> str:
        if self.is_default:
            return 'the default, "auto"' + " with velocities" * self.hermite
        extras = [f"stencil {self.stencil}"] * (self.stencil != "all") + [
            "velocities"
        ] * self.hermite
        return f"{self.coordinates} with {' and '.join([self.polynomial, *extras])}"


class Trace(NamedTuple):
    """The error and the loss of orthogonality at each test point."""

    errors: Array
    orthogonality: Array
