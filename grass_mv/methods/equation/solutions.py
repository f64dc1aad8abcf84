"""Predict a solution X(s) as the graph [X; αI] on which the unknown operator is surest to vanish:

    X = −α V₁₁⁻¹ V₁₂.

The variance that is left, and how far it lets X move, give the estimate.
"""

from dataclasses import dataclass, replace

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.caching import cached_property
from grass_mv.geometry.jets import adjoint, squared_norm
from grass_mv.methods.equation.core import Columns, Equation
from grass_mv.polynomials.kernels import RadialKernel

GRAPH_WEIGHT = 0.3
"""α is this share of the median column. From 0.1 to 1, the errors change little."""
CELL = 2.0**-20
"""X follows its tangent across a cell of this width, which bends it by less than its rounding.

Rounding in V changes X by a good share of its error from one place to the next. Within a cell it is
the same, so that a slope from a small difference is not spoilt.
"""


def _solve(matrix: Array, right: Array) -> Array:
    """Solve a system, with NaN if it is singular."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.nan * right


@dataclass(frozen=True, eq=False)
class Solutions:
    """Small samples, and the hyperparameters of their equation."""

    kernel: RadialKernel
    nodes: Array
    jets: Array
    """The samples (m, c, r, k) have their derivatives along the axes of the unit box."""
    nugget: float

    @cached_property
    def weight(self) -> float:
        sizes = np.sqrt(squared_norm(self.jets[:, 0]) / self.jets.shape[-1])
        return GRAPH_WEIGHT * float(np.median(sizes) or sizes.max() or 1)

    @cached_property
    def equation(self) -> Equation:
        m, c, r, k = self.jets.shape
        graphs = np.zeros((m, c, r + k, k), self.jets.dtype)
        graphs[:, :, :r], graphs[:, 0, r:] = self.jets, self.weight * np.eye(k)
        rows = adjoint(graphs @ np.linalg.inv(np.linalg.qr(graphs[:, :1], mode="r")))
        columns = Columns(np.repeat(np.arange(m), c * k), rows.reshape(-1, r + k))
        if c > 1:
            orders = np.tile(np.repeat(np.arange(c), k), m)
            points = np.repeat(rows[:, :1], c, axis=1).reshape(-1, r + k)
            derived, axes = points * (orders > 0)[:, None], np.maximum(orders - 1, 0)
            columns = columns._replace(derived=derived, axes=axes)
        return Equation(self.kernel, self.nodes, columns, self.nugget)

    def of_samples(self, kept: Array) -> "Solutions":
        """Return the same hyperparameters on some of the samples."""
        return replace(self, nodes=self.nodes[kept], jets=self.jets[kept])

    @property
    def tails(self) -> Array:
        """How much the median sample loses, if the directions from each on are dropped."""
        tails = np.sqrt(np.cumsum(squared_norm(self.jets[:, 0, ::-1, None]), axis=1))[:, ::-1]
        return np.median(tails, axis=0)

    def truncated(self, rank: int) -> "Solutions":
        """Return the same on the first directions only."""
        return replace(self, jets=self.jets[:, :, :rank])

    def _jet(self, x: Array, directions: Array) -> Array:
        """Return X at a place (d,), and its derivatives along some directions: (1 + e, r, k)."""
        equation, (r, k) = self.equation, self.jets.shape[2:]
        variance = equation.variance(known := equation.known(x))
        point = -_solve(variance[:r, :r], variance[:r, r:])
        # With the graph Y, V₁₁ Ẋ is the top of −V̇Y = ḞᴴFY + FᴴḞY.
        graph, slopes = np.vstack([point, np.eye(k)]), equation.cross_slopes(x, directions)
        pulls = np.vstack(list(adjoint(equation.triangle.solve_adjoint(known @ graph)) @ slopes))
        pulls += adjoint(equation.triangle.solve(np.hstack(list(slopes @ graph)))) @ known
        rates = _solve(variance[:r, :r], adjoint(pulls[:, :r])).reshape(r, -1, k).swapaxes(0, 1)
        return self.weight * np.concatenate([point[None], rates])

    def predict(self, x: Array, velocity: bool) -> Array:
        """Return X at a place (d,) and, if asked, its derivatives: shape (e, r, k)."""
        step = x - (centre := CELL * np.round(x / CELL))
        jet = self._jet(centre, np.vstack([step, np.eye(len(x))]) if velocity else step[None])
        jet[1] += jet[0]
        return jet[1:]

    def _with_deviation(self, known: Array) -> tuple[Array, float]:
        """Return X for some F, and its predicted standard deviation."""
        variance, r = self.equation.variance(known), self.jets.shape[2]
        both = _solve(variance[:r, :r], np.hstack([np.eye(r), variance[:r, r:]]))
        inverse, point = both[:, :r], -both[:, r:]
        least = abs(np.trace(variance[r:, r:] + variance[r:, :r] @ point))
        least += self.nugget * squared_norm(point)
        return self.weight * point, self.weight * np.sqrt(least * np.abs(inverse.diagonal()).sum())

    @np.errstate(all="ignore")
    def with_deviations(self, places: Array) -> tuple[Array, Array]:
        """Return X (q, r, k) at some places (q, d), and its predicted standard deviations."""
        points = np.empty((len(places), *self.jets.shape[2:]), self.jets.dtype)
        deviations = np.empty(len(places))
        for index, x in enumerate(places):
            points[index], deviations[index] = self._with_deviation(self.equation.known(x))
        return points, np.nan_to_num(deviations, nan=np.inf, posinf=np.inf)

    def _point(self, known: Array) -> Array:
        """Return X for some F."""
        variance, r = self.equation.variance(known), self.jets.shape[2]
        return -self.weight * _solve(variance[:r, :r], variance[:r, r:])

    @np.errstate(all="ignore")
    def points(self, places: Array) -> Array:
        """Return X (q, r, k) at some places (q, d)."""
        equation = self.equation
        points: list[Array] = []
        for part in sized_batches(len(places), equation.columns.plain.nbytes):
            # Side by side, the places share one triangular solve.
            known = equation.triangle.solve(np.hstack([equation.cross(x) for x in places[part]]))
            points += map(self._point, np.hsplit(known, len(places[part])))
        return np.array(points)

    @np.errstate(all="ignore")
    def residuals(self, tested: Array) -> Array:
        """Return how far some samples are from their predictions by the others."""
        points = np.array([self._point(self.equation.known_without(node)) for node in tested])
        return np.nan_to_num(np.sqrt(squared_norm(points - self.jets[tested, 0])), nan=np.inf)
