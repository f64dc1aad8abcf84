"""The seam between choosing pieces and the two ways of holding samples.

`span_*` holds tall bases and works through p×p matrices. `explicit` holds any points and works
through a `Chart`. Choosing, estimating and the curve itself see only these protocols.
"""

from collections.abc import Sequence
from typing import Any, Protocol

from grass_mv.arrays import Array, Tall
from grass_mv.curves.piece import Plan
from grass_mv.inputs.domain import Nodes
from grass_mv.polynomials.scaled import Scaled


class View(Protocol):
    """Small stand-ins for the coordinates of b sets of k samples, each set in its own chart."""

    values: Array
    """Linear in the coordinates and their derivatives, shape (b, k, c, features)."""
    inside: Array
    """Whether the chart holds the sample, shape (b, k)."""

    def errors(self, differences: Array, near: Array) -> Array:
        """Return the errors (i, l) on the manifold for differences (i, l, features) of values.

        They occur near the members `near` (i, j) of the set i, or of the only set.
        """


class Patch(Protocol):
    """The formula of one piece."""

    @property
    def weights(self) -> Scaled:
        """Its polynomial."""

    def evaluate(
        self, queries: Array, velocity: bool, gauge: Array | None, out: Array, where: Array | None
    ) -> None:
        """Write points (q, 1, ...) or velocities (q, d, ...), times `gauge`, to `out[where]`."""


class Source(Protocol):
    """The samples as a curve keeps them."""

    @property
    def data(self) -> Tall:
        """The samples, with the shape of a point on the last axes."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a point."""

    def patch(self, plan: Plan, index: int, weights: Scaled) -> Patch:
        """Return the formula of a piece."""


class Survey(Protocol):
    """The samples while the pieces are chosen."""

    nodes: Nodes
    hermite: bool
    centre: int
    """The reference of a single polynomial."""
    charts: Sequence[Any]
    """The candidates, in order of preference."""
    strict: bool
    """Whether a sample outside the last of them is an error."""

    def view(self, chart: Any, origins: Array, members: Array, whole: bool) -> View:
        """Look at `members` (b, k) from `origins` (b,); `whole` in the single piece's chart."""

    def unbroken(self, view: Any, origins: Array, members: Array) -> Array:
        """Tell the members (b, k) that are reached from the origin without leaving the chart.

        Beyond a right angle a sample has coordinates again, but they do not continue the others.
        """

    def neighbour_angles(self) -> Array:
        """Return the principal angles between consecutive samples, largest first: (m − 1, p)."""

    def conditions(self, chart: Any, origins: Array, members: Array) -> tuple[Array, Array]:
        """Return ‖U₁⁻¹‖_F and the largest angle to the origin for the members (b, k) of pieces."""

    def finish(self, plan: Plan) -> tuple[Source, Array | None]:
        """Return what the curve keeps, and each piece's turn (pieces, 2, p, p) at its two ends.

        At a node, the piece's basis is that sample's basis times the unitary turn Ω.
        """
