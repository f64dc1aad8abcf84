"""What a chart must offer. Charts know nothing of polynomials."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

from grass_mv.arrays import Array

RowRule = Callable[[Array], Array]
"""A rule that picks p rows from bases of shape (m, n, p)."""


@runtime_checkable
class Chart(Protocol):
    """A chart around any reference point, on explicit points. Users write charts of this kind.

    Two more methods are optional, and replaced by finite differences where they are missing:
    `coordinate_velocity(point, velocity, reference)` and
    `point_velocity(coordinates, slope, reference)`, the derivatives of the two maps.
    """

    def to_coordinates(self, point: Array, reference: Array, /) -> Array:
        """Return the coordinates of `point`, or raise `ChartError`."""

    def to_point(self, coordinates: Array, reference: Array, /) -> Array:
        """Return the point that has these coordinates."""


class Entries(Protocol):
    """Samples that are each seen from a reference U₀: all that a `SpanChart` may ask about them."""

    @property
    def sites(self) -> Array:
        """The site of each entry."""

    @property
    def overlaps(self) -> Array:
        """The jets U₀ᴴU, shape (entries, c, p, p)."""

    @property
    def cosines(self) -> Array:
        """The singular values of U₀ᴴU, largest first, shape (entries, p)."""

    @property
    def transported(self) -> Array:
        """The jets P that carry one basis from sample to sample, shape (entries, c, p, p)."""

    def row_blocks(self, select_rows: RowRule, /) -> Array:
        """Return the blocks U[rows], shape (entries, p, p)."""

    def scaled_row_blocks(self, select_rows: RowRule, /) -> Array:
        """Return the jets U₀[rows]⁻¹ U[rows], shape (entries, c, p, p)."""


class StageOne(NamedTuple):
    """The paper's stage I for some entries: their coordinates are Y = U P."""

    factors: Array
    """The jets P, shape (entries, c, p, p)."""
    inside: Array
    """Whether the chart holds each entry."""
    pivots: Array
    """The blocks U₁, shape (entries, p, p). In a projective chart, U₁ = P⁻¹."""


class SpanChart(Protocol):
    """A chart of the Grassmannian that only ever multiplies bases by p×p matrices.

    A sample U has the coordinates Y = U P, and coordinates Y give the point Y B + U₀ D. The chart
    supplies P, B and D from inner products, and never sees a tall matrix. Arguments and results
    are jets (see `geometry.jets`), so the same methods carry the velocities.
    """

    @property
    def name(self) -> str:
        """The name by which a user selects the chart."""

    @property
    def has_edge(self) -> bool:
        """Whether coordinates depend on the reference, and fail far away from the reference."""

    @property
    def uses_reference(self) -> bool:
        """Whether coordinates count only modulo the reference U₀, and points have a term U₀ D."""

    @property
    def select_rows(self) -> RowRule | None:
        """The rule that picks the rows of U₁, or None if the chart is not anchored to rows."""

    @property
    def remedy(self) -> str:
        """The end of the error message for a sample outside the chart: the cause and the cure."""

    def stage_one(self, entries: Entries) -> StageOne:
        """Return the coordinates of some entries."""

    def pivot_sizes(self, entries: Entries) -> Array:
        """Return the singular values (entries, p) of U₁, which give the geometric condition."""

    def point_factors(self, moments: Array) -> Array:
        """Return B and, with `uses_reference`, D from YᴴY and U₀ᴴY; both (q, 1 or 2, c, p, p)."""


def has_edge(chart: Chart | SpanChart) -> bool:
    """Tell whether a chart fails far from its reference, as a user's own is assumed to do."""
    return getattr(chart, "has_edge", True)


def label(backend: object) -> str:
    """Return the name that a chart or a basis goes by in reports."""
    if isinstance(backend, str):
        return backend
    return str(getattr(backend, "name", getattr(backend, "__name__", type(backend).__name__)))
