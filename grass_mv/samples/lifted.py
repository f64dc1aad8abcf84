"""The points of a manifold as the arrays that its embedding lifts them to.

They are interpolated as any arrays, but errors are measured in the manifold's own distance.
"""

from dataclasses import dataclass, fields

import numpy as np

from grass_mv.arrays import EPSILON, Array
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.embeddings.protocol import Embedding
from grass_mv.errors import ChartError
from grass_mv.geometry.jets import squared_norm
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.samples import UserSamples
from grass_mv.samples.arrays import Arrays, read_arrays


@dataclass(frozen=True, eq=False)
class LiftedArrays(Arrays):
    """The arrays of all sites."""

    embedding: Embedding
    size: float
    """This distance is as large as the points are, in the embedding's lengths."""
    host_factor: float
    """The host's distance is about this many times the embedding's."""

    @property
    def point_size(self) -> float:
        return self.size * self.host_factor

    @property
    def floor(self) -> float:
        return 0.0 if self.embedding.is_isometric else self.rounding

    @property
    def needs_centre(self) -> bool:
        return not self.embedding.has_origin

    def magnitudes(self, points: Array) -> Array:
        return super().magnitudes(points) if self.embedding.is_flat else np.ones(len(points))

    def distance(self, first: Array, second: Array) -> Array:
        if self.embedding.is_isometric:
            return super().distance(first, second) * self.variation / self.size
        distances = np.full(len(first), np.nan)
        is_finite = np.isfinite(squared_norm(first - second))
        one, other = (self.variation * self.as_matrix.arrays(x[is_finite]) for x in (first, second))
        # The metric at either end overstates a long step towards a larger point.
        lengths = [self.embedding.lengths(base, other - one) for base in (one, other)]
        distances[is_finite] = np.fmin(*lengths) / self.size
        return distances

    def factors(self, domain: Domain) -> list[tuple[str, "LiftedArrays"]]:
        """Return the name and the samples of each factor, if the manifold is a product."""
        jets, found = self.as_matrix.arrays(self.stack[0]), []
        for name, embedding, own in self.embedding.factor_arrays(jets):
            parts = list(own.swapaxes(0, 1))
            found.append((name, _lifted(domain, parts, EPSILON, embedding, self.host_factor)))
        return found


def _lifted(
    domain: Domain, parts: list[Array], precision: float, embedding: Embedding, host_factor: float
) -> LiftedArrays:
    """Return the samples for the arrays of the sites, and those of their velocities."""
    order = np.arange(len(parts[0]))
    found = read_arrays(domain, parts, order, precision, not embedding.is_isometric)
    shared = {field.name: getattr(found, field.name) for field in fields(found)}
    size = embedding.size(parts[0]) or found.variation
    rounding = found.rounding * found.variation
    if not embedding.is_isometric:
        changes = EPSILON * parts[0] * np.random.default_rng(0).standard_normal(parts[0].shape)
        rounding = float(embedding.lengths(parts[0], changes).max())
    shared["rounding"] = rounding / size
    return LiftedArrays(**shared, embedding=embedding, size=size, host_factor=host_factor)


def _host_factor(host: EmbeddedHost, arrays: Array) -> float:
    """Compare the two distances along one step. They differ if the user has scaled the metric."""
    embedding, steps = host.embedding, np.diff(arrays, axis=0)
    lengths = embedding.lengths(arrays[:-1], steps)
    step = int(np.argsort(lengths)[len(lengths) // 2])
    if not (host.has_sound_log and lengths[step] > 0):
        return host.scale
    point, tangent = embedding.nearest(arrays[step]), embedding.tangent(arrays[step], steps[step])
    ours = embedding.lengths(arrays[step], embedding.slope(point, tangent))
    with np.errstate(all="ignore"):
        factor = host.norm(point, tangent) / ours
    return float(factor) if 0 < factor < np.inf else host.scale


@np.errstate(all="ignore")
def _check_on_known_manifold(domain: Domain, points: Array, host: EmbeddedHost) -> None:
    for site, point in enumerate(points):
        if not host.embedding.contains(point):
            raise ChartError(
                f"{domain.name(site)} is not on the manifold that {type(host.original).__name__} "
                'derives from, which this chart needs. Use coordinates="normal".'
            )


def lift_samples(
    domain: Domain, jets: Array, samples: UserSamples, host: EmbeddedHost
) -> LiftedArrays:
    """Return the arrays of the sites' checked points and velocities (sites, c, ...)."""
    embedding = host.embedding
    if host.has_own_geometry:
        _check_on_known_manifold(domain, jets[:, 0], host)
    arrays = embedding.lift(jets[:, 0])
    slopes = [
        np.array([embedding.slope(jet[0], jet[part]) for jet in jets])
        for part in range(1, jets.shape[1])
    ]
    factor = _host_factor(host, arrays)
    return _lifted(domain, [arrays, *slopes], samples.precision, embedding, factor)
