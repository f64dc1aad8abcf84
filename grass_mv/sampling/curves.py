"""Curves for the sampler: their tolerance, their fits, and what holds them back."""

from typing import Any, NamedTuple, cast

import numpy as np

from grass_mv.arrays import (
    ROUNDING_LEVEL,
    ROUNDINGS_OF_SAMPLES,
    ROUNDINGS_OF_SOLVERS,
    Array,
    Tall,
    precision,
    working_type,
)
from grass_mv.curves.curve import Curve
from grass_mv.curves.interpolant import Interpolant, errors_and_sizes
from grass_mv.curves.results import results
from grass_mv.distance import distance_in
from grass_mv.fitting import fit_curve
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.containers import read_numbers, read_positive
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.options import read_options
from grass_mv.inputs.samples import packed_velocity, packing_host
from grass_mv.methods.rational.curve import RationalCurve
from grass_mv.neighbours import nearest
from grass_mv.reporting.causes import Concern, causes_in_words, warning_text
from grass_mv.reporting.regions import corners_at, in_words
from grass_mv.sampling import stopping
from grass_mv.sampling.adapter import Adapter, InterimFit
from grass_mv.sampling.choice import VANISHING, Forecast
from grass_mv.sampling.sampler import Sampler, SamplesSoFar
from grass_mv.sampling.start import read_earlier
from grass_mv.sampling.stopping import LOUDEST_NOISE

DEFAULT = 1e-8
"""If neither tolerance is given, both the absolute and the relative error must reach this."""
METHOD = {
    "coordinates": "auto",
    "polynomial": "auto",
    "stencil": "auto",
    "degree": None,
    "reference": None,
}
"""These options name a method, unless they have these values."""
OF_THE_DATA = "manifold", "inner_product", "period", "breaks"
HELD_BACK = 10
"""A named method is the cause of a plateau if the defaults do this much better on its samples."""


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


class CurveFit(NamedTuple):
    """A curve, why to distrust it, and what its errors are relative to."""

    interpolant: Interpolant
    concerns: list[Concern]
    sizes: Sizes


def _norm(point: Tall) -> float:
    entries = abs(point.astype(working_type(point.dtype)))
    largest = float(entries.max()) or 1.0  # Dividing by it keeps the squares in range.
    return largest * float(np.sqrt(((entries / largest) ** 2).sum()))


def _result_sizes(domain: Domain, sizes: Sizes, queries: Array, known: Array) -> Array:
    """Return what errors at queries are relative to. For a nan, the samples around stand in."""
    places = domain.unit_places(queries)
    near = nearest(domain.unit_sites, places, 2 * places.shape[1])
    around = sizes.of_nodes[domain.sources[near]].mean(axis=1)
    return np.fmax(np.where(np.isnan(known), around, known), sizes.least)


class Curves(Adapter):
    """The arguments of `ManifoldInterpolator.from_function` that concern its fits."""

    batch_share = 0.12
    known_options = (*METHOD, *OF_THE_DATA, "scale", "smooth")

    def __init__(self, tolerance: Tolerance, with_velocity: bool, options: dict[str, Any]) -> None:
        self._tolerance, self._with_velocity, self.options = tolerance, with_velocity, options
        self._packer = packing_host(options.get("manifold"))
        self._norms: dict[bytes, float] = {}
        self._reference: Array | None = None

    def read(self, result: Any, name: str) -> list[Tall]:
        if self._with_velocity and not (isinstance(result, tuple | list) and len(result) == 2):
            raise TypeError("With with_velocity=True, f must return (point, velocity).")
        parts = list(result) if self._with_velocity else [result]
        if self._packer:
            d = self._parameters
            velocities = (packed_velocity(self._packer, x, name, d) for x in parts[1:])
            parts = [self._packer.pack(parts[0], name), *velocities]
        return [read_numbers(part, name) for part in parts]

    def check_options(self, first_nodes: Array) -> None:
        method = {name: x for name, x in self.options.items() if name not in OF_THE_DATA}
        domain = read_domain(
            first_nodes, self.options.get("period"), breaks=self.options.get("breaks")
        )
        read_options(domain, self._with_velocity, **method)
        self._parameters = first_nodes.shape[1]
        self.data_per_node = 1 + self._parameters * self._with_velocity
        if (reference := self.options.get("reference")) is not None:
            self._reference = first_nodes[domain.order[reference]]

    def read_earlier(self, samples: Any, box: Domain) -> tuple[Array, list[Any]]:
        return read_earlier(samples, box, self._with_velocity, self.options.get("manifold"))

    def so_far(self, nodes: Array, results: list[Any]) -> SamplesSoFar:
        if not self._with_velocity:
            return SamplesSoFar(nodes, results, None)
        return SamplesSoFar(nodes, [pair[0] for pair in results], [pair[1] for pair in results])

    def _fit(
        self, sampler: Sampler, nodes: Array, **changes: Any
    ) -> tuple[Interpolant, list[Concern]]:
        """A reference stays the node that it was in the first round."""
        options = {**self.options, "coverage": sampler.coverage}
        if self._reference is not None:
            options["reference"] = int(np.linalg.norm(nodes - self._reference, axis=1).argmin())
        return fit_curve(*self.so_far(nodes, sampler.at(nodes)), **{**options, **changes})

    def _norm_at(self, sampler: Sampler, node: Array) -> float:
        if node.tobytes() not in self._norms:
            self._norms[node.tobytes()] = _norm(sampler.arrays_at(node)[0])
        return self._norms[node.tobytes()]

    def _sizes(self, sampler: Sampler, fit: Interpolant) -> Sizes:
        """Return 1 for subspaces, the norms of arrays, and the samples' diameter on a manifold."""
        nodes, host = fit.curve.domain.nodes, fit.space.host
        coarsest = max(precision(x.dtype) for node in nodes for x in sampler.arrays_at(node))
        least_share = max(ROUNDING_LEVEL, ROUNDINGS_OF_SAMPLES * coarsest)
        if host is None:
            return Sizes(np.ones(len(nodes)), 1.0, least_share)
        if isinstance(host, Euclidean):
            norms = np.array([self._norm_at(sampler, node) for node in nodes])
            median = float(np.median(norms)) or float(norms.max()) or 1.0
            return Sizes(norms, VANISHING * median, least_share * max(median, norms.mean()))
        points, farthest = [sampler.arrays_at(node)[0] for node in nodes], 0
        for _ in range(2):
            distances = [host.dist(points[farthest], x) for x in points]
            farthest = int(np.argmax(distances))
        diameter = distances[farthest]
        # Many metrics do not depend on the units, so a large point need not have a large rounding.
        rounding = least_share * (max(diameter, min(self._norm_at(sampler, nodes[0]), 1)) or 1.0)
        return Sizes(np.full(len(nodes), diameter), rounding, rounding)

    def _is_free_sweep(self, fit: Interpolant) -> bool:
        """Tell arrays over one parameter, for which a rational function may be fitted."""
        domain = fit.curve.domain
        is_sweep = isinstance(fit.space.host, Euclidean) and len(domain.varying) == 1
        is_free = all(self.options.get(name, x) in (x, None) for name, x in METHOD.items())
        return is_sweep and is_free and not domain.breaks

    def _may_hide_resonances(self, fit: Interpolant) -> bool:
        """Tell a sweep that no method resolves yet. A rational function places its nodes best."""
        is_open = np.median(fit.quality.estimate.errors) > LOUDEST_NOISE * fit.quality.point_size
        return bool(self._is_free_sweep(fit) and is_open and isinstance(fit.curve, Curve))

    def fit(self, sampler: Sampler, nodes: Array) -> InterimFit:
        return self._as_interim(sampler, *self._fit(sampler, nodes))

    def to_follow(self, sampler: Sampler, interim: InterimFit) -> InterimFit:
        if not self._may_hide_resonances(interim.fit.interpolant):
            return interim
        rational = self._as_interim(
            sampler, *self._fit(sampler, sampler.nodes, polynomial="rational")
        )
        return rational._replace(is_provisional=True)

    def unsampled_peak(self, sampler: Sampler, interim: InterimFit) -> Array:
        fit, none = interim.fit.interpolant, sampler.nodes[:0]
        domain = fit.curve.domain
        if not self._is_free_sweep(fit) or domain.nodes.shape[1] > 1:
            return none
        if not isinstance(rational := fit.curve, RationalCurve):
            rational = self._fit(sampler, sampler.nodes, polynomial="rational")[0].curve
        peaks = cast(RationalCurve, rational).unsampled_peaks
        return none if np.isin(peaks[:1], sampler.failed).any() else peaks[:1, None]

    def refit(self, sampler: Sampler, last: InterimFit) -> InterimFit | None:
        if not (model := last.fit.interpolant.curve).fit_again:
            return None
        again = self._as_interim(sampler, *self._fit(sampler, sampler.nodes, like=model))
        return again._replace(is_provisional=True)

    def _as_interim(
        self, sampler: Sampler, fit: Interpolant, concerns: list[Concern]
    ) -> InterimFit:
        sizes = self._sizes(sampler, fit)

        def allowed(queries: Array, known: Array) -> Array:
            results = _result_sizes(fit.curve.domain, sizes, queries, known)
            return self._tolerance.allowed(results, sizes)

        causes = frozenset(concern.cause for concern in concerns)
        chooser = sampler.chooser(Forecast.of_curve(fit, allowed))
        return InterimFit(CurveFit(fit, concerns, sizes), chooser, causes)

    def predict(self, interim: InterimFit, nodes: Array) -> list[Tall]:
        fit = interim.fit.interpolant
        queries = fit.curve.domain.wrapped(nodes)
        return list(np.asarray(results(fit.curve, fit.space, queries, False)[:, 0]))

    def distance(self, interim: InterimFit, first: Tall, second: Tall, node: Array) -> float:
        return distance_in(interim.fit.interpolant.space, first, second, node)

    def _holding_back(self, sampler: Sampler, fit: Interpolant, reason: str) -> str | None:
        """Return the option that the user named, if the defaults do far better on these samples."""
        given = {name: str(self.options.get(name, x)).lower() for name, x in METHOD.items()}
        named = [name for name, default in METHOD.items() if given[name] != str(default).lower()]
        if not ("degree" in named or (named and reason == stopping.PLATEAU)):
            return None
        defaults = self._fit(sampler, sampler.nodes, **METHOD)[0]
        if not HELD_BACK * defaults.largest_error < fit.largest_error:
            return None
        return "degree" if "degree" in named else named[0]

    @staticmethod
    def _is_at_rounding(interim: InterimFit, reason: str) -> bool:
        """Tell whether only the rounding of the samples, or of their solver, is left."""
        slack = ROUNDINGS_OF_SOLVERS if reason == stopping.PLATEAU else 1
        return interim.fit.interpolant.largest_error <= slack * interim.fit.sizes.rounding

    def warning(self, sampler: Sampler, interim: InterimFit, reason: str) -> str:
        (fit, concerns, _), tolerance = interim.fit, self._tolerance
        is_rounding = self._is_at_rounding(interim, reason)
        if reason == stopping.SUCCEEDED or (is_rounding and tolerance.is_default):
            if sampler.failures:  # Where f fails, the samples are far apart for that reason.
                concerns = [x for x in concerns if x.cause not in ("coarse", "void")]
            loose = f"The samples are too far apart. Lower {tolerance.name}."
            return warning_text(
                [x._replace(text=loose) if x.cause == "coarse" else x for x in concerns]
            )

        in_data = "velocities", "period", "jump", "outlier", "noise"
        cure = causes_in_words([x for x in concerns if x.cause in in_data])
        if reason == stopping.NOT_SMOOTH and "jump" not in interim.causes:
            cure = "Bisection has found a jump. Sample each side of it by itself."
        if is_rounding:
            reason, cure = "it has reached the rounding of the samples", f"Raise {tolerance.name}."
        elif (option := self._holding_back(sampler, fit, reason)) == "degree":
            reason = "the degree is too low"
            cure = cure or f"Raise degree={self.options['degree']}, or leave it out."
        elif option:
            reason = f"the {option} that was named holds it back"
            cure = cure or 'Leave the method on "auto".'
        cure = cure or f"Raise {tolerance.name} or max_samples, or make f more accurate."
        return f"Sampling stopped because {reason}. {cure}"

    def shortfall(self, interim: InterimFit, reason: str) -> str:
        (fit, _, sizes), tolerance, node = interim.fit, self._tolerance, interim.chooser.worst_node
        domain = fit.curve.domain
        query = domain.wrapped(node)
        size = _result_sizes(
            domain, sizes, query, errors_and_sizes(fit.curve, fit.quality, query)[1]
        )
        error = interim.forecast.at(node)[0].item()
        is_excused = (
            tolerance.is_default
            and reason == stopping.PLATEAU
            and self._is_at_rounding(interim, reason)
        )
        if error <= tolerance.allowed(size, sizes) or is_excused:
            return ""
        return (
            f"the error estimate in {in_words([corners_at(domain, query[0])])} is "
            f"{tolerance.in_its_terms(error, size.item())}, above {tolerance.in_words()}"
        )
