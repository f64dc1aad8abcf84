"""Which embedding each manifold class of the two hosts has. Neither host is imported."""

from collections.abc import Callable
from typing import Any

from grass_mv.embeddings.angular import PoseVectors, RotationVectors, SphereAngles
from grass_mv.embeddings.definite import Correlations, Definite, Semidefinite, UnitDeterminant
from grass_mv.embeddings.flat import Flat, PositiveEntries, Symmetric
from grass_mv.embeddings.hyperbolic import Hyperboloid, PoincareBall
from grass_mv.embeddings.low_rank import Factors, FixedRank, Shapes, Spans, UnitRows
from grass_mv.embeddings.orthonormal import Angles, Frames, Group, Poses, PreShapes, UnitVectors
from grass_mv.embeddings.protocol import Embedding
from grass_mv.geometry.manifolds import UserManifold, derives_from, overridden

Table = dict[str, Callable[[UserManifold], Embedding | None]]


def _copies(manifold: UserManifold, *shape: int) -> tuple[int, ...]:
    """Return the shape of a point of pymanopt's, where k > 1 copies add a first axis."""
    return (manifold._k, *shape) if manifold._k > 1 else shape


def _squares(manifold: UserManifold) -> tuple[int, ...]:
    return _copies(manifold, manifold._n, manifold._n)


def _sphere_in_subspace(manifold: UserManifold) -> Embedding:
    return UnitVectors(manifold._shape, projector=manifold._subspace_projector)


PYMANOPT: Table = {
    "Euclidean": lambda x: Flat(x._shape),
    "ComplexEuclidean": lambda x: Flat(x._shape, is_complex=True),
    "Symmetric": lambda x: Symmetric(x._shape),
    "SkewSymmetric": lambda x: Symmetric(x._shape, sign=-1),
    "Positive": lambda x: PositiveEntries(_copies(x, x._m, x._n)),
    "Sphere": lambda x: UnitVectors(x._shape),
    "SphereSubspaceIntersection": _sphere_in_subspace,
    "SphereSubspaceComplementIntersection": _sphere_in_subspace,
    "Oblique": lambda x: UnitVectors((x._m, x._n), axes=(-2,)),
    "ComplexCircle": lambda x: UnitVectors((x._n,), axes=(), is_complex=True),
    "Stiefel": lambda x: Frames(_copies(x, x._n, x._p)),
    "SpecialOrthogonalGroup": lambda x: Group(_squares(x), is_special=True),
    "UnitaryGroup": lambda x: Group(_squares(x), is_complex=True),
    "SymmetricPositiveDefinite": lambda x: Definite(_squares(x)),
    "HermitianPositiveDefinite": lambda x: Definite(_squares(x), is_complex=True),
    "SpecialHermitianPositiveDefinite": lambda x: UnitDeterminant(_squares(x), is_complex=True),
    "PoincareBall": lambda x: PoincareBall(_copies(x, x._n)),
    "PSDFixedRank": lambda x: Factors((x._n, x._k)),
    "PSDFixedRankComplex": lambda x: Factors((x._n, x._k), is_complex=True),
    "Elliptope": lambda x: UnitRows((x._n, x._k)),
    "FixedRankEmbedded": lambda x: FixedRank(x._m, x._n, x._k),
    "Grassmann": lambda x: Spans(_copies(x, x._n, x._p)),
    "ComplexGrassmann": lambda x: Spans(_copies(x, x._n, x._p), is_complex=True),
}
"""A Grassmannian needs its embedding only as a factor of a product."""

DEFINITE_METRICS = {
    "SPDEuclideanMetric": 0.0,
    "HPDEuclideanMetric": 0.0,
    "MatricesMetric": 0.0,
    "SPDBuresWassersteinMetric": 0.25,
    "HPDBuresWassersteinMetric": 0.25,
}
"""Beside the affine-invariant metric, `Definite` measures in these, each with this power."""


def metric_of(space: UserManifold) -> Any:
    """Return the metric of a geomstats space, less a constant factor wrapped around it."""
    metric = getattr(space, "metric", None)
    is_wrapped = derives_from(metric, "geomstats", "ScalarProductMetric")
    return vars(metric)["underlying_metric"] if is_wrapped else metric


def has_metric(space: UserManifold, *names: str) -> bool:
    """Tell whether the metric of a space derives from one of these classes of geomstats."""
    return derives_from(metric_of(space), "geomstats", *names)


def _definite(space: UserManifold, is_complex: bool) -> Embedding:
    powers = (power for name, power in DEFINITE_METRICS.items() if has_metric(space, name))
    return Definite(space.shape, is_complex, next(powers, 0.5))


def _sphere(space: UserManifold) -> Embedding | None:
    if not space.intrinsic:
        return UnitVectors(space.shape)
    if space.dim > 2 and not overridden(space):
        raise ValueError(
            f"geomstats has no intrinsic coordinates on a sphere of dimension {space.dim}. Pass "
            "unit vectors, and leave out intrinsic=True."
        )
    return {1: Angles(), 2: SphereAngles()}.get(space.dim)


GEOMSTATS: Table = {
    "Euclidean": lambda x: Flat(x.shape),
    "Hermitian": lambda x: Flat(x.shape, is_complex=True),
    "Matrices": lambda x: Flat(x.shape),
    "SymmetricMatrices": lambda x: Symmetric(x.shape),
    "_Hypersphere": _sphere,
    "Stiefel": lambda x: Frames(x.shape),
    "_SpecialOrthogonalMatrices": lambda x: Frames(x.shape, is_special=True),
    "_SpecialOrthogonal2Vectors": lambda x: Angles(),
    "_SpecialOrthogonal3Vectors": lambda x: RotationVectors(),
    "_SpecialEuclideanVectors": lambda x: PoseVectors(x.n),
    "_SpecialEuclideanMatrices": lambda x: Poses(x.shape),
    "SPDMatrices": lambda x: _definite(x, is_complex=False),
    "HPDMatrices": lambda x: _definite(x, is_complex=True),
    "FullRankCorrelationMatrices": lambda x: Correlations(x.shape),
    "RankKPSDMatrices": lambda x: Semidefinite(x.shape, x.rank),
    "Hyperboloid": lambda x: Hyperboloid(x.shape),
    "PoincareBall": lambda x: PoincareBall(x.shape),
    "PreShapeSpace": lambda x: (Shapes if has_metric(x, "QuotientMetric") else PreShapes)(x.shape),
}
"""Any other space of geomstats goes through its `log` and `exp` alone."""

WITHOUT_SOUND_LOG = {
    "pymanopt": ("Stiefel", "Elliptope", "FixedRankEmbedded"),
    "geomstats": ("FullRankCorrelationMatrices", "RankKPSDMatrices"),
}
"""These have no `log`, or one that is slow and inexact, or an `exp` that leaves the manifold."""


def embedding_of(manifold: UserManifold) -> Embedding | None:
    """Return the embedding of the manifold's class or of its nearest base, or None."""
    for cls in type(manifold).__mro__:
        table = {"pymanopt": PYMANOPT, "geomstats": GEOMSTATS}.get(cls.__module__.split(".")[0], {})
        if cls.__name__ in table:
            try:
                return table[cls.__name__](manifold)
            except AttributeError:  # A subclass need not call the constructor of its base.
                return None
    return None


def has_sound_log(manifold: UserManifold) -> bool:
    """Tell whether the defaults may use a manifold's `log`, `exp` and `norm`."""
    if has_metric(manifold, "MinkowskiMetric"):  # Its norm is not positive.
        return False
    return not any(
        derives_from(manifold, host, *names) for host, names in WITHOUT_SOUND_LOG.items()
    )
