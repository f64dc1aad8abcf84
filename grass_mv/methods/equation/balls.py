"""Small balls around the nodes, in which a model is corrected so that it meets its samples.

An equation has residuals at its own samples, from its nugget and the directions that it drops.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import ROUNDING_LEVEL, Array
from grass_mv.caching import cached_property
from grass_mv.neighbours import chords

BALL = 0.1
"""A ball reaches this share of the way to the next node. A query in it takes a second solve."""


class InBall(NamedTuple):
    """A place at the share ρ of a ball's radius."""

    node: int
    is_on_node: bool
    bump: float
    """(1 − ρ²)²."""
    bump_slopes: Array
    steps: Array
    """The offset from the node along each axis, which a period bends a little."""
    step_slopes: Array


@dataclass(frozen=True, eq=False)
class Balls:
    """The balls around some nodes (m, d) in the unit box."""

    nodes: Array
    periods: Array

    @cached_property
    def _radii(self) -> Array:
        # The tree wraps every axis, so the others get a period too wide to matter. It refuses a
        # place of 1, to which the first remainder rounds a tiny negative number.
        periods = np.where(self.periods, 1, 3)
        places = np.where(self.periods, self.nodes % 1 % 1, np.clip(self.nodes, 0, 1))
        return BALL * KDTree(places, boxsize=periods).query(places, [2])[0][:, 0]

    def around(self, x: Array) -> InBall | None:
        """Return where a place (d,) is in its ball, or None if it is in none."""
        deltas, cosines = chords(x - self.nodes, self.periods)
        squares = np.einsum("ma,ma->m", deltas, deltas)
        node = int(squares.argmin())
        if not squares[node] < (reach := self._radii[node] ** 2):
            return None
        chord, cosine = deltas[node], np.broadcast_to(cosines, deltas.shape)[node]
        room, is_on_node = 1 - squares[node] / reach, bool(squares[node] < ROUNDING_LEVEL**2)
        # Across a period, a chord changes its sign.
        slopes, steps = -4 * room * chord * cosine / reach, chord * np.sign(cosine)
        return InBall(node, is_on_node, room**2, slopes, steps, np.abs(cosine))
