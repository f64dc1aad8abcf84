"""The rational function as a method for subspaces:

    Y(s) = ±Σⱼ Uⱼ Tⱼ / (s − sⱼ), over the samples of the support.

Only the span counts, so there is no denominator. The Tⱼ make (I − UᵢUᵢᴴ) Y(sᵢ) least at the other
samples, by the algorithm that fits arrays. The sign is that of Πⱼ (s − sⱼ), or the basis would flip
at each sⱼ. With the coordinates Yᵢ = UᵢUᵢᴴ Y(sᵢ) of all samples, this is a weighted sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from grass_mv.arrays import EPSILON, Array, is_number
from grass_mv.coordinates.projective import safe_inverse
from grass_mv.coordinates.smoothest import LeastRoughChart
from grass_mv.curves.evaluator import Frame
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import (
    adjoint,
    compressed,
    join,
    polar_factor,
    slopes,
    squared_norm,
    value,
)
from grass_mv.methods.model import CALL, Candidate
from grass_mv.methods.rational.aaa import LEAST_RESIDUAL, Approximant, aaa, refit_near
from grass_mv.methods.rational.barycentric import (
    COMPLEX_STEP,
    Axis,
    Support,
    cubic_weights,
    weighted,
)
from grass_mv.methods.rational.loewner import FEWEST_MIXTURES, MOST_ROWS, Loewner, Sweep
from grass_mv.methods.weighted_sums.fit import Formula, narrow_dips, view_of_all
from grass_mv.polynomials.recipes import Recipe
from grass_mv.polynomials.scaled import Scaled
from grass_mv.samples.spans import SpanSamples
from grass_mv.samples.task import Task
from grass_mv.tall import chunks, sketch

AXIS = Axis(2.0, is_periodic=False)
"""The nodes are scaled to [−1, 1]. A period is served by the copies beyond its ends."""
FITTED_ROWS = 160
"""The fit sees a sketch with this many rows. Validation has other rows, which it cannot overfit."""
VOLUME_SWEEPS = 3
"""This many inverse iterations find the weights. More do not change the error."""
LEVEL_STEPS, GAIN_OF_STEP = 2, 10.0
"""The residuals have levelled off if this many further steps gain less than this factor. Each
step adds p poles, and those that fit only rounding or noise can make the basis lose rank."""
MOST_IN_SUPPORT = 0.8
"""With a larger share of the data in the support, the others no longer pin the weights down."""
FITS_WITH_REFITS = 15
"""The steps and the refits cost as much as this many factorisations of the last Loewner matrix."""
MOST_COLUMNS_TRIED = 160
"""With more columns in all points, the fit takes longer than all other candidates together."""
RATIONAL_FLOOR = 1e-9
"""The fit is not tried once the largest change is below this. It would gain little, and near
rounding its basis within the span is ill-determined."""


def _signs(support: Support, s: Array) -> Array:
    """Return the sign (q, 1) that makes `Support.values` continuous."""
    offsets = s.real[:, None] - support.nodes
    is_nearest = support.firsts == support.firsts[np.abs(offsets).argmin(axis=1), None]
    return np.where(is_nearest, 1, np.sign(offsets)).prod(axis=1, keepdims=True)


class _SpanLoewner(Loewner):
    """The equations of subspaces. A projector takes the place of each difference."""

    def __init__(self, sweep: Sweep, transported: Array) -> None:
        self.idle_rows = sweep.jets.shape[-1]
        super().__init__(sweep)
        self._transported, self._duals = transported, np.linalg.pinv(sweep.jets[:, 0])
        self._overlaps: list[Array] = []
        if sweep.jets.shape[1] > 1:
            self._velocities = AXIS.width * self._across(sweep.jets[:, 1])[0]

    def _across(self, matrices: Array) -> tuple[Array, Array]:
        """Split matrices Z into (I − UᵢUᵢ⁺) Z and the coefficients Uᵢ⁺Z, for each sample i."""
        along = self._duals @ matrices
        return matrices - self.sweep.jets[:, 0] @ along, along

    @property
    def start(self) -> Array:
        points = self.sweep.jets[:, 0]
        return squared_norm(self._across(points[len(points) // 2])[0])

    def _differences(self, node: int) -> list[Array]:
        point, *velocity = self.sweep.jets[node]
        across, along = self._across(point)
        self._overlaps.append(along)
        if not velocity:
            return [-across]
        own_rates, turns = self._across(AXIS.width * velocity[0])
        if self.uses[node] > 1:  # Beside its own weight w², a second term has w times the velocity.
            chords = AXIS.chords(self.sweep.nodes - self.sweep.nodes[node])[0]
            self._overlaps[-1] = along + chords[:, None, None] * turns
        return [-across, self._velocities @ along, own_rates, self._velocities @ turns]

    def _denominators(self, weights: Array) -> Array:
        terms = np.array(self._overlaps) @ weights[:, None]
        return np.einsum("tm,tmij->mij", self._cauchy[: len(weights)], terms)

    def _best_vectors(self, k: int) -> Array:
        """Iterate LᴴL T = [Tⱼ⁻ᴴ]. Unlike the least singular vectors, that keeps each Tⱼ regular."""
        (small, scales), support = self._matrix.equilibrated(), self.support
        shifted = np.vstack([small, EPSILON * np.eye(len(small))])
        inverse = np.linalg.inv(np.linalg.qr(shifted, mode="r")) / scales[:, None]
        # At a node with two terms, the second gives the point. Berrut's weights are the start.
        leading = np.setdiff1d(np.arange(len(support.nodes)), support.firsts[support.is_second])
        right = np.zeros((len(support.nodes), k, k), small.dtype)
        right[leading] = (
            _signs(support, support.nodes)[..., None] * self._transported[self.members]
        )[leading]
        for _ in range(VOLUME_SWEEPS):
            half = np.linalg.qr(adjoint(inverse) @ right.reshape(-1, k))[0]
            vectors = np.linalg.qr(inverse @ half)[0]
            right[leading] = adjoint(safe_inverse(vectors.reshape(-1, k, k)[leading])[0])
        return vectors


class _Weights:
    """The `Weights` of a `Barycentric` recipe, for nodes (m, 1) in [−1, 1]."""

    def __init__(self, recipe: "Barycentric", nodes: Array, degree: int, hermite: bool) -> None:
        members, c = np.array(recipe.members), 1 + hermite
        firsts = (members[:, None] == members).argmax(axis=1)
        self._nodes, self._hermite, self._smooth = nodes[:, 0], hermite, recipe.smooth
        self._support = Support(AXIS, self._nodes[members], firsts)
        self._triangle = np.reshape(recipe.triangle, (len(members), -1))
        jets = [self._of_terms(self._nodes, is_slope) for is_slope in (False, True)[:c]]
        self.at_nodes = np.stack(jets, axis=1).reshape(len(nodes) * c, -1)
        """The weights (m·c, terms) of the terms in the point and the velocity of each sample."""
        # A term is a combination of the coordinates of its own sample.
        self._own = c * members + self._support.is_second
        self._to_samples = np.linalg.inv(self.at_nodes[self._own])

    def _of_terms(self, s: Array, is_slope: bool) -> Array:
        """Return the weights (q, terms) that give Y(s) the norm of a basis, or their slopes."""
        s = s + 1j * COMPLEX_STEP if is_slope else s
        values = _signs(self._support, s) * self._support.values(s)
        values /= np.sqrt(np.square(values @ self._triangle.T).sum(axis=1, keepdims=True))
        return values.imag / COMPLEX_STEP if is_slope else values

    def _of_samples(self, s: Array, is_slope: bool) -> Array:
        """Add the residuals at the two nodes beside each s, by their cubic weights."""
        terms, weights = self._of_terms(s, is_slope), np.zeros((len(s), len(self.at_nodes)))
        if not self._smooth:
            used, cubic = cubic_weights(AXIS, self._nodes, s, self._hermite, is_slope)
            terms -= np.einsum("qj,qjt->qt", cubic, self.at_nodes[used])
            weights[np.arange(len(s))[:, None], used] = cubic
        weights[:, self._own] += terms @ self._to_samples
        return weights

    def values(self, queries: Array) -> Array:
        return self._of_samples(queries[:, 0], is_slope=False)

    def slopes(self, queries: Array) -> Array:
        return self._of_samples(queries[:, 0], is_slope=True)[:, None]

    @property
    def condition(self) -> float:
        return float(np.linalg.cond(self.at_nodes / np.linalg.norm(self.at_nodes, axis=0)))


@dataclass(frozen=True)
class Barycentric(Recipe):
    """The weights 1 / (s − sⱼ) at some samples. A sample that comes twice also has their square."""

    kind = basis = "rational"
    members: tuple[int, ...]
    triangle: tuple[float, ...]
    """The entries of the R with ‖Σₜ vₜ UₜTₜ‖_F = √p ‖Rv‖, which scales the weights."""
    smooth: bool

    def size(self, samples: int, hermite: bool) -> tuple[int, int]:
        return samples, len(self.members) - 1

    def fit(self, nodes: Array, hermite: bool) -> Scaled:
        return Scaled(partial(_Weights, self), nodes, 0, hermite)

    def suits(self, nodes: Array, hermite: bool) -> bool:
        are_samples = all(is_number(x, int, 0, len(nodes) - 1) for x in self.members)
        return nodes.shape[1] == 1 and are_samples and bool(np.isfinite(self.triangle).all())


@dataclass(frozen=True, eq=False, kw_only=True)
class RationalSum(Formula):
    """A rational function of subspaces, on the scale of the sites."""

    samples: SpanSamples
    recipe: Barycentric
    sketches: Array
    """The jets (sites, c, r, p) that it is fitted to."""
    step: Approximant

    @property
    def query_cost(self) -> float:
        return super().query_cost + CALL

    @property
    def interpolates(self) -> bool:
        return not self.recipe.smooth

    def refit(self, kept: Array) -> "RationalSum":
        used = self.used[kept[self.used]]
        loewner = _loewner(self.samples, self.sketches, used)
        step = refit_near(loewner, self.step.support.nodes, self.step.score)
        return _as_weighted_sum(self.samples, self.sketches, used, step, self.recipe.smooth)

    def poles(self) -> Array:
        """Scan each interval for a basis that nearly loses rank."""

        def log_volumes(sites: Array) -> Array:
            sums = np.tensordot(self.weights_at(sites), self.view.coordinates[0], 1)
            return np.linalg.slogdet(adjoint(sums) @ sums)[1] / 2

        return narrow_dips(self.samples.domain, log_volumes)


def _loewner(samples: SpanSamples, sketches: Array, used: Array) -> _SpanLoewner:
    nodes = samples.domain.sites[used, 0]
    half = np.ptp(nodes) / 2
    jets = sketches[used] * np.array([1, half])[: samples.jet_size, None, None]
    sweep = Sweep(AXIS, (nodes - nodes[0]) / half - 1, jets)
    return _SpanLoewner(sweep, samples.bases.transported[samples.members[used], 0])


def _as_weighted_sum(
    samples: SpanSamples, sketches: Array, used: Array, step: Approximant, smooth: bool
) -> RationalSum:
    """Project Y(sᵢ) on each sample, and make a chart of those coordinates."""
    nodes, (m, c, _, p) = samples.domain.sites[used], sketches.shape
    jet_scales = np.array([1, np.ptp(nodes) / 2])[:c, None, None]
    jets = sketches[used] * jet_scales
    terms = step.support.numerators(jets[step.members], step.weights)
    triangle = compressed(terms / np.sqrt(p)).T.ravel()
    recipe = Barycentric(tuple(step.members.tolist()), tuple(triangle.tolist()), smooth)
    weights = recipe.fit(nodes, samples.hermite)

    fitted = weighted(cast(_Weights, weights.fit).at_nodes, terms).reshape(jets.shape)
    duals, factors = np.linalg.pinv(jets[:, :1]), np.zeros((m, c, p, p), jets.dtype)
    points = duals @ value(fitted)
    factors[used] = join(points, duals @ (slopes(fitted) - slopes(jets) @ points)) / jet_scales
    centre = int(used[len(used) // 2])  # This sample keeps its own basis as far as it can.
    factors = factors @ adjoint(polar_factor(factors[centre, 0]))
    frame = Frame(LeastRoughChart(factors), centre, LeastRoughChart.kind)
    return RationalSum(
        samples=samples,
        frame=frame,
        recipe=recipe,
        view=view_of_all(samples, frame, strict=False),
        used=used,
        weights=weights,
        sketches=sketches,
        step=step,
    )


def _own_sketches(samples: SpanSamples) -> Array:
    """Return the jets (sites, c, r, p) of a taller sketch, less the rows that validation uses."""
    stack, c = samples.bases.stack[:1], samples.jet_size
    (n, p), skipped = stack.shape[-2:], samples.bases.sketch.shape[-2]
    height = skipped + p + FITTED_ROWS
    rows = chunks.total(sketch.summarize, stack, n, height, False, offset=True)[0][0]
    _, sizes, right = np.linalg.svd(rows[skipped:] if n > height else rows, full_matrices=False)
    rank = max(np.count_nonzero(sizes > LEAST_RESIDUAL * sizes[0]), p + 1)
    rows = sizes[:rank, None] * right[:rank]
    jets = np.moveaxis(rows.reshape(len(rows), *stack.shape[1:3], p), 0, 2)
    return jets[samples.members, :c] * samples.rates[..., None, None]


def _fit(samples: SpanSamples, smooth: bool) -> RationalSum:
    sketches, used = _own_sketches(samples), np.unique(samples.domain.sites, return_index=True)[1]
    loewner = _loewner(samples, sketches, used)
    allowed = max(int(MOST_IN_SUPPORT * len(used) * samples.jet_size), 2)
    loewner.most_terms = min(loewner.most_terms, allowed)
    step = aaa(loewner, LEVEL_STEPS, GAIN_OF_STEP)
    if not np.isfinite(step.score):
        raise ChartError('No rational function fits these samples. Leave polynomial on "auto".')
    return _as_weighted_sum(samples, sketches, used, step, smooth)


def rational_subspaces(task: Task) -> Iterator[Candidate]:
    """Yield the rational function if it is named or, by default, for subspaces along a line."""
    samples, options = task.in_charts, task.options
    if not (isinstance(samples, SpanSamples) and samples.are_subspaces):
        return
    if len(task.domain.varying) > 1 or samples.is_product:  # The Tⱼ would mix its factors.
        return
    order = samples.data * samples.columns
    is_small = order <= MOST_COLUMNS_TRIED * samples.jet_size
    is_free = is_small and not (options.names_a_method or options.smooth)
    if options.polynomial == "rational" or (is_free and samples.could_show_poles):
        name = f"rational function ({', '.join(samples.domain.scale_names)})"
        cost = FITS_WITH_REFITS * (
            10 * CALL + max(MOST_ROWS, FEWEST_MIXTURES * order) * order**2 / 4
        )
        yield Candidate(name, partial(_fit, samples, options.smooth), cost, RATIONAL_FLOOR)
