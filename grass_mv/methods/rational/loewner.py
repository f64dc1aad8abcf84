"""The samples of a sweep along one parameter, and their Loewner matrix.

A fit meets a sample i outside its support if Σⱼ w(sᵢ − sⱼ) (Xᵢ − Xⱼ) Tⱼ = 0. These equations are
linear in the weights Tⱼ, and their matrix is Loewner's. A velocity adds their derivative by sᵢ or,
at a node of the support, their limit.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.caching import cached_property
from grass_mv.geometry.jets import inverse_or_nan, squared_norm
from grass_mv.methods.rational.barycentric import Axis, RationalFunction, Support, weighted
from grass_mv.methods.rational.least_vectors import UpdatedMatrix

SMALLEST_SIZE = 1e-4
"""A sample counts as at least this share of the median one, as its noise may be absolute."""
SAME_NODE = 1e-3
"""A mirror image within this share of the spacing from a sample repeats that sample."""
MOST_POLES = 400
"""A step with this many poles takes tens of milliseconds, and its cost grows like their cube."""
MOST_ROWS = 1200
"""The matrix has about this many rows at most. Each sample then gives a few mixtures of its own."""
FEWEST_MIXTURES = 3
"""A sample gives at least this many rows for each column, or it could be met by chance."""
ABOVE_RESIDUALS = 3.0
"""A direction in the samples gives an equation if it is this many times the residuals."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """Samples at distinct nodes. Some may be mirror images: X(−s) = conj X(s)."""

    axis: Axis
    nodes: Array
    jets: Array
    """The samples, with their velocities if there are any, have shape (m, c, r, k)."""
    imaged: Array = field(default_factory=lambda: np.zeros(0, int))
    """The last samples are the images of those with these indices."""

    @property
    def sources(self) -> Array:
        """For each sample, itself or the one that it is the image of."""
        return np.r_[: len(self.nodes) - len(self.imaged), self.imaged]

    @cached_property
    def spacings(self) -> Array:
        """The distance from each node to the nearest other one, in units of the axis."""
        places = self.nodes / self.axis.width
        places = places % 1 if self.axis.is_periodic else places
        order, spacings = np.argsort(places), np.empty(len(places))
        gaps = np.diff(places[order])
        around = 1 - gaps.sum() if self.axis.is_periodic else np.inf
        spacings[order] = np.minimum(np.r_[around, gaps], np.r_[gaps, around])
        return spacings

    @cached_property
    def sizes(self) -> Array:
        """What the residual of each sample is relative to. Near a zero, a neighbour stands in."""
        order, sizes = np.argsort(self.nodes), np.sqrt(squared_norm(self.jets[:, 0]))
        padded = np.pad(sizes[order], 1, mode="reflect")
        sizes[order] = np.maximum(padded[1:-1], np.minimum(padded[:-2], padded[2:]))
        return np.maximum(sizes, SMALLEST_SIZE * (np.median(sizes) or sizes.max() or 1))

    @cached_property
    def strengths(self) -> Array:
        """The singular values of all samples side by side, each relative to its size."""
        m, c, r, _ = self.jets.shape
        steps = (self.spacings * self.axis.width)[:, None] ** np.arange(c)
        relative = self.jets * (steps / self.sizes[:, None] / np.sqrt(m))[..., None, None]
        return np.linalg.svd(np.moveaxis(relative, 2, 0).reshape(r, -1), compute_uv=False)

    def residuals(self, function: RationalFunction) -> Array:
        """Return how far a function is from each sample. At a pole, that is infinite."""
        norms = np.sqrt(squared_norm(function(self.nodes) - self.jets[:, 0]))
        return np.nan_to_num(norms, nan=np.inf, posinf=np.inf)

    def of_samples(self, kept: Array) -> "Sweep":
        """Return the sweep of some samples, without images."""
        return Sweep(self.axis, self.nodes[kept], self.jets[kept])

    def as_one_column(self) -> "Sweep":
        """Return the same samples, with all entries of each in one column."""
        return replace(self, jets=self.jets.reshape(*self.jets.shape[:2], -1, 1))

    def with_images(self) -> "Sweep":
        """Add the mirror images, which a real system has for free."""
        both = replace(self, nodes=np.r_[self.nodes, -self.nodes])
        new = np.flatnonzero(both.spacings[len(self.nodes) :] > SAME_NODE * self.spacings)
        jets = np.concatenate([self.jets, mirrored(self.jets[new])])
        return Sweep(self.axis, np.r_[self.nodes, -self.nodes[new]], jets, new)


def mirrored(jets: Array) -> Array:
    """Return the jets (..., c, r, k) of s ↦ conj X(−s)."""
    return jets.conj() * np.array([1, -1])[: jets.shape[-3], None, None]


class Loewner:
    """The equations of a sweep of arrays, while its support grows."""

    idle_rows = 0
    """This many of a sample's rows give no equation."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, (m, c, r, k) = sweep, sweep.jets.shape
        self.height = min(r, max(MOST_ROWS // (m * c), FEWEST_MIXTURES * k))
        """Each equation has this many rows."""
        useful = min(self.height, r - self.idle_rows)
        determined = (m * c * useful + k) // (useful + k)
        self.most_terms = most_terms = max(min(determined, m * c - 1, MOST_POLES // k), 2)
        """With more terms than this, there would be more unknowns than equations."""
        self.uses = np.zeros(m, int)
        """Each node is in the support this many times."""
        self.members: list[int] = []
        self._firsts: list[int] = []
        self._spacings, self._scales = sweep.spacings, 1 / sweep.sizes[:, None, None]
        self._mixers = None
        if self.height < r:
            self._mixers = np.random.default_rng(0).standard_normal((m, self.height, r))
            self._mixers /= np.sqrt(self.height)
        self._matrix = UpdatedMatrix(np.empty((0, m * c * self.height), sweep.jets.dtype))
        self._cauchy = np.empty((most_terms, m))

    @property
    def support(self) -> Support:
        return Support(self.sweep.axis, self.sweep.nodes[self.members], np.array(self._firsts))

    @property
    def entries(self) -> int:
        """The entries of the matrix so far."""
        m, c, _, k = self.sweep.jets.shape
        return m * c * self.height * len(self.members) * k

    @property
    def start(self) -> Array:
        """The residuals before the first step."""
        points = self.sweep.jets[:, 0]
        return squared_norm(points - points.mean(axis=0))

    def equations_of_sample(self, residual: float) -> int:
        """Return how many independent equations a sample gives, above some relative residual."""
        rank = np.count_nonzero(self.sweep.strengths > ABOVE_RESIDUALS * residual)
        return min(max(int(rank) - self.idle_rows, self.sweep.jets.shape[-1]), self.height)

    def _join(self, node: int) -> tuple[slice, Array]:
        """Take a node into the support. Return the rows that this meets, and its columns."""
        c = self.sweep.jets.shape[1]
        is_second = bool(self.uses[node])
        self._firsts.append(self.members.index(node) if is_second else len(self.members))
        self.members.append(node)
        self.uses[node] += 1
        start = (node * c + c - self.uses[node]) * self.height
        return slice(start, start + self.height), self._columns(node, is_second)

    def add(self, node: int) -> None:
        """Add one term, and update the factorisation."""
        rows, columns = self._join(node)
        self._matrix.remove_rows(rows)
        self._matrix.append(columns)

    def start_with(self, nodes: list[int]) -> None:
        """Add the first terms, with one factorisation for all."""
        met, blocks = zip(*map(self._join, nodes), strict=True)
        columns = np.concatenate(blocks)
        columns[:, np.r_[met]] = 0
        self._matrix = UpdatedMatrix(columns)

    def _differences(self, node: int) -> list[Array]:
        """Return Xᵢ − Xⱼ for all i and, with velocities, its derivatives by sᵢ, −sⱼ and both."""
        jets = self.sweep.jets
        if jets.shape[1] == 1:
            return [jets[:, 0] - jets[node, 0]]
        rates = self.sweep.axis.width * jets[:, 1]
        return [jets[:, 0] - jets[node, 0], rates, rates[node], np.zeros(())]

    def _columns(self, node: int, is_second: bool) -> Array:
        """Return the columns (k, rows) of the last term."""
        axis, nodes = self.sweep.axis, self.sweep.nodes
        chords, cosines = (x[:, None, None] for x in axis.chords(nodes - nodes[node]))
        chords[node] = np.inf
        (changes, *derivatives), w = self._differences(node), 1 / chords
        own, equations = w, [w * changes]
        if derivatives:
            (rates, own_rates, mixed), slope = derivatives, -cosines * w**2
            if is_second:
                bend = 2 * w**3 - np.pi**2 * axis.is_periodic * w
                own, equations = -slope, [-slope * changes - w * own_rates]
                derived = -bend * changes - slope * (rates + own_rates) + w * mixed
            else:
                equations[0][node], derived = rates[node], slope * changes + w * rates
            equations.append(self._spacings[:, None, None] * derived)
        self._cauchy[len(self.members) - 1] = own[:, 0, 0]
        is_open = np.arange(len(equations)) < len(equations) - self.uses[:, None]
        blocks = np.stack(equations, axis=1) * (self._scales * is_open[..., None])[..., None]
        blocks = blocks if self._mixers is None else self._mixers[:, None] @ blocks
        return blocks.reshape(-1, blocks.shape[-1]).T

    def _best_vectors(self, k: int) -> Array:
        """Return the weights (terms·k, k) that the matrix shrinks most."""
        return self._matrix.least_vectors(k)

    def _denominators(self, weights: Array) -> Array:
        """Return D (m, k, k) at each node, without the node's own terms."""
        return weighted(self._cauchy[: len(weights)].T, weights)

    def solve(self) -> tuple[Array, Array]:
        """Return the weights (terms, k, k) that fit best, and each node's relative residual."""
        m, c, _, k = self.sweep.jets.shape
        vectors = self._best_vectors(k)
        weights = vectors.reshape(-1, k, k)
        residuals = self._matrix.times(vectors).reshape(m, c, self.height, k)[:, 0]
        sums = self._denominators(weights)
        # At a node of the support the residual is the velocity's, which counts across the spacing.
        firsts, nodes = self._firsts, self.members
        sums[nodes] = weights[firsts] / self._spacings[nodes, None, None]
        if k == 1:
            norms = np.sqrt(squared_norm(residuals)) / (np.abs(sums[:, 0, 0]) + TINY)
        else:
            norms = np.sqrt(squared_norm(residuals @ inverse_or_nan(sums)))
        return weights, np.where(self.uses < c, np.where(norms < np.inf, norms, np.inf), 0)
