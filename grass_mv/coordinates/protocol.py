"""What a chart must offer. It knows nothing of polynomials."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from grass_mv.arrays import Array


@runtime_checkable
class Chart(Protocol):
    """A chart around any reference point, on explicit points. This is the one for users to write.

    Two more methods are optional, and replaced by finite differences where they are missing:
    `coordinate_velocity(point, velocity, reference)` and
    `point_velocity(coordinates, slope, reference)`, the derivatives of the two maps.
    """

    def to_coordinates(self, point: Array, reference: Array, /) -> Array:
        """Return the coordinates of `point`, or raise `ChartError`."""

    def to_point(self, coordinates: Array, reference: Array, /) -> Array:
        """Return the point that has these coordinates."""


class SpanChart(Protocol):
    """A chart of the Grassmannian that only ever multiplies bases by p×p matrices.

    A sample U has the coordinates Y = U P, and coordinates Y give the point Y B + U₀ D. The chart
    supplies P, B and D from inner products, and never sees a tall matrix. Arguments and results
    are jets (see `geometry.jets`), so the same two methods carry the velocities.
    """

    @property
    def name(self) -> str:
        """The name that selects it."""

    @property
    def uses_reference(self) -> bool:
        """Whether coordinates count only modulo the reference U₀, and points have a term U₀ D."""

    @property
    def select_rows(self) -> Callable[[Array], Array] | None:
        """Picks p rows from bases (m, n, p), for a chart that is anchored to rows, not to U₀."""

    @property
    def remedy(self) -> str:
        """Why a sample can be outside, and what to do about it."""

    def coordinate_factors(self, overlap: Array) -> tuple[Array, Array]:
        """Return P (..., c, p, p), and whether the sample is inside (...), from U₀ᴴU or U[rows]."""

    def point_factors(self, moments: Array) -> Array:
        """Return B, and D if it has one, from YᴴY and U₀ᴴY; both (q, 1 or 2, c, p, p)."""


def label(backend: object) -> str:
    """Return the name that a chart or a basis goes by in reports."""
    if isinstance(backend, str):
        return backend
    return str(getattr(backend, "name", getattr(backend, "__name__", type(backend).__name__)))
